"""Follows a tile's worth of points along dx/dt = v, by Dormand and Prince's (1980) 5(4) pair.

The points share their substeps, which keeps the loops vectorised and the error smooth in x. The few
that cross a kink or a jump in a substep are *outliers*, and are traced through it again, apart.
Backward, it finds where each face came from. Forward, it also sums the growth rate S/u.

Past an end, the terms keep their values at the end. What leaves an open end never returns, and
what meets a closed end waits there until the flow turns. Seen backward, the two swap roles.
"""

from collections.abc import Callable
from typing import Annotated

import numpy as np

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.tiles import Walk, may_go_on
from fvphase.engine.native.arrays import count_up_to, fill
from fvphase.engine.native.compiling import Routine, inlined, kernel, summing
from fvphase.engine.native.functions import NOT_LINEAR, OK, Function, Scope, evaluate, note_fault
from fvphase.engine.native.intrinsics import UNDERFLOW, call, clamp, is_set, larger, smaller
from fvphase.engine.native.structs import Buffer, Buffers, Floats, Out, Rows, Struct
from fvphase.engine.remap.nodes import Nodes, move_to
from fvphase.engine.stepping.clock import pulse_step_limit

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

CELLS_PER_FEATURE = 8  # a position is right to rtol times this many spacings
OUTLIER = 8.0  # times the tolerance. So at most one point in eight is an outlier,
LEVELS = 4  # and a tile's points come down to one in this many levels.
AT_A_JUMP = 0.01  # there, the estimate can be this fraction of the true error
OVER_A_FEATURE = 30.0  # the error of a point that has passed two cuts at once, unseen between them
MOST_SUBSTEPS = 20_000


class Flow(Struct):
    """What the points follow, and over which part of the step."""

    walk: Walk
    nodes: Nodes
    axis: AxisTables
    velocity: Function
    source: Function
    breakpoints: Floats  # of either
    is_lower_closed: int
    is_upper_closed: int
    rtol: float
    span: float  # of the step
    is_forward: int
    has_failed: int


class Points(Struct):
    """The caller fills `position`, and `density` if they go forward."""

    count: int
    position: Buffer
    growth: Buffer
    growth_inside: Buffer
    density: Buffer
    spacing: Buffer


class Tracer(Struct):
    flow: Flow
    points: Points
    level: int
    trace: Callable[[float, float], None]
    outliers: Points
    trace_outliers: Callable[[float, float], None]
    trial: Buffer
    inside: Buffer
    ones: Buffer
    change: Buffer
    errors: Buffer
    velocities: Annotated[Rows, STAGES]
    rates: Annotated[Rows, STAGES]


def new_tracer(flow: Flow, level: int = 0) -> Tracer:
    tracer = Tracer(flow=flow, points=Points(), level=level)
    tracer.trace = trace.on(tracer)
    if level + 1 < LEVELS:
        deeper = new_tracer(flow, level + 1)
        tracer.fill(outliers=deeper.points, trace_outliers=trace.on(deeper))
    return tracer


@kernel
def trace_points(tracer: Out[Tracer], count: int, is_forward: bool) -> None:
    fill(tracer.points.growth, 0.0, count)
    fill(tracer.points.growth_inside, 0.0, count)
    tracer.points.count, tracer.flow.is_forward = count, is_forward
    call(tracer.trace, 0.0, 1.0)


@Routine
def trace(tracer: Out[Tracer], done: float, goal: float) -> None:
    """Move the points from one fraction of their way to another."""
    flow, points, clock = tracer.flow, tracer.points, tracer.flow.nodes.clock
    n, length = points.count, flow.span * clock.dt + UNDERFLOW
    fill(tracer.ones, 1.0, n + 2)
    for end in range(2):  # two more points watch for the flow to turn at the ends
        points.position[n + end], points.density[n + end] = (
            flow.axis.edges[end * flow.axis.cells],
            0.0,
        )
    longest = smaller(clock.longest_step / length, 1.0)
    part = 0.5 * (goal - done) if tracer.level else smaller(longest, clock.first_step / length)
    for _ in range(MOST_SUBSTEPS):
        t = clock.time + length * (done if flow.is_forward else 1 - done)
        part = smaller(
            part, larger(pulse_step_limit(clock, t, flow.is_forward != 0) / length, 1e-13)
        )
        is_last = part >= (goal - done) * (1 - 1e-12)
        part = goal - done if is_last else part
        h = part * flow.span * clock.dt * (1 if flow.is_forward else -1)
        for stage in range(STAGES):
            progress = done + STAGE_TIMES[stage] * part
            move_to(flow.nodes, flow.span * (progress if flow.is_forward else 1 - progress))
            _take_stage(tracer, flow.walk.scope, stage, h)
        if not may_go_on(flow.walk.reduction, flow.walk.scope):
            return
        error, worst = _estimate_errors(tracer, h)
        if not is_set(tracer.trace_outliers):
            error = worst
        if error <= 1 or part < 1e-14:
            threshold = clamp(20 * error, AT_A_JUMP, OUTLIER) if error <= 1 else np.inf
            _accept(tracer, h, threshold)
            if worst > threshold:
                _trace_outliers(tracer, threshold, done, done + part)
            if is_last:
                return
            done += part
        part = smaller(
            part * clamp(0.85 * (error + UNDERFLOW) ** -0.2, 0.1, clock.most_growth), longest
        )
    flow.has_failed = 1


