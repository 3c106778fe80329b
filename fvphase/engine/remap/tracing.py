"""Traces characteristics, dx/dt = v, by Dormand and Prince's (1980) 5(4) pair.

Traced backward, a face gives its departure point. Traced forward, a point also integrates the
growth rate S/u along its path.

Up to a tile of points share their substeps, which keeps the loops vectorised and the error smooth
in x. The few that cross a kink or a jump in a substep are *outliers*. They are traced through that
substep again, in shorter ones, by a tracer of the next *level*.

Beyond a boundary, the terms keep their values on it. Going forward, a point that reaches an open
boundary never returns, and one that reaches a closed boundary waits there until the flow turns.
Going backward, it is the other way round.
"""

from collections.abc import Callable
from typing import Annotated

import numpy as np

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.tiles import Walk, may_go_on
from fvphase.engine.native.arrays import count_up_to, fill
from fvphase.engine.native.compiling import Routine, inlined, kernel, summing
from fvphase.engine.native.functions import NOT_LINEAR, OK, Function, Scope, evaluate, note_fault
from fvphase.engine.native.intrinsics import (
    ROUND_OFF,
    SMALLEST_U,
    UNDERFLOW,
    call,
    clamp,
    is_set,
    larger,
    smaller,
)
from fvphase.engine.native.structs import Buffer, Buffers, Floats, Out, Rows, Struct
from fvphase.engine.remap.nodes import Nodes, move_to
from fvphase.engine.stepping.clock import pulse_step_limit
from fvphase.engine.stepping.state import MOST_SHRINKING, SAFETY

# Row k gives the argument of stage k. The last stage's is the fifth-order solution, and the row
# after it gives the error estimate.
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

SHORTEST_SUBSTEP = ROUND_OFF  # of the whole path. Any shorter is accepted.
MOST_SUBSTEPS = 20_000  # after which the remap's whole step is shortened instead

# An error δ in a position changes u by about δ over the length on which u varies. That length is
# taken to be so many cells.
CELLS_PER_FEATURE = 8
# Across a jump in v, the estimate can be this small a fraction of the true error. So outliers are
# traced to this fraction of the tolerance.
AT_A_JUMP = 0.01
# A point that leaves the grid is spared its error only if its speed varies by less than this.
STEADY_SPEED_RATIO = 4
# A point is an outlier if its error is OUTLIER_RATIO times the mean, or OUTLIER times the
# tolerance. An accepted substep has a mean of at most 1. So at most one point in eight is an
# outlier, and LEVELS levels bring a tile down to a point or two. Without the ratio, a lone point
# at a kink passes with an estimate that is far too low.
OUTLIER_RATIO = 20
OUTLIER = 8.0
LEVELS = 4
# The least error of a point that passes two breakpoints in one substep. The stages may all have
# missed what lies between them, so this makes it an outlier.
OVER_A_FEATURE = 30.0
LINEARITY_TOLERANCE = 1e-9  # of S/u: far above round-off, and far below the usual rtol
END_POINTS = 2  # follow the others, one on each boundary, to show whether the flow there turns


class Flow(Struct):
    """What the points follow, and over which part of the step."""

    walk: Walk
    nodes: Nodes
    axis: AxisTables
    velocity: Function
    source: Function
    breakpoints: Floats  # the fixed ones of both functions
    is_lower_closed: int
    is_upper_closed: int
    rtol: float
    span: float  # the fraction of the step, from its start, that the paths cover
    is_forward: int
    has_failed: int  # a path needed more than MOST_SUBSTEPS


class Points(Struct):
    """The caller fills `position`, and `u` if they go forward."""

    count: int
    position: Buffer
    u: Buffer  # at which the source is checked for linearity
    growth: Buffer  # ∫ S/u dt along the path
    growth_inside: Buffer  # the same, up to the moment of leaving the grid
    spacing: Buffer  # the distance to the next point, which sets the tolerance


class Tracer(Struct):
    flow: Flow
    points: Points
    level: int  # 0 for all the points, 1 for their outliers, and so on
    trace: Callable[[float, float], None]
    # Those of the next level. The last level has none.
    outliers: Points
    trace_outliers: Callable[[float, float], None]
    # Work space, by point.
    trial: Buffer  # the position at the current stage
    inside: Buffer  # the same, brought into the axis
    ones: Buffer  # as u, they make the source give S/u
    work: Buffer
    errors: Buffer  # as multiples of the tolerance
    velocities: Annotated[Rows, STAGES]
    rates: Annotated[Rows, STAGES]  # S/u


