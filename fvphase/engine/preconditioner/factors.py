"""The incomplete LU factors of I − hJ on a block, for the stencil Jacobian J.

The factors keep the stencil of J, so only the pivots on the diagonal change (Meijerink and van der
Vorst 1977). With several densities, each pivot is a small matrix. Along one axis that is not
periodic they are the exact factors of the Thomas algorithm. On several axes, most of the fill-in
that they drop is lumped onto the diagonal, so that they nearly keep the count (Gustafsson 1978).

A vector here covers one block: each density in turn. One density has routines of its own, which
work on whole lines so that their loops are vectorised.
"""

from collections.abc import Callable

from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, inlined, kernel
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.operator.blocks import Blocks
from fvphase.engine.preconditioner.dense import DIAGONAL_BOOST, eliminate
from fvphase.engine.preconditioner.stencil import StencilJacobian


class Factors(Struct):
    blocks: Blocks
    jacobian: StencilJacobian
    h: float
    lumping: float  # the share of the dropped fill-in that goes to the diagonal
    inverse_pivots: Table  # row (a × densities + b) covers the group's cells
    # Work space.
    pivot: Table  # a dense system
    line: Floats
    # For the current block.
    factorise: Callable[[], None]
    substitute: Callable[[Floats], None]  # forward and then backward, in place


@inlined
def _lumped_lower(factors: Factors, axis: int, density: int, cell: int) -> float:
    """A cell's entry for the cell below it, with the fill-in that eliminating that one causes."""
    blocks, lower = factors.blocks, factors.jacobian.lower
    below = cell - blocks.axes[axis].stride
    fill_in = 0.0
    for k in range(len(blocks.axes)):
        neighbour = below + blocks.axes[k].stride
        if k != axis and neighbour < blocks.cells:
            entry = lower[k * blocks.densities + density, blocks.origin + neighbour]
            fill_in += entry * blocks.volumes[neighbour]
    own = lower[axis * blocks.densities + density, blocks.origin + cell]
    return own + factors.lumping * fill_in / blocks.volumes[cell]


@Routine
def factorise_one(factors: Out[Factors]) -> None:
    blocks, jacobian, h = factors.blocks, factors.jacobian, factors.h
    at, last, n = blocks.origin, len(blocks.axes) - 1, blocks.axes[-1].cells
    pivots = factors.inverse_pivots[0][at:]  # inverted line by line
    diagonal, sources = jacobian.diagonal[0][at:], jacobian.sources[0][at:]
    for i in range(blocks.cells):
        pivots[i] = (1 - h * (diagonal[i] + sources[i])) * DIAGONAL_BOOST

    for first in range(0, blocks.cells, n):
        line = pivots[first:]
        for k in range(last):  # eliminate the lines below this one
            below = first - blocks.axes[k].stride
            if below >= 0:
                upper, inverses = jacobian.upper[k][at + below :], pivots[below:]
                for i in range(n):
                    entry = _lumped_lower(factors, k, 0, first + i)
                    line[i] -= h * entry * inverses[i] * h * upper[i]

        lower, upper = jacobian.lower[last][at + first :], jacobian.upper[last][at + first :]
        if last > 0:
            lower = factors.line
            for i in range(n):
                lower[i] = _lumped_lower(factors, last, 0, first + i) if i else 0.0
        multiplier = 0.0
        for i in range(n):
            line[i] = 1 / (line[i] - h * lower[i] * multiplier)
            multiplier = line[i] * (h * upper[i])


