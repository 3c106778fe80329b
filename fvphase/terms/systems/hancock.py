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
from fvphase.terms.systems.wave_speeds import WaveSpeeds, load_batch_faces

MOST_DRAINED = 0.3  # the share of a divisor that a cell may lose in a one-stage step


@Routine
def predict_half_step(waves: Out[WaveSpeeds], tile: Tile, scope: Scope, dt: float) -> None:
    """Advance the reconstructed values at both ends of every cell by dt / 2."""
    prefer_wide_vectors()
    batch = waves.batch
    n = tile.count + 2
    for component in waves.components:
        lower = component.reconstruction.lower
        upper = component.reconstruction.upper
        u = component.line.cells[2:]
        for i in range(n):
            half = 0.5 * (upper[i] - lower[i])
            lower[i], upper[i] = u[i] - half, u[i] + half
    for is_upper in range(2):
        load_batch_faces(waves, is_upper, n)
        for component in waves.components:
            ends = component.reconstruction.upper if is_upper else component.reconstruction.lower
            copy(batch.states[component.law.density], ends, n)
        for component in waves.components:
            flux = component.at_right if is_upper else component.at_left
            call(batch.find_flux, scope, component.law, n, flux)
    inverse_widths = tile.axis.inverse_widths[table_start(tile) :]
    for component in waves.components:
        lower = component.reconstruction.lower
        upper = component.reconstruction.upper
        u = component.line.cells[1:]
        keeps_sign = (component.vanishes_at_zero | component.is_divisor) != 0
        for i in range(n):
            change = 0.5 * dt * inverse_widths[i] * (component.at_left[i] - component.at_right[i])
            change = change if abs(change) < 1e300 else 0.0  # a slope may leave the flux's domain
            is_held = keeps_sign & (smaller(smaller(u[i], u[i + 2]), u[i + 1]) >= 0)
            least = 0.0 if is_held else -1e300
            lower[i] = larger(lower[i] + change, least)
            upper[i] = larger(upper[i] + change, least)


@kernel
def is_admissible_step(
    waves: Out[WaveSpeeds], tile: Tile, scope: Scope, balance: Balance, dt: float
) -> bool:
    """Whether the step leaves each cell beside a rough face with real speeds, and not drained.

    If a cell loses most of a divisor h in one step, a ratio such as q/h is then mostly error.
    """
    batch = waves.batch
    count = 0
    last = -1
    inverse_widths = tile.axis.inverse_widths[table_start(tile) + 1 :]
    for face in waves.chosen[: waves.rough_count]:
        for i in range(max(face - 1, last + 1), min(face + 1, tile.count)):
            batch.x[count] = tile.axis.centers[tile.first + i]
            for component in waves.components:
                flux = balance.flux[component.law.density]
                change = 0.0
                if component.is_stepped:
                    change = dt * inverse_widths[i] * (flux[i] - flux[i + 1])
                u = component.line.cells[i + 3]
                if component.is_divisor and u > component.law.vacuum and -change > MOST_DRAINED * u:
                    return False
                batch.states[component.law.density, count] = u + change
            count = count + 1
            last = i
    call(batch.find_speeds, scope, count)
    total = 0.0
    for k in range(count):
        total += batch.complex_margin[k]
    return total == 0