def new_tracer(flow: Flow, level: int = 0) -> Tracer:
    tracer = Tracer(flow=flow, points=Points(), level=level)
    tracer.trace = trace.on(tracer)
    if level + 1 < LEVELS:
        deeper = new_tracer(flow, level + 1)
        tracer.fill(outliers=deeper.points, trace_outliers=trace.on(deeper))
    return tracer


@kernel
def trace_points(tracer: Out[Tracer], count: int, is_forward: bool) -> None:
    """Move so many of `tracer.points` along their whole paths."""
    fill(tracer.points.growth, 0.0, count)
    fill(tracer.points.growth_inside, 0.0, count)
    tracer.points.count = count
    tracer.flow.is_forward = is_forward
    call(tracer.trace, 0.0, 1.0)


@Routine
def trace(tracer: Out[Tracer], done: float, goal: float) -> None:
    """Move the points from one fraction of their paths to another. Substeps are such fractions."""
    flow, points = tracer.flow, tracer.points
    clock = flow.nodes.clock
    n = points.count
    fill(tracer.ones, 1.0, n + END_POINTS)
    points.position[n] = flow.axis.edges[0]
    points.position[n + 1] = flow.axis.edges[flow.axis.cells]
    points.u[n] = points.u[n + 1] = 0.0

    duration = flow.span * clock.dt + UNDERFLOW
    longest = smaller(clock.longest_step / duration, 1.0)
    if tracer.level == 0:
        substep = smaller(longest, clock.first_step / duration)
    else:  # the whole way has just proved too long
        substep = 0.5 * (goal - done)
    for _ in range(MOST_SUBSTEPS):
        t = clock.time + duration * (done if flow.is_forward else 1 - done)
        pulse_limit = pulse_step_limit(clock, t, flow.is_forward != 0) / duration
        substep = smaller(substep, larger(pulse_limit, SHORTEST_SUBSTEP))
        is_last = substep >= (goal - done) * (1 - ROUND_OFF)
        if is_last:
            substep = goal - done

        h = substep * flow.span * clock.dt * (1 if flow.is_forward else -1)
        for stage in range(STAGES):
            progress = done + STAGE_TIMES[stage] * substep
            move_to(flow.nodes, flow.span * (progress if flow.is_forward else 1 - progress))
            _take_stage(tracer, flow.walk.scope, stage, h)
        if not may_go_on(flow.walk.reduction, flow.walk.scope):
            return

        _estimate_errors(tracer, h)
        error, worst = _substep_error(tracer, h)
        if not is_set(tracer.trace_outliers):
            error = worst
        if error <= 1 or substep < SHORTEST_SUBSTEP:
            threshold = clamp(OUTLIER_RATIO * error, AT_A_JUMP, OUTLIER) if error <= 1 else np.inf
            _accept(tracer, h, threshold)
            if worst > threshold:
                _trace_outliers(tracer, threshold, done, done + substep)
            if is_last:
                return
            done += substep
        factor = clamp(SAFETY * (error + UNDERFLOW) ** (-1 / 5), MOST_SHRINKING, clock.most_growth)
        substep = smaller(substep * factor, longest)
    flow.has_failed = 1


@kernel
def _trace_outliers(tracer: Out[Tracer], threshold: float, start: float, stop: float) -> None:
    """Gather the points whose errors exceed the threshold, trace them, and put them back."""
    points, outliers = tracer.points, tracer.outliers
    k = 0
    for i in range(points.count):
        if tracer.errors[i] > threshold:
            _copy_point(outliers, k, points, i)
            k += 1
    outliers.count = k
    call(tracer.trace_outliers, start, stop)
    k = 0
    for i in range(points.count):
        if tracer.errors[i] > threshold:
            _copy_point(points, i, outliers, k)
            k += 1


@kernel
def _copy_point(target: Out[Points], j: int, source: Points, i: int) -> None:
    target.position[j] = source.position[i]
    target.u[j] = source.u[i]
    target.growth[j] = source.growth[i]
    target.growth_inside[j] = source.growth_inside[i]
    target.spacing[j] = source.spacing[i]


