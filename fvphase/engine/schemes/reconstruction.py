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
    limiter: int
    face_cap: float  # no face value of a non-negative u exceeds this many times its cell's
    reconstruct: Callable[[Tile, Floats, int], None]
    lower: Buffer
    upper: Buffer


class GaussLineValues(Struct):
    """Moves the states from the middle of a line to each of its Gauss lines in turn."""

    reconstruction: Reconstruction
    lines: GaussLines
    keep_middle: Callable[[Tile, Floats, int, Floats], None]
    shift: Callable[[Tile, Floats, int, int], None]
    middle_lower: Buffer
    middle_upper: Buffer
    changes: Annotated[Rows, MOST_AXES_ACROSS]  # at the faces


def new_gauss_line_values(reconstruction: Reconstruction, lines: GaussLines) -> GaussLineValues:
    shifted = GaussLineValues(reconstruction=reconstruction, lines=lines)
    shifted.fill(keep_middle=keep_middle.on(shifted), shift=shift_values.on(shifted))
    return shifted


@kernel
def move_to_line(scope: Out[Scope], axes: list[AxisTables], tile: Tile, line: int) -> None:
    """Set the coordinates of a Gauss line, whose bits choose the sides, or of the middle for -1."""
    for k in range(len(axes)):
        axis = axes[k]
        side = 0.0 if line < 0 else 1.0 if line >> k & 1 else -1.0
        cell = cell_across(tile, axis)
        scope.values[axis.slot] = axis.centers[cell] + side * ACROSS_OFFSET * axis.widths[cell]


@Routine
def keep_middle(
    shifted: Out[GaussLineValues], tile: Tile, state: Floats, density: int, line: Floats
) -> None:
    copy(shifted.middle_lower, shifted.reconstruction.lower, tile.count + 2)
    copy(shifted.middle_upper, shifted.reconstruction.upper, tile.count + 2)
    call(shifted.lines.find_changes, tile, state, density * tile.group_cells, line)
    is_limited = shifted.lines.is_limited
    for k in range(len(shifted.lines.axes)):
        in_cells, at_faces = shifted.lines.changes[k], shifted.changes[k]
        for j in range(tile.count + 1):
            a, b = in_cells[j + 2], in_cells[j + 3]
            at_faces[j] = minmod(0.5 * (a + b), 2 * minmod(a, b)) if is_limited else 0.5 * (a + b)


@Routine
def shift_values(
    shifted: Out[GaussLineValues], tile: Tile, line: Floats, gauss_line: int, needed: int
) -> None:
    """The face values keep to their usual cap, so stability is unchanged."""
    n, cap = tile.count + 1, shifted.reconstruction.face_cap
    for is_right in range(2):
        if not needed & (LOWER if is_right else UPPER):
            continue
        values = shifted.reconstruction.lower[1:] if is_right else shifted.reconstruction.upper[0:]
        copy(values, shifted.middle_lower[1:] if is_right else shifted.middle_upper[0:], n)
        for k in range(len(shifted.lines.axes)):
            change, side = shifted.changes[k], 1.0 if gauss_line >> k & 1 else -1.0
            for j in range(n):
                values[j] += side * change[j]
        u, lowest = line[is_right + 2 :], shifted.lines.lowest[is_right + 1 :]
        for j in range(n):
            is_capped = smaller(smaller(lowest[j], lowest[j + 2]), lowest[j + 1]) >= 0
            values[j] = clamp(values[j], 0.0, cap * u[j]) if is_capped else values[j]
