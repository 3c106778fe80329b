"""Solves (I − hJ) x = r on a block, for the stencil Jacobian J, with the count kept exactly.

The exact x changes each density's count by what r brings, plus h times what x adds to the ledger.
An inexact x misses that. So a multiple of each density's own shape is added to make it up. This is
a Galerkin correction with one unknown for each density, and it is why every Newton iterate closes
the ledger.
"""

from collections.abc import Callable

from fvphase.engine.native.arrays import add_multiple, copy
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import UNDERFLOW, call, is_set, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.operator.blocks import integral_of_product, signed_parts, start_of
from fvphase.engine.preconditioner.dense import DIAGONAL_BOOST, eliminate
from fvphase.engine.preconditioner.factors import Factors

# The columns of `BlockSolver.summaries`: a density's mean |u|, and the derivatives of the ledgers
# along its shape. PRODUCED + a is for the ledger of density a.
MEAN, ENTERED, LEFT, PRODUCED = range(4)


class BlockSolver(Struct):
    factors: Factors
    refine: Callable[[Floats, float, float], int]  # only where the factors are not exact
    stiffness: float  # h times the largest rate
    shapes: Floats  # over the group: each density's |u|, scaled to a count of 1 on each block
    summaries: Table  # by block and density
    # Work space.
    x: Floats
    count_equations: Table
    # For the current block.
    prepare: Callable[[Floats], None]
    solve: Callable[[Floats, float], None]


@Routine
def prepare_block(solver: Out[BlockSolver], u: Floats) -> None:
    """Factorise the current block, and take its shapes from u."""
    blocks, jacobian = solver.factors.blocks, solver.factors.jacobian
    densities, at = blocks.densities, blocks.origin
    call(solver.factors.factorise)
    for b in range(densities):
        shape, values = solver.shapes[start_of(blocks, b) :], u[start_of(blocks, b) :]
        positive, negative = signed_parts(blocks, values)
        norm = positive + negative
        if norm > UNDERFLOW:
            for i in range(blocks.cells):
                shape[i] = (1 / norm) * abs(values[i])
        else:  # an empty block has the same count in every cell
            for i in range(blocks.cells):
                shape[i] = 1 / (blocks.cells * blocks.thickness * blocks.volumes[i])

        summary = solver.summaries[at // blocks.cells * densities + b]
        summary[MEAN] = norm / (blocks.thickness * blocks.volume)
        summary[ENTERED] = integral_of_product(blocks, jacobian.entered[b][at:], shape)
        summary[LEFT] = integral_of_product(blocks, jacobian.left[b][at:], shape)
        for a in range(densities):
            sources = jacobian.sources[a * densities + b][at:]
            summary[PRODUCED + a] = integral_of_product(blocks, sources, shape)


@Routine
def solve_block(solver: Out[BlockSolver], r: Out[Floats], rtol: float) -> None:
    """Turn r into x, and tally what x changes: the ledgers per unit time, and the integrals.

    An error of rtol times the mean of u does not matter.
    """
    factors, blocks, x = solver.factors, solver.factors.blocks, solver.x
    densities, n, tally = blocks.densities, blocks.cells, blocks.walk.tally
    summaries = solver.summaries[blocks.origin // n * densities :]
    for a in range(densities):
        copy(x[a * n :], r[start_of(blocks, a) :], n)
    call(factors.substitute, x)
    if is_set(solver.refine):
        least_mean = summaries[0, MEAN]
        for a in range(densities):
            least_mean = smaller(least_mean, summaries[a, MEAN])
        iterations = call(solver.refine, x, solver.stiffness, rtol * least_mean)
        maxima = tally.group_maxima
        maxima.linear_iterations = larger(maxima.linear_iterations, iterations)

    _solve_for_counts(solver, r, summaries)
    for b in range(densities):
        out, amount = r[start_of(blocks, b) :], solver.count_equations[b, densities]
        copy(out, x[b * n :], n)
        add_multiple(out, amount, solver.shapes[start_of(blocks, b) :], n)
        tally.ledgers[b].entered += amount * summaries[b, ENTERED]
        tally.ledgers[b].left += amount * summaries[b, LEFT]
        for a in range(densities):
            tally.ledgers[a].produced += amount * summaries[b, PRODUCED + a]
        for k in range(len(factors.jacobian.integrands) // densities):
            derivatives = factors.jacobian.integrands[k * densities + b][blocks.origin :]
            tally.integrals[k] += integral_of_product(blocks, derivatives, out)


@kernel
def _solve_for_counts(solver: Out[BlockSolver], r: Out[Floats], summaries: Table) -> None:
    """Find how much of each shape to add. It overwrites r."""
    blocks, h, equations = solver.factors.blocks, solver.factors.h, solver.count_equations
    densities, n = blocks.densities, blocks.cells
    for a in range(densities):
        difference = r[start_of(blocks, a) :]
        add_multiple(difference, -1.0, solver.x[a * n :], n)
        positive, negative = signed_parts(blocks, difference)
        equations[a, densities] = positive - negative + h * _enter_in_ledger(solver, a)
        for b in range(densities):
            equations[a, b] = -h * summaries[b, PRODUCED + a]
        through_ends = summaries[a, ENTERED] - summaries[a, LEFT]
        equations[a, a] = (1 + equations[a, a] - h * through_ends) * DIAGONAL_BOOST
    eliminate(equations)


@kernel
def _enter_in_ledger(solver: Out[BlockSolver], density: int) -> float:
    """Tally what x adds to this density's ledger per unit time, and return the net gain."""
    blocks, jacobian, x = solver.factors.blocks, solver.factors.jacobian, solver.x
    at, n = blocks.origin, blocks.cells
    entered = integral_of_product(blocks, jacobian.entered[density][at:], x[density * n :])
    left = integral_of_product(blocks, jacobian.left[density][at:], x[density * n :])
    produced = 0.0
    for b in range(blocks.densities):
        sources = jacobian.sources[density * blocks.densities + b][at:]
        produced += integral_of_product(blocks, sources, x[b * n :])
    ledger = blocks.walk.tally.ledgers[density]
    ledger.entered += entered
    ledger.left += left
    ledger.produced += produced
    return entered - left + produced
