"""What a stepper is given, and what it reports."""

import math
from collections.abc import Callable

from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.functions import NO_FUNCTION, NOT_FINITE, OK, TIME_SLOT, Scope
from fvphase.engine.native.intrinsics import UNDERFLOW, call, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.curves import Curves, set_curves, set_odes
from fvphase.engine.operator.operator import Rates
from fvphase.engine.operator.vectors import Vector, ledger_entries
from fvphase.engine.stepping.clock import Clock, time_at

MAX_STEP = -2  # stands for the option max_step, in place of the number of a limiting function
SAFETY = 0.85  # on the step that the error allows, so that the next attempt is seldom rejected
MOST_SHRINKING = 0.1  # of a step by its error, which says little once it is that large
# Of a step that gave no error to go by: an iteration failed, or a function left its domain.
AFTER_A_FAILURE = 0.25
LARGEST_CFL = 0.99  # at exactly 1, round-off alone would reject attempts


class State(Struct):
    """A step takes `now` to `next`. The ledgers of `now` are zero, so `next` has the step's."""

    now: Vector
    next: Vector
    # Work space for the stages.
    spare: Vector
    kept: Vector
    # Whether the scope still holds the integrals of `now`, and whether it holds those of `next`.
    # A stepper that finds them anyway sets these, which saves the next step a pass.
    has_integrals_of_now: int
    has_integrals_of_next: int
    # Since the start of the interval. The error norm measures small densities against these.
    left_so_far: Floats  # by density
    consumed_so_far: Floats  # by density: what the sources have taken
    largest_odes: Floats
    steps_ahead: Floats  # by density; see `norms.density_size`


class Step(Struct):
    """One attempt at a step. The clock has its start and its length."""

    clock: Clock
    # What the stepper is told.
    rtol: float
    cfl: float  # the fraction of the stability limit to aim for
    proposed: float  # the length before it was cut to end on a stop
    longest: float  # that max_step and the forcing allow, up to the end of the interval
    limit_near_rest: float  # that until="steady" allows
    taken: int  # steps since the start of the interval
    is_first_attempt: int  # of the interval, or of this stepper
    is_after_jump: int  # the solution need not be smooth across the start of this step
    is_retake: int  # the step was good, and is being shortened to end on an event
    # What it reports.
    rate: float  # 1 / the longest step that is stable; a longer attempt is rejected
    rate_function: int  # the number of the function that sets it
    courant: float
    error: float  # as a multiple of the tolerance; above 1 the attempt is rejected
    error_function: int
    error_order: float  # the power of the step's length in that error
    suggested: float  # the next step's length, if the stepper knows better; or 0
    # What the choice between explicit and implicit steps needs.
    advective_rate: float  # the part of an explicit step's rate that comes from advection
    damping_rate: float  # the rest of it: diffusion, sinks, and the decay of ODE variables
    work: float  # of an implicit attempt, in evaluations of the operator


class Stepper(Struct):
    attempt: Callable[[State, Step], None]
    error_order: float


@kernel
def attempt_step(
    stepper: Stepper, state: Out[State], step: Out[Step], scope: Out[Scope], dt: float
) -> None:
    step.clock.dt = dt
    step.error_order = stepper.error_order
    clear_attempt(state, step, scope)
    call(stepper.attempt, state, step)
    if scope.fault == OK and not math.isfinite(step.rate):
        scope.fault = NOT_FINITE


@kernel
def clear_attempt(state: Out[State], step: Out[Step], scope: Out[Scope]) -> None:
    state.has_integrals_of_next = 0
    step.rate = 0.0
    step.error = 0.0
    step.error_function = NO_FUNCTION
    step.suggested = 0.0
    scope.fault = OK
    scope.failed = NO_FUNCTION
    fill(state.now.scalars, 0.0, ledger_entries(state.now))


@kernel
def is_stable(step: Step, scope: Scope) -> bool:
    """Whether the last attempt had no fault, and kept to its stability limit."""
    return scope.fault == OK and step.rate * step.clock.dt <= 1


@kernel
def accurate_factor(step: Step) -> float:
    """The step that the error of the last attempt allows, as a multiple of that attempt."""
    return SAFETY * (step.error + UNDERFLOW) ** (-1 / step.error_order)


@kernel
def stable_step(step: Step, rate: float) -> float:
    """The step to aim for, if 1 / rate is the stability limit."""
    return smaller(step.cfl, LARGEST_CFL) / rate


@kernel
def rate_for_step(step: Step, length: float) -> float:
    """The rate for which `stable_step` is this length."""
    return smaller(step.cfl, LARGEST_CFL) / length


@kernel
def raise_step_rate(step: Out[Step], rate: float, function: int) -> None:
    if not rate <= step.rate:  # so that a NaN is kept
        step.rate = rate
        step.rate_function = function


@kernel
def report_rates(step: Out[Step], rates: Rates, stage_fraction: float) -> None:
    """For an explicit method whose Euler stages each take this fraction of the step."""
    step.courant = 0.0
    for density in range(len(rates.total)):
        total = rates.total[density] * stage_fraction
        advective = rates.advective[density] * stage_fraction
        step.courant = larger(step.courant, step.clock.dt * rates.courant[density])
        step.advective_rate = larger(step.advective_rate, advective)
        step.damping_rate = larger(step.damping_rate, total - advective)
        raise_step_rate(step, total, rates.largest_function)


@kernel
def set_curves_at_start(curves: Out[Curves], state: Out[State], clock: Clock) -> None:
    """Put t and the curves of `state.now` into the scope."""
    if state.has_integrals_of_now:
        curves.scope.values[TIME_SLOT] = time_at(clock, 0.0)
        set_odes(curves, state.now.odes)
    else:
        set_curves(curves, time_at(clock, 0.0), state.now.u, state.now.odes)
    state.has_integrals_of_now = 0  # the stages will overwrite them
