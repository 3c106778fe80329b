"""Follows a tile's worth of points along dx/dt = v, by Dormand and Prince's (1980) 5(4) pair.

The points share their substeps, which keeps the loops vectorised and the error smooth in x. The few
that cross a kink or a jump in a substep are *outliers*, and are traced through it again, apart.
Backward, it finds where each face came from. Forward, it also sums the growth rate S/u.

Past an end, the terms keep their values at the end. What leaves an open end never returns, and
what meets a closed end waits there until the flow turns. Seen backward, the two swap roles.
"""

import numpy as np

from fvphase.engine.compiling import Routine, inlined, kernel, summing
from fvphase.engine.intrinsics import larger, run, smaller
from fvphase.engine.nodes import set_moment
from fvphase.engine.records import CLOSED, ERROR, NOT_LINEAR, OK, PERIODIC, UNDERFLOW, Worker
from fvphase.engine.team import may_go_on
from fvphase.engine.terms import evaluate, note_fault
from fvphase.engine.tiles import clamp

TABLEAU = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ]
)
STAGE_TIMES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
STAGES, SOLUTION, ESTIMATE = 7, 6, 7

# The rows of Worker.tracer. The caller fills POSITION, and DENSITY if it goes forward.
POSITION, GROWTH, GROWTH_INSIDE, DENSITY, SPACING, ONES, TRIAL, INSIDE, SUM, ERRORS = range(10)
VELOCITIES = ERRORS + 1
RATES = VELOCITIES + STAGES
TRACER_ROWS = RATES + STAGES

CELLS_PER_FEATURE = 8  # a position is right to rtol times this many spacings
OUTLIER = 8.0  # times the tolerance. So at most one point in eight is an outlier,
TRACER_LEVELS = 4  # and a tile's points come down to one in this many levels.
AT_A_JUMP = 0.01  # there, the estimate can be this fraction of the true error
MOST_SUBSTEPS = 20_000


@kernel
def trace_tile(w: Worker, count: int, is_forward: bool) -> None:
    """Move the points in `w.tracer` over the first `w.span` of the step, in either direction."""
    growth, growth_inside = w.tracer[GROWTH], w.tracer[GROWTH_INSIDE]
    for i in range(count):
        growth[i] = growth_inside[i] = 0.0
    w.tracer_count, w.is_forward = count, is_forward
    w.traced, w.trace_to, w.tracer_level = 0.0, 1.0, 0
    run(w.method.trace, w)


@Routine
def trace(w: Worker) -> None:
    """Move the points from the fraction `w.traced` of their way to `w.trace_to`."""
    rows, n, length, done, goal = w.tracer, w.tracer_count, w.span * w.dt, w.traced, w.trace_to
    ones = rows[ONES]
    for i in range(n + 2):
        ones[i] = 1.0
    for end in range(2):  # two more points watch for the flow to turn at the ends
        rows[POSITION, n + end], rows[DENSITY, n + end] = w.axis.edges[end * w.axis.cells], 0.0
    longest = smaller(w.time_resolution / (length + UNDERFLOW), 1.0)
    first = w.first_step / (length + UNDERFLOW)
    part = 0.5 * (goal - done) if w.tracer_level else smaller(longest, first)
    for _ in range(MOST_SUBSTEPS):
        is_last = part >= (goal - done) * (1 - 1e-12)
        part = goal - done if is_last else part
        h = part * length * (1 if w.is_forward else -1)
        for stage in range(STAGES):
            progress = done + STAGE_TIMES[stage] * part
            set_moment(w, w.span * (progress if w.is_forward else 1 - progress))
            _take_stage(w, stage, h)
        if not may_go_on(w):
            return
        error, worst = _estimate_errors(w, h)
        if error <= 1 or part < 1e-14:
            threshold = clamp(20 * error, AT_A_JUMP, OUTLIER) if error <= 1 else np.inf
            _accept(w, h, threshold)
            if worst > threshold:
                _trace_outliers(w, threshold, done, done + part)
            if is_last:
                return
            done += part
        part = smaller(
            part * clamp(0.85 * (error + UNDERFLOW) ** -0.2, 0.1, w.most_growth), longest
        )
    w.tally[ERROR] = 1e300  # so that the step is taken again, shorter


