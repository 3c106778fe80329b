"""Fluxes averaged over a whole step, where the velocity does not depend on u.

What crosses a face in a step is what lay between the face and its departure point. So the flux is
that distance, over the step's length, times the mean of u over it (van Leer 1977; Leonard 1979).
With the Courant number ν, that mean is u + (1 − ν) φ/2 for MUSCL's limited slope φ. It is third
order with Koren's limiter and second with the others, and adds no variation up to ν = 1.
"""

from collections.abc import Callable

from fvphase.engine.mesh.profile import Profile
from fvphase.engine.mesh.tiles import Tile, table_start
from fvphase.engine.native.compiling import Routine, inlined
from fvphase.engine.native.intrinsics import call, clamp, prefer_wide_vectors
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.schemes.muscl import KOREN, slope_estimate, within_both
from fvphase.engine.schemes.reconstruction import LOWER, UPPER

# So that round-off cannot take more than a cell holds, the bounds that would just empty it are
# scaled by these. The last is a final check on the quartic's flux.
MOST_COURANT = SHORT_OF_EMPTY = 0.999
MOST_TAKEN = 1 - 1e-9


class StepFlux(Struct):
    limiter: int  # for MUSCL
    profile: Profile  # for the quartic scheme
    find: Callable[[Tile, Floats, Floats, int, float], None]
    flux: Buffer


@inlined
def _courant(behind: float, here: float, ahead: float, scale: float) -> float:
    """The fraction ν of the upstream cell that crosses a face. `scale` is Δt/Δx.

    The arguments are the speeds at three faces, in the direction of flow. With the speed's slope
    v′, ν = (v Δt/Δx) (1 − z/2 + z²/6), where z = v′ Δt. That is the series of the exact departure
    point. v′ is that of the parabola through the speeds, limited so that a jump does not count.
    """
    a, b = here - behind, ahead - here
    plain = here * scale
    z = within_both(a + (b - a) * (0.5 - plain * (1 / 3)), 2 * a, 2 * b) * scale
    return clamp(plain * (1 - z * (0.5 - z * (1 / 6))), 0.0, MOST_COURANT)


@inlined
def _muscl_one_way(
    out: Out[Floats],
    tile: Tile,
    line: Floats,
    v: Floats,
    dt: float,
    up: int,
    limiter: int,
    adds: int,
) -> None:
    """The flux of the upward flow if `up` is 1, or of the downward. It sets `out`, or `adds` to it.

    Entry j of each view is for face j. `u` is the cell upstream of it, and "behind" and "ahead"
    are in the direction of flow.
    """
    axis = tile.axis
    sign = 1.0 if up else -1.0
    u = line[3 - up :]
    behind, ahead = line[4 - 3 * up :], line[2 + up :]
    v_behind, v_here, v_ahead = v[2 - 2 * up :], v[1:], v[2 * up :]
    if axis.stretched:
        start = table_start(tile) + 1 - up
        to_behind, to_ahead = axis.stencil[1 - up][start:], axis.stencil[up][start:]
        widths, inverse_widths = axis.padded_widths[start:], axis.inverse_widths[start:]
        inverse_ahead = axis.inverse_widths[start - 1 + 2 * up :]
        for j in range(tile.count + 1):
            scale = dt * inverse_widths[j]
            # The speed one cell's width ahead, and not at the next face.
            v_beyond = v_here[j] + (v_ahead[j] - v_here[j]) * widths[j] * inverse_ahead[j]
            nu = _courant(sign * v_behind[j], sign * v_here[j], sign * v_beyond, scale)
            moved = _moved(behind[j], u[j], ahead[j], to_behind[j], to_ahead[j], nu, limiter)
            out[j] = sign * moved / scale + (out[j] if adds else 0.0)
        return
    scale = dt * axis.inverse_widths[0]
    to_flux = sign / scale
    for j in range(tile.count + 1):
        nu = _courant(sign * v_behind[j], sign * v_here[j], sign * v_ahead[j], scale)
        moved = _moved(behind[j], u[j], ahead[j], 0.5, 0.5, nu, limiter)
        out[j] = to_flux * moved + (out[j] if adds else 0.0)


