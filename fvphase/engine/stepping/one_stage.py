"""A step in one stage, with fluxes that are averaged over it, wherever the CFL limit sets the pace.

Each moving axis is swept in turn, in an order that alternates, between two half steps of the gains
(Strang 1968). It is second order, and stable up to a Courant number of 1 along each axis. What
splitting leaves out is in proportion to Δx², and so is part of the grid's error. Whatever changes
with time, and the gains, are third order and are held to `rtol`.

Where that would make the steps much shorter than the CFL limit, Runge–Kutta steps cost less, and
are taken instead. They also start the forecast of the curves after each output and each stop.
"""

import math

import numpy as np

from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import NO_FUNCTION, NOT_FINITE, OK
from fvphase.engine.native.intrinsics import UNDERFLOW, call, is_set, larger
from fvphase.engine.native.structs import Floats, Out, Struct, buffers
from fvphase.engine.stepping.curves import Curves, update_curves
from fvphase.engine.stepping.equation import Equation, Sweep
from fvphase.engine.stepping.filling import with_count_to_come
from fvphase.engine.stepping.forecast import POINTS, Forecast, new_forecast, remember
from fvphase.engine.stepping.runge_kutta import REMNANT
from fvphase.engine.stepping.splitting import Parts, gain_half_step, sweep_axis
from fvphase.engine.stepping.state import State, Step, Stepper, blame
from fvphase.engine.terms.integrals import take_integrals
from fvphase.engine.terms.protocol import END, MIDDLE, START, set_moment
from fvphase.engine.terms.seeds import most_e_folds

LEAST_PACE = 0.3  # of the CFL limit: below this, four stages for a longer step are less work
FIRST_PAUSE, LONGEST_PAUSE = 2, 64  # in Runge–Kutta steps, before one stage is tried again


class OneStage(Struct):
    parts: Parts
    forecast: Forecast
    fallback: Stepper
    is_exact: int  # nothing in the step has an error in time
    is_chosen: int
    pause: int  # steps until it is tried again
    next_pause: int
    last_try: int  # the number of the step that was tried last
    last_dt: float
    pace: float  # its Courant number per unit time
    norms: Floats  # by density
    errors: Floats


def can_take_one_stage(equation: Equation) -> bool:
    terms = [term for sweep in equation.sweeps for term in sweep.terms]
    return any(term.is_transport for term in terms) and not any(
        term.has("prepare") or (term.has("add_flux") and not term.has("add_swept_flux"))
        for term in terms
    )


def new_one_stage(equation: Equation, curves: Curves, fallback: Stepper) -> Stepper:
    densities = equation.densities
    parts = Parts(equation=equation, curves=curves)
    parts.sweep = sweep_axis.on(parts)
    if equation.sweeps[-1].has_gain:
        parts.fill(at_start=buffers(densities), first_gain=buffers(densities))
        parts.fill(gain=gain_half_step.on(parts), entries=equation.walk.tally.entries.copy())
    is_steady = all(term.is_steady for sweep in equation.sweeps for term in sweep.terms)
    method = OneStage(
        parts=parts,
        forecast=new_forecast(curves),
        fallback=fallback,
        is_exact=is_steady and not curves.odes and not curves.integrals.rules,
        norms=np.zeros(densities),
        errors=np.zeros(densities),
    )
    return Stepper(attempt=one_stage_step.on(method), error_order=3)


@Routine
def one_stage_step(method: Out[OneStage], state: Out[State], step: Out[Step]) -> None:
    curves = method.forecast.curves
    dt, scope = curves.clock.dt, curves.scope
    if not step.is_retake:
        _choose(method, state, step)
    if method.is_chosen and scope.fault == OK:
        is_good = _attempt(method, state, step)
        shorter = step.courant * larger(step.error, 1e-30) ** (-1 / 3)
        is_cheap = step.error <= 1 or shorter > LEAST_PACE * step.cfl
        if scope.fault == OK and (step.rate * dt > 1 or (is_good and is_cheap)):
            method.last_dt, method.pace = dt, step.courant / dt
            method.next_pause = max(method.next_pause - (step.error <= 1), FIRST_PAUSE)
            return
        method.is_chosen, method.pause = 0, method.next_pause
        method.next_pause = min(2 * method.next_pause, LONGEST_PAUSE)
        # A forecast may have led a function out of its domain, so only an interrupt stands.
        step.rate, step.error, scope.fault, scope.failed = 0.0, 0.0, OK, NO_FUNCTION
        curves.has_integrals = curves.next_has_integrals = 0
        for k in range(len(state.next.scalars)):
            state.next.scalars[k] = 0.0
    if scope.fault == OK:
        call(method.fallback.attempt, state, step)
        method.last_dt, method.pace = dt, step.courant / larger(dt, UNDERFLOW)


