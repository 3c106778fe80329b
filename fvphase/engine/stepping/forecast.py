"""The integrals and ODE variables through a one-stage step, which has no stages to find them in.

Each integral is extrapolated by the parabola through its last three values, and the ODEs follow by
the classical Runge–Kutta method. Once u is stepped, the true integrals measure the error and
correct the ODEs. That is an Adams predictor–corrector, of third order.
"""

import math
from collections.abc import Callable

import numpy as np

from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import TIME_SLOT
from fvphase.engine.native.intrinsics import UNDERFLOW, larger
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.stepping.clock import time_at
from fvphase.engine.stepping.curves import Curves, find_slopes, set_odes, slot_of
from fvphase.engine.stepping.state import State, Step, blame

POINTS = 3
# A miss at the step's end spoils 3/8 as much of it, and only through what the step changes.
MISS = 8.0  # times rtol


class Forecast(Struct):
    curves: Curves
    predict: Callable[[State, Table], None]
    correct: Callable[[State, Table, Step], None]
    known: int  # how many of the last values are in `past`
    past: Table  # by integral, the latest first
    gaps: Floats  # the lengths of the last two steps
    misses: Floats  # by integral: the true value at the step's end, less the forecast
    slopes: Table  # by stage and ODE
    trial: Floats


def new_forecast(curves: Curves) -> Forecast:
    integrals, odes = len(curves.integrals.rules), len(curves.odes)
    forecast = Forecast(
        curves=curves,
        past=np.zeros((integrals, POINTS)),
        gaps=np.ones(POINTS - 1),
        misses=np.zeros(integrals),
        slopes=np.zeros((5, odes)),
        trial=np.zeros(odes),
    )
    forecast.fill(predict=predict.on(forecast), correct=correct.on(forecast))
    return forecast


@kernel
def remember(forecast: Out[Forecast], last_step: float) -> None:
    """Add the integrals that are in the scope, as those at the start of a new step."""
    past, curves = forecast.past, forecast.curves
    for k in range(len(past)):
        past[k, 2], past[k, 1] = past[k, 1], past[k, 0]
        past[k, 0] = curves.scope.values[slot_of(curves, k)]
    forecast.gaps[1], forecast.gaps[0] = forecast.gaps[0], last_step
    forecast.known += 1


@kernel
def _move_to(forecast: Out[Forecast], fraction: float) -> None:
    """Put t and the integrals at this fraction of the step into the scope."""
    curves, past, dt = forecast.curves, forecast.past, forecast.curves.clock.dt
    curves.scope.values[TIME_SLOT] = time_at(curves.clock, fraction)
    t, near, far = fraction * dt, forecast.gaps[0], forecast.gaps[0] + forecast.gaps[1]
    for k in range(len(past)):
        value = past[k, 0]
        if fraction > 0:
            slope = (past[k, 0] - past[k, 1]) / near
            bend = (slope - (past[k, 1] - past[k, 2]) / forecast.gaps[1]) / far
            share = fraction * (t + near) / (dt + near) * (t + far) / (dt + far)
            value += t * (slope + (t + near) * bend) + share * forecast.misses[k]
        curves.scope.values[slot_of(curves, k)] = value


@kernel
def _solve_odes(forecast: Out[Forecast], start: Floats, end: Out[Floats]) -> None:
    """It also finds the slopes at the end."""
    curves, slopes, dt = forecast.curves, forecast.slopes, forecast.curves.clock.dt
    for stage in range(5 if len(start) else 0):
        fraction = (0.0, 0.5, 0.5, 1.0, 1.0)[stage]
        for k in range(len(start)):
            if stage == 4:
                end[k] = start[k] + dt / 6 * (
                    slopes[0, k] + 2 * (slopes[1, k] + slopes[2, k]) + slopes[3, k]
                )
            change = fraction * dt * slopes[stage - 1, k] if stage else 0.0
            forecast.trial[k] = end[k] if stage == 4 else start[k] + change
        _move_to(forecast, fraction)
        set_odes(curves, forecast.trial)
        find_slopes(curves, slopes[stage])


@Routine
def predict(forecast: Out[Forecast], state: Out[State], moments: Out[Table]) -> None:
    """Fill a row of t and the curves for each quarter of the step."""
    curves, start, end, slopes = forecast.curves, state.now.odes, state.next.odes, forecast.slopes
    for k in range(len(forecast.misses)):
        forecast.misses[k] = 0.0
    _solve_odes(forecast, start, end)
    for quarter in range(len(moments)):
        s = quarter / 4
        for k in range(len(start)):  # Hermite's cubic
            rise, dt = end[k] - start[k], curves.clock.dt
            bend = (1 - s) * (dt * slopes[0, k] - rise) - s * (dt * slopes[4, k] - rise)
            forecast.trial[k] = start[k] + s * (rise + (1 - s) * bend)
        _move_to(forecast, s)
        set_odes(curves, forecast.trial)
        copy(moments[quarter], curves.scope.values[TIME_SLOT:], moments.shape[1])


@Routine
def correct(forecast: Out[Forecast], state: Out[State], moments: Table, step: Out[Step]) -> None:
    """Given the true integrals at the step's end in the scope, where they are left."""
    curves, values, integrals = forecast.curves, forecast.curves.scope.values, len(forecast.past)
    start, end, slopes = state.now.odes, state.next.odes, forecast.slopes
    for k in range(integrals):
        slot = slot_of(curves, k)
        forecast.misses[k] = values[slot] - moments[-1, slot - TIME_SLOT]
        tolerance = MISS * step.rtol * curves.integrals.magnitudes[k] + UNDERFLOW
        blame(step, abs(forecast.misses[k]) / tolerance, curves.integrals.rules[k].function.number)
    if integrals:
        _solve_odes(forecast, start, end)
    for k in range(len(start)):
        # As in the Runge–Kutta steps, the difference from a result of second order.
        error = abs(slopes[0, k] - slopes[1, k] - slopes[2, k] + slopes[4, k]) / 12
        error = curves.clock.dt * (error + abs(slopes[3, k] - slopes[4, k]) / 6)
        tolerance = step.rtol * larger(abs(start[k]), abs(end[k])) + UNDERFLOW
        blame(step, error / tolerance if math.isfinite(error) else 1e300, curves.odes[k].number)