@kernel
def _trace_outliers(tracer: Out[Tracer], threshold: float, start: float, stop: float) -> None:
    points, outliers, k = tracer.points, tracer.outliers, 0
    for i in range(points.count):
        if tracer.errors[i] > threshold:
            _copy_point(outliers, k, points, i)
            k += 1
    outliers.count, k = k, 0
    call(tracer.trace_outliers, start, stop)
    for i in range(points.count):
        if tracer.errors[i] > threshold:
            _copy_point(points, i, outliers, k)
            k += 1


@kernel
def _copy_point(target: Out[Points], j: int, source: Points, i: int) -> None:
    target.position[j], target.density[j] = source.position[i], source.density[i]
    target.growth[j], target.growth_inside[j] = source.growth[i], source.growth_inside[i]
    target.spacing[j] = source.spacing[i]


@kernel
def _combine(out: Out[Floats], rows: Buffers, n: int, weights: int, h: float) -> None:
    """h Σ weight × stage. A stage with no weight yet may hold anything, so is not read."""
    a, last = TABLEAU[weights], weights - 1
    k0, k1, k2, k3 = rows[0], rows[min(1, last)], rows[min(2, last)], rows[min(3, last)]
    k4, k5, k6 = rows[min(4, last)], rows[min(5, last)], rows[last]
    a0, a1, a2, a3, a4, a5, a6 = a[0], a[1], a[2], a[3], a[4], a[5], a[6]
    for i in range(n):
        early = a0 * k0[i] + a1 * k1[i] + a2 * k2[i]
        out[i] = h * (early + (a3 * k3[i] + a4 * k4[i] + a5 * k5[i] + a6 * k6[i]))


@kernel
def _take_stage(tracer: Out[Tracer], scope: Out[Scope], stage: int, h: float) -> None:
    flow, n, ones = tracer.flow, tracer.points.count + 2, tracer.ones
    x, trial, inside, shift = tracer.points.position, tracer.trial, tracer.inside, tracer.change
    low, high = flow.axis.edges[0], flow.axis.edges[-1]
    if stage:
        _combine(shift, tracer.velocities, n, stage, h)
    for i in range(n):
        trial[i] = x[i] + shift[i] if stage else x[i]
        inside[i] = clamp(trial[i], low, high)
    if flow.axis.is_periodic:
        for i in range(n):
            turns = np.floor((trial[i] - low) * (1 / (high - low)))
            inside[i] = clamp(trial[i] - turns * (high - low), low, high)
    evaluate(flow.velocity, scope, n, tracer.velocities[stage], inside, ones, ones)
    if flow.is_forward:
        evaluate(flow.source, scope, n, tracer.rates[stage], inside, ones, ones)
        if stage == SOLUTION:
            _check_linearity(tracer, scope)


@kernel
def _check_linearity(tracer: Out[Tracer], scope: Out[Scope]) -> None:
    function, clock, n = tracer.flow.source, tracer.flow.nodes.clock, tracer.points.count + 2
    source, rate, u = tracer.change, tracer.rates[SOLUTION], tracer.points.density
    evaluate(function, scope, n, source, tracer.inside, u, u)
    negligible = 1 / (clock.final - clock.start)
    for i in range(n):
        # u comes in last, since a share of a tiny one would be flushed to zero.
        slack = 1e-9 * (abs(rate[i]) + negligible) * larger(abs(u[i]), 1e-280) + UNDERFLOW
        if abs(source[i] - rate[i] * u[i]) > slack and scope.fault == OK:
            note_fault(function, scope, NOT_LINEAR, tracer.inside[i], u[i], u)


@kernel
def _ends(axis: AxisTables) -> tuple[float, float]:
    return (-np.inf, np.inf) if axis.is_periodic else (axis.edges[0], axis.edges[-1])


