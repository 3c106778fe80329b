"""Keeps, for each tile, values that do not change through a run."""

import math

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.structs import Ints, Out, Struct, Table

MOST_CACHED = 2**19  # beyond so many values, reading one back is no faster than computing it


class TileCache(Struct):
    """The threads of a group share the arrays. With no rows, nothing is cached."""

    entries: Table  # a row for each tile and variant
    filled_by: Ints  # by entry: 1 + the number of the group that filled it, or 0 if it is empty


def tiles_along(axis: AxisTables, cells: int) -> tuple[int, int]:
    """How many tiles a group of so many cells has, and the most cells in one."""
    lines = cells // axis.cells
    return lines * axis.segments, math.ceil(axis.cells / axis.segments)


@kernel
def entry_of(cache: TileCache, tile: Tile, variant: int, variants: int) -> int:
    """The row for one of the tile's `variants` entries, such as one for each Gauss line."""
    return (tile.line * tile.axis.segments + tile.segment) * variants + variant


@kernel
def claim(cache: Out[TileCache], tile: Tile, entry: int) -> bool:
    """Mark the entry as this group's. Returns whether the caller has to fill it."""
    is_stale = cache.filled_by[entry] != tile.group + 1
    cache.filled_by[entry] = tile.group + 1
    return is_stale


@kernel
def release(cache: Out[TileCache], entry: int) -> None:
    """Mark the entry as empty."""
    cache.filled_by[entry] = 0
