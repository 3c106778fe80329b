"""Solves (I − hJ) x = r with the whole Jacobian, by flexible GMRES (Saad 1993).

The preconditioner acts from the right, so the residual that is minimised is the true one. The
residual that is left, r − (I − hJ) x, is returned too. Any sum that the equation conserves, such as
a count or a mass, is the same for r and for x plus that residual. So a caller that adds the two
keeps all such sums to round-off, however early the iteration stops.
"""

import math
from collections.abc import Callable

import numpy as np

from fvphase.engine.implicit.arnoldi import VectorList, new_vector_list, orthogonalise, select
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.operator.jacobian import PRODUCT_WORK, JacobianProduct
from fvphase.engine.operator.vectors import Vector, add, assign, inner_product
from fvphase.engine.operator.workspace import Workspace
from fvphase.engine.preconditioner.pins import add_pin_product
from fvphase.engine.preconditioner.preconditioner import Preconditioner
from fvphase.engine.stepping.finite_time_sinks import has_finite_time_sinks

# The iterations are bounded by the memory for their vectors, of 2^24 numbers for each of two lists,
# and by the work of orthogonalising, which grows as their square.
MOST_NUMBERS = 2**24
FEWEST_ITERATIONS, MOST_ITERATIONS = 20, 400
ORTHOGONALISING_WORK = 0.1  # against one vector, in evaluations of the operator


class Gmres(Struct):
    jacobian: JacobianProduct
    preconditioner: Preconditioner
    basis: VectorList
    preconditioned: VectorList  # each vector of the basis, times the preconditioner
    columns: Table  # of the Hessenberg matrix, rotated into a triangular one
    cosines: Floats  # of those Givens rotations
    sines: Floats
    coefficients: Floats  # the rotated right-hand side, and then the solution
    residual: Vector  # what the last solution leaves
    solve: Callable[[Vector, Floats, float], int]


def new_gmres(
    jacobian: JacobianProduct, preconditioner: Preconditioner, workspace: Workspace
) -> Gmres:
    size = workspace.densities * jacobian.blocks.coupled_cells
    most = min(max(MOST_NUMBERS // size, FEWEST_ITERATIONS), MOST_ITERATIONS)
    gmres = Gmres(
        jacobian=jacobian,
        preconditioner=preconditioner,
        basis=new_vector_list(workspace, "GMRES basis", most),
        preconditioned=new_vector_list(workspace, "preconditioned basis", most),
        columns=np.zeros((most, most + 1)),
        cosines=np.zeros(most),
        sines=np.zeros(most),
        coefficients=np.zeros(most + 1),
        residual=workspace.vector("GMRES residual"),
    )
    gmres.solve = solve.on(gmres)
    return gmres


@Routine
def solve(gmres: Out[Gmres], r: Out[Vector], weights: Floats, tolerance: float) -> int:
    """Turn r into x. Returns whether the weighted norm of the residual came within the tolerance.

    J and h are those that the Jacobian product and the preconditioner were last given.
    """
    blocks, w = gmres.jacobian.blocks, gmres.residual
    assign(blocks, w, 1.0, r)
    assign(blocks, r, 0.0, r)
    norm = gmres.coefficients[0] = math.sqrt(inner_product(blocks, weights, w, w))
    k = 0
    while not abs(gmres.coefficients[k]) <= tolerance:
        if k == len(gmres.columns) or not math.isfinite(norm) or blocks.walk.scope.fault:
            return 0
        assign(blocks, select(gmres.basis, k), 1 / norm, w)
        z = select(gmres.preconditioned, k)
        assign(blocks, z, 1 / norm, w)
        if not call(gmres.preconditioner.solve, z, 0.0):
            return 0
        _multiply(gmres, z, w)
        orthogonalise(blocks, weights, gmres.basis, k + 1, w, gmres.columns[k])
        norm = gmres.columns[k, k + 1]
        _rotate(gmres, k)
        k += 1
        gmres.preconditioner.work += PRODUCT_WORK + ORTHOGONALISING_WORK * k
    if k > 0:
        _form_solution(gmres, k, r)
    return 1


@kernel
def _multiply(gmres: Out[Gmres], z: Vector, out: Out[Vector]) -> None:
    """out = (I − hJ) z."""
    jacobian, h = gmres.jacobian, gmres.preconditioner.h
    call(jacobian.multiply, z, out)
    if has_finite_time_sinks(jacobian.operator.balance):
        add_pin_product(gmres.preconditioner.stencil.jacobian, jacobian.blocks, h, z, out)
    assign(jacobian.blocks, out, -h, out)
    add(jacobian.blocks, out, 1.0, z)


@kernel
def _rotate(gmres: Out[Gmres], k: int) -> None:
    """Apply the rotations so far to column k, and add one that clears its last entry."""
    column, cosines, sines = gmres.columns[k], gmres.cosines, gmres.sines
    for j in range(k):
        upper = cosines[j] * column[j] + sines[j] * column[j + 1]
        column[j + 1] = cosines[j] * column[j + 1] - sines[j] * column[j]
        column[j] = upper
    length = math.hypot(column[k], column[k + 1])
    cosines[k] = column[k] / length
    sines[k] = column[k + 1] / length
    column[k] = length
    gmres.coefficients[k + 1] = -sines[k] * gmres.coefficients[k]
    gmres.coefficients[k] *= cosines[k]


@kernel
def _form_solution(gmres: Out[Gmres], count: int, x: Out[Vector]) -> None:
    """x is zero, and `residual` holds the next vector of the basis, not yet normalised."""
    blocks, coefficients = gmres.jacobian.blocks, gmres.coefficients
    for k in range(count - 1, -1, -1):
        coefficients[k] /= gmres.columns[k, k]
        for j in range(k):
            coefficients[j] -= gmres.columns[k, j] * coefficients[k]
        add(blocks, x, coefficients[k], select(gmres.preconditioned, k))

    # The residual is the last rotated coefficient, rotated back. That avoids any cancellation.
    assign(blocks, gmres.residual, -coefficients[count - 1], gmres.residual)
    part = -gmres.sines[count - 1] * coefficients[count]
    for k in range(count - 1, 0, -1):
        add(blocks, gmres.residual, gmres.cosines[k - 1] * part, select(gmres.basis, k))
        part *= -gmres.sines[k - 1]
    add(blocks, gmres.residual, part, select(gmres.basis, 0))
