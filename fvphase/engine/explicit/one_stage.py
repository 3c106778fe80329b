"""A step in one stage, with fluxes that are averaged over it. It is a fast path beside Runge–Kutta.

Each moving axis is swept in turn, in an order that alternates from step to step, between two half
steps of the sources (Strang 1968). It is second order, and stable up to a Courant number of 1 along
each axis. The error of splitting is in proportion to Δx², and so counts as the grid's. Whatever
changes with time, and the sources, are third order and are held to `rtol`.

It pays only where the CFL limit sets the step. Where accuracy would cut the step far below that
limit, Runge–Kutta steps are taken instead. They also come first after each output and each stop,
until enough past values of the curves are known to extrapolate them.
"""

import math

import numpy as np

from fvphase.engine.explicit.predictor import PAST_VALUES, Predictor, new_predictor, remember
from fvphase.engine.explicit.rare_growth import explicit_growth_limit
from fvphase.engine.explicit.splitting import Splitting, new_splitting
from fvphase.engine.native.arrays import add_multiple, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import NO_FUNCTION, NOT_FINITE, OK
from fvphase.engine.native.intrinsics import UNDERFLOW, call, larger
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.integrals import take_sums_ahead
from fvphase.engine.operator.operator import Direction, Operator
from fvphase.engine.operator.terms import END, MIDDLE, START, set_quarter
from fvphase.engine.operator.vectors import ledger_entries
from fvphase.engine.stepping.clock import Clock
from fvphase.engine.stepping.norms import density_size, report_error, tolerance_of
from fvphase.engine.stepping.state import (
    State,
    Step,
    Stepper,
    clear_attempt,
    is_stable,
    raise_step_rate,
    set_curves_at_start,
)

ERROR_ORDER = 3
# Of the CFL limit. A Runge–Kutta step costs about as much as three one-stage steps.
SHORTEST_THAT_PAYS = 0.3
# After a one-stage step has been given up, so many Runge–Kutta steps come before the next. The
# wait doubles each time, so that few attempts are wasted.
FIRST_WAIT, LONGEST_WAIT = 2, 64


class OneStage(Struct):
    operator: Operator
    splitting: Splitting
    predictor: Predictor
    runge_kutta: Stepper
    has_time_error: int  # it has none if the fluxes are autonomous and there is nothing else
    is_chosen: int  # for the current step
    wait: int
    next_wait: int
    # Of the last attempt.
    step_number: int
    last_dt: float
    courant_rate: float  # its Courant number per unit time
    # By density.
    norms: Floats
    errors: Floats


def can_take_one_stage(operator: Operator) -> bool:
    terms = operator.terms()
    moves = any(term.is_advective for term in terms)
    has_step_fluxes = all(term.has("add_step_flux") for term in terms if term.has("add_flux"))
    return moves and has_step_fluxes and not operator.is_nonlocal()


def new_one_stage(operator: Operator, curves: int, clock: Clock, runge_kutta: Stepper) -> Stepper:
    """`curves` is how many the scope has slots for."""
    operator.stage.quarters = np.zeros((END + 1, 1 + curves))
    method = OneStage(
        operator=operator,
        splitting=new_splitting(operator),
        predictor=new_predictor(operator.curves, clock),
        runge_kutta=runge_kutta,
        has_time_error=not operator.has_constant_coefficients(),
        norms=np.zeros(operator.densities),
        errors=np.zeros(operator.densities),
    )
    return Stepper(attempt=one_stage_step.on(method), error_order=ERROR_ORDER)


@Routine
def one_stage_step(method: Out[OneStage], state: Out[State], step: Out[Step]) -> None:
    scope, dt = method.operator.walk.scope, step.clock.dt
    if not step.is_retake:
        _choose(method, state, step)
    is_done = scope.fault != OK
    if method.is_chosen and not is_done:
        is_done = _attempt_one_stage(method, state, step)
        if not is_done:
            method.is_chosen = 0
            method.wait = method.next_wait
            method.next_wait = min(2 * method.next_wait, LONGEST_WAIT)
            # Extrapolated curves may have led a function out of its domain, so no fault stands.
            clear_attempt(state, step, scope)
        elif step.error <= 1:
            method.next_wait = max(method.next_wait - 1, FIRST_WAIT)
    if not is_done:
        call(method.runge_kutta.attempt, state, step)
    method.last_dt = dt
    method.courant_rate = step.courant / larger(dt, UNDERFLOW)


@kernel
def _choose(method: Out[OneStage], state: Out[State], step: Step) -> None:
    predictor, curves = method.predictor, method.operator.curves
    if step.is_first_attempt:
        method.wait = 0
        method.next_wait = FIRST_WAIT
        method.courant_rate = 0.0
    if step.is_first_attempt or step.taken != method.step_number:
        method.step_number = step.taken
        method.wait = max(method.wait - 1, 0)
        if step.is_after_jump:
            predictor.known = 0
        set_curves_at_start(curves, state, step.clock)
        remember(predictor, method.last_dt)
        state.has_integrals_of_now = curves.scope.fault == OK

    # Even with no integrals, a Runge–Kutta step must have shown the Courant number first.
    is_ready = predictor.known >= (PAST_VALUES if len(predictor.past) else 2)
    is_near_limit = method.courant_rate * step.proposed >= SHORTEST_THAT_PAYS * step.cfl
    pays = not method.has_time_error or (is_ready and is_near_limit)
    method.is_chosen = pays and method.wait == 0 and step.clock.dt > 0


