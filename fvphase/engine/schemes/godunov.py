"""Godunov's flux for a nonlinear f(u), which is stated, or is u times a velocity that takes u.

In Osher's (1984) form, the flux between the face values a and b is

    min f(u) over a ≤ u ≤ b   if a ≤ b,        max f(u) over b ≤ u ≤ a   otherwise.

It needs no derivative and picks the entropy solution. It is monotone, and has the order and the
stability limit of the reconstruction. Across a small jump, the extremum is taken from f at a, b and
their midpoint. At a *rough* face, where the jump is large, f is sampled more finely.

Where f has an inflection inside a jump, slopes steeper than minmod's lead to a wrong weak solution
(Kurganov, Petrova and Popov 2007), even if they are used only in the shock's tail. So while any
rough face shows an inflection, every cell with a kink takes minmod's slope.
"""

import math
from collections.abc import Callable

import numpy as np

from fvphase.engine.mesh.breakpoints import SamplePoints, broadcast_fields
from fvphase.engine.mesh.stencils import GHOSTS
from fvphase.engine.mesh.tiles import Tile, touches
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, inlined, kernel
from fvphase.engine.native.functions import Function, Scope, evaluate
from fvphase.engine.native.intrinsics import HUGE, larger, prefer_wide_vectors, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.schemes.muscl import within_both

# The least jump at a rough face, and the least second difference at a kink, as fractions of u's
# range on an axis of REFERENCE_CELLS. They fall as √Δx and Δx^1.5. That is more slowly than a
# smooth solution's differences do, so on a fine enough grid only shocks exceed them.
ROUGH_JUMP = 0.005
KINK = 1.5e-4
REFERENCE_CELLS = 1000
SAMPLES = 16  # of f, at a rough face
FLUX_ROUND_OFF = 1e-12  # differences between samples below this fraction of |f| are ignored
# The midpoint is moved by this fraction of u, so that equal face values still give a difference
# quotient for f′.
RELATIVE_DIFFERENCE_STEP = 1e-7
LEAST_DIFFERENCE_STEP = 1e-140  # its square does not underflow


class Riemann(Struct):
    """The Riemann problems at a tile's faces. Its buffers start one face before the first."""

    function: Function
    is_velocity: int  # the function is a velocity v, and f is u v. Otherwise it is f.
    vanishes_at_zero: int  # f(0) = 0
    difference_step: float  # a change in u that changes a stated flux measurably, even at u = 0
    face_positions: Floats  # along the whole axis
    rows: Floats  # the function's fields, at the faces
    samples: SamplePoints  # work space for a rough face
    solve: Callable[[Tile, Scope, Floats, Floats, Floats, int, int], None]
    # From the pass before.
    u_range: float  # the greatest u less the least
    is_non_convex: int  # f has an inflection at some rough face
    # The results.
    saw_inflection: int  # at a rough face of this tile
    flux: Buffer
    speed: Buffer  # of the fastest wave or individual
    slope: Buffer  # (f(b) − f(a)) / (b − a), which is the speed of a shock between them
    at_left: Buffer  # f(a)
    at_right: Buffer  # f(b)
    second_difference: Buffer  # f(a) − 2 f(midpoint) + f(b)
    middle: Buffer  # work space


@kernel
def kink_threshold(riemann: Riemann, cells: int) -> float:
    """The second difference of u above which a cell takes minmod's slope."""
    coarseness = REFERENCE_CELLS / cells
    threshold = KINK * coarseness * math.sqrt(coarseness) * riemann.u_range
    return threshold if riemann.is_non_convex else HUGE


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
    """For faces `start` up to `stop`, with the values `left[0]` and `right[0]` at the first.

    `line` holds the cell averages. At a closed boundary, the range leaves that face out.
    """
    prefer_wide_vectors()
    n = stop - start
    k = start + 1  # the first face's place in the buffers
    x = riemann.face_positions[tile.first + k :]
    rows = riemann.rows[max(start, 0) :]

    middle = riemann.middle
    for j in range(n):
        middle[j] = (left[j] + right[j]) * (0.5 - 0.5 * RELATIVE_DIFFERENCE_STEP)
    if not riemann.is_velocity:
        for j in range(n):  # step towards 0, or away from it if the step could cross it
            away = math.copysign(riemann.difference_step, middle[j])
            middle[j] += away if abs(middle[j]) < 2 * riemann.difference_step else -away

    # The function's values go where `_smooth_faces` replaces them with its results.
    evaluate(riemann.function, scope, n, riemann.at_left[k:], x, left, rows)
    evaluate(riemann.function, scope, n, riemann.at_right[k:], x, right, rows)
    evaluate(riemann.function, scope, n, riemann.second_difference[k:], x, middle, rows)
    if riemann.is_velocity:  # a constant argument gives each a loop without branches
        _smooth_faces(riemann, left, right, max(k, 0), n, True)
    else:
        _smooth_faces(riemann, left, right, max(k, 0), n, False)

    # A face is rough if much of its jump is left once the cells have minmod's slopes.
    jumps = riemann.middle
    largest = 0.0
    for j in range(tile.count + 1):
        across = line[j + 3] - line[j + 2]
        sloped = within_both(across, line[j + 2] - line[j + 1], line[j + 4] - line[j + 3])
        jumps[j] = abs(across - sloped)
        largest = larger(largest, jumps[j])
    coarseness = smaller(REFERENCE_CELLS / tile.axis.cells, 1.0)
    threshold = ROUGH_JUMP * math.sqrt(coarseness) * riemann.u_range
    if not largest > threshold:
        return

    # Of the ghost cells at a boundary, only the value outside an open one bounds the samples.
    low, high = 0, tile.count + 2 * GHOSTS
    if touches(tile, 0):
        low = GHOSTS - 1 if start <= 0 else GHOSTS
    if touches(tile, 1):
        high = tile.count + (GHOSTS + 1 if stop > tile.count else GHOSTS)
    for j in range(max(start, 0), min(stop, tile.count + 1)):
        if jumps[j] > threshold:
            nearby = line[max(j, low) : min(j + 2 * GHOSTS, high)]
            _rough_face(riemann, tile, scope, nearby, j, left[j - start], right[j - start])


