"""The shape of u inside each cell, for integrals, sources and the remap.

The quartic with the averages of five cells is fifth order. It is scaled towards the cell's average
(Zhang and Shu 2010) until, at the cell's ends and Gauss points, it lies between the averages of
the cell and its neighbours. Beside a peak or a trough of steady curvature, those bounds are
widened, in the manner of Colella and Sekora (2008). They never fall below zero for u ≥ 0.
"""

import math
from collections.abc import Callable
from typing import Annotated

from fvphase.engine.mesh.tiles import Tile, touches
from fvphase.engine.native.compiling import Routine, inlined
from fvphase.engine.native.intrinsics import clamp, larger, minmod, prefer_wide_vectors, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Rows, Struct, Table

# Gauss's three-point rule on a cell of width 1: the outer points' offset, and the weights.
GAUSS_OFFSET = math.sqrt(0.15)
GAUSS_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)
# An extremum counts as smooth only as far as the least of three second differences exceeds this
# fraction of the greatest.
SMOOTH_CURVATURE_RATIO = 0.25


class Profile(Struct):
    fit: Callable[[Tile, Floats, int], None]
    powers: Annotated[Rows, 5]  # the coefficients of s⁰ to s⁴, for s from -½ to ½
    floor: Buffer  # each cell's lower bound on u
    ceiling: Buffer  # and its upper bound


def new_profile() -> Profile:
    profile = Profile()
    profile.fit = fit_profile.on(profile)
    return profile


@inlined
def profile_at(profile: Profile, cell: int, s: float) -> float:
    """u at s cell widths from the cell's centre."""
    c = profile.powers
    value = c[0, cell] + s * (c[1, cell] + s * (c[2, cell] + s * (c[3, cell] + s * c[4, cell])))
    return clamp(value, profile.floor[cell], profile.ceiling[cell])


@inlined
def _fit_quartics(
    profile: Out[Profile], table: Table, line: Floats, first: int, n: int, stretched: int
) -> None:
    """Fill the coefficients of s¹ to s⁴, and the bounds. Cell i's average is `line[i + 2]`."""
    rows = profile.powers
    for i in range(n):
        a, b = line[i + 1] - line[i], line[i + 2] - line[i + 1]
        c, d = line[i + 3] - line[i + 2], line[i + 4] - line[i + 3]
        if stretched:
            k = first + i
            rows[1, i] = table[0, k] * a + table[1, k] * b + table[2, k] * c + table[3, k] * d
            rows[2, i] = table[4, k] * a + table[5, k] * b + table[6, k] * c + table[7, k] * d
            rows[3, i] = table[8, k] * a + table[9, k] * b + table[10, k] * c + table[11, k] * d
            rows[4, i] = table[12, k] * a + table[13, k] * b + table[14, k] * c + table[15, k] * d
        else:
            third = (a + d) - (b + c)
            fourth = (d - a) - 3 * (c - b)
            rows[1, i] = 0.5 * (b + c) - 5 / 48 * third
            rows[2, i] = 0.5 * (c - b) - fourth / 16
            rows[3, i] = third * (1 / 12)
            rows[4, i] = fourth * (1 / 24)

        # The slack widens one bound. It is 0 unless the three second differences are alike, and
        # exceed the slope, as they do beside a smooth extremum.
        behind, here, ahead = b - a, c - b, d - c
        least = minmod(minmod(behind, here), ahead)
        greatest = larger(larger(abs(behind), abs(here)), abs(ahead))
        smooth_curvature = abs(least) - SMOOTH_CURVATURE_RATIO * greatest
        slack = 0.5 * larger(smooth_curvature - abs(minmod(b, c)), 0.0)
        lowest = smaller(smaller(line[i + 1], line[i + 3]), line[i + 2])
        highest = larger(larger(line[i + 1], line[i + 3]), line[i + 2])
        floor = lowest - slack if least > 0 else lowest
        profile.floor[i] = larger(floor, 0.0) if lowest >= 0 else floor
        profile.ceiling[i] = highest if least > 0 else highest + slack


@inlined
def _limit(profile: Out[Profile], line: Floats, n: int) -> None:
    """Scale each quartic towards its average until it is within its bounds at five points."""
    rows = profile.powers
    for i in range(n):
        u = line[i + 2]
        c1, c2, c3, c4 = rows[1, i], rows[2, i], rows[3, i], rows[4, i]
        middle = -c2 * (1 / 12) - c4 * (1 / 80)  # the value at the centre, less the average
        rise, fall = middle, -middle  # the furthest that it goes above and below the average
        for s in (GAUSS_OFFSET, 0.5):
            even = middle + s * s * (c2 + s * s * c4)
            odd = abs(s * (c1 + s * s * c3))
            rise = larger(rise, odd + even)
            fall = larger(fall, odd - even)
        above = profile.ceiling[i] - u
        below = u - profile.floor[i]
        scale = smaller(
            above / rise if rise > above else 1.0, below / fall if fall > below else 1.0
        )
        rows[0, i] = u + scale * middle
        rows[1, i] = scale * c1
        rows[2, i] = scale * c2
        rows[3, i] = scale * c3
        rows[4, i] = scale * c4


@Routine
def fit_profile(profile: Out[Profile], tile: Tile, line: Floats, ghosts: int) -> None:
    """For the tile's cells, and for 0 or 1 `ghosts` at each end."""
    prefer_wide_vectors()
    n = tile.count + 2 * ghosts
    first = max(tile.first + 1 - ghosts, 0)
    cells = line[1 - ghosts :]
    if tile.axis.stretched:
        _fit_quartics(profile, tile.axis.profile, cells, first, n, 1)
    else:
        _fit_quartics(profile, tile.axis.profile, cells, first, n, 0)
    for end in range(2):
        i = ghosts + end * (tile.count - 1)
        # An extrapolated ghost cell may be negative, but must not lower the bound below zero.
        if touches(tile, end) and cells[i + 2] >= 0:
            profile.floor[i] = larger(profile.floor[i], 0.0)
    _limit(profile, cells, n)
