"""Gauss lines: fourth-order averages across a line, over the other moving axes.

A cell holds an average over every moving axis, and a term at the middle of the other axes is only
a second-order average over them. So where a term varies across the line, WENO5 evaluates it on two
lines for each such axis, at the Gauss points. There u is its average ± a slope, since its curvature
adds nothing at those points.
"""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.ghosts import Line
from fvphase.engine.mesh.stencils import GHOSTS
from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import call, clamp, minmod, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Rows, Struct

ACROSS_OFFSET = 0.5 / math.sqrt(3)
MOST_AXES_ACROSS = 2  # the work doubles with each


class GaussLines(Struct):
    axes: list[AxisTables]
    sides: Floats  # of the current line along each axis: −1 or 1 at the Gauss points
    is_limited: int
    neighbour: Line
    find_changes: Callable[[Tile, Floats, int, Floats], None]
    changes: Annotated[Rows, MOST_AXES_ACROSS]  # from a cell's average to its upper Gauss point
    lowest: Buffer  # the least u of a cell and its neighbours across
    behind: Buffer


def new_gauss_lines(axes: list[AxisTables], neighbour: Line, is_limited: bool) -> GaussLines:
    lines = GaussLines(
        axes=axes, sides=np.zeros(len(axes)), neighbour=neighbour, is_limited=is_limited
    )
    lines.find_changes = find_changes.on(lines)
    return lines


@kernel
def cell_across(tile: Tile, axis: AxisTables) -> int:
    """Which cell of a moving axis the tile's line runs through."""
    return tile.origin // axis.stride % axis.cells


@Routine
def find_changes(
    lines: Out[GaussLines], tile: Tile, state: Floats, shift: int, middle: Floats
) -> None:
    """By the central slope, or at an end by that to the only neighbour.

    The two changes nearly cancel in a flux that is linear in u. Any other needs them limited.
    """
    n, before, after, lowest = (
        tile.count + 2 * GHOSTS,
        lines.behind,
        lines.neighbour.cells,
        lines.lowest,
    )
    copy(lowest, middle, n)
    for k in range(len(lines.axes)):
        axis, change = lines.axes[k], lines.changes[k]
        cell, widths = cell_across(tile, axis), axis.widths
        behind, ahead = (cell - 1) % axis.cells, (cell + 1) % axis.cells
        if not axis.is_periodic:
            behind, ahead = max(cell - 1, 0), min(cell + 1, axis.cells - 1)
        call(lines.neighbour.load, tile, state, shift + (behind - cell) * axis.stride)
        copy(before, after, n)
        call(lines.neighbour.load, tile, state, shift + (ahead - cell) * axis.stride)
        is_end = behind == cell or ahead == cell
        distance = 0.5 * (widths[behind] + widths[ahead]) + (0.0 if is_end else widths[cell])
        scale, share = widths[cell] / distance, 0.99 / len(lines.axes)
        is_limited = lines.is_limited and not is_end
        for i in range(n):
            u = middle[i]
            slope = scale * (after[i] - before[i])
            if is_limited:
                slope = minmod(slope, 2 * minmod(u - before[i], after[i] - u))
            lowest[i] = smaller(smaller(before[i], after[i]), lowest[i])
            bound = share * u if lowest[i] >= 0 else abs(slope)
            change[i] = clamp(ACROSS_OFFSET * slope, -bound, bound)
