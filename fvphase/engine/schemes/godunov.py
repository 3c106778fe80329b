"""The flux f(u) through a face, where it is stated, or is u times a velocity that depends on u.

Godunov's flux, in Osher's (1984) form, is the least f between the two face values if u rises across
the face, and the greatest if it falls. It needs no derivative and picks the entropy solution.
Across a small jump, f at the two ends and the middle finds it. A *rough* face samples f finely.

Where f has an inflection inside a jump, slopes steeper than minmod's lead to a wrong weak solution
(Kurganov, Petrova and Popov 2007), even if they are used only in the shock's tail. So while any
rough face shows an inflection, every cell with a kink takes minmod's slope. Both thresholds fall
as the grid is refined, but more slowly than a smooth solution's differences do.
"""

import math
from collections.abc import Callable

import numpy as np

from fvphase.engine.mesh.breakpoints import SamplePoints, broadcast_fields
from fvphase.engine.mesh.tiles import Tile, touches
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, inlined, kernel
from fvphase.engine.native.functions import Function, Scope, evaluate
from fvphase.engine.native.intrinsics import larger, prefer_wide_vectors, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.schemes.muscl import within_both

# As fractions of u's range, on an axis of 1,000 cells: a jump at a face, and a second difference.
ROUGH_JUMP, KINK = 0.005, 1.5e-4
SAMPLES = 16
LEAST_DIFFERENCE_STEP = 1e-140  # its square does not underflow
RELATIVE_DIFFERENCE_STEP = 1e-7  # of u, so that equal face values still give a difference quotient


class Riemann(Struct):
    """The Riemann problems at a tile's faces. Its buffers start one face before the first."""

    function: Function
    is_velocity: int
    vanishes_at_zero: int  # f is 0 where u is
    difference_step: float  # a change in u that a stated flux shows, also where u is 0
    face_positions: Floats  # of the whole axis's faces
    rows: Floats  # of the function's fields, at the faces
    samples: SamplePoints
    solve: Callable[[Tile, Scope, Floats, Floats, Floats, int, int], None]
    u_range: float
    is_non_convex: int  # as the last pass found
    saw_inflection: int
    flux: Buffer
    speed: Buffer  # of the fastest wave or individual
    slope: Buffer  # of f between the two states
    at_left: Buffer  # f
    at_right: Buffer
    second_difference: Buffer  # f at the two states, less twice f between them
    middle: Buffer


@kernel
def kink_threshold(riemann: Riemann, cells: int) -> float:
    """The second difference of u above which a cell takes minmod's slope."""
    coarseness = 1000 / cells
    threshold = KINK * coarseness * math.sqrt(coarseness) * riemann.u_range
    return threshold if riemann.is_non_convex else 1e300


@inlined
def _better(rising: bool, a: float, b: float) -> float:
    return smaller(a, b) if rising else larger(a, b)


@Routine
def solve_riemann(
    riemann: Out[Riemann],
    tile: Tile,
    scope: Out[Scope],
    line: Floats,
    left: Floats,
    right: Floats,
    start: int,
    stop: int,
) -> None:
    """For faces `start` up to `stop`, with the states `left[0]` and `right[0]` at the first."""
    prefer_wide_vectors()
    n, k, middle = stop - start, start + 1, riemann.middle
    x, rows = riemann.face_positions[tile.first + k :], riemann.rows[max(start, 0) :]
    for j in range(n):
        middle[j] = (left[j] + right[j]) * (0.5 - 0.5 * RELATIVE_DIFFERENCE_STEP)
    for j in range(0 if riemann.is_velocity else n):  # towards 0, but never across it
        difference_step = math.copysign(riemann.difference_step, middle[j])
        middle[j] += (
            difference_step if abs(middle[j]) < 2 * riemann.difference_step else -difference_step
        )
    evaluate(riemann.function, scope, n, riemann.at_left[k:], x, left, rows)
    evaluate(riemann.function, scope, n, riemann.at_right[k:], x, right, rows)
    evaluate(riemann.function, scope, n, riemann.second_difference[k:], x, middle, rows)
    if riemann.is_velocity:  # each has a loop with no choice in it
        _smooth_faces(riemann, left, right, max(k, 0), n, True)
    else:
        _smooth_faces(riemann, left, right, max(k, 0), n, False)
    # What is left of each jump once the cells have their slopes.
    jumps, largest = middle, 0.0
    for j in range(tile.count + 1):
        across = line[j + 3] - line[j + 2]
        sloped = within_both(across, line[j + 2] - line[j + 1], line[j + 4] - line[j + 3])
        jumps[j] = abs(across - sloped)
        largest = larger(largest, jumps[j])
    threshold = ROUGH_JUMP * math.sqrt(smaller(1000 / tile.axis.cells, 1.0)) * riemann.u_range
    for j in range(max(start, 0), min(stop, tile.count + 1) if largest > threshold else 0):
        if jumps[j] > threshold:
            # Extrapolated ghost cells are left out, and so is the outside of a closed end.
            low = 2 if touches(tile, 0) and start <= 0 else 3 if touches(tile, 0) else 0
            high = tile.count + (6 if not touches(tile, 1) else 4 if stop > tile.count else 3)
            nearby = line[max(j, low) : min(j + 6, high)]
            _rough_face(riemann, tile, scope, nearby, j, left[j - start], right[j - start])


