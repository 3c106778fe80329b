"""Chooses the steps that take one group through an interval of time.

An attempt is accepted if it is stable and its error is within the tolerance. The next length is the
least of three: what the error allows by the usual rule (Hairer, Nørsett and Wanner 1993, section
II.4), what stability allows, and what `max_step` and the forcing allow.

Nothing is carried from one interval to the next, so a resumed run repeats an unbroken one exactly.
"""

from collections.abc import Callable

import numpy as np

from fvphase.engine.native.arrays import add_multiple, fill
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.functions import NOT_FINITE
from fvphase.engine.native.intrinsics import FEW_ROUND_OFFS, call, clamp, is_set, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.curves import Curves
from fvphase.engine.stepping.clock import advance_to_next_stop, pulse_step_limit
from fvphase.engine.stepping.state import (
    AFTER_A_FAILURE,
    MAX_STEP,
    MOST_SHRINKING,
    State,
    Step,
    Stepper,
    accurate_factor,
    attempt_step,
    is_stable,
    stable_step,
)

# How an interval ends: on time, early on an event or at rest, or in failure.
ARRIVED, EVENT_FOUND, AT_REST, FAULTED, STALLED = range(5)
GOING_ON = -1

MOST_STEPS = 1e8  # a run that needs more, and is not speeding up, has stalled
SPEEDING_UP = 1.01  # the progress of one batch of attempts over the last, clear of their jitter
# At a jump in the forcing, steps collapse at once from one whose error was negligible. Towards a
# pole they shrink steadily, by this factor at least, and every one has an error to speak of.
NEGLIGIBLE_ERROR, POLE_SHRINKING = 1e-3, 1e3
# Bounds on the shortest step. Its length must keep three digits when it is added to the elapsed
# time, and it must change t itself. The last is for a start at t = 0, where both of those are 0.
SHORTEST_OF_ELAPSED, SHORTEST_OF_TIME, SHORTEST_OF_INTERVAL = 1e-13, FEW_ROUND_OFFS, 1e-20
STRETCH = 1e-12  # steps may be this share too long, so that round-off adds none before a stop
# The factor from one step to the next is rounded down to a multiple of this, so that round-off in
# the error, as from a change of units, seldom changes it.
FACTOR_SPACING = 1 / 64


class Control(Struct):
    stepper: Stepper
    state: State
    step: Step
    curves: Curves
    max_step: float
    samples_time: int  # functions of t are known only at the stages of a step
    takes_pairs: int  # the order of the axes alternates, so splitting errors cancel in pairs
    attempts_between_checks: int  # on whether the run has stalled
    # Before each new step. The second returns the longest step that it allows.
    choose_active_cells: Callable[[State, Step], None]
    limit_for_comparisons: Callable[[State, Step], float]
    # After an attempt that is good. Each returns 1 to end the interval there.
    find_event: Callable[[State, Step], int]  # it may shorten the step
    is_at_rest: Callable[[State, Step], int]
    # The progress through the interval. Times are counted from its start.
    elapsed: float
    next_stop: float
    step_limit: float  # for the current step, from the pulses and comparisons of the forcing
    attempts: int
    elapsed_at_check: float
    last_progress: float  # between the last two checks
    longest_with_error: float  # among the steps since the last whose error was negligible
    # What it reports.
    ledgers: Floats  # the sum of the accepted steps'
    limiting_function: int