@inlined
def _smooth_faces(
    riemann: Out[Riemann], left: Floats, right: Floats, first: int, n: int, is_velocity: bool
) -> None:
    """Find the results from the function's values at a, b and the displaced midpoint m."""
    for j in range(n):
        k = np.uint64(first + j)  # unsigned, which spares the test for a negative index
        a, b, m = left[j], right[j], riemann.middle[j]
        v_a, v_b, v_m = riemann.at_left[k], riemann.at_right[k], riemann.second_difference[k]
        at_a, at_b, at_m = (a * v_a, b * v_b, m * v_m) if is_velocity else (v_a, v_b, v_m)

        # If a and b nearly agree, m lies outside them, and serves only for the slope.
        is_between = (a < m) != (b < m)
        inner = at_m if is_between else at_a
        least = smaller(smaller(at_a, at_b), inner)
        most = larger(larger(at_a, at_b), inner)
        riemann.flux[k] = least if a <= b else most

        run = (b if is_between else m) - a
        rise = (at_b if is_between else at_m) - at_a
        inverse = 1 / (run if run != 0 else 1.0)
        # The last term allows for the displacement of m.
        bend = at_a + at_b - 2 * inner + rise * inverse * (2 * m - a - b)
        bend = bend if is_between else 0.0
        steepest = (abs(rise) + abs(bend)) * abs(inverse)  # of the chords from m to a and to b
        individuals = larger(larger(abs(v_a), abs(v_b)), abs(v_m)) if is_velocity else 0.0
        riemann.speed[k] = larger(individuals, steepest)
        riemann.slope[k] = rise * inverse
        riemann.second_difference[k] = bend
        riemann.at_left[k] = at_a
        riemann.at_right[k] = at_b


@kernel
def _rough_face(
    riemann: Out[Riemann], tile: Tile, scope: Out[Scope], nearby: Floats, j: int, a: float, b: float
) -> None:
    """Improve the flux and the speed at face j, from samples of f over the range of `nearby`."""
    spacing = _sample_function(riemann, tile, scope, nearby, j)
    u, f = riemann.samples.u, riemann.samples.values

    # At a boundary, if f(0) = 0, only inward waves and the end cell's emptying limit the step.
    inward = 0
    if riemann.vanishes_at_zero and j == 0 and touches(tile, 0):
        inward = 1
    elif riemann.vanishes_at_zero and j == tile.count and touches(tile, 1):
        inward = -1

    # The speed of the individuals.
    flux = riemann.flux[j + 1]
    speed = riemann.speed[j + 1]
    if inward:
        inside = b if inward > 0 else a
        is_leaving = inward * flux * inside < 0  # the cell inside must not be overdrawn
        speed = abs(flux / inside) if is_leaving else 0.0
    if riemann.is_velocity:
        for k in range(SAMPLES):
            if not inward:
                speed = larger(speed, abs(f[k]))
            f[k] *= u[k]

    # The speed of the waves, the signs of f″, and the extremum of f between a and b.
    size = steepest = convex = concave = 0.0
    for k in range(SAMPLES):
        size = larger(size, abs(f[k]))
        if k > 0:
            rise = f[k] - f[k - 1]
            steepest = larger(steepest, inward * rise if inward else abs(rise))
        if k > 1:
            bend = f[k - 2] - 2 * f[k - 1] + f[k]
            convex = larger(convex, bend)
            concave = larger(concave, -bend)
        if smaller(a, b) <= u[k] <= larger(a, b):
            flux = smaller(flux, f[k]) if a <= b else larger(flux, f[k])
    noise = FLUX_ROUND_OFF * size
    riemann.flux[j + 1] = flux
    riemann.speed[j + 1] = larger(speed, steepest / spacing if steepest > noise else 0.0)
    riemann.saw_inflection |= smaller(convex, concave) > noise


@kernel
def _sample_function(
    riemann: Out[Riemann], tile: Tile, scope: Out[Scope], nearby: Floats, j: int
) -> float:
    """At face j, for evenly spaced u over the range of `nearby`. Returns their spacing."""
    samples = riemann.samples
    low = high = nearby[0]
    for value in nearby:
        low = smaller(low, value)
        high = larger(high, value)
    spacing = (high - low) / (SAMPLES - 1)
    samples.count = SAMPLES
    fill(samples.x, riemann.face_positions[tile.first + j + 1], SAMPLES)
    broadcast_fields(samples, riemann.function, riemann.rows[j:])
    for k in range(SAMPLES):
        samples.u[k] = smaller(low + k * spacing, high)
    evaluate(riemann.function, scope, SAMPLES, samples.values, samples.x, samples.u, samples.rows)
    return spacing
