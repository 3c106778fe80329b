"""The incomplete LU factors of 1 − hJ on a sheet, with a block of the densities in each cell.

They keep the stencil of J, so only the blocks on the diagonal change (Meijerink and van der Vorst
1977). Along one axis that is not periodic, they are the exact factors of the Thomas algorithm.
Across several, most of what they leave out goes to the diagonal, so that they nearly keep the count
(Gustafsson 1978). Vectors here are of one sheet: each density in turn.
"""

from collections.abc import Callable

from fvphase.engine.implicit.dense import SLACK, eliminate
from fvphase.engine.implicit.jacobian import Jacobian
from fvphase.engine.implicit.sheets import Sheets
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, inlined, kernel
from fvphase.engine.native.structs import Floats, Out, Struct, Table


class Factors(Struct):
    sheets: Sheets
    jacobian: Jacobian
    h: float
    lumping: float  # the share of what is left out that goes to the diagonal
    pivots: Table  # the inverses of the diagonal blocks, by row and column
    block: Table
    line: Table  # by density
    find: Callable[[], None]
    apply: Callable[[Floats], None]


@Routine
def factorise_one(factors: Out[Factors]) -> None:
    """For one density."""
    sheets, jacobian, h, at = factors.sheets, factors.jacobian, factors.h, factors.sheets.origin
    pivots, own, gains = factors.pivots[0][at:], jacobian.own[0][at:], jacobian.gains[0][at:]
    last, n = len(sheets.axes) - 1, sheets.axes[-1].cells
    for i in range(sheets.cells):
        pivots[i] = (1 - h * (own[i] + gains[i])) * SLACK
    for first in range(0, sheets.cells, n):
        line = pivots[first:]
        for k in range(last):
            behind = first - sheets.axes[k].stride
            if behind >= 0:
                upper, known = jacobian.upper[k][at + behind :], pivots[behind:]
                for i in range(n):
                    line[i] -= h * _passed_on(factors, k, 0, first + i) * known[i] * h * upper[i]
        lower, upper = jacobian.lower[last][at + first :], jacobian.upper[last][at + first :]
        if last:
            lower = factors.line[0]
            for i in range(n):
                lower[i] = _passed_on(factors, last, 0, first + i) if i else 0.0
        passed_on = 0.0
        for i in range(n):
            line[i] = 1 / (line[i] - h * lower[i] * passed_on)
            passed_on = line[i] * (h * upper[i])


@inlined
def _passed_on(factors: Factors, axis: int, density: int, cell: int) -> float:
    """What this cell of the sheet has from the one behind, and what that gives along other axes."""
    sheets, lower = factors.sheets, factors.jacobian.lower
    behind, others = cell - sheets.axes[axis].stride, 0.0
    for k in range(len(sheets.axes)):
        ahead = behind + sheets.axes[k].stride
        if k != axis and ahead < sheets.cells:
            others += (
                lower[k * sheets.densities + density, sheets.origin + ahead] * sheets.volumes[ahead]
            )
    own = lower[axis * sheets.densities + density, sheets.origin + cell]
    return own + factors.lumping * others / sheets.volumes[cell]


@Routine
def substitute_one(factors: Out[Factors], x: Out[Floats]) -> None:
    sheets, jacobian, h, at = factors.sheets, factors.jacobian, factors.h, factors.sheets.origin
    last, n = len(sheets.axes) - 1, sheets.axes[-1].cells
    for first in range(0, sheets.cells, n):
        line, pivots, known = x[first:], factors.pivots[0][at + first :], 0.0
        _add_across(line, factors, jacobian.lower, x, 0, first, -1)
        lower = jacobian.lower[last][at + first :]
        for i in range(n):
            known = pivots[i] * line[i] + (pivots[i] * h * lower[i]) * known
            line[i] = known
    for first in range(sheets.cells - n, -1, -n):
        line, pivots, known = x[first:], factors.pivots[0][at + first :], 0.0
        across, upper = factors.line[0], jacobian.upper[last][at + first :]
        fill(across, 0.0, n)
        _add_across(across, factors, jacobian.upper, x, 0, first, 1)
        for i in range(n):
            across[i] = line[i] + pivots[i] * across[i]
        for i in range(n - 1, -1, -1):
            k = abs(i)
            known = across[k] + (pivots[k] * h * upper[k]) * known
            line[k] = known


@kernel
def _add_across(
    out: Out[Floats], factors: Factors, slopes: Table, x: Floats, density: int, first: int, way: int
) -> None:
    """What a line has from the lines beside it, on one side."""
    sheets, h = factors.sheets, factors.h
    for k in range(len(sheets.axes) - 1):
        beside = first + way * sheets.axes[k].stride
        if 0 <= beside < sheets.cells:
            row = slopes[k * sheets.densities + density][sheets.origin + first :]
            values = x[density * sheets.cells + beside :]
            for i in range(sheets.axes[-1].cells):
                out[i] += h * row[i] * values[i]


@Routine
def factorise_several(factors: Out[Factors]) -> None:
    sheets, jacobian, h, block = factors.sheets, factors.jacobian, factors.h, factors.block
    densities, pivots = sheets.densities, factors.pivots
    for cell in range(sheets.origin, sheets.origin + sheets.cells):
        for a in range(densities):
            for b in range(densities):
                entry = -h * jacobian.gains[a * densities + b, cell]
                if a == b:
                    entry = (1 + entry - h * jacobian.own[a, cell]) * SLACK
                for k in range(len(sheets.axes)):
                    behind = cell - sheets.axes[k].stride
                    if behind >= sheets.origin:
                        entry -= (
                            (h * _passed_on(factors, k, a, cell - sheets.origin))
                            * pivots[a * densities + b, behind]
                            * (h * jacobian.upper[k * densities + b, behind])
                        )
                block[a, b], block[a, densities + b] = entry, a == b
        eliminate(block)
        for a in range(densities):
            for b in range(densities):
                pivots[a * densities + b, cell] = block[a, densities + b]


@Routine
def substitute_several(factors: Out[Factors], x: Out[Floats]) -> None:
    sheets, jacobian, h, sums = factors.sheets, factors.jacobian, factors.h, factors.block[0]
    densities, n, at = sheets.densities, sheets.cells, sheets.origin
    for way in (-1, 1):
        slopes = jacobian.lower if way < 0 else jacobian.upper
        for turn in range(n):
            i = turn if way < 0 else n - 1 - turn
            for a in range(densities):
                sums[a] = 0.0
                if way < 0:
                    sums[a], x[a * n + i] = x[a * n + i], 0.0
                for k in range(len(sheets.axes)):
                    beside = i + way * sheets.axes[k].stride
                    if 0 <= beside < n:
                        sums[a] += h * slopes[k * densities + a, at + i] * x[a * n + beside]
            for a in range(densities):
                for b in range(densities):
                    x[a * n + i] += factors.pivots[a * densities + b, at + i] * sums[b]
