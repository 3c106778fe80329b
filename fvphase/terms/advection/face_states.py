"""The values of u on both sides of a tile's faces.

Inside the grid they come from the scheme's reconstruction. Outside an end they come from the
boundary condition. `engine/mesh/tiles.py` shows how the cells and the states are numbered.
"""

from collections.abc import Callable

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.ghosts import Line
from fvphase.engine.mesh.tiles import Tile, touches
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import Scope
from fvphase.engine.native.intrinsics import call, clamp, minmod
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.terms import Stage
from fvphase.engine.schemes.reconstruction import (
    GaussLineValues,
    Reconstruction,
    new_gauss_line_values,
)
from fvphase.planning.builder import Builder
from fvphase.terms.advection.motion import Motion
from fvphase.terms.boundaries.ends import VALUE, End, new_ends, outside_value


class FaceStates(Struct):
    density: int
    ends: list[End]
    line: Line
    reconstruction: Reconstruction
    is_monotone: int  # the scheme is TVD, and must stay so beside a Value
    # A scheme of high order averages the flux over lines through a face's Gauss points.
    across: list[AxisTables]
    shifted: GaussLineValues
    gauss_lines: int
    reconstructed: (
        int  # which ends of the cells have their values: LOWER, UPPER, BOTH, or 0 at first
    )
    find: Callable[[Tile, Stage, Scope, int, int], None]


def new_face_states(motion: Motion, builder: Builder) -> FaceStates:
    reconstruction = Reconstruction(limiter=builder.limiter, face_cap=builder.scheme.face_cap)
    reconstruction.reconstruct = builder.scheme.reconstruct.on(reconstruction)
    faces = FaceStates(
        density=motion.density,
        ends=new_ends(motion.ends, builder),
        line=builder.line(motion.density, motion.axis),
        reconstruction=reconstruction,
        is_monotone=builder.scheme.ghost_degree == 1,
        gauss_lines=1,
    )
    faces.find = find_states.on(faces)
    functions = [motion.law, *motion.ends.stated_functions]
    if lines := builder.gauss_lines(functions, motion.density, motion.axis):
        shifted = new_gauss_line_values(reconstruction, lines)
        faces.fill(across=lines.axes, shifted=shifted, gauss_lines=2 ** len(lines.axes))
    return faces


@Routine
def find_states(
    faces: Out[FaceStates],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    gauss_line: int,
    needed: int,
) -> None:
    """Fill `faces.reconstruction` at the `needed` ends of the cells: LOWER, UPPER or BOTH.

    The value outside each end of the axis also goes into the nearest ghost cell.
    """
    line = faces.line.cells
    values = faces.reconstruction
    if needed & ~faces.reconstructed:
        faces.reconstructed |= needed
        call(faces.line.load, tile, stage.state, faces.density * tile.group_cells)
        call(values.reconstruct, tile, line, faces.reconstructed)
        if faces.gauss_lines > 1:
            call(faces.shifted.keep_middle, tile, stage.state, faces.density, line)
    if faces.gauss_lines > 1:
        call(faces.shifted.shift, tile, line, gauss_line, faces.reconstructed)
    for side in range(2):
        if not touches(tile, side):
            continue
        inside = tile.count if side else 1  # the end cell, among the states
        outward = 1 if side else -1
        u = line[inside + 2]
        end = faces.ends[side]
        if u >= 0 and (tile.axis.cells == 1 or line[inside + 2 - outward] >= 0):
            # An extrapolated ghost cell may be negative where u is not.
            values.lower[inside] = clamp(values.lower[inside], 0.0, values.face_cap * u)
            values.upper[inside] = clamp(values.upper[inside], 0.0, values.face_cap * u)
        outside = outside_value(end, side, tile, stage, scope, u)
        if end.kind == VALUE and faces.is_monotone:
            # Limit the end cell's slope by the boundary value, in place of the ghost cell.
            far = values.lower if side else values.upper
            far[inside] = u + minmod(far[inside] - u, u - outside)
        values.lower[inside + outward] = values.upper[inside + outward] = outside
        line[inside + 2 + outward] = outside


@kernel
def flatten_cells(faces: Out[FaceStates], tile: Tile, is_flat: Floats) -> None:
    """Make u constant in the marked cells. The marks start one cell before the tile's first."""
    start = 1 if touches(tile, 0) else 0  # the states outside the axis stay as they are
    stop = tile.count + 1 if touches(tile, 1) else tile.count + 2
    for i in range(start, stop):
        if is_flat[i]:
            faces.reconstruction.lower[i] = faces.reconstruction.upper[i] = faces.line.cells[i + 2]
