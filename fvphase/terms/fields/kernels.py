"""The field ∫ weight(x, x_) g(x_) dx_, as the product of a matrix with the cell averages of g.

`weights.py` gives the matrix's row for one point x. That is the cell's centre, unless the weight
changes too much within the cell: then the row is a mean over several points. A row is made when it
is first needed. It is kept for the whole run if the weight takes no time or curve, and otherwise
for one evaluation.
"""

from collections.abc import Callable

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.breakpoints import MOST_PIECES
from fvphase.engine.mesh.quadrature import Quadrature, TransverseRule, place_lines
from fvphase.engine.mesh.tiles import Walk, begin, first_cell, may_go_on
from fvphase.engine.native.arrays import copy, count_up_to, dot, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import Scope
from fvphase.engine.native.intrinsics import atomic_add, atomic_read, call
from fvphase.engine.native.structs import Floats, Ints, Out, Struct, Table
from fvphase.engine.operator.terms import Stage
from fvphase.terms.fields.windows import fill_integrand

# If the weight's peak in x_ moves by more cells than this while x crosses one, that cell is cut
# into pieces within which it does not.
MOST_SHIFT = 2.5


class WeightTable(Struct):
    """Threads may make the same row at once, and then write the same numbers."""

    rows: Table
    bands: Ints  # by row, the start and the stop of its nonzero entries
    stamps: Ints  # by row, the `KernelSum.stamp` of the evaluation that made it


class KernelSum(Struct):
    integrand: Quadrature
    values: Floats  # of the integrand, over the whole group
    field: Floats
    summed: list[AxisTables]
    offsets: Ints  # of the cells that a row's weights are for
    gathered: Floats  # the integrand in those cells
    table: WeightTable
    row_axes: list[AxisTables]  # those of x that the weight takes
    across: list[TransverseRule]  # those of them along which a row may be a mean over the cell
    shift_axes: Ints  # for each of those: its index in `summed` if MOST_SHIFT applies, or -1
    places: Floats  # room for the ends of a cell's pieces
    marginal: Floats  # the difference of two rows, summed over all axes but one
    find_weights: Callable[[Scope, Floats], None]
    row: Floats  # that is being made
    part: Floats  # the row for one point of its cell
    is_autonomous: int
    stamp: int  # a row is up to date if it has this


@Routine
def fill_kernel(sums: Out[KernelSum], walk: Out[Walk], stage: Stage) -> None:
    """Fill `sums.field`, making each row that is missing or out of date."""
    tile = walk.tile
    scope = walk.scope
    table = sums.table
    line = sums.summed[len(sums.summed) - 1]
    sums.stamp = 1 if sums.is_autonomous else sums.stamp + 1
    fill_integrand(sums.integrand, walk, stage.state, sums.values)
    begin(walk, line)
    while call(walk.next_tile):
        _gather(sums, tile.origin)
        for i in range(tile.count):
            scope.values[line.slot] = line.centers[tile.first + i]
            row = 0
            for axis in sums.row_axes:
                row = row * axis.cells + count_up_to(axis.edges, scope.values[axis.slot]) - 1
            if atomic_read(table.stamps[row:].ctypes.data) != sums.stamp:
                _make_row(sums, scope)
                if not may_go_on(walk.reduction, scope):
                    break
                _keep_row(table, row, sums.row, sums.stamp)
            start, stop = table.bands[2 * row], table.bands[2 * row + 1]
            total = dot(table.rows[row][start:], sums.gathered[start:], stop - start)
            sums.field[first_cell(tile, 0) + i * line.stride] = total


@kernel
def _gather(sums: Out[KernelSum], origin: int) -> None:
    """Copy the integrand along the summed axes through this cell, in the order of a row."""
    for axis in sums.summed:
        origin -= origin // axis.stride % axis.cells * axis.stride
    for k in range(len(sums.offsets)):
        sums.gathered[k] = sums.values[origin + sums.offsets[k]]


@kernel
def _make_row(sums: Out[KernelSum], scope: Out[Scope]) -> None:
    """Fill `sums.row` for the scope's cell: the mean over its quadrature points in `across`."""
    points = 1
    for across in sums.across:
        place_lines(across, scope)
    for k in range(len(sums.shift_axes)):
        if sums.shift_axes[k] >= 0:
            _subdivide_if_shifting(sums, sums.across[k], sums.shift_axes[k], scope)
    for across in sums.across:
        points *= across.samples.count
    fill(sums.row, 0.0, len(sums.row))
    for point in range(points):
        rest = point
        share = 1.0
        for across in sums.across:
            rest, k = divmod(rest, across.samples.count)
            scope.values[across.axis.slot] = across.samples.x[k]
            share *= across.samples.weights[k]
        call(sums.find_weights, scope, sums.part)
        for k in range(len(sums.row)):
            sums.row[k] += share * sums.part[k]
    for across in sums.across:
        scope.values[across.axis.slot] = across.center


@kernel
def _subdivide_if_shifting(
    sums: Out[KernelSum], across: Out[TransverseRule], summed_index: int, scope: Out[Scope]
) -> None:
    """Cut the cell into equal pieces if the weight's peak moves far while x crosses it.

    With a weight that peaks at x = 0.1 x_, one cell of x draws on ten of x_. The row for its centre
    would miss most of those. The shift is measured between the rows at the cell's quarter points.
    """
    lower = sums.row
    upper = sums.part
    slot = across.axis.slot
    for offset, row in ((-0.25, lower), (0.25, upper)):
        scope.values[slot] = across.center + offset * across.width
        call(sums.find_weights, scope, row)
    scope.values[slot] = across.center
    below = above = gap = shift = 0.0
    for k in range(len(lower)):
        below, above = below + abs(lower[k]), above + abs(upper[k])
    cells = across.axis.cells
    inner = 1
    for k in range(summed_index + 1, len(sums.summed)):
        inner *= sums.summed[k].cells
    fill(sums.marginal, 0.0, cells)
    if below > 0 and above > 0:
        for k in range(len(lower)):
            sums.marginal[k // inner % cells] += abs(lower[k]) / below - abs(upper[k]) / above
    for k in range(cells):
        gap += sums.marginal[k]
        shift += 2 * abs(gap)  # the Wasserstein distance in cells, doubled for a whole cell
    if shift > MOST_SHIFT:
        pieces = min(int(shift / MOST_SHIFT) + 1, MOST_PIECES // 2)
        found = across.breakpoints.found
        n = 0
        start = across.center - across.width / 2
        k = 0
        for piece in range(1, pieces + 1):  # merge their ends with the weight's own breakpoints
            stop = start + across.width * piece / pieces
            while k < min(len(found), MOST_PIECES // 2) and found[k] < stop:
                sums.places[n] = found[k]
                n = n + 1
                k = k + 1
            sums.places[n] = stop
            n = n + 1
        call(across.samples.place, sums.places[:n], start, start + across.width)


@kernel
def _keep_row(table: Out[WeightTable], row: int, weights: Floats, stamp: int) -> None:
    """Store the row's nonzero band, and then its stamp."""
    start = 0
    stop = len(weights)
    while start < stop and weights[start] == 0:
        start += 1
    while start < stop and weights[stop - 1] == 0:
        stop -= 1
    copy(table.rows[row][start:], weights[start:], stop - start)
    table.bands[2 * row] = start
    table.bands[2 * row + 1] = stop
    atomic_add(table.stamps[row:].ctypes.data, 0)  # a fence: no thread sees the stamp first
    table.stamps[row] = stamp
