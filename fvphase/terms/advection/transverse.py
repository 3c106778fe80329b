"""The transverse correction to a one-stage flux, where the velocity and u vary along a face.

The mean of v u over a face is the product of their means plus δv δu, where δ is the change from
the middle of the face to a Gauss point (McCorquodale and Colella 2011). Without that term the
moments of u have an error of order Δy², which builds up over a run.
"""

from collections.abc import Callable
from typing import Annotated

from fvphase.engine.mesh.gauss_lines import MOST_AXES_ACROSS, GaussLines
from fvphase.engine.mesh.tiles import Tile, table_start, touches
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.functions import Scope
from fvphase.engine.native.intrinsics import call, clamp, larger, prefer_wide_vectors, smaller
from fvphase.engine.native.structs import Floats, Out, Rows, Struct
from fvphase.engine.operator.terms import Stage
from fvphase.engine.schemes.reconstruction import move_to_line
from fvphase.terms.advection.velocity import Velocity

MOST_OF_REMAINDER = 0.5  # a cell has two faces, so each may take half of what would stay in it


class TransverseCorrection(Struct):
    density: int
    lines: GaussLines
    velocity: Velocity
    changes: Annotated[Rows, MOST_AXES_ACROSS]  # δv at the faces, for each axis across
    find_changes: Callable[[Tile, Stage, Scope], None]
    correct: Callable[[Tile, Stage, Floats, Floats], None]


def new_transverse_correction(
    density: int, lines: GaussLines, velocity: Velocity
) -> TransverseCorrection:
    transverse = TransverseCorrection(density=density, lines=lines, velocity=velocity)
    transverse.fill(
        find_changes=find_velocity_changes.on(transverse), correct=correct_flux.on(transverse)
    )
    return transverse


@Routine
def find_velocity_changes(
    transverse: Out[TransverseCorrection], tile: Tile, stage: Stage, scope: Out[Scope]
) -> None:
    """Fill `changes` with δv, from the velocity on each Gauss line."""
    prefer_wide_vectors()
    axes = transverse.lines.axes
    n = tile.count + 1
    count = 1 << len(axes)
    for k in range(len(axes)):
        fill(transverse.changes[k], 0.0, n)
    for line in range(count):
        move_to_line(scope, axes, tile, line)
        call(transverse.velocity.find, tile, stage.state, scope, line)
        v = transverse.velocity.faces[1:]
        for k in range(len(axes)):
            change = transverse.changes[k]
            is_above_center = line >> k & 1  # bit k of a line's number is its side along axis k
            weight = (1.0 if is_above_center else -1.0) / count
            for j in range(n):
                change[j] += weight * v[j]
    move_to_line(scope, axes, tile, -1)


@Routine
def correct_flux(
    transverse: Out[TransverseCorrection], tile: Tile, stage: Stage, line: Floats, flux: Out[Floats]
) -> None:
    """Add δv δu to the flux, limited so that u stays non-negative.

    The correction is at most the flux itself, and at most half of what stays in the upwind cell.
    """
    prefer_wide_vectors()
    call(
        transverse.lines.find_changes,
        tile,
        stage.state,
        transverse.density * tile.group_cells,
        line,
    )
    has_ends = not tile.axis.is_periodic  # the fluxes through those are not corrected
    start = 1 if has_ends and touches(tile, 0) else 0
    stop = tile.count if has_ends and touches(tile, 1) else tile.count + 1
    count = stop - start
    u = line[start + 2 :]
    v = transverse.velocity.faces[start:]
    out = flux[start:]
    widths = tile.axis.padded_widths[table_start(tile) + start :]
    per_time = 1 / stage.dt
    for k in range(len(transverse.lines.axes)):
        dv = transverse.changes[k][start:]
        du = transverse.lines.changes[k][start + 2 :]
        for j in range(count):
            below, above = abs(u[j]) * widths[j], abs(u[j + 1]) * widths[j + 1]
            behind = v[j]
            here = v[j + 1]
            ahead = v[j + 2]
            moved = abs(out[j])
            stays = (below if here > 0 else above) * per_time - moved
            room = larger(smaller(moved, MOST_OF_REMAINDER * stays), 0.0)
            # If the upwind cell empties through both faces, `stays` is too large, so add nothing.
            room = room if here * (behind if here > 0 else ahead) >= 0 else 0.0
            out[j] += clamp(dv[j] * 0.5 * (du[j] + du[j + 1]), -room, room)
