"""The shape of u inside each cell, for integrals, sources and the remap.

The quartic with the averages of five cells is fifth order. It is scaled towards the cell's average
(Zhang and Shu 2010) until, at the cell's ends and Gauss points, it lies between the averages of
the cell and its neighbours. Beside a peak or a trough of steady curvature, those bounds are
widened, in the manner of Colella and Sekora (2008). They never fall below zero for u ≥ 0.
"""

import math

from fvphase.engine.compiling import Routine, inlined
from fvphase.engine.intrinsics import larger, smaller
from fvphase.engine.records import Worker
from fvphase.engine.tiles import minmod, touches

GAUSS_OFFSET = math.sqrt(0.15)
GAUSS_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)
# Rows 0 to 4 of Worker.profile are the coefficients of s⁰ to s⁴, for s from -½ to ½.
FLOOR, CEILING = 5, 6


@inlined
def _fit_quartics(w: Worker, stretched: int) -> None:
    line, table, first = w.line, w.axis.profile, max(w.first, 0)
    for power in range(4):
        out, row = w.profile[power + 1], 4 * power
        for i in range(w.count):
            column = (first + i + 1) * stretched
            total = 0.0
            for k in range(4):
                total += table[row + k, column] * (line[i + k + 2] - line[i + k + 1])
            out[i] = total


@inlined
def _find_bounds(w: Worker) -> None:
    line, floors, ceilings = w.line, w.profile[FLOOR], w.profile[CEILING]
    for i in range(w.count):
        behind, u, ahead = line[i + 2], line[i + 3], line[i + 4]
        a, b, c = line[i + 1] - 2 * behind + u, behind - 2 * u + ahead, u - 2 * ahead + line[i + 5]
        least = minmod(minmod(a, b), c)
        steady = abs(least) - 0.25 * larger(larger(abs(a), abs(b)), abs(c))
        slack = 0.5 * larger(steady - abs(minmod(u - behind, ahead - u)), 0.0)
        lowest = smaller(smaller(behind, ahead), u)
        floor = lowest - slack if least > 0 else lowest
        floors[i] = larger(floor, 0.0) if lowest >= 0 else floor
        ceilings[i] = larger(larger(behind, ahead), u) + (slack if least < 0 else 0.0)
    for end in range(2):
        i = end * (w.count - 1)
        if touches(w, end) and line[i + 3] >= 0:  # a negative ghost cell is no excuse
            floors[i] = larger(floors[i], 0.0)


@inlined
def _limit(w: Worker) -> None:
    line, rows = w.line, w.profile
    c0, c1, c2, c3, c4 = rows[0], rows[1], rows[2], rows[3], rows[4]
    floors, ceilings = rows[FLOOR], rows[CEILING]
    for i in range(w.count):
        u = line[i + 3]
        middle = -c2[i] * (1 / 12) - c4[i] * (1 / 80)
        rise, fall = larger(middle, 0.0), larger(-middle, 0.0)
        for s in (GAUSS_OFFSET, 0.5):
            even = middle + s * s * (c2[i] + s * s * c4[i])
            odd = abs(s * (c1[i] + s * s * c3[i]))
            rise, fall = larger(rise, odd + even), larger(fall, odd - even)
        above, below = ceilings[i] - u, u - floors[i]
        scale = smaller(
            above / rise if rise > above else 1.0, below / fall if fall > below else 1.0
        )
        c0[i] = u + scale * middle
        c1[i] *= scale
        c2[i] *= scale
        c3[i] *= scale
        c4[i] *= scale


@Routine
def fit_profile(w: Worker) -> None:
    """Fill `w.profile` from `w.line`."""
    if w.axis.stretched:
        _fit_quartics(w, 1)
    else:
        _fit_quartics(w, 0)
    _find_bounds(w)
    _limit(w)
