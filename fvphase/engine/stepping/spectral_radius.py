"""The largest |eigenvalue| of J, roughly, by the power method.

Sources, curves and nonlocal terms can have a fast mode that no term reports as its rate.
"""

import math
from collections.abc import Callable

import numpy as np

from fvphase.engine.mesh.tiles import begin, first_cell
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, inlined, kernel
from fvphase.engine.native.functions import INTERRUPTED, NO_FUNCTION, OK
from fvphase.engine.native.intrinsics import UNDERFLOW, call
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.blocks import Blocks, begin_blocks, next_block, start_of
from fvphase.engine.operator.jacobian import (
    JacobianProduct,
    new_jacobian_product,
    take_jacobian_at,
)
from fvphase.engine.operator.operator import Operator
from fvphase.engine.operator.vectors import Vector, assign, find_norms, inner_product
from fvphase.engine.operator.workspace import Workspace

ITERATIONS = 4  # a mode that is ten times as fast as the others gains 1e4 on them
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class PowerMethod(Struct):
    jacobian: JacobianProduct
    v: Vector
    weights: Floats  # by component: 1 / its size


def new_spectral_radius(
    operator: Operator, blocks: Blocks, workspace: Workspace
) -> Callable[[float, Vector], float]:
    method = PowerMethod(
        jacobian=new_jacobian_product(operator, blocks, workspace),
        v=workspace.vector("correction"),  # Newton's method needs it only within a step
        weights=np.zeros(workspace.densities + workspace.odes),
    )
    return spectral_radius.on(method)


@Routine
def spectral_radius(method: Out[PowerMethod], t: float, y: Vector) -> float:
    """It is 0 if a function fails near y. It overwrites the curves in the scope."""
    jacobian, blocks, v = method.jacobian, method.jacobian.blocks, method.v
    weights, scope = method.weights, blocks.walk.scope
    find_norms(blocks, y, weights)
    for k in range(len(weights)):
        weights[k] = 1 / weights[k] if weights[k] > UNDERFLOW else 0.0
    take_jacobian_at(jacobian, t, y)
    _start(method, y)
    norm = math.sqrt(inner_product(blocks, weights, v, v))
    for _ in range(ITERATIONS):
        if UNDERFLOW < norm < math.inf and scope.fault == OK:
            assign(blocks, v, 1 / norm, v)
            call(jacobian.multiply, v, v)
            norm = math.sqrt(inner_product(blocks, weights, v, v))
    is_found = scope.fault == OK and math.isfinite(norm)
    if scope.fault != INTERRUPTED:
        scope.fault = OK
        scope.failed = NO_FUNCTION
    return norm if is_found else 0.0


@kernel
def _start(method: Out[PowerMethod], y: Vector) -> None:
    """y times irregular factors, so that it holds some of every mode. Inactive cells stay zero."""
    blocks, walk, v = method.jacobian.blocks, method.jacobian.blocks.walk, method.v
    begin_blocks(blocks)
    while next_block(blocks):
        for density in range(blocks.densities):
            at = start_of(blocks, density)
            fill(v.u[at:], 0.0, blocks.cells)
            fill(method.jacobian.rate_behind.u[at:], 0.0, blocks.cells)
    begin(walk, walk.mesh.last)
    while call(walk.next_tile):
        for density in range(blocks.densities):
            at = first_cell(walk.tile, density)
            # By the place within a slab, which does not depend on how the ranks share the slabs.
            place = first_cell(walk.tile, 0) % walk.mesh.slab_cells + density * walk.mesh.slab_cells
            for i in range(walk.tile.count):
                v.u[at + i] = _irregular(place + i) * y.u[at + i]
    for k in range(len(v.odes)):
        v.odes[k] = _irregular(k) * y.odes[k]


@inlined
def _irregular(k: int) -> float:
    """Between −1 and 1, with every wavelength in the sequence."""
    return 2 * ((k + 1.0) ** 2 * GOLDEN_RATIO % 1) - 1
