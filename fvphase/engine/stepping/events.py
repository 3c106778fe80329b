"""Ends a step where an event function rises through zero.

The triggers of a model's events are such functions. So is `until`, which is given whichever sign
makes it negative at the start of the step. The step is taken again, shorter, until it ends just
past the first root, so that the same event cannot be found twice.
"""

import numpy as np

from fvphase.engine.mesh.tiles import synchronize
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import Function, evaluate_once
from fvphase.engine.native.intrinsics import HUGE, clamp, smaller
from fvphase.engine.native.roots import MOST_POINTS, Bracket, narrow, next_point, open_bracket
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.curves import Curves, set_curves
from fvphase.engine.operator.vectors import Vector
from fvphase.engine.stepping.clock import time_at
from fvphase.engine.stepping.state import State, Step, Stepper, attempt_step, is_stable

CLOSENESS = 1e-12  # to the root, as a share of the step: far below any error of the step itself
# A function may cross zero and return within one step. A parabola through its last three values
# tells. It is taken to go twice as far as the parabola does, to be safe, and a turning point within
# 1% of either end of the step has been seen at that end.
OVERSHOOT, NEAR_AN_END = 2.0, 0.01


class EventFinder(Struct):
    functions: list[Function]
    has_until: int  # it is the last function
    until_sign: float  # 1 or −1
    stepper: Stepper
    curves: Curves
    bracket: Bracket
    # The functions' values at the start of the current step, at its end, and at the start of the
    # step before. Python gives the triggers' first values.
    before: Floats
    after: Floats
    earlier: Floats
    earlier_step: float


def new_event_finder(
    triggers: list[Function], until: Function | None, stepper: Stepper, curves: Curves
) -> EventFinder:
    functions = [*triggers, until] if until else triggers
    before, after, earlier = np.zeros((3, len(functions)))
    return EventFinder(
        functions=functions,
        has_until=until is not None,
        until_sign=1.0,
        stepper=stepper,
        curves=curves,
        bracket=Bracket(),
        before=before,
        after=after,
        earlier=earlier,
    )


@Routine
def find_event(finder: Out[EventFinder], state: Out[State], step: Out[Step]) -> int:
    """Returns 1 if the step now ends on an event.

    A retaken step may turn out unstable, or meet a fault. The caller then rejects it.
    """
    clock, scope = step.clock, finder.curves.scope
    if finder.has_until:
        _orient_until(finder, state, step)
    if scope.fault:
        return 0
    highest = _evaluate_at_end(finder, state, step)
    if not step.is_after_jump and not scope.fault:
        turn = _first_turning_point(finder, clock.dt)
        if turn < clock.dt:
            highest = _retake(finder, state, step, turn)
    if highest >= 0 and is_stable(step, scope):
        highest = _end_on_root(finder, state, step, highest)
    if not is_stable(step, scope):
        return 0
    if highest >= 0:
        return 1
    copy(finder.earlier, finder.before, len(finder.before))
    copy(finder.before, finder.after, len(finder.before))
    finder.earlier_step = clock.dt
    return 0


@kernel
def _orient_until(finder: Out[EventFinder], state: State, step: Step) -> None:
    """While it is exactly zero it has no side, and cannot end the run."""
    if step.taken == 0:
        finder.until_sign = 1.0
        _set_curves(finder, state.now, time_at(step.clock, 0.0))
        finder.before[-1] = evaluate_once(finder.functions[-1], finder.curves.scope)
        synchronize(finder.curves.integrals.walk)
    if finder.before[-1] > 0:
        finder.until_sign = -finder.until_sign
        finder.before[-1] = -finder.before[-1]
        finder.earlier[-1] = -finder.earlier[-1]


@kernel
def _first_turning_point(finder: EventFinder, dt: float) -> float:
    """Where to end the step, if a function may cross zero and return within it; or else dt."""
    first, gap = dt, finder.earlier_step
    for k in range(len(finder.functions)):
        before, after = finder.before[k], finder.after[k]
        slope = (after - before) / dt
        curvature = (slope - (before - finder.earlier[k]) / gap) / (dt + gap)
        if (before < 0) == (after < 0) and curvature * before > 0:
            turn = (dt - slope / curvature) / 2
            is_inside = NEAR_AN_END * dt < turn < (1 - NEAR_AN_END) * dt
            at_turn = before - OVERSHOOT * curvature * turn**2
            if is_inside and at_turn * before < 0:
                first = smaller(first, turn)
    return first


@kernel
def _end_on_root(
    finder: Out[EventFinder], state: Out[State], step: Out[Step], highest: float
) -> float:
    bracket, clock = finder.bracket, step.clock
    margin = CLOSENESS * clock.dt
    open_bracket(bracket, 0.0, _highest(finder, finder.before), clock.dt, highest)
    while bracket.positive_end - bracket.negative_end > 2 * margin and bracket.points < MOST_POINTS:
        dt = clamp(
            next_point(bracket), bracket.negative_end + margin, bracket.positive_end - margin
        )
        highest = _retake(finder, state, step, dt)
        if not is_stable(step, finder.curves.scope):
            return highest
        narrow(bracket, dt, highest)
    if clock.dt != bracket.positive_end:
        highest = _retake(finder, state, step, bracket.positive_end)
    return highest


@kernel
def _retake(finder: Out[EventFinder], state: Out[State], step: Out[Step], dt: float) -> float:
    scope = finder.curves.scope
    step.is_first_attempt = 0
    step.is_retake = 1
    attempt_step(finder.stepper, state, step, scope, dt)
    return _evaluate_at_end(finder, state, step) if is_stable(step, scope) else -1.0


@kernel
def _evaluate_at_end(finder: Out[EventFinder], state: State, step: Step) -> float:
    _set_curves(finder, state.next, time_at(step.clock, 1.0))
    for k in range(len(finder.functions)):
        finder.after[k] = evaluate_once(finder.functions[k], finder.curves.scope)
    if finder.has_until:
        finder.after[-1] *= finder.until_sign
    synchronize(finder.curves.integrals.walk)  # so that all threads learn of a fault
    return _highest(finder, finder.after)


@kernel
def _set_curves(finder: Out[EventFinder], y: Vector, t: float) -> None:
    set_curves(finder.curves, t, y.u, y.odes)


@kernel
def _highest(finder: EventFinder, values: Floats) -> float:
    """Among the functions that were negative at the start of the step."""
    highest = -HUGE
    for k in range(len(values)):
        if finder.before[k] < 0 and values[k] > highest:
            highest = values[k]
    return highest
