"""What a one-stage flux gains where both the velocity and u vary across the line.

The mean of v u over a face is the product of their means plus δv δu, where δ is the change from
the middle of the face to a Gauss point. Without that term the moments drift, as Δy² (McCorquodale
and Colella 2011).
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


class Shear(Struct):
    density: int
    lines: GaussLines
    velocity: Velocity
    changes: Annotated[Rows, MOST_AXES_ACROSS]  # δv at the faces, for each axis across
    measure: Callable[[Tile, Stage, Scope], None]
    correct: Callable[[Tile, Stage, Floats, Floats], None]


def new_shear(density: int, lines: GaussLines, velocity: Velocity) -> Shear:
    shear = Shear(density=density, lines=lines, velocity=velocity)
    shear.fill(measure=measure_shear.on(shear), correct=correct_flux.on(shear))
    return shear


@Routine
def measure_shear(shear: Out[Shear], tile: Tile, stage: Stage, scope: Out[Scope]) -> None:
    prefer_wide_vectors()
    axes, n = shear.lines.axes, tile.count + 1
    count = 1 << len(axes)
    for k in range(len(axes)):
        fill(shear.changes[k], 0.0, n)
    for line in range(count):
        move_to_line(scope, axes, tile, line)
        call(shear.velocity.find, tile, stage.state, scope, line)
        v = shear.velocity.faces[1:]
        for k in range(len(axes)):
            change, weight = shear.changes[k], (1.0 if line >> k & 1 else -1.0) / count
            for j in range(n):
                change[j] += weight * v[j]
    move_to_line(scope, axes, tile, -1)


@Routine
def correct_flux(
    shear: Out[Shear], tile: Tile, stage: Stage, line: Floats, flux: Out[Floats]
) -> None:
    """By no more than leaves the upstream cell, or half of what stays in it."""
    prefer_wide_vectors()
    call(shear.lines.find_changes, tile, stage.state, shear.density * tile.group_cells, line)
    is_ended = not tile.axis.is_periodic
    start = int(is_ended and touches(tile, 0))
    count = tile.count + 1 - start - int(is_ended and touches(tile, 1))
    u, v, out = line[start + 2 :], shear.velocity.faces[start:], flux[start:]
    widths, per_time = tile.axis.padded_widths[table_start(tile) + start :], 1 / stage.dt
    for k in range(len(shear.lines.axes)):
        dv, du = shear.changes[k][start:], shear.lines.changes[k][start + 2 :]
        for j in range(count):
            below, above = abs(u[j]) * widths[j], abs(u[j + 1]) * widths[j + 1]
            behind, here, ahead, moved = v[j], v[j + 1], v[j + 2], abs(out[j])
            stays = (below if here > 0 else above) * per_time - moved
            room = larger(smaller(moved, 0.5 * stays), 0.0)
            # A cell that empties through both faces has no room that one face can count on.
            room = room if here * (behind if here > 0 else ahead) >= 0 else 0.0
            out[j] += clamp(dv[j] * 0.5 * (du[j] + du[j + 1]), -room, room)
