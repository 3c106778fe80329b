"""Strong-stability-preserving Runge–Kutta steps, with an estimate of their error.

Each is a convex combination of forward Euler stages, so it keeps whatever one such stage keeps.

- SSPRK(4,3) (Kraaijevanger 1991): third order, four stages of half a step.
- SSPRK(10,4) (Ketcheson 2008): fourth order, ten stages of a sixth of a step.

With E = y + h f(t, y) for the previous stage's y, a stage gives

    start + euler_weight (E − start) + kept_weight (kept − start).

It is written as changes from the start, so that round-off in the weights cannot leak any count. The
error is the difference from a second-order result made of the same stages. The ODE variables and
the ledger go through the same stages as u, which is why the ledger closes to round-off.
"""

import math
from typing import NamedTuple

import numpy as np

from fvphase.engine.explicit.rare_growth import explicit_growth_limit, tally_growth
from fvphase.engine.mesh.tiles import first_cell, table_start
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.functions import NO_FUNCTION, NOT_FINITE, TIME_SLOT
from fvphase.engine.native.intrinsics import HUGE, UNDERFLOW, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.operator.curves import (
    Curves,
    find_ode_rates,
    ode_rate_round_off,
    set_curves,
    set_odes,
)
from fvphase.engine.operator.integrals import sum_ahead, take_sums_ahead
from fvphase.engine.operator.operator import Evaluation, Operator
from fvphase.engine.operator.vectors import Vector, new_vector
from fvphase.engine.stepping.clock import time_at
from fvphase.engine.stepping.finite_time_sinks import (
    WHOLE_SINK,
    evaluate_watching_sinks,
    has_finite_time_sinks,
    refund_empty_cells,
)
from fvphase.engine.stepping.norms import (
    HighDifferences,
    density_size,
    least_size,
    report_error,
    report_ledger_errors,
    spatial_error,
    tolerance_of,
)
from fvphase.engine.stepping.state import (
    State,
    Step,
    Stepper,
    raise_step_rate,
    report_rates,
    set_curves_at_start,
)

# The columns of a table of stages: the vector of the State that the stage writes, the fraction of
# the step at which f is evaluated, and the two weights.
TARGET, FRACTION, EULER_WEIGHT, KEPT_WEIGHT = range(4)
NEXT, SPARE, KEPT = range(3)


class LowStorageMethod(NamedTuple):
    stages: list[list[float]]
    stage_fraction: float  # h over the step
    # The error is error_on_result (result − y) + error_on_start (start − y), for the last y.
    error_on_result: float
    error_on_start: float


SSPRK43 = LowStorageMethod(
    stages=[
        [SPARE, 0, 1, 0],
        [NEXT, 1 / 2, 1, 0],
        [SPARE, 1, 1 / 3, 0],
        [NEXT, 1 / 2, 1, 0],
    ],
    stage_fraction=1 / 2,
    error_on_result=1 / 2,
    error_on_start=1 / 2,
)
SSPRK104 = LowStorageMethod(
    stages=[
        [SPARE, 0, 1, 0],
        [NEXT, 1 / 6, 1, 0],
        [SPARE, 2 / 6, 1, 0],
        [NEXT, 3 / 6, 1, 0],
        [KEPT, 4 / 6, 2 / 5, 0],
        [NEXT, 2 / 6, 1, 0],
        [SPARE, 3 / 6, 1, 0],
        [NEXT, 4 / 6, 1, 0],
        [SPARE, 5 / 6, 1, 0],
        [NEXT, 1, 3 / 5, 9 / 10],
    ],
    stage_fraction=1 / 6,
    error_on_result=1,
    error_on_start=0,
)
METHODS = {len(method.stages): method for method in (SSPRK43, SSPRK104)}

# Before any error has been estimated, an attempt may change an ODE variable by this share at most,
# so that the user's functions see no wild values. The limit cuts the attempt by 1e6 at most, since
# a variable may start next to zero.
FIRST_ODE_CHANGE, MOST_FIRST_CUT = 0.5, 1e6


class RungeKutta(Struct):
    operator: Operator
    differences: HighDifferences
    stages: Table
    stage_fraction: float
    error_on_result: float
    error_on_start: float
    # The current stage.
    euler: Evaluation
    start: Floats
    kept: Floats
    euler_weight: float
    kept_weight: float
    is_last_stage: int
    # Work space.
    rates: Vector  # of the scalars
    errors: Vector  # of the scalars
    norms: Floats  # by density
    density_errors: Floats


