"""The states of a system at the middle of a one-stage step.

Each cell is taken as a straight line, whose ends move on by half a step of the difference between
their own fluxes (Hancock, in van Leer 1984). The fluxes between those states are second order in
space and time, and stable up to a Courant number of 1.
"""

from fvphase.engine.mesh.tiles import Tile, table_start
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import Scope
from fvphase.engine.native.intrinsics import call, larger, prefer_wide_vectors, smaller
from fvphase.engine.native.structs import Out
from fvphase.engine.operator.terms import Balance
from fvphase.terms.systems.wave_speeds import Fans, hold_faces

MOST_DRAINED = 0.3


@Routine
def predict_half_step(fans: Out[Fans], tile: Tile, scope: Scope, dt: float) -> None:
    prefer_wide_vectors()
    batch, n = fans.batch, tile.count + 2
    for member in fans.members:
        lower, upper, u = (
            member.reconstruction.lower,
            member.reconstruction.upper,
            member.line.cells[2:],
        )
        for i in range(n):
            half = 0.5 * (upper[i] - lower[i])
            lower[i], upper[i] = u[i] - half, u[i] + half
    for is_upper in range(2):
        hold_faces(fans, is_upper, n)
        for member in fans.members:
            ends = member.reconstruction.upper if is_upper else member.reconstruction.lower
            copy(batch.states[member.law.density], ends, n)
        for member in fans.members:
            flux = member.at_right if is_upper else member.at_left
            call(batch.find_flux, scope, member.law, n, flux)
    inverse_widths = tile.axis.inverse_widths[table_start(tile) :]
    for member in fans.members:
        lower, upper, u = (
            member.reconstruction.lower,
            member.reconstruction.upper,
            member.line.cells[1:],
        )
        keeps_sign = (member.vanishes_at_zero | member.is_divisor) != 0
        for i in range(n):
            change = 0.5 * dt * inverse_widths[i] * (member.at_left[i] - member.at_right[i])
            change = change if abs(change) < 1e300 else 0.0  # a slope may leave the flux's domain
            is_held = keeps_sign & (smaller(smaller(u[i], u[i + 2]), u[i + 1]) >= 0)
            least = 0.0 if is_held else -1e300
            lower[i], upper[i] = larger(lower[i] + change, least), larger(upper[i] + change, least)


@kernel
def is_sound_step(fans: Out[Fans], tile: Tile, scope: Scope, balance: Balance, dt: float) -> bool:
    """Whether the cells beside the rough faces are left with real speeds, and much of each divisor.

    What remains in a cell that is drained in one step has a ratio such as q/h that is mostly error.
    """
    batch, count, last = fans.batch, 0, -1
    inverse_widths = tile.axis.inverse_widths[table_start(tile) + 1 :]
    for face in fans.chosen[: fans.rough_count]:
        for i in range(max(face - 1, last + 1), min(face + 1, tile.count)):
            batch.x[count] = tile.axis.centers[tile.first + i]
            for member in fans.members:
                flux = balance.flux[member.law.density]
                change = member.is_stepped * dt * inverse_widths[i] * (flux[i] - flux[i + 1])
                u = member.line.cells[i + 3]
                if member.is_divisor and u > member.law.vacuum and -change > MOST_DRAINED * u:
                    return False
                batch.states[member.law.density, count] = u + change
            count, last = count + 1, i
    call(batch.find_speeds, scope, count)
    total = 0.0
    for k in range(count):
        total += batch.doubt[k]
    return total == 0
