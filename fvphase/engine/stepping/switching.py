"""Switches between explicit and implicit steps, by which goes further for its work.

A run tries implicit steps when *damping* holds its explicit ones near their stability limit, and
enough of those remain to pay for a few implicit ones. Damping is every rate but advection's. The
terms report most of it, and the spectral radius of J, measured now and then, shows the rest. Steps
that advection holds count only after a long wait, since the solution may have come to rest by then.
Implicit steps start with a credit: a tenth of the work that damping would cost explicit steps up to
the next output. Each attempt earns the explicit work that it saves, and pays its own. When the
credit is gone the run returns to explicit steps, and each such return at least doubles the wait.

The first trial is as long as a step can be, in case the solution is at rest. If its error is huge,
the length is found by bisection on a logarithmic scale.

Every choice rests on numbers that all threads and ranks have in common. The implicit stepper and
the power method are built, and their routines are loaded, only when a run first needs them.
"""

import ctypes
import math
import threading
import weakref
from collections.abc import Callable, Mapping
from typing import Any

from fvphase.engine.mesh.tiles import synchronize
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import INTERRUPTED, NOT_FINITE, OK
from fvphase.engine.native.intrinsics import (
    UNDERFLOW,
    call,
    call_c,
    is_set,
    larger,
    smaller,
    swap_denormal_mode,
)
from fvphase.engine.native.structs import Out, Struct
from fvphase.engine.operator.operator import Operator
from fvphase.engine.operator.vectors import Vector
from fvphase.engine.stepping.clock import time_at
from fvphase.engine.stepping.finite_time_sinks import has_finite_time_sinks
from fvphase.engine.stepping.state import State, Step, Stepper, accurate_factor, stable_step

# Work is counted in evaluations of the operator. An implicit step takes about 25, and a few of them
# must pay. It takes far more if each of its Newton iterations is a Krylov solve.
LEAST_WORK, LEAST_KRYLOV_WORK = 256, 1024
LEAST_GAIN = 5  # in the step's length, as in LSODA (Petzold 1983)
LEAST_DAMPING = 0.2  # against advection. With less, the explicit step is advection's to set.
NEAR_LIMIT = 0.4  # of the aim, since the steps before a stop may be halved
# The spectral radius costs about three explicit steps, or a third of an implicit one. Explicit
# steps measure it at attempts 16, 32, 64 and so on, if so many remain that the cost is under 3%.
FIRST_MEASUREMENT, LEAST_STEPS_TO_MEASURE = 16, 512
IMPLICIT_STEPS_BETWEEN_MEASUREMENTS = 8
# Steps that advection holds. A front crosses a usual grid in fewer than the first number. With no
# damping at all, rest is unlikely, and implicit steps are tried only as a last resort.
LONG_WAIT, LAST_RESORT_STEPS = 2048, 1e5
CREDIT_SHARE, MOST_CREDIT = 0.1, 1e4  # the most is enough for a fast transient to die out
FIRST_WAIT = 4
# An error of so many tolerances does not say how far to cut a step. If that is also so many times
# the explicit one, the next is their geometric mean.
HUGE_ERROR, HUGE_GAIN = 1e3, 1e4
IMPLICIT_ERROR_ORDER = 4

IMPLICIT, SPECTRAL_RADIUS = range(2)  # the parts that are built late
_BUILDING = threading.Lock()
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


class Switch(Struct):
    operator: Operator
    explicit: Stepper
    implicit: Callable[[State, Step], None]
    spectral_radius: Callable[[float, Vector], float]
    build: int  # the address of a C function that sets one of those two, and returns 1 if it could
    explicit_work: float  # of one step
    stage_fraction: float  # the length of an explicit stage over that of the step
    least_work: float
    may_hide_rates: int
    # Since the start of the interval.
    is_implicit: int  # for the next attempt
    was_implicit: int  # for the last
    attempts: int
    next_measurement: int  # the attempt after which the spectral radius is due
    hidden_rate: float  # the damping that it last showed
    wait: int  # explicit attempts before implicit ones may be tried again
    next_wait: int
    credit: float


def new_switch(
    explicit: Stepper,
    stages: int,
    stage_fraction: float,
    operator: Operator,
    builds: Mapping[int, Callable[[], Any]],
) -> Stepper:
    """If a build fails, the run is interrupted, and the stepper's `failures` say why."""
    switch = Switch(
        operator=operator,
        explicit=explicit,
        explicit_work=stages,
        stage_fraction=stage_fraction,
        least_work=LEAST_WORK if operator.fits_stencil() else LEAST_KRYLOV_WORK,
        may_hide_rates=operator.may_hide_rates(),
    )
    weak_switch: Any = weakref.ref(switch)
    failures: list[BaseException] = []

    def build(part: int) -> int:
        field = "implicit" if part == IMPLICIT else "spectral_radius"
        try:
            with _BUILDING:
                setattr(weak_switch(), field, builds[part]())
        except BaseException as error:
            failures.append(error)
            return 0
        return 1

    callback = _CALLBACK(build)
    switch.build = ctypes.c_size_t.from_buffer(callback).value
    stepper = Stepper(attempt=switching_step.on(switch), error_order=explicit.error_order)
    vars(stepper).update(callback=callback, failures=failures)
    return stepper


