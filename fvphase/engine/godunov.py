"""The flux f(u) = u v(u) through each face of a tile, where the velocity depends on u.

Godunov's flux, in Osher's (1984) form, is the least f between the two face values if u rises across
the face, and the greatest if it falls. It needs no derivative and picks the entropy solution.
Across a small jump, f at the two ends and the middle finds it. A *rough* face samples f finely.

Where f has an inflection inside a jump, slopes steeper than minmod's lead to a wrong weak solution
(Kurganov, Petrova and Popov 2007), even if they are used only in the shock's tail. So while any
rough face shows an inflection, every cell with a kink takes minmod's slope. Both thresholds fall
as the grid is refined, but more slowly than a smooth solution's differences do.
"""

import math

from fvphase.engine.boundaries import open_faces
from fvphase.engine.compiling import Routine, inlined, kernel
from fvphase.engine.fluxes import at_faces
from fvphase.engine.intrinsics import larger, smaller
from fvphase.engine.records import (
    BUFFER,
    HIGHEST,
    MINUS_LOWEST,
    NON_CONVEX,
    PERIODIC,
    SPARE_COLUMN,
    TRANSPORT_RATE,
    Worker,
)
from fvphase.engine.team import meet, my_blocks, open_block, raise_peak
from fvphase.engine.terms import evaluate
from fvphase.engine.tiles import count_tiles, enter_tile, minmod, table_start

# As fractions of u's range, on an axis of 1,000 cells: a jump at a face, and a second difference.
ROUGH_JUMP, KINK = 0.005, 1.5e-4
SAMPLES = 16
OFF_CENTER = 1 - 1e-7  # so that equal face values still give a difference quotient
SPEED = 4  # the row of Worker.scratch


@inlined
def _better(rising: bool, a: float, b: float) -> float:
    return smaller(a, b) if rising else larger(a, b)


@Routine
def find_range(w: Worker) -> None:
    axis = w.passes[-1]
    for block in my_blocks(w):
        for tile in open_block(w, block, count_tiles(w, axis)):
            if enter_tile(w, axis, tile):
                u = w.state[w.origin + w.first :]
                low = high = u[0]
                for i in range(w.count):
                    low, high = smaller(low, u[i]), larger(high, u[i])
                raise_peak(w, HIGHEST, high)
                raise_peak(w, MINUS_LOWEST, -low)
    meet(w)
    w.density_range = w.totals[HIGHEST] + w.totals[MINUS_LOWEST]


@Routine
def godunov_flux(w: Worker) -> None:
    coarseness = 1000 / w.axis.cells
    if w.is_non_convex:
        _soften_kinks(w, KINK * coarseness**1.5 * w.density_range)
    left, right, flux, speed = w.upper, w.lower[1:], w.flux, w.scratch[SPEED]
    threshold = ROUGH_JUMP * math.sqrt(smaller(coarseness, 1.0)) * w.density_range
    if _smooth_faces(w) > threshold:
        start, stop = open_faces(w)
        for j in range(max(start, 0), stop):
            if abs(right[j] - left[j]) > threshold:
                _rough_face(w, j)
    inverse_widths, rate = w.axis.inverse_widths[table_start(w) :], 0.0
    for i in range(w.count):
        behind, ahead = speed[i], speed[i + 1]
        leaving = (behind if flux[i] < 0 else 0.0) + (ahead if flux[i + 1] > 0 else 0.0)
        rate = larger(rate, larger(larger(behind, ahead), leaving) * inverse_widths[i + 1])
    raise_peak(w, TRANSPORT_RATE, rate)


@kernel
def _soften_kinks(w: Worker, threshold: float) -> None:
    line, lower, upper = w.line, w.lower, w.upper
    for i in range(w.count + 2):
        u = line[i + 2]
        behind, ahead = u - line[i + 1], line[i + 3] - u
        if abs(ahead - behind) > threshold:
            gentle = 0.5 * minmod(behind, ahead)
            lower[i], upper[i] = u - minmod(u - lower[i], gentle), u + minmod(upper[i] - u, gentle)


@kernel
def _smooth_faces(w: Worker) -> float:
    """Treat every face as smooth, and give the largest jump."""
    left, right, flux, rows = w.upper, w.lower[1:], w.flux, w.scratch
    v_left, v_right, v_middle, middle, speed = rows[0], rows[1], rows[2], rows[3], rows[SPEED]
    jump = 0.0
    for j in range(w.count + 1):
        jump = larger(jump, abs(right[j] - left[j]))
        middle[j] = (left[j] + right[j]) * (0.5 * OFF_CENTER)
    at_faces(w, w.axis.velocity, left, v_left)
    at_faces(w, w.axis.velocity, right, v_right)
    at_faces(w, w.axis.velocity, middle, v_middle)
    for j in range(w.count + 1):
        a, b, m = left[j], right[j], middle[j]
        at_a, at_b, at_m = a * v_left[j], b * v_right[j], m * v_middle[j]
        ends = _better(a <= b, at_a, at_b)
        flux[j] = _better(a <= b, ends, at_m) if (a < m) != (b < m) else ends
        run, rise = (a - m, at_a - at_m) if abs(a - m) > abs(b - m) else (b - m, at_b - at_m)
        fastest = larger(larger(abs(v_left[j]), abs(v_right[j])), abs(v_middle[j]))
        speed[j] = larger(fastest, abs(rise / run) if run != 0 else 0.0)
    return jump


@kernel
def _rough_face(w: Worker, j: int) -> None:
    rows, n = w.scratch, SAMPLES
    x, u, f = rows[0][SPARE_COLUMN:], rows[1][SPARE_COLUMN:], rows[2][SPARE_COLUMN:]
    a, b = w.upper[j], w.lower[j + 1]
    low, high = _nearby_range(w, j)
    spacing = (high - low) / (SAMPLES - 1)
    for k in range(SAMPLES):
        u[k] = smaller(low + k * spacing, high)
    for k in range(n):
        x[k] = w.axis.faces[w.first + j]
        for window in range(len(w.windows)):
            w.window_rows[window * BUFFER + SPARE_COLUMN + k] = w.window_rows[window * BUFFER + j]
    evaluate(w, w.axis.velocity, n, f, x, u, SPARE_COLUMN)

    speed, size, convex, concave = rows[SPEED, j], 0.0, 0.0, 0.0
    for k in range(n):
        speed = larger(speed, abs(f[k]))
        f[k] *= u[k]
        size = larger(size, abs(f[k]))
    steepest = abs(f[1] - f[0])
    for k in range(1, SAMPLES - 1):
        bend = f[k - 1] - 2 * f[k] + f[k + 1]
        convex, concave = larger(convex, bend), larger(concave, -bend)
        steepest = larger(steepest, abs(f[k + 1] - f[k]))
    rows[SPEED, j] = larger(speed, steepest / spacing if steepest > 1e-12 * size else 0.0)

    if smaller(convex, concave) > 1e-12 * size:
        raise_peak(w, NON_CONVEX, 1.0)
    for k in range(n):
        if smaller(a, b) <= u[k] <= larger(a, b):
            w.flux[j] = _better(a <= b, w.flux[j], f[k])


@kernel
def _nearby_range(w: Worker, j: int) -> tuple[float, float]:
    """The range of u over three cells on each side of a face, leaving out extrapolated ones."""
    start, stop = j, j + 6
    if w.axis.sides[0] != PERIODIC:
        start, stop = max(start, 2 - w.first), min(stop, w.axis.cells - w.first + 4)
    low = high = w.line[j + 2]
    for k in range(start, stop):
        low, high = smaller(low, w.line[k]), larger(high, w.line[k])
    return low, high
