"""A pass over the grid, one tile at a time.

The grid is a stack of *slabs*, between which nothing moves. A *group* is the slabs that take their
steps together: all of them in a coupled model, and otherwise one. A group's *state* is each of its
densities in turn. A *tile* is a piece of one line of cells:

    line    | 0 | 1 | 2 | 3 | 4 | …  |n+2|n+3|n+4|n+5|    cell averages, with GHOSTS at each end
    values          | 0 | 1 | 2 | …  | n |n+1|            `lower` and `upper`: u at a cell's ends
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
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.functions import INTERRUPTED, OK, Scope
from fvphase.engine.native.intrinsics import HUGE, atomic_read, call
from fvphase.engine.native.structs import Floats, Ints, Out, Struct
from fvphase.engine.native.threads import Reduction, all_reduce, share

WHOLE_LINES = 0
NOT_STARTED = -1


class Mesh(Struct):
    """The cells of one group. This process holds every `ranks`-th slab, from number `rank` on."""

    axes: list[AxisTables]
    last: AxisTables  # the contiguous one
    slab_cells: int
    cells: int  # of the group
    group: int  # its number
    rank: int
    ranks: int
    active: Ints  # for each line, where its active cells start and stop. Empty if all are active.


class Tile(Struct):
    axis: AxisTables  # along which it lies
    group: int
    group_cells: int  # the length of one density in a state
    line: int  # its line's number within the group
    segment: int  # its number within the line
    origin: int  # the index, within a density, of the line's first cell
    first: int  # its first cell's number along the axis
    count: int  # of its cells
    volume: float  # the product of the other axes' widths
    # Whether the cells beyond each end are inactive.
    inactive_below: int
    inactive_above: int
    version: int  # changes whenever the tile or its values do, which outdates a fitted profile


class Walk(Struct):
    """One thread's progress through a pass.

    The tiles are numbered, and divided into a fixed number of *chunks*, each with its own sums.
    """

    mesh: Mesh
    tile: Tile
    scope: Scope
    tally: Tally
    reduction: Reduction
    next_tile: Callable[[], int]
    segments: int  # the tiles in each line, or WHOLE_LINES
    tiles: int  # in the whole pass
    chunk: int  # the current one, or NOT_STARTED
    next_number: int  # of the next tile
    chunk_end: int  # the number after the current chunk's last tile


@kernel
def begin(walk: Out[Walk], axis: AxisTables) -> None:
    """Start a pass over the active cells, along this axis."""
    walk.tile.axis = axis
    walk.segments = axis.segments
    walk.tiles = walk.mesh.cells // axis.cells * axis.segments
    walk.chunk = NOT_STARTED


@kernel
def begin_lines(walk: Out[Walk], axis: AxisTables) -> None:
    """Start a pass whose tiles are whole lines, including their inactive cells."""
    walk.tile.axis = axis
    walk.segments = WHOLE_LINES
    walk.tiles = walk.mesh.cells // axis.cells
    walk.chunk = NOT_STARTED


@kernel
def synchronize(walk: Out[Walk]) -> None:
    """Wait for the other threads, and learn of their faults."""
    walk.tiles = 0
    walk.chunk = NOT_STARTED
    call(walk.next_tile)


@Routine
def next_tile(walk: Out[Walk]) -> int:
    """Move to this thread's next tile and return 1, or finish the pass and return 0."""
    reduction, scope = walk.reduction, walk.scope
    numbers = walk.tally.numbers
    chunks = len(reduction.by_chunk)
    while True:
        if walk.chunk == NOT_STARTED:
            walk.chunk = share(chunks, reduction.thread, reduction.threads)
        elif walk.next_number < walk.chunk_end:
            number = walk.next_number
            walk.next_number += 1
            if may_go_on(reduction, scope) and _enter(walk, number):
                return 1
            continue
        else:  # a chunk is finished
            numbers[0] = scope.fault
            if chunks == 1 and not reduction.across_ranks:
                return 0
            copy(reduction.by_chunk[walk.chunk], numbers, len(numbers))
            walk.chunk += 1
            if walk.chunk == share(chunks, reduction.thread + 1, reduction.threads):
                all_reduce(reduction, numbers)
                scope.fault = int(numbers[0])
                return 0

        # Start a chunk, with a cleared tally.
        for k in range(len(numbers)):
            numbers[k] = -HUGE if k < walk.tally.maxima_count else 0.0
        walk.next_number = 0
        walk.chunk_end = walk.tiles
        if chunks > 1:
            walk.next_number = share(walk.tiles, walk.chunk, chunks)
            walk.chunk_end = share(walk.tiles, walk.chunk + 1, chunks)


@kernel
def may_go_on(reduction: Reduction, scope: Out[Scope]) -> bool:
    """Whether there has been no fault, and no interrupt."""
    if atomic_read(reduction.stop):
        scope.fault = INTERRUPTED
    return scope.fault == OK


@kernel
def _enter(walk: Out[Walk], number: int) -> bool:
    """Set `walk.tile` to the tile of this number. Returns whether it has any active cells.

    Tiles that lie side by side are numbered in a row, since they share cache lines. The tests for
    a stride of 1 and for one segment save divisions.
    """
    mesh, tile = walk.mesh, walk.tile
    axis = tile.axis
    # `outer` counts along the axes of longer stride, and `inner` along those of shorter.
    outer, inner = (number, 0) if axis.stride == 1 else divmod(number, axis.stride)
    outer, segment = divmod(outer, walk.segments) if walk.segments > 1 else (outer, 0)
    tile.line = outer * axis.stride + inner
    tile.origin = outer * axis.stride * axis.cells + inner
    tile.group = mesh.group
    tile.group_cells = mesh.cells
    enter_segment(tile, segment)
    if walk.segments == WHOLE_LINES:
        tile.count = axis.cells
    elif len(mesh.active):  # trim the tile to its active cells
        start, stop = mesh.active[2 * tile.line], mesh.active[2 * tile.line + 1]
        last = min(tile.first + tile.count, stop)
        tile.first = max(tile.first, start)
        tile.count = last - tile.first
        tile.inactive_below = tile.first == start and start > 0
        tile.inactive_above = last == stop and stop < axis.cells
        if tile.count <= 0:
            return False

    # Put the other axes' coordinates into the scope, from the line's index in the whole grid.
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
    """Move the tile to this segment of its line, whether or not its cells are active."""
    axis = tile.axis
    tile.segment = segment
    tile.first = 0
    tile.count = axis.cells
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
    return tile.first if tile.axis.stretched else 0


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