@Routine
def switching_step(switch: Out[Switch], state: Out[State], step: Out[Step]) -> None:
    if step.is_first_attempt:
        switch.is_implicit = switch.was_implicit = 0
        switch.attempts = switch.wait = 0
        switch.next_wait = FIRST_WAIT
        switch.next_measurement = FIRST_MEASUREMENT
    if not step.is_retake and switch.is_implicit != switch.was_implicit:
        switch.was_implicit = switch.is_implicit
        step.is_first_attempt = step.is_after_jump = 1  # what that stepper remembers is stale

    step.advective_rate = step.damping_rate = step.work = 0.0
    if switch.was_implicit:
        step.error_order = IMPLICIT_ERROR_ORDER
        step.damping_rate = switch.hidden_rate
        call(switch.implicit, state, step)
    else:
        call(switch.explicit.attempt, state, step)
    if step.is_retake or step.clock.dt == 0 or switch.operator.walk.scope.fault > NOT_FINITE:
        return

    switch.attempts += 1
    if switch.was_implicit:
        if switch.attempts % IMPLICIT_STEPS_BETWEEN_MEASUREMENTS == 0:
            _measure_hidden_rate(switch, state, step)
        _settle_credit(switch, step)
    elif _should_try_implicit(switch, state, step):
        _begin_implicit_steps(switch, state, step)


@kernel
def _should_try_implicit(switch: Out[Switch], state: Out[State], step: Out[Step]) -> bool:
    dt = _explicit_step(step)
    steps_ahead = (step.clock.end - step.clock.time) / dt
    switch.wait = max(switch.wait - 1, 0)
    if switch.wait or step.longest < LEAST_GAIN * dt:
        return False

    is_near_limit = step.rate * dt > NEAR_LIMIT * step.cfl
    is_due = switch.attempts >= switch.next_measurement and steps_ahead > LEAST_STEPS_TO_MEASURE
    if is_due and not is_near_limit:
        switch.next_measurement = 2 * switch.attempts
        _measure_hidden_rate(switch, state, step)
        is_near_limit = step.damping_rate * dt > NEAR_LIMIT
    if not is_near_limit:
        return False
    if step.damping_rate > LEAST_DAMPING * step.advective_rate:
        return _damping_work(switch, step) > switch.least_work
    least_steps = LONG_WAIT if step.damping_rate else LAST_RESORT_STEPS
    return switch.attempts > LONG_WAIT and steps_ahead > least_steps


@kernel
def _begin_implicit_steps(switch: Out[Switch], state: Out[State], step: Out[Step]) -> None:
    _measure_hidden_rate(switch, state, step)
    if not is_set(switch.implicit) and not _build(switch, IMPLICIT):
        return
    switch.is_implicit = 1
    switch.credit = MOST_CREDIT
    # The solution may be at rest, so the first trial is as long as it can be.
    is_first_trial = switch.next_wait == FIRST_WAIT
    step.suggested = step.longest if is_first_trial else 2 * LEAST_GAIN * _explicit_step(step)


@kernel
def _settle_credit(switch: Out[Switch], step: Out[Step]) -> None:
    """After an implicit attempt, which has also reported the rates that explicit steps meet."""
    explicit_rate = step.damping_rate + step.advective_rate + UNDERFLOW
    dt = step.clock.dt
    possible = smaller(accurate_factor(step) * dt, stable_step(step, step.rate))
    possible = smaller(possible, step.longest)
    if step.error > HUGE_ERROR and dt * explicit_rate > HUGE_GAIN:
        step.suggested = math.sqrt(dt / explicit_rate)

    saved_work = switch.explicit_work * larger(possible * explicit_rate, 1.0)
    most_credit = smaller(CREDIT_SHARE * _damping_work(switch, step), MOST_CREDIT)
    switch.credit = smaller(switch.credit, most_credit) + saved_work - step.work
    if not switch.credit >= 0:
        switch.is_implicit = 0
        switch.wait = max(switch.next_wait, switch.attempts // 2)
        switch.next_wait *= 2
        step.suggested = smaller(possible, stable_step(step, explicit_rate))


@kernel
def _measure_hidden_rate(switch: Out[Switch], state: Out[State], step: Out[Step]) -> None:
    """Raise the step's damping to what the spectral radius ρ shows. A stage is stable up to 2/ρ."""
    operator = switch.operator
    switch.hidden_rate = 0.0
    # A sink that empties cells has no derivative there, and its own term reports its rate.
    has_derivative = operator.walk.scope.fault == OK and not has_finite_time_sinks(operator.balance)
    if not (switch.may_hide_rates and has_derivative):
        return
    if not is_set(switch.spectral_radius) and not _build(switch, SPECTRAL_RADIUS):
        return
    radius = call(switch.spectral_radius, time_at(step.clock, 0.0), state.now)
    state.has_integrals_of_now = state.has_integrals_of_next = 0
    switch.hidden_rate = larger(0.5 * radius * switch.stage_fraction - step.advective_rate, 0.0)
    step.damping_rate = larger(step.damping_rate, switch.hidden_rate)


@kernel
def _explicit_step(step: Step) -> float:
    """The length of an explicit attempt, or the stability limit if it went beyond that."""
    return smaller(step.clock.dt, 1 / step.rate)


@kernel
def _damping_work(switch: Switch, step: Step) -> float:
    """What damping alone would cost explicit steps, up to the end of the interval."""
    return switch.explicit_work * step.damping_rate * (step.clock.end - step.clock.time)


@kernel
def _build(switch: Out[Switch], part: int) -> bool:
    walk = switch.operator.walk
    mode = swap_denormal_mode(0)  # Python expects the usual arithmetic
    if not call_c(switch.build, part):
        walk.scope.fault = INTERRUPTED
    swap_denormal_mode(mode)
    synchronize(walk)
    return bool(walk.scope.fault != INTERRUPTED)