@kernel
def _choose(method: Out[OneStage], state: State, step: Step) -> None:
    forecast, curves = method.forecast, method.forecast.curves
    if step.is_first_try:
        method.pause, method.next_pause, method.pace = 0, FIRST_PAUSE, 0.0
    if step.is_first_try or step.taken != method.last_try:
        method.last_try, method.pause = step.taken, max(method.pause - 1, 0)
        forecast.known = 0 if step.is_after_jump else forecast.known
        update_curves(curves, state.now.u, state.now.odes, 0.0)
        remember(forecast, method.last_dt)
        curves.has_integrals = curves.scope.fault == OK
    is_ready = forecast.known >= (POINTS if len(forecast.past) else 2)
    is_paced = method.pace * step.wanted >= LEAST_PACE * step.cfl
    is_worth_it = method.is_exact or (is_ready and is_paced)
    method.is_chosen = is_worth_it and method.pause == 0 and curves.clock.dt > 0


@kernel
def _attempt(method: Out[OneStage], state: Out[State], step: Out[Step]) -> bool:
    """Gives False if a density has turned negative, which shorter Euler stages would not do."""
    parts, equation, curves = method.parts, method.parts.equation, method.forecast.curves
    stage, tally, axes = equation.stage, equation.walk.tally, len(equation.sweeps)
    stage.dt, stage.wants_rates, curves.has_integrals = curves.clock.dt, 0, 0
    step.courant, has_gain, is_good = 0.0, is_set(parts.gain), True
    if has_gain:
        parts.seed_rate = most_e_folds(step.rtol) / (0.5 * stage.dt)
    for k in range(len(tally.entries)):
        state.next.scalars[k] = 0.0
    for density in range(equation.densities):
        method.errors[density] = 0.0
    if not method.is_exact:
        call(method.forecast.predict, state, stage.moments)
    source, sums = state.now.u, curves.sums_ahead != 0 and axes == 1 and not has_gain
    for part in range(-int(has_gain), axes + int(has_gain)):
        target = state.spare.u if (axes - part) % 2 == 0 and part < axes else state.next.u
        if curves.scope.fault or step.rate * stage.dt > 1:
            return True
        if 0 <= part < axes:
            sweep = equation.sweeps[part if step.taken % 2 else axes - 1 - part]
            call(parts.sweep, sweep, source, target, sums)
            _raise_rate(step, sweep, tally.rates, stage.dt)
        else:
            call(parts.gain, source, target, START if part < 0 else MIDDLE)
        for k in range(len(tally.entries)):
            state.next.scalars[k] += (
                tally.entries[k] * stage.dt * (1.0 if 0 <= part < axes else 0.5)
            )
        for density in range(equation.densities):
            peaks = tally.peaks[density]
            is_good &= peaks.new_depth <= 0 or peaks.old_depth > 0
            if peaks.seeding > 0:
                blame(step, (peaks.seeding / parts.seed_rate) ** 3, NO_FUNCTION)
            method.errors[density] += tally.sums[density].error
            if equation.walk.tile.axis.stride == 1:
                method.norms[density] = tally.sums[density].norm
        source = target
    stage.is_restart &= curves.scope.fault != OK
    if curves.scope.fault == OK and step.rate * stage.dt <= 1:
        _judge(method, state, step, sums and not math.isnan(tally.integrals[0]))
    return is_good


@kernel
def _raise_rate(step: Out[Step], sweep: Sweep, rates: Floats, dt: float) -> None:
    for term in sweep.terms:
        if term.is_transport and not rates[term.number] <= step.rate:
            step.rate, step.rate_term = rates[term.number], term.number
    step.courant = step.rate * dt


@kernel
def _judge(method: Out[OneStage], state: Out[State], step: Out[Step], has_sums: bool) -> None:
    equation, curves = method.parts.equation, method.forecast.curves
    for density in range(equation.densities):
        norm = method.norms[density] + REMNANT * state.departed[density]
        if not math.isfinite(norm + method.errors[density]):
            curves.scope.fault = NOT_FINITE
            return
        norm = with_count_to_come(norm, density, state, step, curves.clock)
        blame(step, method.errors[density] / (step.rtol * norm + UNDERFLOW), NO_FUNCTION)
    if method.is_exact:
        return
    set_moment(curves.scope, equation.stage, END)
    if has_sums:
        take_integrals(curves.integrals, equation.walk.tally, 0, curves.scope)
    elif len(curves.integrals.rules):
        call(curves.integrals.integrate, state.next.u)
    if curves.scope.fault == OK:
        call(method.forecast.correct, state, equation.stage.moments, step)
        curves.next_has_integrals = 1
