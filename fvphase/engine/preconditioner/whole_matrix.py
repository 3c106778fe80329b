"""I − hJ as a dense matrix, for a small group with a term that joins every pair of its cells.

Merging and splitting have rates over many decades, which no stencil holds. GMRES alone would then
need about as many iterations as there are cells. So J is found column by column, and factorised by
Gaussian elimination with row pivoting. GMRES still uses the true J, so an old matrix costs
iterations but no accuracy. It is renewed once the solves have cost as much as renewing does.
"""

from collections.abc import Callable

import numpy as np

from fvphase.engine.native.arrays import add_multiple, copy, dot, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import INTERRUPTED, NO_FUNCTION, OK, TIME_SLOT
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Floats, Ints, Out, Struct, Table
from fvphase.engine.operator.blocks import Blocks
from fvphase.engine.operator.curves import set_curves
from fvphase.engine.operator.jacobian import (
    PRODUCT_WORK,
    JacobianProduct,
    new_jacobian_product,
    take_jacobian_at,
)
from fvphase.engine.operator.operator import Operator
from fvphase.engine.operator.vectors import Vector
from fvphase.engine.operator.workspace import Workspace

# Factorising takes a time in proportion to the cube of this, and GMRES alone to the square. It is
# also too few cells for threads to share a pass.
MOST_UNKNOWNS = 1024


class WholeMatrix(Struct):
    """The unknowns are the cells' counts, so that the pivots compare, and the ODE variables."""

    product: JacobianProduct
    volumes: Floats  # of the densities' cells
    jacobian: Table
    factors: Table  # L below the diagonal, and U
    pivots: Ints
    h: float  # of the factors; or 0 if they are out of date
    solves_left: int  # before J is renewed
    # Work space.
    column: Vector
    x: Floats
    linearise: Callable[[Vector], float]
    factorise: Callable[[float], None]
    solve: Callable[[Vector], None]


def suits_whole_matrix(operator: Operator, blocks: Blocks, workspace: Workspace) -> bool:
    # Several slabs may be shared among MPI ranks, whose number must not change the result.
    is_one_slab = blocks.coupled_cells == blocks.walk.mesh.slab_cells
    is_small = workspace.densities * workspace.cells <= MOST_UNKNOWNS
    return is_one_slab and is_small and any(term.joins_all_cells for term in operator.terms())


def new_whole_matrix(operator: Operator, blocks: Blocks, workspace: Workspace) -> WholeMatrix:
    cells = workspace.densities * workspace.cells
    size = cells + workspace.odes
    matrix = WholeMatrix(
        product=new_jacobian_product(operator, blocks, workspace),
        volumes=np.resize(blocks.volumes, cells),
        jacobian=np.zeros((size, size)),
        factors=np.zeros((size, size)),
        pivots=np.zeros(size, np.int64),
        column=workspace.vector("column"),
        x=np.zeros(size),
    )
    matrix.fill(
        linearise=linearise.on(matrix), factorise=factorise.on(matrix), solve=solve.on(matrix)
    )
    return matrix


@Routine
def linearise(matrix: Out[WholeMatrix], y: Vector) -> float:
    """Renew J if that is due, at the scope's time. Returns the work that it took."""
    curves, size = matrix.product.operator.curves, len(matrix.x)
    if matrix.solves_left > 0 or curves.scope.fault:
        return 0.0
    t = curves.scope.values[TIME_SLOT]
    take_jacobian_at(matrix.product, t, y)
    for j in range(size):
        fill(matrix.x, 0.0, size)
        matrix.x[j] = 1.0
        _scatter(matrix, matrix.column)
        call(matrix.product.multiply, matrix.column, matrix.column)
        _gather(matrix, matrix.column)
        if curves.scope.fault == INTERRUPTED:
            return 0.0
        if curves.scope.fault:  # the difference has left a function's domain
            fill(matrix.x, 0.0, size)
            curves.scope.fault = OK
            curves.scope.failed = NO_FUNCTION
        for i in range(size):
            matrix.jacobian[i, j] = matrix.x[i]
    set_curves(curves, t, y.u, y.odes)
    matrix.solves_left = size  # each comes with one product, as each column does
    matrix.h = 0.0
    return PRODUCT_WORK * size


@Routine
def factorise(matrix: Out[WholeMatrix], h: float) -> None:
    if h == matrix.h:
        return
    matrix.h = h
    lu, size = matrix.factors, len(matrix.x)
    for i in range(size):
        fill(lu[i], 0.0, size)
        add_multiple(lu[i], -h, matrix.jacobian[i], size)
        lu[i, i] += 1.0
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(lu[i, k]) > abs(lu[pivot, k]):
                pivot = i
        matrix.pivots[k] = pivot
        if pivot != k:
            copy(matrix.x, lu[k], size)
            copy(lu[k], lu[pivot], size)
            copy(lu[pivot], matrix.x, size)
        for i in range(k + 1, size):
            if lu[i, k] != 0:  # fragments only go down, so that many are zero
                lu[i, k] /= lu[k, k]
                add_multiple(lu[i][k + 1 :], -lu[i, k], lu[k][k + 1 :], size - k - 1)


@Routine
def solve(matrix: Out[WholeMatrix], r: Out[Vector]) -> None:
    """The ledgers are left to GMRES."""
    lu, x, size = matrix.factors, matrix.x, len(matrix.x)
    matrix.solves_left -= 1
    _gather(matrix, r)
    for k in range(size):
        x[k], x[matrix.pivots[k]] = x[matrix.pivots[k]], x[k]
    for i in range(size):
        x[i] -= dot(lu[i], x, i)
    for i in range(size - 1, -1, -1):
        x[i] = (x[i] - dot(lu[i][i + 1 :], x[i + 1 :], size - i - 1)) / lu[i, i]
    _scatter(matrix, r)


@kernel
def _gather(matrix: Out[WholeMatrix], vector: Vector) -> None:
    cells = len(matrix.volumes)
    for i in range(cells):
        matrix.x[i] = vector.u[i] * matrix.volumes[i]
    copy(matrix.x[cells:], vector.odes, len(vector.odes))


@kernel
def _scatter(matrix: WholeMatrix, vector: Out[Vector]) -> None:
    cells = len(matrix.volumes)
    for i in range(cells):
        vector.u[i] = matrix.x[i] / matrix.volumes[i]
    copy(vector.odes, matrix.x[cells:], len(vector.odes))