@inlined
def _moved(
    behind: float,
    u: float,
    ahead: float,
    to_behind: float,
    to_ahead: float,
    nu: float,
    limiter: int,
) -> float:
    """What leaves the cell, per unit of its width: ν u + ν (1 − ν) φ/2."""
    a, b = u - behind, ahead - u
    change = nu * (1 - nu) * slope_estimate(limiter, a * to_behind, b * to_ahead, nu)
    if limiter == KOREN:  # Leonard's (1991) bounds clip peaks less
        return nu * u + within_both(change, SHORT_OF_EMPTY * (1 - nu) * a, SHORT_OF_EMPTY * nu * b)
    return nu * u + within_both(change, nu * (1 - nu) * a, nu * (1 - nu) * b)


@Routine
def muscl_step_flux(
    own: Out[StepFlux], tile: Tile, line: Floats, velocity: Floats, needed: int, dt: float
) -> None:
    """Fill `own.flux`. The velocity starts one face before the first.

    `needed` has UPPER if anything flows up, and LOWER if anything flows down.
    """
    prefer_wide_vectors()
    for up in range(2):
        if needed & (UPPER if up else LOWER):
            adds = up and needed & LOWER  # the downward flux is already there
            # A constant argument gives the default limiter a loop without branches.
            if own.limiter == KOREN:
                _muscl_one_way(own.flux, tile, line, velocity, dt, up, KOREN, adds)
            else:
                _muscl_one_way(own.flux, tile, line, velocity, dt, up, own.limiter, adds)


@Routine
def quartic_step_flux(
    own: Out[StepFlux], tile: Tile, line: Floats, velocity: Floats, needed: int, dt: float
) -> None:
    """As `muscl_step_flux`, with the limited quartic in each cell (Colella and Woodward 1984).

    It is fifth order where the velocity is constant along the line, and third where it is not.
    """
    prefer_wide_vectors()
    call(own.profile.fit, tile, line, 1)
    c = own.profile.powers
    floor, ceiling = own.profile.floor, own.profile.ceiling
    out = own.flux
    for up in range(2):
        if not needed & (UPPER if up else LOWER):
            continue
        sign = 1.0 if up else -1.0
        adds = up and needed & LOWER  # the downward flux is already there
        offset = 0 if up else 1  # from a face's number to that of its upstream cell's profile
        u = line[3 - up :]
        inverse_widths = tile.axis.inverse_widths[table_start(tile) + offset :]
        v_behind, v_here, v_ahead = velocity[2 - 2 * up :], velocity[1:], velocity[2 * up :]
        for j in range(tile.count + 1):
            i = j + offset
            scale = dt * inverse_widths[j]
            nu = _courant(sign * v_behind[j], sign * v_here[j], sign * v_ahead[j], scale)

            # ∫ (profile − u), from the departure point s to the face, is ν (1 − ν) × excess.
            s = sign * (0.5 - nu)
            even = c[1, i] * (1 / 2) + c[3, i] * (1 / 16)
            odd = c[2, i] * (1 / 3) + c[4, i] * (1 / 20)
            excess = sign * (even + s * (odd + s * (c[3, i] * (1 / 4) + s * c[4, i] * (1 / 5))))

            # Both the part that leaves and the part that stays keep to the profile's bounds.
            below, above = floor[i] - u[j], ceiling[i] - u[j]
            part = clamp(nu * (1 - nu) * excess, nu * below, nu * above)
            part = clamp(part, (nu - 1) * above, (nu - 1) * below * SHORT_OF_EMPTY)
            moved = nu * u[j] + part
            moved = moved if floor[i] < 0 else clamp(moved, 0.0, u[j] * MOST_TAKEN)
            out[j] = sign * moved / scale + (out[j] if adds else 0.0)
