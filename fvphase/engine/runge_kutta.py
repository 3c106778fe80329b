"""Strong-stability-preserving Runge–Kutta steps, with an estimate of their error.

Each is a convex blend of forward Euler stages, so it keeps whatever one such stage keeps.

- SSPRK(4,3) (Kraaijevanger 1991): third order, four stages of half a step.
- SSPRK(10,4) (Ketcheson 2008): fourth order, ten stages of a sixth of a step.

The error is the difference from a second-order result made of the same stages. The ODE variables
and the ledger go through the same stages as u, which is why the ledger closes to round-off.
"""

import math
from typing import Any

import numpy as np

from fvphase.engine.compiling import Routine, kernel
from fvphase.engine.curves import slope_noise, take_integrals, update_curves
from fvphase.engine.euler import FRACTION, KEPT_WEIGHT, NEW_WEIGHT, TARGET
from fvphase.engine.intrinsics import larger, run, smaller
from fvphase.engine.records import (
    ENTERED,
    ERROR,
    INTEGRALS,
    KEPT,
    LEDGER_SIZE,
    LEFT,
    LOST,
    NEXT,
    NO_TERM,
    NORM,
    NOT_FINITE,
    SPARE,
    STATE,
    UNDERFLOW,
    Worker,
)
from fvphase.engine.roughness import roughness
from fvphase.engine.terms import evaluate_once

SSPRK43: dict[str, Any] = {
    "stages": np.array(
        [[SPARE, 0, 1, 0], [NEXT, 1 / 2, 1, 0], [SPARE, 1, 1 / 3, 0], [NEXT, 1 / 2, 1, 0]]
    ),
    "stage_fraction": 1 / 2,
    "error_weights": np.array([0.5, 0.5]),
    "error_order": 3,
}
SSPRK104: dict[str, Any] = {
    "stages": np.array(
        [
            *([(SPARE, NEXT)[k % 2], k / 6, 1, 0] for k in range(4)),
            [KEPT, 4 / 6, 0.4, 0],
            *([(NEXT, SPARE)[k % 2], (k + 2) / 6, 1, 0] for k in range(4)),
            [NEXT, 1, 0.6, 0.9],
        ]
    ),
    "stage_fraction": 1 / 6,
    "error_weights": np.array([1.0, 0.0]),
    "error_order": 3,
}

DEFAULT_RTOL = 1e-6
REMNANT = 1e-3  # of the count that has left: what remains below this is not followed relatively
FIRST_ODE_CHANGE = 0.5  # the most that a first try may change an ODE variable, relatively


@Routine
def runge_kutta_step(w: Worker) -> None:
    """Try a step of `w.dt` from `w.state` to `w.next`. It ends early if a stage is unsafe."""
    method, last, fields = w.method, STATE, (w.state, w.next, w.spare, w.kept)
    if method.godunov:
        run(method.find_range, w)
    for stage in range(len(method.stages)):
        target = int(method.stages[stage, TARGET])
        fraction = method.stages[stage, FRACTION]
        update_curves(w, fields[last], w.scalars[last][LEDGER_SIZE:], fraction)
        for k in range(len(w.odes)):
            w.slopes[LEDGER_SIZE + k] = evaluate_once(w, w.odes[k])
        if len(w.windows):
            run(method.fill_windows, w)
        w.stage, w.target = stage, fields[target]
        was_convex = not w.is_non_convex
        run(method.update, w)
        if was_convex and w.is_non_convex:
            run(method.update, w)
        if w.fault:
            return
        w.is_cached = 1
        if w.is_first_try and stage == 0:
            _limit_first_try(w)
        if w.dt == 0 or w.rate * w.dt > 1:
            return
        _step_scalars(w, last, target)
        is_last = stage == len(method.stages) - 1
        w.next_has_integrals = method.integrates_ahead and not math.isnan(w.totals[INTEGRALS])
        if w.next_has_integrals:
            take_integrals(w, 0)
            w.has_integrals = not is_last  # those of the last stage wait for the step's acceptance
        if is_last:
            _judge(w, last)
        last = target


@kernel
def _limit_first_try(w: Worker) -> None:
    """Keep user functions from seeing wild values before the error has been estimated once."""
    for k in range(len(w.odes)):
        value, slope = w.scalars[STATE, LEDGER_SIZE + k], w.slopes[LEDGER_SIZE + k]
        if value != 0 and abs(slope / value) > FIRST_ODE_CHANGE * w.rate:
            w.rate = smaller(abs(slope / value) / FIRST_ODE_CHANGE, larger(w.rate, 1e6 / w.dt))
            w.rate_term = w.odes[k].number


@kernel
def _step_scalars(w: Worker, last: int, target: int) -> None:
    stage, rows, h = w.method.stages[w.stage], w.scalars, w.dt * w.method.stage_fraction
    for k in range(len(w.slopes)):
        start = rows[STATE, k]
        change = stage[NEW_WEIGHT] * (rows[last, k] - start + h * w.slopes[k])
        if stage[KEPT_WEIGHT] != 0:
            change += stage[KEPT_WEIGHT] * (rows[KEPT, k] - start)
        rows[target, k] = start + change


@kernel
def _judge(w: Worker, last: int) -> None:
    """Set `w.error` to the largest error, of u or a scalar, as a fraction of its tolerance."""
    rtol, rows = w.method.rtol, w.scalars
    error, norm = w.totals[ERROR], w.totals[NORM]
    if not math.isfinite(error + norm):
        w.fault = NOT_FINITE
        return
    norm += REMNANT * w.departed
    tolerance = rtol * norm + UNDERFLOW
    if larger(error, _scalar_error(w, last, LEFT - ENTERED)) > 0.5 * tolerance:
        # At a front, shorter steps would only chase an error that the grid makes anyway.
        share = smaller(1.0, rtol / DEFAULT_RTOL) * smaller(1.0, w.courant)
        tolerance += share * roughness(w, w.next)
    transport_tolerance = tolerance
    w.error, w.error_term = error / tolerance, NO_TERM
    for k in range(len(w.slopes)):
        old, new, ode = rows[STATE, k], rows[NEXT, k], k - LEDGER_SIZE
        error = _scalar_error(w, last, k)
        if not math.isfinite(error):
            w.fault = NOT_FINITE
            return
        tolerance = rtol * larger(abs(new), abs(old) if ode >= 0 else norm) + UNDERFLOW
        if k == LEFT - ENTERED or k == LOST - ENTERED:
            tolerance = larger(tolerance, transport_tolerance)
        if ode >= 0 and error > 0.5 * tolerance:
            tolerance += w.dt * slope_noise(w, ode)
        if error > w.error * tolerance:
            w.error, w.error_term = error / tolerance, w.odes[ode].number if ode >= 0 else NO_TERM


@kernel
def _scalar_error(w: Worker, last: int, k: int) -> float:
    weights, rows = w.method.error_weights, w.scalars
    new, old = rows[NEXT, k] - rows[last, k], rows[STATE, k] - rows[last, k]
    return abs(weights[0] * new + weights[1] * old)
