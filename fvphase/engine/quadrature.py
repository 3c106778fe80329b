"""The average of a user function over each cell of a tile, to the order of the scheme.

Upwind and MUSCL use the midpoint rule. The others use three Gauss points of the cell's profile.
"""

from fvphase.engine.compiling import Routine, kernel, summing
from fvphase.engine.intrinsics import larger, run
from fvphase.engine.profile import FLOOR, GAUSS_OFFSET, GAUSS_WEIGHTS
from fvphase.engine.records import Term, Worker
from fvphase.engine.structs import Floats
from fvphase.engine.terms import evaluate
from fvphase.engine.tiles import load_source


@kernel
def prepare(w: Worker, gauss_line: int) -> None:
    if w.method.place_points:
        w.gauss_line = gauss_line
        run(w.method.place_points, w)


@Routine
def place_points(w: Worker) -> None:
    """Fill `w.points` and `w.densities` with x and u at the Gauss points."""
    load_source(w)
    run(w.method.fit_profile, w)
    centers, widths, rows = w.axis.centers[w.first :], w.axis.widths[w.first :], w.profile
    c0, c1, c2, c3, c4, floors = rows[0], rows[1], rows[2], rows[3], rows[4], rows[FLOOR]
    for point in range(3):
        s, x, u = (point - 1) * GAUSS_OFFSET, w.points[point], w.densities[point]
        for i in range(w.count):
            x[i] = centers[i] + s * widths[i]
        for i in range(w.count):
            # Round-off could leave a zero of the profile just below zero.
            u[i] = larger(c0[i] + s * (c1[i] + s * (c2[i] + s * (c3[i] + s * c4[i]))), floors[i])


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
    widths = w.axis.widths[w.first * w.axis.stretched :]
    total = magnitude = 0.0
    for i in range(w.count):
        part = averages[i] * widths[i]
        total += part
        magnitude += abs(part)
    return total * w.volume, magnitude * w.volume
