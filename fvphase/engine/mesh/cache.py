"""Keeps, for each tile, values that do not change through a run."""

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.structs import Ints, Out, Struct, Table

MOST_CACHED = 2**19  # beyond so many values, reading one back is no faster than computing it


class TileCache(Struct):
    """The threads of a group share the arrays. With no rows, nothing is cached."""

    entries: Table
    groups: Ints  # one more than the group that each entry is for


def tiles_along(axis: AxisTables, cells: int) -> tuple[int, int]:
    """How many tiles a group of so many cells has, and the most cells in one."""
    return cells // axis.cells * axis.segments, -(-axis.cells // axis.segments)


@kernel
def entry_of(cache: TileCache, tile: Tile, variant: int, variants: int) -> int:
    return (tile.line * tile.axis.segments + tile.segment) * variants + variant


@kernel
def claim(cache: Out[TileCache], tile: Tile, entry: int) -> bool:
    """Whether the entry has yet to be filled."""
    is_stale = cache.groups[entry] != tile.group + 1
    cache.groups[entry] = tile.group + 1
    return is_stale


@kernel
def release(cache: Out[TileCache], entry: int) -> None:
    cache.groups[entry] = 0
