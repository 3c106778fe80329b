"""Follows a tile's worth of points along dx/dt = v, by Dormand and Prince's (1980) 5(4) pair.

The points share their substeps, which keeps the loops vectorised and the error smooth in x.
Backward, it finds where each face came from. Forward, it also sums the growth rate S/u.

Past an end, the terms keep their values at the end. What leaves an open end never returns, and
what meets a closed end waits there until the flow turns. Seen backward, the two swap roles.
"""

import numpy as np

from fvphase.engine.compiling import Routine, inlined, kernel, summing
from fvphase.engine.intrinsics import larger, smaller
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
POSITION, DENSITY, GROWTH, GROWTH_INSIDE, ONES, TRIAL, INSIDE, SUM, VELOCITIES = range(9)
RATES = VELOCITIES + STAGES
TRACER_ROWS = RATES + STAGES

CELLS_PER_FEATURE = 8  # a position is right to rtol times this many spacings
MOST_SUBSTEPS = 20_000


@Routine
def trace(w: Worker) -> None:
    """Move `w.tracer_count` points over the first `w.span` of the step, in either direction."""
    rows, n, length = w.tracer, w.tracer_count, w.span * w.dt
    for i in range(n + 2):
        rows[GROWTH, i] = rows[GROWTH_INSIDE, i] = 0.0
        rows[ONES, i] = 1.0
    for end in range(2):  # two more points watch for the flow to turn at the ends
        rows[POSITION, n + end], rows[DENSITY, n + end] = w.axis.edges[end * w.axis.cells], 0.0
    done, longest = 0.0, smaller(w.time_resolution / (length + UNDERFLOW), 1.0)
    part = longest
    for _ in range(MOST_SUBSTEPS):
        is_last = part >= (1 - done) * (1 - 1e-12)
        part = 1 - done if is_last else part
        h = part * length * (1 if w.is_forward else -1)
        for stage in range(STAGES):
            progress = done + STAGE_TIMES[stage] * part
            set_moment(w, w.span * (progress if w.is_forward else 1 - progress))
            _take_stage(w, stage, h)
        if not may_go_on(w):
            return
        error = _error(w, h) / w.method.rtol
        if error <= 1 or part < 1e-14:
            _accept(w, h)
            if is_last:
                return
            done += part
        part = smaller(part * clamp(0.85 * (error + UNDERFLOW) ** -0.2, 0.1, 5.0), longest)
    w.tally[ERROR] = 1e300  # so that the step is taken again, shorter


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


@summing
def _error(w: Worker, h: float) -> float:
    """The points' mean error. A largest error would always be that of a point on some kink."""
    rows, n, axis = w.tracer, w.tracer_count, w.axis
    trial, errors, total = rows[TRIAL], rows[SUM], 0.0
    low, high = (-np.inf, np.inf) if axis.sides[0] == PERIODIC else (axis.edges[0], axis.edges[-1])
    if w.is_forward:
        _combine(w, RATES, ESTIMATE, h)
        for i in range(n):
            total += abs(errors[i])
    _combine(w, VELOCITIES, ESTIMATE, h)
    x, narrowest = rows[POSITION], axis.narrowest
    for i in range(max(n - 1, 1)):
        error = larger(
            _relevant(errors[i], trial[i], low, high),
            _relevant(errors[i + 1], trial[i + 1], low, high),
        )
        spacing = larger(abs(x[i + 1] - x[i]), narrowest)
        total += error / (CELLS_PER_FEATURE * spacing)
    turning = 0.0
    if axis.is_unsteady and axis.sides[0] != PERIODIC:
        for i in range(n, n + 2):
            up = down = 0.0
            for stage in range(VELOCITIES, RATES):
                up, down = larger(up, rows[stage, i]), larger(down, -rows[stage, i])
            turning = larger(turning, smaller(up, down))
    return total / n + abs(h) * turning / (CELLS_PER_FEATURE * narrowest)


@inlined
def _relevant(error: float, x: float, low: float, high: float) -> float:
    """Where exactly a point ends up outside hardly matters."""
    return abs(error) * (1e-4 if larger(low - x, x - high) > 10 * abs(error) else 1.0)


@kernel
def _accept(w: Worker, h: float) -> None:
    rows, n, axis = w.tracer, w.tracer_count, w.axis
    x, trial = rows[POSITION], rows[TRIAL]
    low, high = (-np.inf, np.inf) if axis.sides[0] == PERIODIC else (axis.edges[0], axis.edges[-1])
    if w.is_forward:
        _combine(w, RATES, SOLUTION, h)
        exits = (
            -np.inf if axis.sides[0] == CLOSED else low,
            np.inf if axis.sides[1] == CLOSED else high,
        )
        for i in range(n):
            rows[GROWTH, i] += rows[SUM, i]
            rows[GROWTH_INSIDE, i] += rows[SUM, i] * _part_inside(
                x[i], trial[i], exits[0], exits[1]
            )
    holds_low = (axis.sides[0] == CLOSED) != bool(w.is_forward)
    holds_high = (axis.sides[1] == CLOSED) != bool(w.is_forward)
    for i in range(n):
        is_held = (holds_low & (x[i] <= low)) | (holds_high & (x[i] >= high))
        x[i] = x[i] if is_held else clamp(trial[i], low, high)


@inlined
def _part_inside(start: float, stop: float, low: float, high: float) -> float:
    if start <= low or start >= high:
        return 0.0
    return 1.0 if low < stop < high else (clamp(stop, low, high) - start) / (stop - start)