@kernel
def advance_interval(control: Out[Control]) -> int:
    """From the clock's start to its end. If those are equal, it only evaluates the terms."""
    step, clock, scope = control.step, control.step.clock, control.curves.scope
    duration = clock.end - clock.start
    _begin_interval(control)
    is_new_step = True
    while True:
        clock.time = clock.start + control.elapsed
        step.is_first_attempt = control.attempts == 0
        step.is_retake = 0
        if is_new_step:
            _begin_step(control)
        shortest = _shortest_step(control)
        dt, reaches_stop = _fit_to_stop(control, shortest)
        step.longest = smaller(_longest_step(control), duration - control.elapsed)
        attempt_step(control.stepper, control.state, step, scope, dt)
        if duration == 0:
            return FAULTED if scope.fault else ARRIVED

        is_accurate = _is_accurate(control, shortest)
        outcome = GOING_ON
        if is_accurate and is_stable(step, scope):
            outcome = _look_for_an_end(control)
        # A shorter step may avoid a value that is not finite, but no other fault.
        if scope.fault and (scope.fault != NOT_FINITE or dt <= shortest):
            return FAULTED

        is_new_step = is_accurate and is_stable(step, scope)
        _propose_next_step(control, shortest, is_new_step and reaches_stop)
        if is_new_step:
            _accept(control, reaches_stop and clock.dt == dt)
            if control.elapsed == duration:
                clock.time = clock.end
                return ARRIVED if outcome == GOING_ON else outcome
            if outcome != GOING_ON:
                clock.time = clock.start + control.elapsed
                return outcome
        elif dt <= shortest and is_stable(step, scope):
            return STALLED
        control.attempts += 1
        if control.attempts % control.attempts_between_checks == 0 and _has_stalled(control):
            return STALLED


@kernel
def _begin_interval(control: Out[Control]) -> None:
    step, state = control.step, control.state
    step.proposed = _longest_step(control)
    if control.samples_time:
        step.proposed = smaller(step.proposed, step.clock.first_step)
    step.taken = 0
    step.limit_near_rest = np.inf
    control.elapsed = control.next_stop = 0.0
    control.attempts = 0
    control.elapsed_at_check = control.last_progress = 0.0
    control.longest_with_error = 0.0
    for totals in (state.left_so_far, state.consumed_so_far, state.largest_odes, control.ledgers):
        fill(totals, 0.0, len(totals))


@kernel
def _begin_step(control: Out[Control]) -> None:
    step, clock = control.step, control.step.clock
    step.is_after_jump = control.elapsed == control.next_stop
    if step.is_after_jump:
        control.next_stop = advance_to_next_stop(clock) - clock.start
        control.state.has_integrals_of_now = 0
    control.step_limit = np.inf
    if clock.end == clock.start:
        return
    if is_set(control.choose_active_cells):
        call(control.choose_active_cells, control.state, step)
    if control.samples_time:
        control.step_limit = pulse_step_limit(clock, clock.time, True)
    if is_set(control.limit_for_comparisons):
        limit = call(control.limit_for_comparisons, control.state, step)
        control.step_limit = smaller(control.step_limit, limit)


@kernel
def _longest_step(control: Control) -> float:
    if control.samples_time:
        return smaller(control.max_step, control.step.clock.longest_step)
    return control.max_step


@kernel
def _shortest_step(control: Control) -> float:
    """The shortest that time can resolve. A step this short may pass over a jump."""
    clock = control.step.clock
    shortest = larger(SHORTEST_OF_ELAPSED * control.elapsed, SHORTEST_OF_TIME * abs(clock.time))
    return larger(shortest, SHORTEST_OF_INTERVAL * (clock.end - clock.start))


@kernel
def _fit_to_stop(control: Control, shortest: float) -> tuple[float, bool]:
    """The step to attempt, and whether it ends on the next stop.

    The last two steps before a stop share what is left equally, so that neither is a sliver. Steps
    that go in pairs do so over two pairs, and are made an even number.
    """
    step = control.step
    limit = larger(smaller(control.step_limit, step.limit_near_rest), 2 * shortest)
    length = smaller(step.proposed, limit)
    remaining = control.next_stop - control.elapsed
    steps = larger(np.ceil(remaining / length * (1 - STRETCH)), 1.0)
    shared_steps = 2
    if control.takes_pairs:
        shared_steps = 4
        if remaining > 4 * shortest:
            steps += (step.taken + steps) % 2
    return length if steps > shared_steps else remaining / steps, steps == 1