@kernel
def _trace_outliers(w: Worker, threshold: float, start: float, stop: float) -> None:
    rows, n, count = w.tracer, w.tracer_count, 0
    below = rows[TRACER_ROWS:]
    for i in range(n):
        if rows[ERRORS, i] > threshold:
            for row in range(SPACING + 1):
                below[row, count] = rows[row, i]
            count += 1
    w.tracer, w.tracer_count, w.tracer_level = below, count, w.tracer_level + 1
    w.traced, w.trace_to = start, stop
    run(w.method.trace, w)
    w.tracer, w.tracer_count, w.tracer_level, count = rows, n, w.tracer_level - 1, 0
    for i in range(n):
        if rows[ERRORS, i] > threshold:
            for row in range(GROWTH_INSIDE + 1):
                rows[row, i] = below[row, count]
            count += 1


@kernel
def _combine(w: Worker, first_row: int, weights: int, h: float) -> None:
    """SUM = h Σ weight × stage. A stage with no weight yet may hold anything, so is not read."""
    rows, a, last = w.tracer, TABLEAU[weights], first_row + weights - 1
    k0, k1, k2 = rows[first_row], rows[min(first_row + 1, last)], rows[min(first_row + 2, last)]
    k3, k4 = rows[min(first_row + 3, last)], rows[min(first_row + 4, last)]
    k5, k6, out = rows[min(first_row + 5, last)], rows[last], rows[SUM]
    a0, a1, a2, a3, a4, a5, a6 = a[0], a[1], a[2], a[3], a[4], a[5], a[6]
    for i in range(w.tracer_count + 2):
        early = a0 * k0[i] + a1 * k1[i] + a2 * k2[i]
        out[i] = h * (early + (a3 * k3[i] + a4 * k4[i] + a5 * k5[i] + a6 * k6[i]))


@kernel
def _take_stage(w: Worker, stage: int, h: float) -> None:
    rows, n, axis = w.tracer, w.tracer_count + 2, w.axis
    x, trial, inside, ones = rows[POSITION], rows[TRIAL], rows[INSIDE], rows[ONES]
    low, high = axis.edges[0], axis.edges[-1]
    if stage:
        _combine(w, VELOCITIES, stage, h)
    shift = rows[SUM]
    for i in range(n):
        trial[i] = x[i] + shift[i] if stage else x[i]
        inside[i] = clamp(trial[i], low, high)
    if axis.sides[0] == PERIODIC:
        for i in range(n):
            turns = np.floor((trial[i] - low) * (1 / (high - low)))
            inside[i] = clamp(trial[i] - turns * (high - low), low, high)
    evaluate(w, axis.velocity, n, rows[VELOCITIES + stage], inside, ones, 0)
    if w.is_forward:
        evaluate(w, w.source_term, n, rows[RATES + stage], inside, ones, 0)
        if stage == SOLUTION:
            _check_linearity(w)


@kernel
def _check_linearity(w: Worker) -> None:
    rows, n = w.tracer, w.tracer_count + 2
    source, rate, u = rows[SUM], rows[RATES + SOLUTION], rows[DENSITY]
    evaluate(w, w.source_term, n, source, rows[INSIDE], u, 0)
    negligible = 1 / (w.final - w.start)
    for i in range(n):
        slack = 1e-9 * abs(u[i]) * (abs(rate[i]) + negligible) + UNDERFLOW
        if abs(source[i] - rate[i] * u[i]) > slack and w.fault == OK:
            note_fault(w, w.source_term, NOT_LINEAR, rows[INSIDE, i], u[i], 0)


