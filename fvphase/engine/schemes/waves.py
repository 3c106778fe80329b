"""Fluxes averaged over a whole step, where the velocity depends on u.

Godunov's flux between the cell averages gains a limited Lax–Wendroff term (Sweby 1984). With the
wave speed s and ν = |s| Δt/Δx, that is |s| (1 − ν) φ/2, where φ is the jump at the face, limited
against the one upstream as MUSCL limits a slope. That adds no variation up to ν = 1, and calls the
velocity only between values that u takes. With a term for the bend in f, Koren's limiter gives
third order. It is second order where the flux also varies with x, and with the other limiters.
"""

from collections.abc import Callable

from fvphase.engine.mesh.tiles import Tile, table_start
from fvphase.engine.native.compiling import Routine, inlined
from fvphase.engine.native.intrinsics import larger, minmod, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.schemes.godunov import Riemann, kink_threshold
from fvphase.engine.schemes.muscl import KOREN, slope_estimate, within_both


class Waves(Struct):
    limiter: int
    riemann: Riemann
    find: Callable[[Tile, Floats, float], None]
    flux: Buffer


@inlined
def _add_waves(waves: Out[Waves], tile: Tile, line: Floats, dt: float, limiter: int) -> None:
    riemann, start = waves.riemann, table_start(tile)
    slope, at_left, at_right = riemann.slope, riemann.at_left, riemann.at_right
    inverse_widths, stencil = tile.axis.inverse_widths[start:], tile.axis.stencil
    back_from_left, on_from_left = stencil[0][start:], stencil[1][start:]
    back_from_right, on_from_right = stencil[1][start + 1 :], stencil[0][start + 1 :]
    widths, per_time = tile.axis.padded_widths[start:], 1 / dt
    kink = kink_threshold(riemann, tile.axis.cells)
    for j in range(tile.count + 1):
        s, left, right = slope[j + 1], line[j + 2], line[j + 3]
        below, above, s_below, s_above = line[j + 1], line[j + 4], slope[j], slope[j + 2]
        scale_left, scale_right = dt * inverse_widths[j], dt * inverse_widths[j + 1]
        shares = back_from_left[j], on_from_left[j], back_from_right[j], on_from_right[j]
        is_up, crossing = s > 0, (widths[j] * per_time, widths[j + 1] * per_time)
        scale = scale_left if is_up else scale_right
        jump = left - below if is_up else above - right
        speed = larger(s_below if is_up else -s_above, 0.0)
        nu, across = smaller(abs(s) * scale, 1.0), right - left
        behind = jump * (shares[0] if is_up else shares[2])
        ahead = across * (shares[1] if is_up else shares[3])
        weight = abs(s) * (1 - nu)
        change = weight * slope_estimate(limiter, behind, ahead, nu, nu)
        change += riemann.bend[j + 1] * (2 * nu * nu - 0.5)  # f is not straight between the cells
        change = weight * minmod(behind, ahead) if abs(across - jump) > kink else change
        # The wave from upstream takes its own share of the cell.
        room = smaller(weight, larger((crossing[0] if is_up else crossing[1]) - speed, 0.0))
        change = within_both(change, room * jump, weight * across)
        # u also changes in the step because f varies with x.
        on_left, on_right = at_left[j + 1] - at_right[j], at_left[j + 2] - at_right[j + 1]
        drift = within_both(0.5 * (on_left + on_right), 2 * on_left, 2 * on_right)
        flux = riemann.flux[j + 1] + change - 0.5 * s * scale * drift
        is_over = (flux * scale_left > left) | (-flux * scale_right > right)
        is_over &= smaller(left, right) >= 0
        waves.flux[j] = riemann.flux[j + 1] if is_over else flux


@Routine
def add_waves(waves: Out[Waves], tile: Tile, line: Floats, dt: float) -> None:
    """Fill `waves.flux`, once the Riemann problems between the cell averages are solved."""
    if waves.limiter == KOREN:  # the default has a loop of its own, with no choice in it
        _add_waves(waves, tile, line, dt, KOREN)
    else:
        _add_waves(waves, tile, line, dt, waves.limiter)
