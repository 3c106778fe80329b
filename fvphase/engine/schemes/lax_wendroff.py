"""Fluxes averaged over a whole step, where the velocity depends on u.

Godunov's flux between the cell averages gains a limited Lax–Wendroff term (Sweby 1984). With the
wave speed s and ν = |s| Δt/Δx, that is |s| (1 − ν) φ/2, where φ is the jump at the face, limited
against the one upstream as MUSCL limits a slope. That adds no variation up to ν = 1, and calls the
velocity only between values that u takes. With a term for f's curvature, Koren's limiter gives
third order. It is second order where the flux also varies with x, and with the other limiters.
"""

from collections.abc import Callable

from fvphase.engine.mesh.tiles import Tile, table_start
from fvphase.engine.native.compiling import Routine, inlined
from fvphase.engine.native.intrinsics import larger, minmod, prefer_wide_vectors, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.schemes.godunov import Riemann, kink_threshold
from fvphase.engine.schemes.muscl import KOREN, slope_estimate, within_both
from fvphase.engine.schemes.step_flux import SHORT_OF_EMPTY


class LaxWendroff(Struct):
    limiter: int
    riemann: Riemann  # solved between the cell averages
    find: Callable[[Tile, Floats, float], None]
    flux: Buffer


@inlined
def _find_fluxes(
    own: Out[LaxWendroff], tile: Tile, line: Floats, dt: float, limiter: int, stretched: int
) -> None:
    riemann, axis = own.riemann, tile.axis
    start = table_start(tile)
    slope, at_left, at_right = riemann.slope, riemann.at_left, riemann.at_right
    widths, inverse_widths = axis.padded_widths[start:], axis.inverse_widths[start:]
    to_below, to_above = axis.stencil[0][start:], axis.stencil[1][start:]
    kink = kink_threshold(riemann, axis.cells)
    per_time = 1 / dt
    # On a stretched axis these are found again at each face.
    scale_left = scale_right = dt * inverse_widths[0]  # Δt/Δx of the two cells
    grid_speed = widths[0] * per_time  # Δx/Δt of the upstream cell
    to_behind = to_ahead = 0.5
    for j in range(tile.count + 1):
        s = slope[j + 1]
        left, right = line[j + 2], line[j + 3]
        below, above = line[j + 1], line[j + 4]
        s_below, s_above = slope[j], slope[j + 2]
        is_up = s > 0
        jump = right - left
        if stretched:
            scale_left, scale_right = dt * inverse_widths[j], dt * inverse_widths[j + 1]
            grid_speed = _upstream(is_up, widths[j], widths[j + 1]) * per_time
            to_behind = _upstream(is_up, to_below[j], to_above[j + 1])
            to_ahead = _upstream(is_up, to_above[j], to_below[j + 1])
        nu = s * _upstream(is_up, scale_left, scale_right)

        # The Lax–Wendroff term, and that for the curvature of f between the two cells.
        upstream_jump = _upstream(is_up, left - below, above - right)
        weight = abs(s) * larger(1 - abs(nu), 0.0)
        behind, ahead = upstream_jump * to_behind, jump * to_ahead
        change = weight * slope_estimate(limiter, behind, ahead, abs(nu))
        change += riemann.second_difference[j + 1] * (2 * nu * nu - 0.5)
        change = weight * minmod(behind, ahead) if abs(jump - upstream_jump) > kink else change

        # Limit it. The wave that enters the upstream cell from behind uses part of the room that
        # the Courant condition leaves.
        fastest = larger(_upstream(is_up, s_below, -s_above), abs(s))
        room = SHORT_OF_EMPTY * larger(grid_speed - fastest, 0.0)
        if limiter == KOREN:  # Leonard's (1991) bounds clip peaks and shocks less
            bound = larger(0.5 * room, smaller(room, weight)) * upstream_jump
            change = within_both(change, bound, SHORT_OF_EMPTY * abs(s) * jump)
        else:
            change = within_both(change, smaller(room, weight) * upstream_jump, weight * jump)

        # u also changes in the step because f varies with x. These are f's changes over the two
        # cells, at fixed u.
        on_left = at_left[j + 1] - at_right[j]
        on_right = at_left[j + 2] - at_right[j + 1]
        drift = within_both(0.25 * (on_left + on_right), on_left, on_right)

        # Fall back on Godunov's flux where this one would take more than a cell holds.
        monotone = riemann.flux[j + 1]
        flux = monotone + change - nu * drift
        overdraws = (flux * scale_left > left) | (-flux * scale_right > right)
        own.flux[j] = monotone if overdraws & (smaller(left, right) >= 0) else flux


@inlined
def _upstream(is_up: bool, on_left: float, on_right: float) -> float:
    """As a call, both values are loaded before the choice, so the loop has no branch."""
    return on_left if is_up else on_right


@Routine
def lax_wendroff_flux(own: Out[LaxWendroff], tile: Tile, line: Floats, dt: float) -> None:
    """Fill `own.flux`, once the Riemann problems between the cell averages are solved."""
    prefer_wide_vectors()
    if own.limiter == KOREN and not tile.axis.stretched:  # the usual case has a loop of its own
        _find_fluxes(own, tile, line, dt, KOREN, 0)
    else:
        _find_fluxes(own, tile, line, dt, own.limiter, 1)