@kernel
def _ends(w: Worker) -> tuple[float, float]:
    edges = w.axis.edges
    return (-np.inf, np.inf) if w.axis.sides[0] == PERIODIC else (edges[0], edges[-1])


@summing
def _estimate_errors(w: Worker, h: float) -> tuple[float, float]:
    """Fill ERRORS, as multiples of the tolerance. Gives the substep's error, and the worst."""
    rows, n, narrowest = w.tracer, w.tracer_count, w.axis.narrowest
    x, trial, spacing, errors = rows[POSITION], rows[TRIAL], rows[SPACING], rows[ERRORS]
    estimate, (low, high) = rows[SUM], _ends(w)
    if w.tracer_level == 0:
        for i in range(n):
            spacing[i] = larger(abs(x[i + 1] - x[i]), narrowest)
        spacing[n - 1] = spacing[n - 2] if n > 1 else narrowest
    scale = 1 / (w.method.rtol * (AT_A_JUMP if w.tracer_level else 1.0))
    _combine(w, VELOCITIES, ESTIMATE, h)
    for i in range(n):
        error = abs(estimate[i]) / (CELLS_PER_FEATURE * spacing[i])
        is_clearly_outside = larger(low - trial[i], trial[i] - high) > abs(estimate[i]) / AT_A_JUMP
        errors[i] = 0.0 if is_clearly_outside else scale * error
    if w.is_forward:
        _combine(w, RATES, ESTIMATE, h)
        for i in range(n):
            errors[i] += scale * abs(estimate[i])
    total = clipped = worst = 0.0
    for i in range(n):
        total, clipped = total + errors[i], clipped + smaller(errors[i], OUTLIER)
        worst = larger(worst, errors[i])
    mean = (total if clipped > 0.5 * OUTLIER * n else clipped) / n
    return mean + scale * abs(h) * _turning(w) / (CELLS_PER_FEATURE * narrowest), worst


@kernel
def _turning(w: Worker) -> float:
    """If the flow at an end has gone both ways in this substep, the lesser of its two speeds."""
    turning = 0.0
    if w.axis.is_unsteady and w.axis.sides[0] != PERIODIC:
        for i in range(w.tracer_count, w.tracer_count + 2):
            up = down = 0.0
            for stage in range(VELOCITIES, RATES):
                up, down = larger(up, w.tracer[stage, i]), larger(down, -w.tracer[stage, i])
            turning = larger(turning, smaller(up, down))
    return turning


@kernel
def _accept(w: Worker, h: float, threshold: float) -> None:
    """Move every point but the outliers."""
    rows, n, sides = w.tracer, w.tracer_count, w.axis.sides
    x, trial, errors, (low, high) = rows[POSITION], rows[TRIAL], rows[ERRORS], _ends(w)
    if w.is_forward:
        _combine(w, RATES, SOLUTION, h)
        first = -np.inf if sides[0] == CLOSED else low
        last = np.inf if sides[1] == CLOSED else high
        for i in range(n):
            if errors[i] <= threshold:
                rows[GROWTH, i] += rows[SUM, i]
                rows[GROWTH_INSIDE, i] += rows[SUM, i] * _part_inside(x[i], trial[i], first, last)
    holds_low = (sides[0] == CLOSED) != bool(w.is_forward)
    holds_high = (sides[1] == CLOSED) != bool(w.is_forward)
    for i in range(n):
        is_held = (holds_low & (x[i] <= low)) | (holds_high & (x[i] >= high))
        x[i] = x[i] if is_held | (errors[i] > threshold) else clamp(trial[i], low, high)


@inlined
def _part_inside(start: float, stop: float, low: float, high: float) -> float:
    if start <= low or start >= high:
        return 0.0
    return 1.0 if low < stop < high else (clamp(stop, low, high) - start) / (stop - start)
