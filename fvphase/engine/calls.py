"""Routines through which Python calls the operator, its Jacobian and its preconditioner."""

from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Out, Struct
from fvphase.engine.operator.jacobian import JacobianProduct, take_jacobian_at
from fvphase.engine.operator.operator import Operator, right_hand_side
from fvphase.engine.operator.vectors import Vector
from fvphase.engine.preconditioner.preconditioner import Preconditioner


class Call(Struct):
    operator: Operator
    jacobian: JacobianProduct
    preconditioner: Preconditioner
    t: float
    y: Vector
    h: float
    rtol: float
    vector: Vector  # the result, which replaces the argument of a product


@Routine
def call_right_hand_side(request: Out[Call]) -> None:
    right_hand_side(request.operator, request.t, request.y, request.vector)


@Routine
def call_jacobian(request: Out[Call]) -> None:
    take_jacobian_at(request.jacobian, request.t, request.y)
    call(request.jacobian.multiply, request.vector, request.vector)


@Routine
def call_factorise(request: Out[Call]) -> None:
    right_hand_side(request.operator, request.t, request.y, request.vector)
    call(request.preconditioner.linearise, request.y, request.vector, request.h)
    call(request.preconditioner.factorise, request.y, request.h)


@Routine
def call_preconditioner(request: Out[Call]) -> None:
    call(request.preconditioner.solve, request.vector, request.rtol)
