"""The product of the whole Jacobian J = ∂f/∂y with a vector, by a central difference of f.

    J v = (f(t, y + ε v) − f(t, y − ε v)) / 2ε

So it covers every term, and no term needs to know its derivative (Knoll and Keyes 2004). Where y is
non-negative and one of the two points would not be, both are raised by just enough. A user's
function then never sees a negative density.
"""

import math
from collections.abc import Callable

import numpy as np

from fvphase.engine.native.compiling import Routine, inlined, kernel
from fvphase.engine.native.intrinsics import UNDERFLOW, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.blocks import Blocks, begin_blocks, next_block, start_of
from fvphase.engine.operator.operator import Operator, right_hand_side
from fvphase.engine.operator.vectors import Vector, add, assign, find_largest
from fvphase.engine.operator.workspace import Workspace

# ε v relative to y. The cube root of the machine precision balances truncation and round-off.
RELATIVE_STEP = 6e-6
PRODUCT_WORK = 2.5  # in evaluations of the operator: two, and the sums around them


class JacobianProduct(Struct):
    operator: Operator
    blocks: Blocks
    # Where J is taken.
    t: float
    y: Vector
    # Work space. The arrays are by component.
    shifted: Vector
    rate_behind: Vector
    largest_of_y: Floats
    largest_of_v: Floats
    multiply: Callable[[Vector, Vector], None]


def new_jacobian_product(
    operator: Operator, blocks: Blocks, workspace: Workspace
) -> JacobianProduct:
    components = operator.densities + len(operator.curves.odes)
    jacobian = JacobianProduct(
        operator=operator,
        blocks=blocks,
        shifted=workspace.vector("shifted"),
        rate_behind=workspace.vector("rate behind"),
        largest_of_y=np.zeros(components),
        largest_of_v=np.zeros(components),
    )
    jacobian.multiply = multiply.on(jacobian)
    return jacobian


@kernel
def take_jacobian_at(jacobian: Out[JacobianProduct], t: float, y: Vector) -> None:
    """y is not copied, so it must stay as it is while products are taken."""
    jacobian.t = t
    jacobian.y = y
    find_largest(jacobian.blocks, y, jacobian.largest_of_y)


@Routine
def multiply(jacobian: Out[JacobianProduct], v: Vector, out: Out[Vector]) -> None:
    """out = J v. They may be the same vector."""
    operator, blocks = jacobian.operator, jacobian.blocks
    epsilon = _difference_step(jacobian, v)
    _shift(jacobian, v, -epsilon)
    right_hand_side(operator, jacobian.t, jacobian.shifted, jacobian.rate_behind)
    _shift(jacobian, v, epsilon)
    right_hand_side(operator, jacobian.t, jacobian.shifted, out)
    add(blocks, out, -1.0, jacobian.rate_behind)
    assign(blocks, out, 0.5 / epsilon, out)


@kernel
def _difference_step(jacobian: Out[JacobianProduct], v: Vector) -> float:
    """The largest ε that changes no component by more than RELATIVE_STEP of its size."""
    of_y, of_v = jacobian.largest_of_y, jacobian.largest_of_v
    find_largest(jacobian.blocks, v, of_v)
    least_ratio = math.inf
    for k in range(len(of_y)):
        if of_y[k] > UNDERFLOW and of_v[k] > UNDERFLOW:
            least_ratio = smaller(least_ratio, of_y[k] / of_v[k])
    # If v changes only components that are zero, its own size is the only scale at hand.
    return RELATIVE_STEP * (least_ratio if math.isfinite(least_ratio) else 1.0)


@kernel
def _shift(jacobian: Out[JacobianProduct], v: Vector, epsilon: float) -> None:
    blocks, y, shifted = jacobian.blocks, jacobian.y, jacobian.shifted
    for k in range(len(y.odes)):
        shifted.odes[k] = _shifted(y.odes[k], epsilon * v.odes[k])
    begin_blocks(blocks)
    while next_block(blocks):
        for density in range(blocks.densities):
            at = start_of(blocks, density)
            out, values, direction = shifted.u[at:], y.u[at:], v.u[at:]
            for i in range(blocks.cells):
                out[i] = _shifted(values[i], epsilon * direction[i])


@inlined
def _shifted(value: float, change: float) -> float:
    if value < 0:
        return value + change
    return larger(larger(value, abs(change)) + change, 0.0)
