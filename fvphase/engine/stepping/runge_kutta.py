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

from fvphase.engine.mesh.tally import Ledger
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import NO_FUNCTION, NOT_FINITE, OK, evaluate_once
from fvphase.engine.native.intrinsics import UNDERFLOW, call, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.stepping.curves import Curves, find_slopes, slope_noise, update_curves
from fvphase.engine.stepping.equation import Equation, Limit
from fvphase.engine.stepping.euler import Blend, Euler, new_euler
from fvphase.engine.stepping.filling import with_count_to_come
from fvphase.engine.stepping.roughness import Roughness
from fvphase.engine.stepping.state import Snapshot, State, Step, Stepper, blame, new_snapshot
from fvphase.engine.terms.integrals import take_integrals
from fvphase.engine.terms.seeds import most_e_folds

# The columns of a table of stages: the snapshot that it writes, the fraction of the step at which
# it starts, and the two weights of its Blend.
TARGET, FRACTION, NEW_WEIGHT, KEPT_WEIGHT = range(4)
NEXT, SPARE, KEPT = range(3)

SSPRK43 = np.array(
    [[SPARE, 0, 1, 0], [NEXT, 1 / 2, 1, 0], [SPARE, 1, 1 / 3, 0], [NEXT, 1 / 2, 1, 0]]
)
SSPRK104 = np.array(
    [
        *([(SPARE, NEXT)[k % 2], k / 6, 1, 0] for k in range(4)),
        [KEPT, 4 / 6, 0.4, 0],
        *([(NEXT, SPARE)[k % 2], (k + 2) / 6, 1, 0] for k in range(4)),
        [NEXT, 1, 0.6, 0.9],
    ]
)
# By stages: the table, the share of the step that a stage takes, and the weights of the error.
METHODS: dict[int, Any] = {4: (SSPRK43, 1 / 2, 0.5, 0.5), 10: (SSPRK104, 1 / 6, 1.0, 0.0)}

DEFAULT_RTOL = 1e-6
REMNANT = 1e-3  # of the count that has left: what remains below this is not followed relatively
FIRST_ODE_CHANGE = 0.5  # the most that a first try may change an ODE variable, relatively


class RungeKutta(Struct):
    stages: Table
    stage_fraction: float
    euler: Euler
    blend: Blend
    roughness: Roughness
    slopes: Snapshot  # of the scalars
    errors: Snapshot
    norms: Floats  # by density
    u_errors: Floats


def new_runge_kutta(
    stages: int, equation: Equation, curves: Curves, roughness: Roughness
) -> Stepper:
    table, fraction, on_target, on_start = METHODS[stages]
    densities, odes = equation.densities, len(curves.odes)
    blend = Blend(error_on_target=on_target, error_on_start=on_start)
    blend.fill(sums_ahead=curves.sums_ahead, watches_sinks=True, repays_empty_cells=True)
    method = RungeKutta(
        stages=table,
        stage_fraction=fraction,
        euler=new_euler(equation, curves),
        blend=blend,
        roughness=roughness,
        slopes=new_snapshot(None, densities, odes),
        errors=new_snapshot(None, densities, odes),
        norms=np.zeros(densities),
        u_errors=np.zeros(densities),
    )
    return Stepper(attempt=runge_kutta_step.on(method), error_order=3)


