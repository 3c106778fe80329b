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

# So that round-off cannot take more than a cell holds:
MOST_COURANT = SHORT_OF_EMPTY = 0.999


class StepFlux(Struct):
    limiter: int
    profile: Profile
    find: Callable[[Tile, Floats, Floats, int, float], None]
    flux: Buffer


@inlined
def _courant(behind: float, here: float, ahead: float, scale: float) -> float:
    """How much of the upstream cell crosses a face, from the speeds towards it at three faces.

    The speed is a parabola there, limited so that a jump in it is not differenced.
    """
    a, b = here - behind, ahead - here
    plain = here * scale
    change = within_both(a + (b - a) * (0.5 - plain * (1 / 3)), 2 * a, 2 * b) * scale
    return clamp(plain * (1 - change * (0.5 - change * (1 / 6))), 0.0, MOST_COURANT)


@inlined
def _sweep_slopes(
    out: Out[Floats],
    tile: Tile,
    line: Floats,
    v: Floats,
    dt: float,
    up: int,
    limiter: int,
    adds: int,
) -> None:
    sign, start = 2.0 * up - 1.0, table_start(tile) + 1 - up
    u, behind, ahead = line[3 - up :], line[4 - 3 * up :], line[2 + up :]
    v_behind, v_here, v_ahead = v[2 - 2 * up :], v[1:], v[2 * up :]
    if tile.axis.stretched:
        to_behind, to_ahead = tile.axis.stencil[1 - up][start:], tile.axis.stencil[up][start:]
        widths, inverse_widths = tile.axis.padded_widths[start:], tile.axis.inverse_widths[start:]
        inverse_ahead = tile.axis.inverse_widths[start - 1 + 2 * up :]
        for j in range(tile.count + 1):
            scale = dt * inverse_widths[j]
            # The speed one cell's width ahead, and not at the next face.
            v_beyond = v_here[j] + (v_ahead[j] - v_here[j]) * widths[j] * inverse_ahead[j]
            nu = _courant(sign * v_behind[j], sign * v_here[j], sign * v_beyond, scale)
            moved = _moved(behind[j], u[j], ahead[j], to_behind[j], to_ahead[j], nu, limiter)
            out[j] = sign * moved / scale + (out[j] if adds else 0.0)
        return
    scale = dt * tile.axis.inverse_widths[0]
    unscale = sign / scale
    for j in range(tile.count + 1):
        nu = _courant(sign * v_behind[j], sign * v_here[j], sign * v_ahead[j], scale)
        moved = _moved(behind[j], u[j], ahead[j], 0.5, 0.5, nu, limiter)
        out[j] = unscale * moved + (out[j] if adds else 0.0)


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
    """What leaves the cell, per unit of its width."""
    a, b = u - behind, ahead - u
    change = nu * (1 - nu) * slope_estimate(limiter, a * to_behind, b * to_ahead, nu, nu)
    if limiter == KOREN:  # Leonard's (1991) bounds clip peaks less
        return nu * u + within_both(change, SHORT_OF_EMPTY * (1 - nu) * a, SHORT_OF_EMPTY * nu * b)
    return nu * u + within_both(change, nu * (1 - nu) * a, nu * (1 - nu) * b)


@Routine
def muscl_step_flux(
    step_flux: Out[StepFlux], tile: Tile, line: Floats, velocity: Floats, needed: int, dt: float
) -> None:
    """Fill `swept.flux`. The velocity starts one face before the first."""
    prefer_wide_vectors()
    for up in range(2):
        if needed & (UPPER if up else LOWER):
            adds = up and needed & LOWER
            if (
                step_flux.limiter == KOREN
            ):  # the default has a loop of its own, with no choice in it
                _sweep_slopes(step_flux.flux, tile, line, velocity, dt, up, KOREN, adds)
            else:
                _sweep_slopes(step_flux.flux, tile, line, velocity, dt, up, step_flux.limiter, adds)


@Routine
def quartic_step_flux(
    step_flux: Out[StepFlux], tile: Tile, line: Floats, velocity: Floats, needed: int, dt: float
) -> None:
    """As `sweep_slopes`, with the limited quartic in each cell (Colella and Woodward 1984).

    It is fifth order where the velocity is level along the line, and third where it is not.
    """
    prefer_wide_vectors()
    call(step_flux.profile.fit, tile, line, 1)
    c, out, n = step_flux.profile.powers, step_flux.flux, tile.count + 1
    for up in range(2):
        if not needed & (UPPER if up else LOWER):
            continue
        sign, k, adds = 2.0 * up - 1.0, abs(1 - up), up and needed & LOWER
        u, inverse_widths = line[3 - up :], tile.axis.inverse_widths[table_start(tile) + k :]
        v_behind, v_here, v_ahead = velocity[2 - 2 * up :], velocity[1:], velocity[2 * up :]
        floor, ceiling = step_flux.profile.floor, step_flux.profile.ceiling
        for j in range(n):
            scale, i = dt * inverse_widths[j], j + k
            nu = _courant(sign * v_behind[j], sign * v_here[j], sign * v_ahead[j], scale)
            s = sign * (0.5 - nu)
            even, odd = (
                c[1, i] * (1 / 2) + c[3, i] * (1 / 16),
                c[2, i] * (1 / 3) + c[4, i] * (1 / 20),
            )
            excess = sign * (even + s * (odd + s * (c[3, i] * (1 / 4) + s * c[4, i] * (1 / 5))))
            # Both the part that leaves and the part that stays keep to the profile's bounds.
            below, above = floor[i] - u[j], ceiling[i] - u[j]
            part = clamp(nu * (1 - nu) * excess, nu * below, nu * above)
            part = clamp(part, (nu - 1) * above, (nu - 1) * below * SHORT_OF_EMPTY)
            moved = nu * u[j] + part
            moved = moved if floor[i] < 0 else clamp(moved, 0.0, u[j] * (1 - 1e-9))
            out[j] = sign * moved / scale + (out[j] if adds else 0.0)
