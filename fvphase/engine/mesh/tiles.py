"""A pass over the grid, one tile at a time.

The grid is a stack of *slabs*, between which nothing moves. A *group* is the slabs that take their
steps together: all of them in a coupled model, and otherwise one. A group's *state* is each of its
densities in turn. A *tile* is a piece of one line of cells:

    line    | 0 | 1 | 2 | 3 | 4 | …  |n+2|n+3|n+4|n+5|    cell averages, with GHOSTS at each end
    states          | 0 | 1 | 2 | …  | n |n+1|            `lower` and `upper`: u at a cell's ends
    faces               0   1   2  …     n                velocity and flux
    cells               | 0 | 1 | …  |n-1|

Every thread of a group runs the same loop, and is handed its own share of the tiles:

    begin(walk, axis)
    while call(walk.next_tile):
        ...  # work on walk.tile, and add to walk.tally
    ...  # walk.tally and walk.scope.fault now hold what all threads and ranks found
"""

from collections.abc import Callable

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.tally import VERY_LOW, Tally
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.functions import INTERRUPTED, OK, Scope
from fvphase.engine.native.intrinsics import atomic_read, call
from fvphase.engine.native.structs import Floats, Ints, Out, Struct
from fvphase.engine.native.threads import Reduction, all_reduce, share


class Mesh(Struct):
    """The cells of one group. This process holds every `ranks`-th slab, from number `rank` on."""

    axes: list[AxisTables]
    last: AxisTables  # the contiguous one
    slab_cells: int
    cells: int
    group: int
    rank: int
    ranks: int
    active: Ints  # by line, where the cells that are stepped start and stop; or empty, for all


class Tile(Struct):
    axis: AxisTables
    group: int
    group_cells: int
    line: int
    segment: int
    origin: int  # the index, within a density, of the line's first cell
    first: int
    count: int
    volume: float  # the product of the other axes' widths
    inactive_below: int  # the cells beyond this end are not stepped
    inactive_above: int
    version: int  # changes whenever the tile or its values do


class Walk(Struct):
    """One thread's way through a pass."""

    mesh: Mesh
    tile: Tile
    scope: Scope
    tally: Tally
    reduction: Reduction
    next_tile: Callable[[], int]
    segments: int  # that each line is visited in
    items: int
    chunk: int
    item: int
    chunk_end: int


@kernel
def begin(walk: Out[Walk], axis: AxisTables) -> None:
    walk.tile.axis, walk.segments = axis, axis.segments
    walk.items, walk.chunk = walk.mesh.cells // axis.cells * axis.segments, -1


@kernel
def begin_lines(walk: Out[Walk], axis: AxisTables) -> None:
    """A pass whose tiles are whole lines, resting cells and all."""
    walk.tile.axis, walk.segments = axis, 0
    walk.items, walk.chunk = walk.mesh.cells // axis.cells, -1


@kernel
def synchronize(walk: Out[Walk]) -> None:
    """Wait for the other threads, and learn of their faults."""
    walk.items, walk.chunk = 0, -1
    call(walk.next_tile)


@Routine
def next_tile(walk: Out[Walk]) -> int:
    reduction, numbers, scope = walk.reduction, walk.tally.numbers, walk.scope
    chunks = len(reduction.by_chunk)
    while True:
        if walk.chunk < 0:
            walk.chunk = share(chunks, reduction.thread, reduction.threads)
        elif walk.item < walk.chunk_end:
            walk.item += 1
            if may_go_on(reduction, scope) and _enter(walk, walk.item - 1):
                return 1
            continue
        else:
            numbers[0] = scope.fault
            if chunks == 1 and not reduction.across_ranks:
                return 0
            copy(reduction.by_chunk[walk.chunk], numbers, len(numbers))
            walk.chunk += 1
            if walk.chunk == share(chunks, reduction.thread + 1, reduction.threads):
                all_reduce(reduction, numbers)
                scope.fault = int(numbers[0])
                return 0
        for k in range(len(numbers)):
            numbers[k] = VERY_LOW if k < walk.tally.maxima_count else 0.0
        walk.item, walk.chunk_end = 0, walk.items
        if chunks > 1:
            walk.item = share(walk.items, walk.chunk, chunks)
            walk.chunk_end = share(walk.items, walk.chunk + 1, chunks)


@kernel
def may_go_on(reduction: Reduction, scope: Out[Scope]) -> bool:
    if atomic_read(reduction.stop):
        scope.fault = INTERRUPTED
    return scope.fault == OK


@kernel
def _enter(walk: Out[Walk], item: int) -> bool:
    """Tiles that lie side by side are numbered in a row, since they share cache lines."""
    mesh, tile, axis = walk.mesh, walk.tile, walk.tile.axis
    outer, inner = (item, 0) if axis.stride == 1 else divmod(item, axis.stride)
    outer, segment = divmod(outer, walk.segments) if walk.segments > 1 else (outer, 0)
    tile.line, tile.origin = outer * axis.stride + inner, outer * axis.stride * axis.cells + inner
    tile.group, tile.group_cells = mesh.group, mesh.cells
    enter_segment(tile, segment)
    if walk.segments == 0:
        tile.count = axis.cells
    elif len(mesh.active):
        start, stop = mesh.active[2 * tile.line], mesh.active[2 * tile.line + 1]
        last = min(tile.first + tile.count, stop)
        tile.first = max(tile.first, start)
        tile.count = last - tile.first
        tile.inactive_below, tile.inactive_above = (
            0 < start == tile.first,
            last == stop < axis.cells,
        )
        if tile.count <= 0:
            return False
    tile.volume = 1.0
    if len(mesh.axes) > 1:
        index = mesh.group * mesh.cells + tile.origin
        if mesh.ranks > 1:
            slab, within = divmod(index, mesh.slab_cells)
            index = (mesh.rank + mesh.ranks * slab) * mesh.slab_cells + within
        for k in range(len(mesh.axes)):
            other = mesh.axes[k]
            cell, index = (index, 0) if other.stride == 1 else divmod(index, other.stride)
            if other.slot != axis.slot:
                walk.scope.values[other.slot] = other.centers[cell]
                tile.volume *= other.widths[cell]
    return True


@kernel
def enter_segment(tile: Out[Tile], segment: int) -> None:
    axis = tile.axis
    tile.segment, tile.first, tile.count = segment, 0, axis.cells
    if axis.segments > 1:
        tile.first = share(axis.cells, segment, axis.segments)
        tile.count = share(axis.cells, segment + 1, axis.segments) - tile.first
    tile.inactive_below = tile.inactive_above = 0
    tile.version += 1


@kernel
def first_cell(tile: Tile, density: int) -> int:
    """Where, in a state, the tile starts for this density."""
    return density * tile.group_cells + tile.origin + tile.first * tile.axis.stride


@kernel
def table_start(tile: Tile) -> int:
    """The column, in the axis's tables, of the cell before the tile's first."""
    return tile.first * tile.axis.stretched


@kernel
def touches(tile: Tile, end: int) -> bool:
    """Whether the tile reaches the lower (0) or upper (1) boundary."""
    at_end = tile.first + tile.count == tile.axis.cells if end else tile.first == 0
    return at_end and not tile.axis.is_periodic


@summing
def integral(tile: Tile, averages: Floats) -> tuple[float, float]:
    """Over the tile: the integral, and the integral of the magnitude."""
    widths = tile.axis.widths[table_start(tile) :]
    total = magnitude = 0.0
    for i in range(tile.count):
        part = averages[i] * widths[i]
        total += part
        magnitude += abs(part)
    return total * tile.volume, magnitude * tile.volume