@Routine
def runge_kutta_step(method: Out[RungeKutta], state: Out[State], step: Out[Step]) -> None:
    """It ends early if a stage is unsafe."""
    euler, blend, curves, last = method.euler, method.blend, method.euler.curves, state.now
    dt, tally, targets = (
        curves.clock.dt,
        euler.equation.walk.tally,
        (state.next, state.spare, state.kept),
    )
    blend.start, blend.kept, blend.h = state.now.u, state.kept.u, dt * method.stage_fraction
    seed_rate = most_e_folds(step.rtol) / (2 * blend.h + UNDERFLOW)
    for k in range(len(method.stages)):
        stage, is_last = method.stages[k], k == len(method.stages) - 1
        target = targets[int(stage[TARGET])]
        update_curves(curves, last.u, last.odes, stage[FRACTION])
        find_slopes(curves, method.slopes.odes)
        blend.source, blend.target, blend.has_error = last.u, target.u, is_last
        blend.new_weight, blend.kept_weight = stage[NEW_WEIGHT], stage[KEPT_WEIGHT]
        euler.equation.stage.seed_rate = 0.5 * seed_rate * is_last
        call(euler.take, blend, method.slopes.scalars)
        euler.equation.stage.seed_rate = 0.0
        if curves.scope.fault:
            return
        note_limit(step, euler.limit, method.stage_fraction, dt)
        for peaks in tally.peaks:
            if peaks.seeding > seed_rate * dt * step.rate:
                step.rate, step.rate_term = peaks.seeding / (seed_rate * dt), NO_FUNCTION
        if k == 0 and (step.is_first_try or step.taken % 8 == 0):
            _note_decay(step, curves, method.slopes.odes, method.stage_fraction)
        if step.is_first_try and k == 0:
            _limit_first_try(step, curves, state.now.odes, method.slopes.odes, dt)
        if dt == 0 or step.rate * dt > 1:
            return
        _step_scalars(target, blend, state, last, method.slopes)
        curves.next_has_integrals = curves.sums_ahead and not math.isnan(tally.integrals[0])
        if curves.next_has_integrals:
            take_integrals(curves.integrals, tally, 0, curves.scope)
            curves.has_integrals = not is_last  # the last stage's wait for the step's acceptance
        if is_last:
            _judge(method, state, last, step)
        last = target


@kernel
def note_limit(step: Out[Step], limit: Limit, fraction: float, dt: float) -> None:
    step.courant = 0.0
    for density in range(len(limit.rates)):
        step.courant = larger(step.courant, dt * limit.transports[density])
        rate, drift = limit.rates[density] * fraction, limit.drifts[density] * fraction
        step.drift, step.stiffness = larger(step.drift, drift), larger(step.stiffness, rate - drift)
        if not rate <= step.rate:
            step.rate, step.rate_term = rate, limit.strongest_term


@kernel
def _note_decay(step: Out[Step], curves: Out[Curves], slopes: Floats, fraction: float) -> None:
    """How fast each ODE variable relaxes. A longer step would be unstable."""
    scope = curves.scope
    for k in range(len(slopes)):
        slot = curves.odes[k].result_slot
        value = scope.values[slot]
        nudge = 1e-6 * (abs(value) if value else smaller(abs(slopes[k]) * curves.clock.dt, 1e-4))
        scope.values[slot] += nudge
        rate = 0.5 * fraction * (slopes[k] - evaluate_once(curves.odes[k], scope)) / nudge
        # Twice the nudge must show the same rate, or it has only crossed a jump.
        scope.values[slot] += nudge
        again = 0.25 * fraction * (slopes[k] - evaluate_once(curves.odes[k], scope)) / nudge
        if scope.fault == OK and abs(again - rate) < 0.01 * rate:
            step.stiffness = larger(step.stiffness, rate)
            if rate > step.rate:
                step.rate, step.rate_term = rate, curves.odes[k].number
        scope.values[slot], scope.fault, scope.failed = value, OK, NO_FUNCTION


@kernel
def _limit_first_try(
    step: Out[Step], curves: Curves, values: Floats, slopes: Floats, dt: float
) -> None:
    """Keep user functions from seeing wild values before the error has been estimated once."""
    for k in range(len(values)):
        if values[k] != 0 and abs(slopes[k] / values[k]) > FIRST_ODE_CHANGE * step.rate:
            step.rate = smaller(
                abs(slopes[k] / values[k]) / FIRST_ODE_CHANGE, larger(step.rate, 1e6 / dt)
            )
            step.rate_term = curves.odes[k].number