@kernel
def _attempt_one_stage(method: Out[OneStage], state: Out[State], step: Out[Step]) -> bool:
    """Returns False if Runge–Kutta should take this step instead."""
    operator, splitting, dt = method.operator, method.splitting, step.clock.dt
    scope, axes = operator.walk.scope, len(operator.directions)
    operator.stage.dt = dt
    operator.stage.wants_rates = 0
    state.has_integrals_of_now = 0
    step.courant = 0.0
    fill(state.next.scalars, 0.0, ledger_entries(state.next))
    fill(method.errors, 0.0, operator.densities)
    if method.has_time_error:
        call(method.predictor.predict, state, operator.stage.quarters)
    if operator.has_sources:
        splitting.allowed_growth = explicit_growth_limit(step.rtol) / (0.5 * dt)

    # The parts write to `spare` and `next` in turn, so that the last sweep ends in `next`.
    u, is_physical = state.now.u, True
    if operator.has_sources and scope.fault == OK:
        target = state.spare.u if axes % 2 else state.next.u
        call(splitting.step_sources, u, target, START)
        is_physical &= _collect_part(method, state, step, 0.5 * dt)
        u = target
    for k in range(axes):
        if not is_stable(step, scope):
            break
        direction = operator.directions[k if step.taken % 2 else axes - 1 - k]
        target = state.next.u if (axes - k) % 2 else state.spare.u
        call(splitting.sweep, direction, u, target)
        _report_courant_number(step, direction, operator.walk.tally.rates)
        is_physical &= _collect_part(method, state, step, dt)
        u = target
    if operator.has_sources and is_stable(step, scope):
        call(splitting.step_sources, u, state.next.u, MIDDLE)
        is_physical &= _collect_part(method, state, step, 0.5 * dt)

    if not is_stable(step, scope):
        return bool(scope.fault == OK)  # too long a step is simply attempted again
    operator.stage.reuses_scales = 1
    _estimate_error(method, state, step)
    accurate_courant = step.courant * (step.error + UNDERFLOW) ** (-1 / ERROR_ORDER)
    pays = step.error <= 1 or accurate_courant > SHORTEST_THAT_PAYS * step.cfl
    return bool(scope.fault == OK and is_physical and pays)


@kernel
def _collect_part(method: Out[OneStage], state: Out[State], step: Out[Step], h: float) -> bool:
    """Add up the tally of a part that lasted h. Returns whether its result is physical."""
    walk = method.operator.walk
    add_multiple(state.next.scalars, h, walk.tally.entries, len(walk.tally.entries))
    is_physical = True
    for density in range(method.operator.densities):
        maxima, sums = walk.tally.maxima[density], walk.tally.sums[density]
        has_turned_negative = maxima.ends_negative > 0 and maxima.may_be_negative <= 0
        if has_turned_negative or maxima.needs_stages > 0:
            is_physical = False
        if maxima.growth_rate > 0:
            excess = maxima.growth_rate / method.splitting.allowed_growth
            report_error(step, excess**ERROR_ORDER, 1.0, NO_FUNCTION)
        method.errors[density] += sums.error
        if walk.tile.axis.stride == 1:
            method.norms[density] = sums.norm
    return is_physical


@kernel
def _report_courant_number(step: Out[Step], direction: Direction, rates: Floats) -> None:
    for term in direction.terms:
        if term.is_advective:
            raise_step_rate(step, rates[term.function_number], term.function_number)
    step.courant = step.rate * step.clock.dt


@kernel
def _estimate_error(method: Out[OneStage], state: Out[State], step: Out[Step]) -> None:
    operator, curves = method.operator, method.operator.curves
    for density in range(operator.densities):
        if not math.isfinite(method.norms[density] + method.errors[density]):
            curves.scope.fault = NOT_FINITE
            return
        size = density_size(operator, state, step, density, method.norms[density])
        report_error(step, method.errors[density], tolerance_of(step.rtol, size), NO_FUNCTION)
    if not method.has_time_error:
        return

    set_quarter(curves.scope, operator.stage, END)
    has_integrals = len(curves.integrals.rules) == 0
    if method.splitting.sums_ahead:
        has_integrals = take_sums_ahead(curves.integrals, operator.walk.tally, curves.scope)
    if not has_integrals:
        call(curves.integrals.integrate, state.next.u)
    if curves.scope.fault == OK:
        call(method.predictor.correct, state, operator.stage.quarters, step)
        state.has_integrals_of_next = 1