@summing
def _estimate_errors(tracer: Out[Tracer], h: float) -> tuple[float, float]:
    """Fill the errors, as multiples of the tolerance. Gives the substep's error, and the worst."""
    flow, n, narrowest = tracer.flow, tracer.points.count, tracer.flow.axis.narrowest
    x, trial, spacing, errors = (
        tracer.points.position,
        tracer.trial,
        tracer.points.spacing,
        tracer.errors,
    )
    estimate, (low, high) = tracer.change, _ends(flow.axis)
    if tracer.level == 0:
        for i in range(n):
            spacing[i] = larger(abs(x[i + 1] - x[i]), narrowest)
        spacing[n - 1] = spacing[n - 2] if n > 1 else narrowest
    scale = 1 / (flow.rtol * (AT_A_JUMP if tracer.level else 1.0))
    _combine(estimate, tracer.velocities, n, ESTIMATE, h)
    for i in range(n):
        error = abs(estimate[i]) / (CELLS_PER_FEATURE * spacing[i])
        is_clearly_outside = larger(low - trial[i], trial[i] - high) > abs(estimate[i]) / AT_A_JUMP
        errors[i] = -scale * error if is_clearly_outside else scale * error
    for i in range(n):
        if errors[i] < 0:
            errors[i] = 0.0 if _surely_leaves(tracer, i, h, low, high) else -errors[i]
    if flow.is_forward:
        _combine(estimate, tracer.rates, n, ESTIMATE, h)
        for i in range(n):
            errors[i] += scale * abs(estimate[i])
    for i in range(n if len(flow.breakpoints) else 0):
        if abs(_breakpoints_below(flow, trial[i]) - _breakpoints_below(flow, x[i])) > 1:
            errors[i] = larger(errors[i], OVER_A_FEATURE)
    total = clipped = worst = 0.0
    for i in range(n):
        total, clipped = total + errors[i], clipped + smaller(errors[i], OUTLIER)
        worst = larger(worst, errors[i])
    mean = (total if clipped > 0.5 * OUTLIER * n else clipped) / n
    return mean + scale * abs(h) * _turning(tracer) / (CELLS_PER_FEATURE * narrowest), worst


@kernel
def _surely_leaves(tracer: Tracer, i: int, h: float, low: float, high: float) -> bool:
    """Whether a point whose substep ends outside would get there at the least speed that it met.

    A substep that is far too long can also end outside, as for dx/dt = −x.
    """
    x, is_down = tracer.points.position[i], tracer.trial[i] < low
    least = most = -h * tracer.velocities[0, i] if is_down else h * tracer.velocities[0, i]
    for stage in range(1, STAGES):
        moved = -h * tracer.velocities[stage, i] if is_down else h * tracer.velocities[stage, i]
        least, most = smaller(least, moved), larger(most, moved)
    distance = x - low if is_down else high - x
    return distance <= 0 or (least >= distance and most <= 4 * least)


@kernel
def _breakpoints_below(flow: Flow, x: float) -> float:
    low, length = flow.axis.edges[0], flow.axis.edges[-1] - flow.axis.edges[0]
    turns = np.floor((x - low) / length) if flow.axis.is_periodic else 0.0
    return turns * len(flow.breakpoints) + count_up_to(flow.breakpoints, x - turns * length)


@kernel
def _turning(tracer: Tracer) -> float:
    """If the flow at an end has gone both ways in this substep, the lesser of its two speeds."""
    turning, n = 0.0, tracer.points.count
    if not tracer.flow.velocity.is_autonomous and not tracer.flow.axis.is_periodic:
        for i in range(n, n + 2):
            up = down = 0.0
            for stage in range(STAGES):
                up, down = (
                    larger(up, tracer.velocities[stage, i]),
                    larger(down, -tracer.velocities[stage, i]),
                )
            turning = larger(turning, smaller(up, down))
    return turning


@kernel
def _accept(tracer: Out[Tracer], h: float, threshold: float) -> None:
    """Move every point but the outliers."""
    flow, points, n = tracer.flow, tracer.points, tracer.points.count
    x, trial, errors, (low, high) = points.position, tracer.trial, tracer.errors, _ends(flow.axis)
    if flow.is_forward:
        _combine(tracer.change, tracer.rates, n, SOLUTION, h)
        first, last = (
            -np.inf if flow.is_lower_closed else low,
            np.inf if flow.is_upper_closed else high,
        )
        for i in range(n):
            if errors[i] <= threshold:
                points.growth[i] += tracer.change[i]
                points.growth_inside[i] += tracer.change[i] * _part_inside(
                    x[i], trial[i], first, last
                )
    holds_low, holds_high = (
        flow.is_lower_closed != flow.is_forward,
        flow.is_upper_closed != flow.is_forward,
    )
    for i in range(n):
        is_held = (holds_low & (x[i] <= low)) | (holds_high & (x[i] >= high))
        x[i] = x[i] if is_held | (errors[i] > threshold) else clamp(trial[i], low, high)


@inlined
def _part_inside(start: float, stop: float, low: float, high: float) -> float:
    if start <= low or start >= high:
        return 0.0
    return 1.0 if low < stop < high else (clamp(stop, low, high) - start) / (stop - start)
