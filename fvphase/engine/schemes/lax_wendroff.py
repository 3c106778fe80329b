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
from fvphase.engine.native.intrinsics import larger, minmod, prefer_wide_vectors, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.schemes.godunov import Riemann, kink_threshold
from fvphase.engine.schemes.muscl import KOREN, slope_estimate, within_both
from fvphase.engine.schemes.step_flux import SHORT_OF_EMPTY


class LaxWendroff(Struct):
    limiter: int
    riemann: Riemann
    find: Callable[[Tile, Floats, float], None]
    flux: Buffer


@inlined
def _add_waves(
    lax_wendroff: Out[LaxWendroff],
    tile: Tile,
    line: Floats,
    dt: float,
    limiter: int,
    stretched: int,
) -> None:
    riemann, axis, start = lax_wendroff.riemann, tile.axis, table_start(tile)
    slope, at_left, at_right = riemann.slope, riemann.at_left, riemann.at_right
    widths, inverse_widths = axis.padded_widths[start:], axis.inverse_widths[start:]
    to_below, to_above = axis.stencil[0][start:], axis.stencil[1][start:]
    kink, per_time = kink_threshold(riemann, axis.cells), 1 / dt
    scale_left = scale_right = dt * inverse_widths[0]
    crossing, to_behind, to_ahead = widths[0] * per_time, 0.5, 0.5
    for j in range(tile.count + 1):
        s, left, right = slope[j + 1], line[j + 2], line[j + 3]
        below, above, s_below, s_above = line[j + 1], line[j + 4], slope[j], slope[j + 2]
        is_up, across = s > 0, right - left
        if stretched:
            scale_left, scale_right = dt * inverse_widths[j], dt * inverse_widths[j + 1]
            crossing = _upstream(is_up, widths[j], widths[j + 1]) * per_time
            to_behind = _upstream(is_up, to_below[j], to_above[j + 1])
            to_ahead = _upstream(is_up, to_above[j], to_below[j + 1])
        nu = s * _upstream(is_up, scale_left, scale_right)
        jump, weight = (
            _upstream(is_up, left - below, above - right),
            abs(s) * larger(1 - abs(nu), 0.0),
        )
        behind, ahead = jump * to_behind, across * to_ahead
        change = weight * slope_estimate(limiter, behind, ahead, abs(nu), abs(nu))
        change += riemann.second_difference[j + 1] * (
            2 * nu * nu - 0.5
        )  # f is not straight between the cells
        change = weight * minmod(behind, ahead) if abs(across - jump) > kink else change
        # The wave from upstream takes its own share of the cell.
        room = SHORT_OF_EMPTY * larger(
            crossing - larger(_upstream(is_up, s_below, -s_above), abs(s)), 0.0
        )
        if limiter == KOREN:  # Leonard's (1991) bounds clip peaks and shocks less
            change = within_both(
                change,
                larger(0.5 * room, smaller(room, weight)) * jump,
                SHORT_OF_EMPTY * abs(s) * across,
            )
        else:
            change = within_both(change, smaller(room, weight) * jump, weight * across)
        # u also changes in the step because f varies with x.
        on_left, on_right = at_left[j + 1] - at_right[j], at_left[j + 2] - at_right[j + 1]
        drift = within_both(0.25 * (on_left + on_right), on_left, on_right)
        monotone = riemann.flux[j + 1]
        flux = monotone + change - nu * drift
        is_over = (flux * scale_left > left) | (-flux * scale_right > right)
        lax_wendroff.flux[j] = monotone if is_over & (smaller(left, right) >= 0) else flux


@inlined
def _upstream(is_up: bool, on_left: float, on_right: float) -> float:
    return on_left if is_up else on_right


@Routine
def lax_wendroff_flux(lax_wendroff: Out[LaxWendroff], tile: Tile, line: Floats, dt: float) -> None:
    """Fill `waves.flux`, once the Riemann problems between the cell averages are solved."""
    prefer_wide_vectors()
    if (
        lax_wendroff.limiter == KOREN and not tile.axis.stretched
    ):  # the usual case has a loop of its own
        _add_waves(lax_wendroff, tile, line, dt, KOREN, 0)
    else:
        _add_waves(lax_wendroff, tile, line, dt, lax_wendroff.limiter, 1)