@Routine
def substitute_one(factors: Out[Factors], x: Out[Floats]) -> None:
    blocks, jacobian, h = factors.blocks, factors.jacobian, factors.h
    at, last, n = blocks.origin, len(blocks.axes) - 1, blocks.axes[-1].cells
    for first in range(0, blocks.cells, n):
        line, inverses = x[first:], factors.inverse_pivots[0][at + first :]
        lower = jacobian.lower[last][at + first :]
        _add_neighbouring_lines(line, factors, jacobian.lower, x, first, -1)
        previous = 0.0
        for i in range(n):
            previous = inverses[i] * line[i] + (inverses[i] * h * lower[i]) * previous
            line[i] = previous

    for first in range(blocks.cells - n, -1, -n):
        line, inverses = x[first:], factors.inverse_pivots[0][at + first :]
        upper, known = jacobian.upper[last][at + first :], factors.line
        fill(known, 0.0, n)
        _add_neighbouring_lines(known, factors, jacobian.upper, x, first, 1)
        for i in range(n):
            known[i] = line[i] + inverses[i] * known[i]
        previous = 0.0
        for i in range(n - 1, -1, -1):
            k = abs(i)  # abs spares the test for a negative index
            previous = known[k] + (inverses[k] * h * upper[k]) * previous
            line[k] = previous


@kernel
def _add_neighbouring_lines(
    out: Out[Floats], factors: Factors, entries: Table, x: Floats, first: int, side: int
) -> None:
    """Add h J x, for the lines below (−1) or above (1) the one that starts at `first`."""
    blocks, h = factors.blocks, factors.h
    for k in range(len(blocks.axes) - 1):
        neighbour = first + side * blocks.axes[k].stride
        if 0 <= neighbour < blocks.cells:
            row, values = entries[k][blocks.origin + first :], x[neighbour:]
            for i in range(blocks.axes[-1].cells):
                out[i] += h * row[i] * values[i]


@Routine
def factorise_several(factors: Out[Factors]) -> None:
    blocks, pivot, densities = factors.blocks, factors.pivot, factors.blocks.densities
    for cell in range(blocks.origin, blocks.origin + blocks.cells):
        for a in range(densities):
            for b in range(densities):
                pivot[a, b] = _pivot_entry(factors, cell, a, b)
                pivot[a, densities + b] = a == b
        eliminate(pivot)
        for a in range(densities):
            for b in range(densities):
                factors.inverse_pivots[a * densities + b, cell] = pivot[a, densities + b]


@kernel
def _pivot_entry(factors: Factors, cell: int, a: int, b: int) -> float:
    blocks, jacobian, h = factors.blocks, factors.jacobian, factors.h
    row = a * blocks.densities + b
    entry = -h * jacobian.sources[row, cell]
    if a == b:
        entry = (1 + entry - h * jacobian.diagonal[a, cell]) * DIAGONAL_BOOST
    for k in range(len(blocks.axes)):
        below = cell - blocks.axes[k].stride
        if below >= blocks.origin:
            lower = h * _lumped_lower(factors, k, a, cell - blocks.origin)
            upper = h * jacobian.upper[k * blocks.densities + b, below]
            entry -= lower * factors.inverse_pivots[row, below] * upper
    return entry


@Routine
def substitute_several(factors: Out[Factors], x: Out[Floats]) -> None:
    blocks, jacobian, h = factors.blocks, factors.jacobian, factors.h
    densities, n, at = blocks.densities, blocks.cells, blocks.origin
    sums = factors.pivot[0]
    for side in (-1, 1):  # forward with the cells below, and then backward with those above
        entries = jacobian.lower if side < 0 else jacobian.upper
        for turn in range(n):
            i = turn if side < 0 else n - 1 - turn
            for a in range(densities):
                sums[a] = 0.0
                if side < 0:
                    sums[a] = x[a * n + i]
                    x[a * n + i] = 0.0
                for k in range(len(blocks.axes)):
                    neighbour = i + side * blocks.axes[k].stride
                    if 0 <= neighbour < n:
                        sums[a] += h * entries[k * densities + a, at + i] * x[a * n + neighbour]
            for a in range(densities):
                for b in range(densities):
                    x[a * n + i] += factors.inverse_pivots[a * densities + b, at + i] * sums[b]
