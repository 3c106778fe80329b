"""The average of a user function over each cell of a tile, to the order of the scheme.

Upwind and MUSCL use the midpoint rule. The others use three Gauss points of the cell's profile.
"""

from fvphase.engine.across import CHANGES, move_to_gauss_line, shift_to_gauss_line
from fvphase.engine.compiling import Routine, kernel, summing
from fvphase.engine.intrinsics import larger, run
from fvphase.engine.profile import FLOOR, GAUSS_OFFSET, GAUSS_WEIGHTS
from fvphase.engine.records import GHOSTS, Term, Worker
from fvphase.engine.structs import Floats
from fvphase.engine.terms import evaluate
from fvphase.engine.tiles import load_line, table_start


@kernel
def prepare(w: Worker, gauss_line: int) -> None:
    if w.method.place_points:
        w.gauss_line = gauss_line
        run(w.method.place_points, w)


@Routine
def place_points(w: Worker) -> None:
    """Fill `w.points` and `w.densities` with x and u at the Gauss points."""
    load_line(w, w.source, w.method.ghost_degree)
    if len(w.axis.across):
        if w.gauss_line == 0:
            run(w.method.find_changes, w)
        move_to_gauss_line(w)
        shift_to_gauss_line(w, w.line, CHANGES, w.count + 2 * GHOSTS)
    run(w.method.fit_profile, w)
    centers, widths, rows = w.axis.centers[w.first :], w.axis.widths[table_start(w) :], w.profile
    x, u, s = w.points, w.densities, GAUSS_OFFSET
    for i in range(w.count):
        center, offset = centers[i], s * widths[i]
        x[0, i], x[1, i], x[2, i] = center - offset, center, center + offset
    for i in range(w.count):
        middle, floor = rows[0, i], rows[FLOOR, i]  # round-off could go just below a floor of zero
        even = middle + s * s * (rows[2, i] + s * s * rows[4, i])
        odd = s * (rows[1, i] + s * s * rows[3, i])
        u[0, i], u[1, i] = larger(even - odd, floor), larger(middle, floor)
        u[2, i] = larger(even + odd, floor)


@kernel
def average(w: Worker, term: Term, out: Floats) -> None:
    """Call `prepare` first. The tile must lie along the contiguous axis."""
    n = w.count
    if not w.method.place_points:
        evaluate(w, term, n, out, w.axis.centers[w.first :], w.source[w.origin + w.first :], 0)
        return
    for point in range(3):
        evaluate(w, term, n, w.scratch[point], w.points[point], w.densities[point], 0)
    left, middle, right = w.scratch[0], w.scratch[1], w.scratch[2]
    for i in range(n):
        out[i] = GAUSS_WEIGHTS[0] * (left[i] + right[i]) + GAUSS_WEIGHTS[1] * middle[i]


@summing
def integral(w: Worker, averages: Floats) -> tuple[float, float]:
    """Over the tile: the integral, and the integral of the magnitude."""
    widths = w.axis.widths[table_start(w) :]
    total = magnitude = 0.0
    for i in range(w.count):
        part = averages[i] * widths[i]
        total += part
        magnitude += abs(part)
    return total * w.volume, magnitude * w.volume
