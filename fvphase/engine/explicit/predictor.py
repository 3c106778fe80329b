"""Predicts the integrals and ODE variables within a one-stage step, where u is not known.

Each integral is extrapolated by the parabola through its last three values, and the ODEs follow by
the classical Runge–Kutta method. Once u is stepped, the true integrals measure the error of that
prediction and correct the ODEs. This is a predictor–corrector of Adams type, of third order.
"""

import math
from collections.abc import Callable

import numpy as np

from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import TIME_SLOT
from fvphase.engine.native.intrinsics import HUGE, larger
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.operator.curves import Curves, find_ode_rates, set_odes, slot_of
from fvphase.engine.operator.terms import END
from fvphase.engine.stepping.clock import Clock, time_at
from fvphase.engine.stepping.norms import report_error, tolerance_of
from fvphase.engine.stepping.state import State, Step

PAST_VALUES = 3
# An integral may be mispredicted by this many times rtol. Its mean over the step is off by only 3/8
# as much, and that acts only on what the step changes.
PREDICTION_SLACK = 8.0
STAGE_FRACTIONS = (0.0, 0.5, 0.5, 1.0)
AT_END = 4  # the row of `Predictor.rates` after the four stages


class Predictor(Struct):
    curves: Curves
    clock: Clock
    predict: Callable[[State, Table], None]
    correct: Callable[[State, Table, Step], None]
    known: int  # how many past values have been stored since the last jump in the solution
    past: Table  # each integral at the starts of this step and the two before, the latest first
    gaps: Floats  # the lengths of the last two steps, the latest first
    corrections: Floats  # by integral: the true value at the step's end, less the prediction
    rates: Table  # by stage and ODE
    odes: Floats  # work space


def new_predictor(curves: Curves, clock: Clock) -> Predictor:
    integrals, odes = len(curves.integrals.rules), len(curves.odes)
    predictor = Predictor(
        curves=curves,
        clock=clock,
        past=np.zeros((integrals, PAST_VALUES)),
        gaps=np.ones(PAST_VALUES - 1),
        corrections=np.zeros(integrals),
        rates=np.zeros((AT_END + 1, odes)),
        odes=np.zeros(odes),
    )
    predictor.fill(predict=predict.on(predictor), correct=correct.on(predictor))
    return predictor


@kernel
def remember(predictor: Out[Predictor], last_step: float) -> None:
    """Store the integrals that are in the scope, as those at the start of a new step."""
    past = predictor.past
    curves = predictor.curves
    for k in range(len(past)):
        past[k, 2] = past[k, 1]
        past[k, 1] = past[k, 0]
        past[k, 0] = curves.scope.values[slot_of(curves, k)]
    predictor.gaps[1] = predictor.gaps[0]
    predictor.gaps[0] = last_step
    predictor.known += 1


@kernel
def _set_integrals(predictor: Out[Predictor], fraction: float) -> None:
    """Put t and the integrals at this fraction of the step into the scope."""
    curves = predictor.curves
    past = predictor.past
    dt = predictor.clock.dt
    curves.scope.values[TIME_SLOT] = time_at(predictor.clock, fraction)
    t = fraction * dt
    near = predictor.gaps[0]  # how long ago the two earlier values were
    far = near + predictor.gaps[1]
    for k in range(len(past)):
        value = past[k, 0]
        if fraction > 0:  # Newton's form of the parabola, and a cubic term for the correction
            slope = (past[k, 0] - past[k, 1]) / near
            curvature = (slope - (past[k, 1] - past[k, 2]) / predictor.gaps[1]) / far
            cubic = fraction * (t + near) / (dt + near) * (t + far) / (dt + far)
            value += t * (slope + (t + near) * curvature) + cubic * predictor.corrections[k]
        curves.scope.values[slot_of(curves, k)] = value


@kernel
def _solve_odes(predictor: Out[Predictor], start: Floats, end: Out[Floats]) -> None:
    """One classical Runge–Kutta step. It also finds the rates at the end."""
    if len(start) == 0:
        return
    rates = predictor.rates
    dt = predictor.clock.dt
    for stage in range(len(STAGE_FRACTIONS)):
        fraction = STAGE_FRACTIONS[stage]
        for k in range(len(start)):
            predictor.odes[k] = start[k] + (fraction * dt * rates[stage - 1, k] if stage else 0.0)
        _find_rates(predictor, fraction, predictor.odes, rates[stage])
    for k in range(len(start)):
        end[k] = start[k] + dt / 6 * (rates[0, k] + 2 * (rates[1, k] + rates[2, k]) + rates[3, k])
    _find_rates(predictor, 1.0, end, rates[AT_END])


@kernel
def _find_rates(predictor: Out[Predictor], fraction: float, odes: Floats, out: Out[Floats]) -> None:
    _set_integrals(predictor, fraction)
    set_odes(predictor.curves, odes)
    find_ode_rates(predictor.curves, out)


@Routine
def predict(predictor: Out[Predictor], state: Out[State], quarters: Out[Table]) -> None:
    """Fill a row of t and the curves for each quarter of the step."""
    curves = predictor.curves
    rates = predictor.rates
    dt = predictor.clock.dt
    start, end = state.now.odes, state.next.odes
    fill(predictor.corrections, 0.0, len(predictor.corrections))
    _solve_odes(predictor, start, end)
    for quarter in range(END + 1):
        s = quarter / END
        for k in range(len(start)):  # Hermite's cubic
            rise = end[k] - start[k]
            bend = (1 - s) * (dt * rates[0, k] - rise) - s * (dt * rates[AT_END, k] - rise)
            predictor.odes[k] = start[k] + s * (rise + (1 - s) * bend)
        _set_integrals(predictor, s)
        set_odes(curves, predictor.odes)
        copy(quarters[quarter], curves.scope.values[TIME_SLOT:], quarters.shape[1])


@Routine
def correct(predictor: Out[Predictor], state: Out[State], quarters: Table, step: Out[Step]) -> None:
    """Solve the ODEs again with corrected integrals, and report the errors of both.

    The scope must hold the true integrals at the step's end, and is left with them.
    """
    curves = predictor.curves
    rates = predictor.rates
    start, end = state.now.odes, state.next.odes
    for k in range(len(predictor.past)):
        slot = slot_of(curves, k)
        correction = curves.scope.values[slot] - quarters[END, slot - TIME_SLOT]
        predictor.corrections[k] = correction
        tolerance = tolerance_of(PREDICTION_SLACK * step.rtol, curves.integrals.magnitudes[k])
        report_error(step, abs(correction), tolerance, curves.integrals.rules[k].function.number)
    if len(predictor.past):
        _solve_odes(predictor, start, end)
    for k in range(len(start)):
        # As in the Runge–Kutta steps, the difference from a result of second order.
        curvature = abs(rates[0, k] - rates[1, k] - rates[2, k] + rates[AT_END, k]) / 12
        error = step.clock.dt * (curvature + abs(rates[3, k] - rates[AT_END, k]) / 6)
        tolerance = tolerance_of(step.rtol, larger(abs(start[k]), abs(end[k])))
        if not math.isfinite(error):
            error = HUGE
            tolerance = 1.0
        report_error(step, error, tolerance, curves.odes[k].number)
