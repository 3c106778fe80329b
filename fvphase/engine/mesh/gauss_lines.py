"""Gauss lines: fourth-order averages across a line, over the other moving axes.

A cell holds an average over every moving axis, and a term at the middle of the other axes is only
a second-order average over them. So where a term varies across the line, WENO5 evaluates it on two
lines for each such axis, through the points of Gauss's two-point rule. There u is its average plus
or minus a multiple of its slope, since the quadratic Legendre polynomial vanishes at those points.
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

ACROSS_OFFSET = 0.5 / math.sqrt(3)  # from a cell's centre to a Gauss line, in cell widths
MOST_AXES_ACROSS = 2  # the work doubles with each
# The changes along all the axes add up to at most this fraction of a non-negative u, which keeps
# it positive on every line.
LARGEST_CHANGE = 0.99


class GaussLines(Struct):
    axes: list[AxisTables]  # those across the line
    sides: Floats  # of the current line along each axis: −1 or 1 at the Gauss points
    is_limited: int  # whether the slopes are limited
    neighbour: Line  # loads a neighbouring line
    find_changes: Callable[[Tile, Floats, int, Floats], None]
    changes: Annotated[Rows, MOST_AXES_ACROSS]  # from a cell's average to its upper Gauss point
    lowest: Buffer  # the least u of a cell and its neighbours across
    behind: Buffer  # u on the neighbouring line below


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
    """Fill `lines.changes` and `lines.lowest`, for the line whose averages are `middle`.

    The slope is central, or one-sided at a boundary. In a flux that is linear in u, the changes to
    the two lines nearly cancel. Any other flux needs the slope limited, here by the MC limiter.
    `shift` is where the density starts in the state.
    """
    n = tile.count + 2 * GHOSTS
    before = lines.behind
    after = lines.neighbour.cells
    lowest = lines.lowest
    copy(lowest, middle, n)
    for k in range(len(lines.axes)):
        axis = lines.axes[k]
        change = lines.changes[k]
        cell = cell_across(tile, axis)
        widths = axis.widths
        behind, ahead = (cell - 1) % axis.cells, (cell + 1) % axis.cells
        if not axis.is_periodic:
            behind, ahead = max(cell - 1, 0), min(cell + 1, axis.cells - 1)
        call(lines.neighbour.load, tile, state, shift + (behind - cell) * axis.stride)
        copy(before, after, n)
        call(lines.neighbour.load, tile, state, shift + (ahead - cell) * axis.stride)
        is_end = behind == cell or ahead == cell
        distance = 0.5 * (widths[behind] + widths[ahead]) + (0.0 if is_end else widths[cell])
        scale = widths[cell] / distance
        share = LARGEST_CHANGE / len(lines.axes)
        is_limited = lines.is_limited and not is_end
        for i in range(n):
            u = middle[i]
            slope = scale * (after[i] - before[i])
            if is_limited:
                slope = minmod(slope, 2 * minmod(u - before[i], after[i] - u))
            lowest[i] = smaller(smaller(before[i], after[i]), lowest[i])
            bound = share * u if lowest[i] >= 0 else abs(slope)
            change[i] = clamp(ACROSS_OFFSET * slope, -bound, bound)
