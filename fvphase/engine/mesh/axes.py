"""An axis, with the tables that the schemes need of it."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from fvphase.engine.mesh import stencils
from fvphase.engine.mesh.stencils import GHOSTS
from fvphase.engine.native.structs import TILE, Floats, Struct, Table

# Each cell of a tile along a strided axis takes a cache line of its own, so such tiles are shorter.
STRIDED_TILE = 256
UNIFORM_TOLERANCE = 1e-9  # widths that differ by less than this fraction differ only by round-off


class AxisTables(Struct):
    cells: int
    stride: int  # the distance in memory between neighbouring cells
    slot: int  # of its coordinate in Scope.values
    segments: int  # the number of tiles in a line
    is_periodic: int
    edges: Floats
    faces: Floats  # the edges with one more at each end; on a periodic axis they wrap
    centers: Floats
    widths: Floats
    narrowest: float  # the least width
    stretched: int  # 1 if the widths differ, or else 0
    # These tables start one cell before the first. Those of a uniform axis cover just one tile.
    padded_widths: Floats
    inverse_widths: Floats
    stencil: Table  # the weights of the scheme's reconstruction
    profile: Table  # the weights of the quartic in each cell, on a stretched axis


def new_axis(edges: np.ndarray, stride: int, slot: int, is_periodic: bool) -> AxisTables:
    cells = edges.size - 1
    widths = edges[1:] - edges[:-1]
    stretched = is_stretched(widths)
    if not stretched:
        widths.fill((edges[-1] - edges[0]) / cells)
    return AxisTables(
        cells=cells,
        stride=stride,
        slot=slot,
        segments=math.ceil(cells / (TILE if stride == 1 else STRIDED_TILE)),
        is_periodic=is_periodic,
        edges=edges,
        centers=0.5 * (edges[:-1] + edges[1:]),
        widths=widths,
        narrowest=widths.min() if stretched else widths[0],
        stretched=stretched,
    )


def add_tables(
    axis: AxisTables, stencil: Callable[[np.ndarray], np.ndarray], has_profile: bool
) -> None:
    """Make the axis ready for passes along it."""
    edges = axis.edges
    if axis.is_periodic:
        axis.faces = np.concatenate([edges[-2:-1], edges[:-1], edges[[0, 1 % axis.cells]]])
    else:
        axis.faces = np.concatenate([edges[:1], edges, edges[-1:]])
    if not axis.stretched:
        padded = np.full(min(axis.cells, TILE) + 2, axis.narrowest)
        axis.fill(padded_widths=padded, inverse_widths=1 / padded, stencil=_uniform(stencil))
        return
    widths = stencils.with_ghosts(axis.widths, bool(axis.is_periodic))
    padded = widths[GHOSTS - 1 : 1 - GHOSTS]
    axis.fill(padded_widths=padded, inverse_widths=1 / padded, stencil=stencil(widths))
    if has_profile:
        add_profile(axis)


def add_profile(axis: AxisTables) -> None:
    if axis.stretched and not axis.has("profile"):
        axis.profile = stencils.profile(stencils.with_ghosts(axis.widths, bool(axis.is_periodic)))


def is_stretched(widths: np.ndarray) -> bool:
    return bool(widths.max() - widths.min() > UNIFORM_TOLERANCE * widths[0])


@cache
def _uniform(table: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    return table(np.ones(TILE + 2 * GHOSTS))