@inlined
def _smooth_faces(
    riemann: Out[Riemann], left: Floats, right: Floats, first: int, n: int, is_velocity: bool
) -> None:
    """It turns the function's three values into fluxes."""
    for j in range(n):
        a, b, m, k = left[j], right[j], riemann.middle[j], np.uint64(first + j)
        v_a, v_b, v_m = riemann.at_left[k], riemann.at_right[k], riemann.second_difference[k]
        at_a, at_b, at_m = (a * v_a, b * v_b, m * v_m) if is_velocity else (v_a, v_b, v_m)
        is_between = (a < m) != (b < m)
        inner = at_m if is_between else at_a
        least, most = smaller(smaller(at_a, at_b), inner), larger(larger(at_a, at_b), inner)
        riemann.flux[k] = least if a <= b else most
        run, rise = (b if is_between else m) - a, (at_b if is_between else at_m) - at_a
        inverse = 1 / (run if run != 0 else 1.0)
        bend = (at_a + at_b - 2 * inner + rise * inverse * (2 * m - a - b)) * is_between
        steepest = (abs(rise) + abs(bend)) * abs(inverse)
        individuals = larger(larger(abs(v_a), abs(v_b)), abs(v_m)) if is_velocity else 0.0
        riemann.speed[k] = larger(individuals, steepest)
        riemann.slope[k], riemann.second_difference[k] = rise * inverse, bend
        riemann.at_left[k], riemann.at_right[k] = at_a, at_b


@kernel
def _rough_face(
    riemann: Out[Riemann], tile: Tile, scope: Out[Scope], nearby: Floats, j: int, a: float, b: float
) -> None:
    """Sample f over the range that u takes in the cells around the face."""
    samples, low, high = riemann.samples, nearby[0], nearby[0]
    for value in nearby:
        low, high = smaller(low, value), larger(high, value)
    u, f, spacing = samples.u, samples.values, (high - low) / (SAMPLES - 1)
    samples.count = SAMPLES
    fill(samples.x, riemann.face_positions[tile.first + j + 1], SAMPLES)
    broadcast_fields(samples, riemann.function, riemann.rows[j:])
    for k in range(SAMPLES):
        u[k] = smaller(low + k * spacing, high)
    evaluate(riemann.function, scope, SAMPLES, f, samples.x, u, samples.rows)

    # At an end, only waves that run into the grid can limit the step.
    inward = 1 if j == 0 and touches(tile, 0) else -1 if j == tile.count and touches(tile, 1) else 0
    inward *= riemann.vanishes_at_zero
    speed, size, convex, concave, steepest = riemann.speed[j + 1], 0.0, 0.0, 0.0, 0.0
    if inward:
        inside = b if inward > 0 else a
        speed = (
            abs(riemann.flux[j + 1] / inside) if inward * riemann.flux[j + 1] * inside < 0 else 0.0
        )
    for k in range(SAMPLES):
        if riemann.is_velocity:
            speed = speed if inward else larger(speed, abs(f[k]))
            f[k] *= u[k]
        size = larger(size, abs(f[k]))
        if k > 0:
            steepest = larger(
                steepest, inward * (f[k] - f[k - 1]) if inward else abs(f[k] - f[k - 1])
            )
        if k > 1:
            bend = f[k - 2] - 2 * f[k - 1] + f[k]
            convex, concave = larger(convex, bend), larger(concave, -bend)
    riemann.speed[j + 1] = larger(speed, steepest / spacing if steepest > 1e-12 * size else 0.0)
    riemann.saw_inflection |= smaller(convex, concave) > 1e-12 * size
    for k in range(SAMPLES):
        if smaller(a, b) <= u[k] <= larger(a, b):
            riemann.flux[j + 1] = _better(a <= b, riemann.flux[j + 1], f[k])
