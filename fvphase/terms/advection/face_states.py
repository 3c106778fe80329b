"""The states on each side of a tile's faces: reconstructed inside, and given outside the ends."""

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


class Faces(Struct):
    density: int
    ends: list[End]
    line: Line
    reconstruction: Reconstruction
    is_monotone: int  # the scheme adds no variation, given what lies outside
    across: list[AxisTables]
    shifted: GaussLineValues
    gauss_lines: int
    known: int  # the ends of the cells that are reconstructed so far; 0 on a new tile
    find: Callable[[Tile, Stage, Scope, int, int], None]


def new_faces(motion: Motion, builder: Builder) -> Faces:
    reconstruction = Reconstruction(limiter=builder.limiter, face_cap=builder.scheme.face_cap)
    reconstruction.reconstruct = builder.scheme.reconstruct.on(reconstruction)
    faces = Faces(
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
    faces: Out[Faces], tile: Tile, stage: Stage, scope: Out[Scope], gauss_line: int, needed: int
) -> None:
    """Fill `faces.reconstruction`, and put each outside value in the nearest ghost cell too."""
    line, reconstruction = faces.line.cells, faces.reconstruction
    if needed & ~faces.known:
        faces.known |= needed
        call(faces.line.load, tile, stage.state, faces.density * tile.group_cells)
        call(reconstruction.reconstruct, tile, line, faces.known)
        if faces.gauss_lines > 1:
            call(faces.shifted.keep_middle, tile, stage.state, faces.density, line)
    if faces.gauss_lines > 1:
        call(faces.shifted.shift, tile, line, gauss_line, faces.known)
    for which in range(2):
        if not touches(tile, which):
            continue
        inside, outward = (tile.count, 1) if which else (1, -1)
        u, end = line[inside + 2], faces.ends[which]
        if u >= 0 and (tile.axis.cells == 1 or line[inside + 2 - outward] >= 0):
            # An extrapolated ghost cell may be negative where u is not.
            reconstruction.lower[inside] = clamp(
                reconstruction.lower[inside], 0.0, reconstruction.face_cap * u
            )
            reconstruction.upper[inside] = clamp(
                reconstruction.upper[inside], 0.0, reconstruction.face_cap * u
            )
        outside = outside_value(end, which, tile, stage, scope, u)
        if end.side == VALUE and faces.is_monotone:
            far = reconstruction.lower if which else reconstruction.upper
            far[inside] = u + minmod(far[inside] - u, u - outside)
        reconstruction.lower[inside + outward] = reconstruction.upper[inside + outward] = outside
        line[inside + 2 + outward] = outside


@kernel
def level_cells(faces: Out[Faces], tile: Tile, is_level: Floats) -> None:
    """Take the slope out of the marked cells. The marks start one cell before the first."""
    for i in range(int(touches(tile, 0)), tile.count + 2 - int(touches(tile, 1))):
        if is_level[i]:
            faces.reconstruction.lower[i] = faces.reconstruction.upper[i] = faces.line.cells[i + 2]