@kernel
def _step_scalars(
    target: Out[Snapshot], blend: Blend, state: State, last: Snapshot, slopes: Snapshot
) -> None:
    for k in range(len(slopes.scalars)):
        start = state.now.scalars[k]
        change = blend.new_weight * (last.scalars[k] - start + blend.h * slopes.scalars[k])
        if blend.kept_weight != 0:
            change += blend.kept_weight * (state.kept.scalars[k] - start)
        target.scalars[k] = start + change


@kernel
def _judge(method: Out[RungeKutta], state: State, last: Snapshot, step: Out[Step]) -> None:
    """Set the largest error, of a density or a scalar, as a fraction of its tolerance."""
    curves, blend, errors, total = method.euler.curves, method.blend, method.errors, 0.0
    for k in range(len(errors.scalars)):
        new, old = state.next.scalars[k] - last.scalars[k], state.now.scalars[k] - last.scalars[k]
        errors.scalars[k] = abs(blend.error_on_target * new + blend.error_on_start * old)
        total += errors.scalars[k]
    step.change, empties = 0.0, method.euler.equation.balance.empties
    for density in range(len(method.norms)):  # measuring roughness overwrites the tally
        sums = method.euler.equation.walk.tally.sums[density]
        method.norms[density] = sums.norm + REMNANT * remnant_scale(state, empties, density)
        step.change = larger(step.change, sums.count / (step.rtol * sums.norm + UNDERFLOW))
        method.u_errors[density], total = sums.error, total + sums.error + sums.norm
    curves.turnover = step.rate * least_count(method.norms)
    if not math.isfinite(total):
        curves.scope.fault = NOT_FINITE
        return
    for density in range(len(method.norms)):
        error, norm, doubts = (
            method.u_errors[density],
            method.norms[density],
            errors.ledgers[density],
        )
        norm = with_count_to_come(norm, density, state, step, curves.clock)
        tolerance = step.rtol * norm + UNDERFLOW
        if larger(error, doubts.left) > 0.5 * tolerance:
            # At a front, shorter steps would only chase an error that the grid makes anyway.
            share = smaller(1.0, step.rtol / DEFAULT_RTOL) * smaller(1.0, step.courant)
            tolerance += share * call(method.roughness.measure, state.next.u, density)
        blame(step, error / tolerance, NO_FUNCTION)
        _judge_ledger(step, doubts, state.next.ledgers[density], norm, tolerance)
    for k in range(len(errors.odes)):
        tolerance = step.rtol * larger(abs(state.next.odes[k]), abs(state.now.odes[k])) + UNDERFLOW
        step.change = larger(step.change, abs(state.next.odes[k] - state.now.odes[k]) / tolerance)
        if errors.odes[k] > 0.5 * tolerance:
            tolerance += curves.clock.dt * slope_noise(curves, k)
        blame(step, errors.odes[k] / tolerance, curves.odes[k].number)
    is_by_gains = method.euler.equation.sweeps[-1].has_gain and step.error_term == NO_FUNCTION
    if not is_by_gains and not len(curves.integrals.rules):
        step.change = math.inf  # all else reports its own rates, so no stiffness can be hidden


@kernel
def least_count(norms: Floats) -> float:
    """Among the densities that have any, since their units may differ."""
    least = 0.0
    for norm in norms:
        least = norm if least == 0 or 0 < norm < least else least
    return least


@kernel
def remnant_scale(state: State, empties: Floats, density: int) -> float:
    """The count that has gone by ways that leave nothing behind."""
    return state.departed[density] + empties[density] * state.consumed[density]


@kernel
def _judge_ledger(step: Out[Step], errors: Ledger, new: Ledger, norm: float, of_u: float) -> None:
    for error, size, least in (
        (errors.entered, new.entered, UNDERFLOW),
        (errors.produced, new.produced, UNDERFLOW),
        (errors.motion, new.motion, UNDERFLOW),
        (errors.left, new.left, of_u),
    ):
        blame(step, error / larger(step.rtol * larger(abs(size), norm), least), NO_FUNCTION)