@kernel
def _is_accurate(control: Out[Control], shortest: float) -> bool:
    """The shortest step counts as accurate at a jump, but not at a pole."""
    state, step = control.state, control.step
    is_growing = True
    for k in range(len(control.curves.odes)):
        if control.curves.odes[k].number == step.error_function:
            # A variable that leaves zero, or runs out, also shrinks the steps steadily.
            if state.now.odes[k] == 0:
                control.longest_with_error = 0.0
            is_growing = state.next.odes[k] / state.now.odes[k] > 1
    is_at_pole = is_growing and control.longest_with_error > POLE_SHRINKING * shortest
    return bool(step.error <= 1 or (step.clock.dt <= shortest and not is_at_pole))


@kernel
def _look_for_an_end(control: Out[Control]) -> int:
    state, step = control.state, control.step
    outcome = GOING_ON
    if is_set(control.find_event) and call(control.find_event, state, step):
        outcome = EVENT_FOUND
    is_good = is_stable(step, control.curves.scope)
    if is_set(control.is_at_rest) and is_good and call(control.is_at_rest, state, step):
        outcome = AT_REST
    return outcome


@kernel
def _propose_next_step(control: Out[Control], shortest: float, was_cut: bool) -> None:
    """It also notes what limits that step."""
    step, clock = control.step, control.step.clock
    longest = _longest_step(control)
    if step.suggested:
        step.proposed = smaller(step.suggested, longest)
        return
    if control.curves.scope.fault:
        step.proposed = AFTER_A_FAILURE * clock.dt
        return
    factor = np.floor(accurate_factor(step) / FACTOR_SPACING) * FACTOR_SPACING
    most_growth = clock.most_growth
    if was_cut:  # by a stop, so the next step may be as long as this one was meant to be
        most_growth = larger(most_growth, step.proposed / clock.dt)
    accurate = larger(clamp(factor, MOST_SHRINKING, most_growth) * clock.dt, 0.5 * shortest)
    stable = stable_step(step, step.rate)
    step.proposed = smaller(smaller(accurate, stable), longest)
    if step.proposed == longest:
        control.limiting_function = MAX_STEP
    elif step.proposed == stable:
        control.limiting_function = step.rate_function
    else:
        control.limiting_function = step.error_function


@kernel
def _accept(control: Out[Control], is_on_stop: bool) -> None:
    state, step = control.state, control.step
    for k in range(len(state.now.odes)):
        state.largest_odes[k] = larger(state.largest_odes[k], abs(state.now.odes[k]))
    state.now, state.next = state.next, state.now
    state.has_integrals_of_now = state.has_integrals_of_next
    for density in range(len(state.now.ledgers)):
        ledger = state.now.ledgers[density]
        state.left_so_far[density] += abs(ledger.left)
        state.consumed_so_far[density] += larger(-ledger.produced, 0.0)
    add_multiple(control.ledgers, 1.0, state.now.scalars, len(control.ledgers))

    step.taken += 1
    control.elapsed = control.next_stop if is_on_stop else control.elapsed + step.clock.dt
    if step.error > NEGLIGIBLE_ERROR:
        control.longest_with_error = larger(control.longest_with_error, step.clock.dt)
    else:
        control.longest_with_error = 0.0


@kernel
def _has_stalled(control: Out[Control]) -> bool:
    clock = control.step.clock
    progress = control.elapsed - control.elapsed_at_check
    ahead = clock.final - clock.time
    if is_set(control.find_event) or is_set(control.is_at_rest):
        ahead = control.elapsed  # the last time may be far beyond where the run will end
    is_too_slow = progress * (MOST_STEPS / control.attempts_between_checks) <= ahead
    is_speeding_up = progress > SPEEDING_UP * control.last_progress
    control.elapsed_at_check = control.elapsed
    control.last_progress = progress
    return bool(is_too_slow and not is_speeding_up)
