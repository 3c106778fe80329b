"""Chooses the steps that take one group from one output time to the next.

Nothing is carried from one output to the next, so a resumed run repeats an unbroken one exactly.
"""

from collections.abc import Callable

import numpy as np

from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.functions import NOT_FINITE
from fvphase.engine.native.intrinsics import call, clamp, is_set, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.stepping.clock import look_ahead, room_between_marks
from fvphase.engine.stepping.curves import Curves
from fvphase.engine.stepping.state import MAX_STEP, State, Step, Stepper
from fvphase.engine.stepping.trying import is_safe, try_step

ARRIVED, UNTIL_MET, FAULTED, STALLED = range(4)
MOST_STEPS = 1e8  # a run that needs more, and is not speeding up, has stalled
NEGLIGIBLE = 1e-3  # of the tolerance


class Control(Struct):
    stepper: Stepper
    state: State
    step: Step
    curves: Curves
    before_step: Callable[[State, Step], None]
    find_room: Callable[[State, Step], float]
    check_until: Callable[[State, Step], int]
    max_step: float
    samples_time: int  # functions of t are known only at the stages of a step
    takes_pairs: int  # axes are swept in an order that alternates, so its error cancels in pairs
    tries_between_checks: int  # on whether the run has stalled
    ledgers: Floats  # what the accepted steps add up to
    sizes: Floats  # by density and ODE variable: the most that an output has had
    limiting_term: int


@kernel
def advance_group(control: Out[Control]) -> int:
    """From the clock's start to its end. If those are equal, it only evaluates the terms."""
    clock, scope, step = control.curves.clock, control.curves.scope, control.step
    duration = clock.end - clock.start
    longest = smaller(control.max_step, clock.resolution if control.samples_time else np.inf)
    step.wanted = smaller(longest, clock.first_step) if control.samples_time else longest
    elapsed = checked = last_gain = goal = room = 0.0
    longest_strained = 0.0  # among the steps since the last whose error was negligible
    tries, step.taken, step.ceiling, is_new_step = 0, 0, np.inf, True
    fill(control.state.consumed, 0.0, len(control.state.consumed))
    while True:
        clock.time, step.is_first_try, step.is_retake = clock.start + elapsed, tries == 0, 0
        if is_new_step:
            step.is_after_jump = elapsed == goal
            if step.is_after_jump:
                goal, control.curves.has_integrals = look_ahead(clock) - clock.start, 0
            if is_set(control.before_step) and duration > 0:
                call(control.before_step, control.state, step)
            room = room_between_marks(clock, clock.time, True) if control.samples_time else np.inf
            if is_set(control.find_room) and duration > 0:
                room = smaller(room, call(control.find_room, control.state, step))
        # Time cannot resolve a shorter step. One this short steps over a jump.
        shortest = larger(1e-13 * elapsed, larger(1e-15 * abs(clock.time), 1e-20 * duration))
        length = smaller(step.wanted, larger(smaller(room, step.ceiling), 2 * shortest))
        pieces = larger(np.ceil((goal - elapsed) / length * (1 - 1e-12)), 1.0)
        pieces += (
            (step.taken + pieces) % 2
            if control.takes_pairs and goal - elapsed > 4 * shortest
            else 0.0
        )
        dt = length if pieces > 2 + 2 * control.takes_pairs else (goal - elapsed) / pieces
        step.longest = smaller(longest, duration - elapsed)
        try_step(control.stepper, control.state, step, control.curves, dt)
        # Steps that have shrunk steadily while something grows are closing in on a pole instead.
        longest_strained *= not _is_from_zero(control)
        is_at_pole = longest_strained > 1e3 * shortest and _is_growing(control)
        is_accurate, is_over = step.error <= 1 or (dt <= shortest and not is_at_pole), False
        if (
            is_set(control.check_until)
            and duration > 0
            and is_accurate
            and is_safe(step, scope, dt)
        ):
            is_over = call(control.check_until, control.state, step) != 0
        if scope.fault and (scope.fault != NOT_FINITE or dt <= shortest):
            return FAULTED
        if duration == 0:
            return ARRIVED
        is_new_step = is_accurate and is_safe(step, scope, clock.dt)
        _choose_next_step(control, longest, shortest, is_new_step and pieces == 1)
        if dt <= shortest and not is_accurate and is_safe(step, scope, clock.dt):
            return STALLED
        if is_new_step:
            longest_strained = larger(longest_strained, dt) if step.error > NEGLIGIBLE else 0.0
            _accept(control)
            elapsed = goal if pieces == 1 and clock.dt == dt else elapsed + clock.dt
            if elapsed == duration or is_over:
                clock.time = clock.end if elapsed == duration else clock.start + elapsed
                return UNTIL_MET if is_over else ARRIVED
        tries += 1
        if tries % control.tries_between_checks == 0:
            # With `until`, the last output time may be far beyond where the run will end.
            ahead = elapsed if is_set(control.check_until) else clock.final - clock.time
            gain, checked = elapsed - checked, elapsed
            if (
                gain * (MOST_STEPS / control.tries_between_checks) <= ahead
                and gain <= 1.01 * last_gain
            ):
                return STALLED
            last_gain = gain


@kernel
def _is_from_zero(control: Control) -> bool:
    """Whether the error is that of an ODE variable that is only now leaving zero."""
    for k in range(len(control.curves.odes)):
        if control.curves.odes[k].number == control.step.error_term:
            return bool(control.state.now.odes[k] == 0)
    return False


@kernel
def _is_growing(control: Control) -> bool:
    """False only if the error is that of an ODE variable that is running out."""
    for k in range(len(control.curves.odes)):
        if control.curves.odes[k].number == control.step.error_term:
            return control.state.next.odes[k] / control.state.now.odes[k] > 1
    return True


@kernel
def _choose_next_step(
    control: Out[Control], longest: float, shortest: float, was_cut: bool
) -> None:
    """It also notes what limits that step. One that a stop cut short says little of the next."""
    step, clock = control.step, control.curves.clock
    if step.suggested:
        step.wanted = smaller(step.suggested, longest)
        return
    if control.curves.scope.fault:
        step.wanted = 0.25 * clock.dt  # a long step may have led a function outside its domain
        return
    factor = 0.85 * larger(step.error, 1e-30) ** (-1 / step.order)
    factor = np.floor(64 * factor) / 64  # so that round-off in the error seldom changes the step
    most = larger(clock.most_growth, step.wanted / clock.dt if was_cut else 0.0)
    accurate = larger(clamp(factor, 0.1, most) * clock.dt, 0.5 * shortest)
    safe = smaller(step.cfl, 0.99) / step.rate
    step.wanted = smaller(smaller(accurate, safe), longest)
    control.limiting_term = step.rate_term if step.wanted == safe else step.error_term
    if step.wanted == longest:
        control.limiting_term = MAX_STEP


@kernel
def _accept(control: Out[Control]) -> None:
    state = control.state
    state.now, state.next = state.next, state.now
    control.step.taken += 1
    control.curves.has_integrals = control.curves.next_has_integrals
    for density in range(len(state.departed)):
        state.departed[density] += abs(state.now.ledgers[density].left)
        state.consumed[density] += larger(-state.now.ledgers[density].produced, 0.0)
    for k in range(len(state.now.odes)):
        most = state.consumed[len(state.departed) :]
        most[k] = larger(most[k], abs(state.next.odes[k]))
    for k in range(len(control.ledgers)):
        control.ledgers[k] += state.now.scalars[k]