def new_runge_kutta(stages: int, operator: Operator, differences: HighDifferences) -> Stepper:
    coefficients = METHODS[stages]
    densities, odes = operator.densities, len(operator.curves.odes)
    rates = new_vector(None, densities, odes)
    method = RungeKutta(
        operator=operator,
        differences=differences,
        stages=np.array(coefficients.stages),
        stage_fraction=coefficients.stage_fraction,
        error_on_result=coefficients.error_on_result,
        error_on_start=coefficients.error_on_start,
        euler=Evaluation(is_euler_step=True, ledger_rates=rates.scalars),
        rates=rates,
        errors=new_vector(None, densities, odes),
        norms=np.zeros(densities),
        density_errors=np.zeros(densities),
    )
    method.euler.after_tile = finish_tile.on(method, is_owner=True)
    return Stepper(attempt=runge_kutta_step.on(method), error_order=3)


@Routine
def runge_kutta_step(method: Out[RungeKutta], state: Out[State], step: Out[Step]) -> None:
    """It ends early if a stage is unstable. A step of length 0 only evaluates the terms."""
    operator, curves, clock = method.operator, method.operator.curves, step.clock
    method.start = state.now.u
    method.kept = state.kept.u
    method.euler.h = clock.dt * method.stage_fraction
    targets = (state.next, state.spare, state.kept)
    y = state.now
    set_curves_at_start(curves, state, clock)
    for k in range(len(method.stages)):
        target = targets[int(method.stages[k, TARGET])]
        _take_stage(method, step, k, y, target)
        if curves.scope.fault:
            return
        if k == 0 and step.is_first_attempt:
            _limit_first_attempt(step, curves, y.odes, method.rates.odes)
        if clock.dt == 0 or step.rate * clock.dt > 1:
            return
        _combine_scalars(method, state, y, target)

        has_integrals = take_sums_ahead(curves.integrals, operator.walk.tally, curves.scope)
        if method.is_last_stage:
            state.has_integrals_of_next = has_integrals
            _estimate_error(method, state, step, y)
            return
        y = target
        t = time_at(clock, method.stages[k + 1, FRACTION])
        if has_integrals:
            curves.scope.values[TIME_SLOT] = t
            set_odes(curves, y.odes)
        else:
            set_curves(curves, t, y.u, y.odes)


@kernel
def _take_stage(
    method: Out[RungeKutta], step: Out[Step], k: int, y: Vector, target: Out[Vector]
) -> None:
    """Fill the target's densities and the scalars' rates, and report the stability limit."""
    operator, euler = method.operator, method.euler
    euler.u = y.u
    euler.target = target.u
    method.euler_weight = method.stages[k, EULER_WEIGHT]
    method.kept_weight = method.stages[k, KEPT_WEIGHT]
    method.is_last_stage = k == len(method.stages) - 1

    # Two Euler stages of either method err about as one third-order step does.
    allowed_growth = explicit_growth_limit(step.rtol) / (2 * euler.h + UNDERFLOW)
    if method.is_last_stage:
        operator.stage.growth_test_rate = 0.5 * allowed_growth
    find_ode_rates(operator.curves, method.rates.odes)
    evaluate_watching_sinks(operator, euler, euler.h, k == 0 and step.is_first_attempt != 0)
    operator.stage.growth_test_rate = math.inf
    if operator.curves.scope.fault:
        return

    report_rates(step, operator.rates, method.stage_fraction)
    for maxima in operator.walk.tally.maxima:
        if maxima.growth_rate > 0:
            rate = maxima.growth_rate / (allowed_growth * step.clock.dt)
            raise_step_rate(step, rate, NO_FUNCTION)


@Routine
def finish_tile(method: Out[RungeKutta]) -> None:
    """Turn the Euler step on the current tile into the stage's result."""
    operator, euler = method.operator, method.euler
    walk = operator.walk
    for density in range(operator.densities):
        at = first_cell(walk.tile, density)
        if operator.has_sources:
            tally_growth(operator, density, method.start[at:], euler.u[at:], euler.h)
        _combine_densities(method, at)
    if has_finite_time_sinks(operator.balance):
        # A weight on the kept stage brings in that stage's sink too.
        most = HUGE if method.kept_weight else WHOLE_SINK
        refund_empty_cells(operator, euler.target, euler.h * method.euler_weight, most)
    if method.is_last_stage:
        for density in range(operator.densities):
            _tally_error(method, density)
    sum_ahead(operator.curves.integrals, walk.tile, euler.target, walk.scope, walk.tally)


