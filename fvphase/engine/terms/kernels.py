"""Integrals with a weight of two points: at each cell, a row of a table times the integrand.

A row is made when it is first needed. It is kept for the whole run if the weight takes no time or
curve, and otherwise for one stage.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fvphase.engine.mesh.axes import Axis, new_axis
from fvphase.engine.mesh.cuts import MOST_PIECES, Cuts, new_cuts
from fvphase.engine.mesh.quadrature import Across, Quadrature, place_lines
from fvphase.engine.mesh.tiles import Walk, begin, first_cell, may_go_on
from fvphase.engine.mesh.weights import POINTS, OtherAxis, weigh_cells
from fvphase.engine.native.arrays import copy, count_up_to, fill
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.functions import NO_FUNCTION, Scope
from fvphase.engine.native.intrinsics import atomic_add, atomic_read, call
from fvphase.engine.native.structs import Floats, Ints, Out, Struct, Table
from fvphase.engine.terms.protocol import Kit, Stage, Statement, Term
from fvphase.engine.terms.windows import fill_integrand

# Of a piece of a cell, against itself and against the largest. Nested integrals cost far more.
TOLERANCES, NESTED_TOLERANCES = (1e-5, 1e-10), (1e-3, 1e-4)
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
    summed: list[Axis]
    offsets: Ints  # of the cells that a row's weights are for
    gathered: Floats
    table: WeightTable
    row_axes: list[Axis]
    across: list[Across]  # those of them along which a row may be a mean over the cell
    racing: Ints  # for each of those, its place in `summed` if it is checked for racing, or -1
    places: Floats  # room for the cuts of a cell
    marginal: Floats
    weigh_cells: Callable[[Scope, Floats], None]
    row: Floats
    part: Floats
    is_steady: int
    stamp: int


def build(statement: Statement, kit: Kit) -> Term:
    settings, weight = statement.settings, statement.functions["weight"]
    names = list(settings["summed"])
    summed, row_axes = ([*map(kit.axis, each)] for each in (names, settings["row_axes"]))
    offsets = np.zeros(1, np.int64)
    for axis in summed:
        offsets = np.add.outer(offsets, axis.stride * np.arange(axis.cells)).ravel()
    is_steady = kit.function(weight, f"{names[-1]}_").is_steady

    def new_table() -> WeightTable:
        rows = math.prod(axis.cells for axis in row_axes)
        kit.require_memory(8 * rows * offsets.size, weight)
        bands, stamps = np.zeros(2 * rows, np.int64), np.zeros(rows, np.int64)
        return WeightTable(rows=np.empty((rows, offsets.size)), bands=bands, stamps=stamps)

    if is_steady and "table" not in settings:  # one statement serves every thread of a run
        settings["table"] = new_table()
    racing = settings["may_race"]
    own_cuts = dict.fromkeys(racing) | settings["own_cuts"]
    gathered, row, part = np.empty((3, offsets.size))
    record = KernelSum(
        integrand=kit.quadrature(statement.functions["integrand"]),
        values=kit.shared("integrand of a kernel", lambda: np.empty(kit.cells)),
        field=kit.fields.windows[settings["row"]],
        summed=summed,
        offsets=offsets,
        gathered=gathered,
        table=settings["table"] if is_steady else kit.shared((weight, "table"), new_table),
        row_axes=row_axes,
        across=[_across(kit, name, cuts) for name, cuts in own_cuts.items()],
        racing=np.array([names.index(n) if n in racing else -1 for n in own_cuts], np.int64),
        places=np.empty(MOST_PIECES),
        marginal=np.empty(max(axis.cells for axis in summed)),
        weigh_cells=_integral_along(names, statement, kit),
        row=row,
        part=part,
        is_steady=is_steady,
    )
    return Term(number=NO_FUNCTION, prepare=fill_kernel.on(record))


def _across(kit: Kit, name: str, found: Any) -> Across:
    cuts = _cuts(kit, kit.axis(name), name, found)
    return Across(axis=kit.axis(name), points=1, cuts=cuts, has_cuts=True, samples=kit.samples())


def _cuts(kit: Kit, axis: Axis, name: str, found: Any) -> Cuts:
    switches = [kit.function(switch, name) for switch in (found.switches if found else ())]
    return new_cuts(axis, found.points if found else np.zeros(0), np.zeros(0), switches)


def _integral_along(names: list[str], statement: Statement, kit: Kit) -> Any:
    name, *later = names
    own, found = kit.axis(name), statement.settings["summed"][name]
    axis = new_axis(found.edges, 1, kit.slot(f"{name}_"), False)
    size = math.prod(kit.axis(each).cells for each in later)
    is_nested = sum(not each.is_categorical for each in statement.settings["summed"].values()) > 1
    tolerance, floor = NESTED_TOLERANCES if is_nested else TOLERANCES
    most = 8 * own.cells + found.breakpoints.points.size + max(4096 // size, 128)
    other = OtherAxis(
        own=own,
        axis=axis,
        period=own.edges[-1] - own.edges[0] if axis.cells > own.cells else 0.0,
        follows_point=name in statement.functions["weight"].names,
        lists_kinds=found.is_categorical,
        cuts=_cuts(kit, axis, f"{name}_", found.breakpoints),
        inner=_integral_along(later, statement, kit) if later else None,
        weight=None if later else kit.function(statement.functions["weight"], f"{name}_"),
        inner_cells=size,
        tolerance=tolerance,
        floor=floor,
        pieces=np.empty((most, 3)),
        halves=np.empty((most, 3)),
        x=np.empty(POINTS * most),
        values=np.empty(POINTS * most * size),
        masses=np.empty(own.cells * size),
        moments=np.empty(own.cells * size),
        squares=np.empty(size),
        doubt=statement.settings["doubts"][name],
    )
    return weigh_cells.on(other)


@Routine
def fill_kernel(sums: Out[KernelSum], walk: Out[Walk], stage: Stage) -> None:
    tile, scope, table, line = walk.tile, walk.scope, sums.table, sums.summed[len(sums.summed) - 1]
    sums.stamp = 1 if sums.is_steady else sums.stamp + 1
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
            total = _dot(table.rows[row][start:], sums.gathered[start:], stop - start)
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
    sums: Out[KernelSum], across: Out[Across], which: int, scope: Out[Scope]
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
        pieces, found, n = min(int(shift / RACING) + 1, MOST_PIECES // 2), across.cuts.found, 0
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


@summing
def _dot(a: Floats, b: Floats, n: int) -> float:
    total = 0.0
    for k in range(n):
        total += a[k] * b[k]
    return total