@kernel
def _combine(out: Out[Floats], stages: Buffers, n: int, row: int, h: float) -> None:
    """h Σ aⱼ kⱼ, with the weights in this row of the tableau.

    Later stages may hold NaN, so the last one that is known stands in for them, with no weight.
    """
    a = TABLEAU[row]
    last = row - 1
    k0, k1, k2, k3 = stages[0], stages[min(1, last)], stages[min(2, last)], stages[min(3, last)]
    k4, k5, k6 = stages[min(4, last)], stages[min(5, last)], stages[last]
    a0, a1, a2, a3, a4, a5, a6 = a[0], a[1], a[2], a[3], a[4], a[5], a[6]
    for i in range(n):
        early = a0 * k0[i] + a1 * k1[i] + a2 * k2[i]
        out[i] = h * (early + (a3 * k3[i] + a4 * k4[i] + a5 * k5[i] + a6 * k6[i]))


@kernel
def _take_stage(tracer: Out[Tracer], scope: Out[Scope], stage: int, h: float) -> None:
    """Find this stage's positions, and the velocities and growth rates there."""
    flow = tracer.flow
    n = tracer.points.count + END_POINTS
    x, trial, inside = tracer.points.position, tracer.trial, tracer.inside
    shift = tracer.work
    ones = tracer.ones
    low, high = flow.axis.edges[0], flow.axis.edges[-1]
    if stage:
        _combine(shift, tracer.velocities, n, stage, h)
    for i in range(n):
        trial[i] = x[i] + shift[i] if stage else x[i]
        inside[i] = clamp(trial[i], low, high)
    if flow.axis.is_periodic:
        for i in range(n):
            periods = np.floor((trial[i] - low) * (1 / (high - low)))
            inside[i] = clamp(trial[i] - periods * (high - low), low, high)
    evaluate(flow.velocity, scope, n, tracer.velocities[stage], inside, ones, ones)
    if flow.is_forward:
        evaluate(flow.source, scope, n, tracer.rates[stage], inside, ones, ones)
        if stage == SOLUTION:
            _check_linearity(tracer, scope)


@kernel
def _check_linearity(tracer: Out[Tracer], scope: Out[Scope]) -> None:
    """Note a fault unless S(u) = u S(1) at each point."""
    function = tracer.flow.source
    clock = tracer.flow.nodes.clock
    n = tracer.points.count + END_POINTS
    u = tracer.points.u
    rate = tracer.rates[SOLUTION]
    source = tracer.work
    evaluate(function, scope, n, source, tracer.inside, u, u)
    slow_rate = 1 / (clock.final - clock.start)  # gives a scale where the rate is near 0
    for i in range(n):
        rate_slack = LINEARITY_TOLERANCE * (abs(rate[i]) + slow_rate)
        slack = rate_slack * larger(abs(u[i]), SMALLEST_U) + UNDERFLOW
        if abs(source[i] - rate[i] * u[i]) > slack and scope.fault == OK:
            note_fault(function, scope, NOT_LINEAR, tracer.inside[i], u[i], u)


@kernel
def _boundaries(axis: AxisTables) -> tuple[float, float]:
    return (-np.inf, np.inf) if axis.is_periodic else (axis.edges[0], axis.edges[-1])


@inlined
def _inverse_tolerance(tracer: Tracer) -> float:
    return 1 / (tracer.flow.rtol * (AT_A_JUMP if tracer.level else 1.0))


@summing
def _estimate_errors(tracer: Out[Tracer], h: float) -> None:
    """Fill `tracer.errors`, from the errors in each position and in its growth."""
    flow = tracer.flow
    n = tracer.points.count
    x, trial = tracer.points.position, tracer.trial
    spacing = tracer.points.spacing
    errors = tracer.errors
    estimate = tracer.work
    low, high = _boundaries(flow.axis)
    if tracer.level == 0:  # outliers keep the spacing that they had among all the points
        narrowest = flow.axis.narrowest
        for i in range(n):
            spacing[i] = larger(abs(x[i + 1] - x[i]), narrowest)
        spacing[n - 1] = spacing[n - 2] if n > 1 else narrowest

    # The error of a point that leaves the grid does not matter. The first loop marks those that
    # may have left with a minus sign, so that it has no call in it and is vectorised.
    scale = _inverse_tolerance(tracer)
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
    if len(flow.breakpoints):
        for i in range(n):
            if abs(_breakpoints_below(flow, trial[i]) - _breakpoints_below(flow, x[i])) > 1:
                errors[i] = larger(errors[i], OVER_A_FEATURE)


