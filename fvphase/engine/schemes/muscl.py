"""Upwind and MUSCL values at the ends of each cell.

Upwind (Godunov 1959) takes the cell's average: first order, stable to a Courant number of 1.

MUSCL (van Leer 1979) adds half a limited slope: u ± ½ φ(a, b), where a and b are the differences
to the cells behind and ahead. Each limiter here is an estimate of the slope, cut to Sweby's (1984)
region |φ| ≤ 2 min(|a|, |b|). It is second order, and a forward Euler step adds no variation up to
a Courant number of ½. On a stretched grid the estimate uses differences scaled to the cell's
width, and the cut uses the plain ones, so both properties hold there too.
"""

import math

from fvphase.engine.mesh.tiles import Tile, table_start
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine, inlined
from fvphase.engine.native.intrinsics import clamp, larger, minmod, smaller
from fvphase.engine.native.structs import Floats, Out
from fvphase.engine.schemes.reconstruction import LOWER, UPPER, Reconstruction
from fvphase.engine.schemes.table import LIMITERS

MINMOD, VANLEER, MC, KOREN, SUPERBEE = range(len(LIMITERS))


@inlined
def slope_estimate(limiter: int, behind: float, ahead: float, nu: float) -> float:
    """The slope before it is cut. `nu` is the Courant number of a one-stage step, or else 0."""
    if limiter == MINMOD:  # Roe 1986
        return minmod(behind, ahead)
    if limiter == VANLEER:  # van Leer 1974: the harmonic mean
        total = abs(behind) + abs(ahead)
        return 2 * behind * (abs(ahead) / total) if total > 0 else 0.0
    if limiter == MC:  # van Leer 1977: the mean
        return 0.5 * (behind + ahead)
    if limiter == KOREN:  # Koren 1993, Leonard 1979: third order where u is smooth and monotone
        return ((1 + nu) * behind + (2 - nu) * ahead) * (1 / 3)
    return math.copysign(larger(abs(behind), abs(ahead)), ahead)  # superbee, Roe 1985


@inlined
def within_both(change: float, a: float, b: float) -> float:
    """The change, cut to lie between zero and each of a and b."""
    return clamp(change, smaller(larger(a, b), 0.0), larger(smaller(a, b), 0.0))


@inlined
def _reconstruct(out: Out[Floats], tile: Tile, line: Floats, is_upper: int, limiter: int) -> None:
    """The lower end's formula is the upper end's, with the two neighbours exchanged."""
    u = line[2:]
    behind = line[1:] if is_upper else line[3:]
    ahead = line[3:] if is_upper else line[1:]
    scale_behind = tile.axis.stencil[1 - is_upper][table_start(tile) :]
    scale_ahead = tile.axis.stencil[is_upper][table_start(tile) :]
    for i in range(tile.count + 2):
        a, b = u[i] - behind[i], ahead[i] - u[i]
        change = slope_estimate(limiter, a * scale_behind[i], b * scale_ahead[i], 0.0)
        out[i] = u[i] + within_both(change, a, b)


@Routine
def muscl(reconstruction: Out[Reconstruction], tile: Tile, line: Floats, needed: int) -> None:
    for is_upper in range(2):
        if not needed & (UPPER if is_upper else LOWER):
            continue
        out = reconstruction.upper if is_upper else reconstruction.lower
        # A constant argument gives the default limiter a loop without branches.
        if reconstruction.limiter == KOREN:
            _reconstruct(out, tile, line, is_upper, KOREN)
        else:
            _reconstruct(out, tile, line, is_upper, reconstruction.limiter)


@Routine
def upwind(reconstruction: Out[Reconstruction], tile: Tile, line: Floats, needed: int) -> None:
    if needed & LOWER:
        copy(reconstruction.lower, line[2:], tile.count + 2)
    if needed & UPPER:
        copy(reconstruction.upper, line[2:], tile.count + 2)