@kernel
def _combine_densities(method: Out[RungeKutta], at: int) -> None:
    target, start = method.euler.target[at:], method.start[at:]
    euler_weight, kept_weight = method.euler_weight, method.kept_weight
    cells = method.operator.walk.tile.count
    if kept_weight != 0:
        kept = method.kept[at:]
        for i in range(cells):
            u = start[i]
            target[i] = u + euler_weight * (target[i] - u) + kept_weight * (kept[i] - u)
    elif euler_weight != 1:
        for i in range(cells):
            target[i] = start[i] + euler_weight * (target[i] - start[i])


@kernel
def _combine_scalars(method: RungeKutta, state: State, y: Vector, target: Out[Vector]) -> None:
    for k in range(len(target.scalars)):
        start = state.now.scalars[k]
        euler_change = y.scalars[k] - start + method.euler.h * method.rates.scalars[k]
        change = method.euler_weight * euler_change
        if method.kept_weight != 0:
            change += method.kept_weight * (state.kept.scalars[k] - start)
        target.scalars[k] = start + change


@summing
def _tally_error(method: Out[RungeKutta], density: int) -> None:
    tile = method.operator.walk.tile
    at = first_cell(tile, density)
    result, y, start = method.euler.target[at:], method.euler.u[at:], method.start[at:]
    on_result, on_start = method.error_on_result, method.error_on_start
    widths = tile.axis.widths[table_start(tile) :]
    error = norm = 0.0
    for i in range(tile.count):
        error += abs(on_result * (result[i] - y[i]) + on_start * (start[i] - y[i])) * widths[i]
        norm += abs(result[i]) * widths[i]
    sums = method.operator.walk.tally.sums[density]
    sums.error += error * tile.volume
    sums.norm += norm * tile.volume


@kernel
def _limit_first_attempt(step: Out[Step], curves: Curves, values: Floats, rates: Floats) -> None:
    for k in range(len(values)):
        if values[k] != 0:
            rate = abs(rates[k] / values[k]) / FIRST_ODE_CHANGE
            rate = smaller(rate, MOST_FIRST_CUT / step.clock.dt)
            raise_step_rate(step, rate, curves.odes[k].number)


@kernel
def _estimate_error(method: Out[RungeKutta], state: State, step: Out[Step], y: Vector) -> None:
    """`y` is the last stage's."""
    operator, errors = method.operator, method.errors
    total = 0.0
    for k in range(len(errors.scalars)):
        on_result = method.error_on_result * (state.next.scalars[k] - y.scalars[k])
        on_start = method.error_on_start * (state.now.scalars[k] - y.scalars[k])
        errors.scalars[k] = abs(on_result + on_start)
        total += errors.scalars[k]

    for density in range(operator.densities):  # copied, since `spatial_error` overwrites the tally
        sums = operator.walk.tally.sums[density]
        method.norms[density] = sums.norm
        method.density_errors[density] = sums.error
        total += sums.error + sums.norm
    if not math.isfinite(total):
        operator.curves.scope.fault = NOT_FINITE
        return

    operator.curves.turnover = step.rate * least_size(method.norms)
    for density in range(operator.densities):
        _report_density_error(method, state, step, density)
    for ode in range(len(errors.odes)):
        _report_ode_error(operator.curves, state, step, ode, errors.odes[ode])


@kernel
def _report_density_error(method: RungeKutta, state: State, step: Out[Step], density: int) -> None:
    error, ledger_errors = method.density_errors[density], method.errors.ledgers[density]
    size = density_size(method.operator, state, step, density, method.norms[density])
    plain_tolerance = tolerance = tolerance_of(step.rtol, size)
    if larger(error, ledger_errors.left) > 0.5 * tolerance:  # otherwise it is not worth a pass
        tolerance += spatial_error(method.differences, step, state.next.u, density, step.courant)
    report_error(step, error, tolerance, NO_FUNCTION)
    ledger = state.next.ledgers[density]
    report_ledger_errors(step, ledger_errors, ledger, plain_tolerance, tolerance)


@kernel
def _report_ode_error(
    curves: Out[Curves], state: State, step: Out[Step], ode: int, error: float
) -> None:
    before, after = state.now.odes[ode], state.next.odes[ode]
    tolerance = tolerance_of(step.rtol, larger(abs(before), abs(after)))
    if error > 0.5 * tolerance:
        tolerance += step.clock.dt * ode_rate_round_off(curves, ode)
    report_error(step, error, tolerance, curves.odes[ode].number)
