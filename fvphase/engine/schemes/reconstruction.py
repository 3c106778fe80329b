"""The values of u at the ends of each cell, from which the fluxes are made."""

from collections.abc import Callable
from typing import Annotated

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.gauss_lines import (
    ACROSS_OFFSET,
    MOST_AXES_ACROSS,
    GaussLines,
    cell_across,
)
from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import Scope
from fvphase.engine.native.intrinsics import call, clamp, minmod, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Rows, Struct

LOWER, UPPER, BOTH = 1, 2, 3  # which ends of the cells are needed


class Reconstruction(Struct):
    """The buffers start one cell before the tile's first."""

    limiter: int  # its place in LIMITERS
    face_cap: float  # no face value of a non-negative u exceeds this many times its cell's
    reconstruct: Callable[[Tile, Floats, int], None]
    lower: Buffer  # u at each cell's lower end
    upper: Buffer


class GaussLineValues(Struct):
    """Moves a reconstruction from the middle of a line to each of its Gauss lines in turn."""

    reconstruction: Reconstruction
    lines: GaussLines
    keep_middle: Callable[[Tile, Floats, int, Floats], None]
    shift: Callable[[Tile, Floats, int, int], None]
    middle_lower: Buffer  # the reconstruction on the middle line
    middle_upper: Buffer
    changes: Annotated[Rows, MOST_AXES_ACROSS]  # by face: from there to the upper Gauss line


def new_gauss_line_values(reconstruction: Reconstruction, lines: GaussLines) -> GaussLineValues:
    shifted = GaussLineValues(reconstruction=reconstruction, lines=lines)
    shifted.fill(keep_middle=keep_middle.on(shifted), shift=shift_values.on(shifted))
    return shifted


@kernel
def move_to_line(scope: Out[Scope], axes: list[AxisTables], tile: Tile, line: int) -> None:
    """Put a Gauss line's coordinates into the scope, or those of the middle if `line` is -1.

    Bit k of `line` is 1 for the upper side along axis k, and 0 for the lower.
    """
    for k in range(len(axes)):
        axis = axes[k]
        side = 1.0 if line >> k & 1 else -1.0
        if line < 0:
            side = 0.0
        cell = cell_across(tile, axis)
        scope.values[axis.slot] = axis.centers[cell] + side * ACROSS_OFFSET * axis.widths[cell]


@Routine
def keep_middle(
    shifted: Out[GaussLineValues], tile: Tile, state: Floats, density: int, line: Floats
) -> None:
    """Save the middle line's values, and interpolate the changes across it to the faces."""
    copy(shifted.middle_lower, shifted.reconstruction.lower, tile.count + 2)
    copy(shifted.middle_upper, shifted.reconstruction.upper, tile.count + 2)
    call(shifted.lines.find_changes, tile, state, density * tile.group_cells, line)
    is_limited = shifted.lines.is_limited
    for k in range(len(shifted.lines.axes)):
        in_cells = shifted.lines.changes[k]
        at_faces = shifted.changes[k]
        for j in range(tile.count + 1):
            a, b = in_cells[j + 2], in_cells[j + 3]
            at_faces[j] = minmod(0.5 * (a + b), 2 * minmod(a, b)) if is_limited else 0.5 * (a + b)


@Routine
def shift_values(
    shifted: Out[GaussLineValues], tile: Tile, line: Floats, gauss_line: int, needed: int
) -> None:
    """Fill the reconstruction for one Gauss line. The usual cap holds, so stability is the same."""
    n = tile.count + 1
    cap = shifted.reconstruction.face_cap
    for is_right in range(2):
        if not needed & (LOWER if is_right else UPPER):
            continue
        values = shifted.reconstruction.lower[1:] if is_right else shifted.reconstruction.upper[0:]
        copy(values, shifted.middle_lower[1:] if is_right else shifted.middle_upper[0:], n)
        for k in range(len(shifted.lines.axes)):
            change = shifted.changes[k]
            side = 1.0 if gauss_line >> k & 1 else -1.0
            for j in range(n):
                values[j] += side * change[j]
        u = line[is_right + 2 :]
        lowest = shifted.lines.lowest[is_right + 1 :]
        for j in range(n):
            is_capped = smaller(smaller(lowest[j], lowest[j + 2]), lowest[j + 1]) >= 0
            values[j] = clamp(values[j], 0.0, cap * u[j]) if is_capped else values[j]
