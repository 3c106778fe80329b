"""Integrals with a weight of two points: at each cell, a row of a table times the integrand.

A row is made when it is first needed. It is kept for the whole run if the weight takes no time or
curve, and otherwise for one stage.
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

RACING = 2.5  # cells that a row's weights move by, from one cell to the next


class WeightTable(Struct):
    """Threads may make the same row at once, and then write the same numbers."""

    rows: Table
    bands: Ints  # by row, where its weights start and stop being other than zero
    stamps: Ints  # by row, the filling that it was made for


class KernelSum(Struct):
    integrand: Quadrature
    values: Floats  # of the integrand, over the whole group
    field: Floats
    summed: list[AxisTables]
    offsets: Ints  # of the cells that a row's weights are for
    gathered: Floats
    table: WeightTable
    row_axes: list[AxisTables]
    across: list[TransverseRule]  # those of them along which a row may be a mean over the cell
    racing: Ints  # for each of those, its place in `summed` if it is checked for racing, or -1
    places: Floats  # room for the cuts of a cell
    marginal: Floats
    weigh_cells: Callable[[Scope, Floats], None]
    row: Floats
    part: Floats
    is_autonomous: int
    stamp: int


@Routine
def fill_kernel(sums: Out[KernelSum], walk: Out[Walk], stage: Stage) -> None:
    tile, scope, table, line = walk.tile, walk.scope, sums.table, sums.summed[len(sums.summed) - 1]
    sums.stamp = 1 if sums.is_autonomous else sums.stamp + 1
    fill_integrand(sums.integrand, walk, stage.state, sums.values)
    begin(walk, line)
    while call(walk.next_tile):
        _gather(sums, tile.origin)
        for i in range(tile.count):
            scope.values[line.slot], row = line.centers[tile.first + i], 0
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
    for axis in sums.summed:
        origin -= origin // axis.stride % axis.cells * axis.stride
    for k in range(len(sums.offsets)):
        sums.gathered[k] = sums.values[origin + sums.offsets[k]]


@kernel
def _make_row(sums: Out[KernelSum], scope: Out[Scope]) -> None:
    """At the cell's centre, or as a mean over a cell for which that would not speak."""
    points = 1
    for across in sums.across:
        place_lines(across, scope)
    for k in range(len(sums.racing)):
        if sums.racing[k] >= 0:
            _cut_where_racing(sums, sums.across[k], sums.racing[k], scope)
    for across in sums.across:
        points *= across.samples.count
    fill(sums.row, 0.0, len(sums.row))
    for point in range(points):
        rest, share = point, 1.0
        for across in sums.across:
            rest, k = divmod(rest, across.samples.count)
            scope.values[across.axis.slot] = across.samples.x[k]
            share *= across.samples.weights[k]
        call(sums.weigh_cells, scope, sums.part)
        for k in range(len(sums.row)):
            sums.row[k] += share * sums.part[k]
    for across in sums.across:
        scope.values[across.axis.slot] = across.center


@kernel
def _cut_where_racing(
    sums: Out[KernelSum], across: Out[TransverseRule], which: int, scope: Out[Scope]
) -> None:
    """Where x is near 0.1 x_, one cell draws on ten, and its centre would pass over most."""
    lower, upper, slot = sums.row, sums.part, across.axis.slot
    for side, row in ((-0.25, lower), (0.25, upper)):
        scope.values[slot] = across.center + side * across.width
        call(sums.weigh_cells, scope, row)
    scope.values[slot] = across.center
    below = above = gap = shift = 0.0
    for k in range(len(lower)):
        below, above = below + abs(lower[k]), above + abs(upper[k])
    cells, inner = across.axis.cells, 1
    for k in range(which + 1, len(sums.summed)):
        inner *= sums.summed[k].cells
    fill(sums.marginal, 0.0, cells)
    for k in range(len(lower) if below > 0 and above > 0 else 0):
        sums.marginal[k // inner % cells] += abs(lower[k]) / below - abs(upper[k]) / above
    for k in range(cells):
        gap += sums.marginal[k]
        shift += 2 * abs(gap)  # the earth mover's distance, in cells, for a whole cell
    if shift > RACING:
        pieces, found, n = (
            min(int(shift / RACING) + 1, MOST_PIECES // 2),
            across.breakpoints.found,
            0,
        )
        start, k = across.center - across.width / 2, 0
        for piece in range(1, pieces + 1):
            stop = start + across.width * piece / pieces
            while k < min(len(found), MOST_PIECES // 2) and found[k] < stop:
                sums.places[n], n, k = found[k], n + 1, k + 1
            sums.places[n], n = stop, n + 1
        call(across.samples.place, sums.places[:n], start, start + across.width)


@kernel
def _keep_row(table: Out[WeightTable], row: int, weights: Floats, stamp: int) -> None:
    start, stop = 0, len(weights)
    while start < stop and weights[start] == 0:
        start += 1
    while start < stop and weights[stop - 1] == 0:
        stop -= 1
    copy(table.rows[row][start:], weights[start:], stop - start)
    table.bands[2 * row], table.bands[2 * row + 1] = start, stop
    atomic_add(table.stamps[row:].ctypes.data, 0)  # no thread sees the stamp before the row
    table.stamps[row] = stamp
