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
    line, table, rows, first = w.line, w.axis.profile, w.profile, max(w.first, 0)
    for i in range(w.count):
        a, b = line[i + 2] - line[i + 1], line[i + 3] - line[i + 2]
        c, d = line[i + 4] - line[i + 3], line[i + 5] - line[i + 4]
        if stretched:
            k = first + i + 1
            rows[1, i] = table[0, k] * a + table[1, k] * b + table[2, k] * c + table[3, k] * d
            rows[2, i] = table[4, k] * a + table[5, k] * b + table[6, k] * c + table[7, k] * d
            rows[3, i] = table[8, k] * a + table[9, k] * b + table[10, k] * c + table[11, k] * d
            rows[4, i] = table[12, k] * a + table[13, k] * b + table[14, k] * c + table[15, k] * d
        else:
            third, fourth = (a + d) - (b + c), (d - a) - 3 * (c - b)
            rows[1, i], rows[2, i] = 0.5 * (b + c) - 5 / 48 * third, 0.5 * (c - b) - fourth / 16
            rows[3, i], rows[4, i] = third * (1 / 12), fourth * (1 / 24)
        bends = b - a, c - b, d - c
        least = minmod(minmod(bends[0], bends[1]), bends[2])
        steady = abs(least) - 0.25 * larger(larger(abs(bends[0]), abs(bends[1])), abs(bends[2]))
        slack = 0.5 * larger(steady - abs(minmod(b, c)), 0.0)
        lowest = smaller(smaller(line[i + 2], line[i + 4]), line[i + 3])
        highest = larger(larger(line[i + 2], line[i + 4]), line[i + 3])
        floor = lowest - slack if least > 0 else lowest
        rows[FLOOR, i] = larger(floor, 0.0) if lowest >= 0 else floor
        rows[CEILING, i] = highest if least > 0 else highest + slack


@inlined
def _limit(w: Worker) -> None:
    line, rows = w.line, w.profile
    for i in range(w.count):
        u, c1, c2, c3, c4 = line[i + 3], rows[1, i], rows[2, i], rows[3, i], rows[4, i]
        middle = -c2 * (1 / 12) - c4 * (1 / 80)
        rise, fall = middle, -middle
        for s in (GAUSS_OFFSET, 0.5):
            even, odd = middle + s * s * (c2 + s * s * c4), abs(s * (c1 + s * s * c3))
            rise, fall = larger(rise, odd + even), larger(fall, odd - even)
        above, below = rows[CEILING, i] - u, u - rows[FLOOR, i]
        scale = smaller(
            above / rise if rise > above else 1.0, below / fall if fall > below else 1.0
        )
        rows[0, i] = u + scale * middle
        rows[1, i], rows[2, i], rows[3, i], rows[4, i] = (
            scale * c1,
            scale * c2,
            scale * c3,
            scale * c4,
        )


@Routine
def fit_profile(w: Worker) -> None:
    """Fill `w.profile` from `w.line`."""
    if w.axis.stretched:
        _fit_quartics(w, 1)
    else:
        _fit_quartics(w, 0)
    for end in range(2):
        i = end * (w.count - 1)
        if touches(w, end) and w.line[i + 3] >= 0:  # a negative ghost cell is no excuse
            w.profile[FLOOR, i] = larger(w.profile[FLOOR, i], 0.0)
    _limit(w)
