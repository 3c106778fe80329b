"""Upwind and MUSCL values at the ends of each cell.

Upwind (Godunov 1959) takes the cell's average: first order, stable to a Courant number of 1.

MUSCL (van Leer 1979) adds half a limited slope: u ± ½ φ(a, b), where a and b are the differences
to the cells behind and ahead. Each limiter here is an estimate of the slope, cut to Sweby's (1984)
region |φ| ≤ 2 min(|a|, |b|). It is second order, and a forward Euler step adds no variation up to
a Courant number of ½. On a stretched grid the estimate uses differences scaled to the cell's
width, and the cut uses the plain ones, so both properties hold there too.
"""

import math

from fvphase.engine.compiling import Routine, inlined
from fvphase.engine.intrinsics import larger, smaller
from fvphase.engine.records import LOWER, UPPER, Worker
from fvphase.engine.tiles import clamp, gather, minmod, table_start

LIMITERS = ("minmod", "vanleer", "mc", "koren", "superbee")
MINMOD, VANLEER, MC, KOREN, SUPERBEE = range(len(LIMITERS))


@inlined
def _slope(limiter: int, behind: float, ahead: float) -> float:
    if limiter == MINMOD:  # Roe 1986
        return minmod(behind, ahead)
    if limiter == VANLEER:  # van Leer 1974: the harmonic mean
        total = abs(behind) + abs(ahead)
        return 2 * behind * (abs(ahead) / total) if total > 0 else 0.0
    if limiter == MC:  # van Leer 1977: the mean
        return 0.5 * (behind + ahead)
    if limiter == KOREN:  # Koren 1993: third order where u is smooth and monotone
        return (behind + 2 * ahead) * (1 / 3)
    return math.copysign(larger(abs(behind), abs(ahead)), ahead)  # superbee, Roe 1985


@inlined
def _reconstruct(w: Worker, is_upper: int, limiter: int) -> None:
    """A cell's lower end is its upper end as seen from the other side."""
    out, u, start = w.upper if is_upper else w.lower, w.line[2:], table_start(w)
    behind, ahead = w.line[3 - 2 * is_upper :], w.line[1 + 2 * is_upper :]
    scale_behind, scale_ahead = (
        w.axis.stencil[1 - is_upper][start:],
        w.axis.stencil[is_upper][start:],
    )
    for i in range(w.count + 2):
        a, b = u[i] - behind[i], ahead[i] - u[i]
        least, most = smaller(larger(a, b), 0.0), larger(smaller(a, b), 0.0)
        out[i] = u[i] + clamp(_slope(limiter, a * scale_behind[i], b * scale_ahead[i]), least, most)


@Routine
def muscl(w: Worker) -> None:
    for is_upper in range(2):
        if not w.needed & (UPPER if is_upper else LOWER):
            continue
        # A constant in each branch gives every limiter a vectorised loop of its own.
        if w.method.limiter == MINMOD:
            _reconstruct(w, is_upper, MINMOD)
        elif w.method.limiter == VANLEER:
            _reconstruct(w, is_upper, VANLEER)
        elif w.method.limiter == MC:
            _reconstruct(w, is_upper, MC)
        elif w.method.limiter == KOREN:
            _reconstruct(w, is_upper, KOREN)
        else:
            _reconstruct(w, is_upper, SUPERBEE)


@Routine
def upwind(w: Worker) -> None:
    if w.needed & LOWER:
        gather(w.lower, w.line[2:], 1, w.count + 2)
    if w.needed & UPPER:
        gather(w.upper, w.line[2:], 1, w.count + 2)