@summing
def _substep_error(tracer: Tracer, h: float) -> tuple[float, float]:
    """The points' mean error, and the worst one.

    Outliers are traced again, so each counts only as OUTLIER, unless they are too many for that.
    """
    n = tracer.points.count
    errors = tracer.errors
    total = clipped = worst = 0.0
    for i in range(n):
        total += errors[i]
        clipped += smaller(errors[i], OUTLIER)
        worst = larger(worst, errors[i])
    are_most_outliers = clipped > 0.5 * OUTLIER * n
    mean = (total if are_most_outliers else clipped) / n
    # Points are stopped at a boundary only between substeps, so a turn of the flow there errs too.
    missed = _inverse_tolerance(tracer) * abs(h) * _turning_speed(tracer)
    return mean + missed / (CELLS_PER_FEATURE * tracer.flow.axis.narrowest), worst


@kernel
def _surely_leaves(tracer: Tracer, i: int, h: float, low: float, high: float) -> bool:
    """Whether a point whose substep ends outside would get there at the least speed that it met.

    A substep that is far too long can also end outside, as for dx/dt = −x.
    """
    x = tracer.points.position[i]
    is_down = tracer.trial[i] < low
    outward_h = -h if is_down else h
    least = most = outward_h * tracer.velocities[0, i]
    for stage in range(1, STAGES):
        moved = outward_h * tracer.velocities[stage, i]
        least = smaller(least, moved)
        most = larger(most, moved)
    distance = x - low if is_down else high - x
    return distance <= 0 or (least >= distance and most <= STEADY_SPEED_RATIO * least)


@kernel
def _breakpoints_below(flow: Flow, x: float) -> float:
    """How many lie below x. On a periodic axis, the count goes on through every period."""
    low = flow.axis.edges[0]
    length = flow.axis.edges[-1] - low
    periods = np.floor((x - low) / length) if flow.axis.is_periodic else 0.0
    return periods * len(flow.breakpoints) + count_up_to(flow.breakpoints, x - periods * length)


@kernel
def _turning_speed(tracer: Tracer) -> float:
    """If the flow at a boundary has gone both ways in this substep, the lesser speed."""
    if tracer.flow.velocity.is_autonomous or tracer.flow.axis.is_periodic:
        return 0.0
    n = tracer.points.count
    speed = 0.0
    for i in range(n, n + END_POINTS):
        up = down = 0.0
        for stage in range(STAGES):
            up = larger(up, tracer.velocities[stage, i])
            down = larger(down, -tracer.velocities[stage, i])
        speed = larger(speed, smaller(up, down))
    return speed


@kernel
def _accept(tracer: Out[Tracer], h: float, threshold: float) -> None:
    """Move every point but the outliers, whose errors exceed the threshold."""
    flow, points = tracer.flow, tracer.points
    n = points.count
    x, trial = points.position, tracer.trial
    errors = tracer.errors
    low, high = _boundaries(flow.axis)
    if flow.is_forward:
        growth = tracer.work
        _combine(growth, tracer.rates, n, SOLUTION, h)
        lower_exit = -np.inf if flow.is_lower_closed else low
        upper_exit = np.inf if flow.is_upper_closed else high
        for i in range(n):
            if errors[i] <= threshold:
                inside = _fraction_inside(x[i], trial[i], lower_exit, upper_exit)
                points.growth[i] += growth[i]
                points.growth_inside[i] += growth[i] * inside

    # A point stays for good on an open boundary going forward, and on a closed one going backward.
    holds_low = flow.is_lower_closed != flow.is_forward
    holds_high = flow.is_upper_closed != flow.is_forward
    for i in range(n):
        is_held = (holds_low & (x[i] <= low)) | (holds_high & (x[i] >= high))
        x[i] = x[i] if is_held | (errors[i] > threshold) else clamp(trial[i], low, high)


@inlined
def _fraction_inside(start: float, stop: float, low: float, high: float) -> float:
    """Of the way from `start` to `stop`, before it leaves the interval."""
    if start <= low or start >= high:
        return 0.0
    return 1.0 if low < stop < high else (clamp(stop, low, high) - start) / (stop - start)
