"""The tolerances of an implicit step, and its error as a multiple of them."""

import math
from collections.abc import Callable

from fvphase.engine.implicit.newton import Newton, ode_round_off
from fvphase.engine.implicit.positivity import clear_ledger_round_off, clip_block
from fvphase.engine.implicit.tableau import ERRORS, STAGES
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import NO_FUNCTION, OK
from fvphase.engine.native.intrinsics import (
    FEW_ROUND_OFFS,
    ROUND_OFF,
    UNDERFLOW,
    call,
    clamp,
    larger,
)
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.blocks import begin_blocks, next_block, signed_parts, start_of
from fvphase.engine.operator.vectors import Vector, add, assign
from fvphase.engine.schemes.table import DEFAULT_RTOL
from fvphase.engine.stepping.finite_time_sinks import has_finite_time_sinks
from fvphase.engine.stepping.norms import (
    REMNANT,
    HighDifferences,
    least_size,
    remnant,
    report_error,
    report_ledger_errors,
    spatial_error,
    tolerance_of,
)
from fvphase.engine.stepping.state import State, Step

MOST_TIGHTENING = 1e3  # of rtol, on a grid so fine that its own error is smaller
STEPS_BETWEEN_TIGHTENINGS = 4  # it costs a pass, and changes slowly
# What decays by more e-folds than this before the next output underflows, whatever its size now.
E_FOLDS_TO_UNDERFLOW = 1500


class MassWeights(Struct):
    """By cell of a block, for a density whose terms keep a mass. Otherwise it is empty."""

    weights: Floats


class ImplicitError(Struct):
    newton: Newton
    increments: list[Vector]
    differences: HighDifferences
    diffusion_order: float  # in space; or 0 if nothing diffuses
    masses: list[MassWeights]  # by density
    choose_sizes: Callable[[State, Step], None]
    estimate: Callable[[State, Step], int]
    # Work space, by density.
    norms: Floats
    errors: Floats
    shortfalls: Floats
    sink_round_off: Floats


@Routine
def choose_sizes(error: Out[ImplicitError], state: State, step: Step) -> None:
    """Set Newton's rtol, and add to the components' sizes. It has f at the start of the step."""
    newton, clock = error.newton, step.clock
    operator, sizes = newton.operator, newton.sizes
    densities = operator.densities
    if step.is_first_attempt or step.taken % STEPS_BETWEEN_TIGHTENINGS == 0:
        newton.rtol = step.rtol / _tightening(error, state.now.u)
    explicit_rate = step.damping_rate + step.advective_rate
    operator.curves.turnover = explicit_rate * least_size(sizes[:densities])

    # What is about to vanish is measured against what it was, or every e-fold would take steps.
    time_ahead = clock.end - clock.time
    for density in range(densities):
        rates = newton.f.ledgers[density]
        loss_rate = rates.left - rates.entered - rates.produced
        if loss_rate * time_ahead > E_FOLDS_TO_UNDERFLOW * sizes[density]:
            sizes[density] += REMNANT**2 * state.consumed_so_far[density]
        sizes[density] += remnant(operator, state, density)
        is_refunded = operator.balance.has_finite_time_sink[density] != 0
        taken = clock.dt * abs(rates.produced)
        error.sink_round_off[density] = ROUND_OFF * taken if is_refunded else 0.0
    for k in range(len(state.now.odes)):
        loss_rate = -math.copysign(1.0, state.now.odes[k]) * newton.f.odes[k]
        if loss_rate * time_ahead > E_FOLDS_TO_UNDERFLOW * sizes[densities + k]:
            sizes[densities + k] += REMNANT**2 * state.largest_odes[k]


@kernel
def _tightening(error: ImplicitError, u: Floats) -> float:
    """By how much to divide rtol, so that the error in time stays below that in space.

    Explicit diffusion has next to no error in time, so that finer cells always help, and a switch
    to implicit steps must not change that. For a scheme of order p, the relative difference d of
    order p + 1 is about (k Δx)^(p + 1), where k is the wave number of u. The error in space is
    about (k Δx)^p times 1/100 for p = 2, and times 1/1000 for p = 4.
    """
    order, tightening = error.diffusion_order, 1.0
    if order == 0:
        return tightening
    for density in range(error.newton.blocks.densities):
        size = error.newton.sizes[density]
        difference = call(error.differences.measure, u, density) / (size + UNDERFLOW)
        if difference > ROUND_OFF:
            in_space = difference ** (order / (order + 1)) / 10 ** (1 + order / 2)
            tightening = larger(tightening, DEFAULT_RTOL / in_space)
    return clamp(tightening, 1.0, MOST_TIGHTENING)


@Routine
def estimate(error: Out[ImplicitError], state: Out[State], step: Out[Step]) -> int:
    """Make the result non-negative, and report its error. Returns whether all is finite."""
    newton, blocks, result = error.newton, error.newton.blocks, state.next
    operator, errors = newton.operator, newton.correction
    assign(blocks, errors, ERRORS[0], error.increments[0])
    for stage in range(1, STAGES):
        add(blocks, errors, ERRORS[stage], error.increments[stage])
    total = _measure_and_clip(error, result)

    for density in range(blocks.densities):
        _report_density_error(error, result, step, density)
        # A block that ends with less than nothing has lost that much too much.
        ledger, shortfall = result.ledgers[density], error.shortfalls[density]
        if ledger.produced:
            ledger.produced += shortfall
        else:
            ledger.left -= shortfall
        if blocks.densities > 1:  # another density may have gained it, so it must not show
            report_error(step, shortfall, tolerance_of(FEW_ROUND_OFFS, total), NO_FUNCTION)
    if has_finite_time_sinks(operator.balance):
        clear_ledger_round_off(blocks, state.now, result, error.sink_round_off)

    for k in range(len(result.odes)):
        component, value = blocks.densities + k, result.odes[k]
        if not newton.is_signed[component]:
            result.odes[k] = larger(value, 0.0)
        size = larger(abs(value), newton.sizes[component])
        tolerance = tolerance_of(step.rtol, size) + ode_round_off(newton, component)
        ode_error = abs(errors.odes[k]) + (result.odes[k] - value)
        report_error(step, ode_error, tolerance, operator.curves.odes[k].number)
    for value in result.scalars:
        total += value
    return math.isfinite(total) and operator.walk.scope.fault == OK


@kernel
def _measure_and_clip(error: Out[ImplicitError], result: Out[Vector]) -> float:
    """Fill the work space. Returns the sum of all the norms and errors."""
    newton, blocks = error.newton, error.newton.blocks
    tally = blocks.walk.tally
    begin_blocks(blocks)
    while next_block(blocks):
        for density in range(blocks.densities):
            at, sums = start_of(blocks, density), tally.sums[density]
            positive, negative = signed_parts(blocks, newton.correction.u[at:])
            sums.error += positive + negative
            positive, negative = signed_parts(blocks, result.u[at:])
            sums.norm += positive + negative
            if not newton.is_signed[density]:
                clip_block(blocks, result.u[at:], density, error.masses[density].weights)

    total = 0.0
    for density in range(blocks.densities):  # copied, since `spatial_error` overwrites the tally
        sums = tally.sums[density]
        error.norms[density] = larger(sums.norm, newton.sizes[density])
        error.errors[density] = sums.error
        error.shortfalls[density] = sums.shortfall
        result.ledgers[density].produced += tally.ledgers[density].produced
        total += error.norms[density] + sums.error
    return total


@kernel
def _report_density_error(
    error: ImplicitError, result: Vector, step: Out[Step], density: int
) -> None:
    norm, dt = error.norms[density], step.clock.dt
    tolerance = tolerance_of(error.newton.rtol, norm)
    courant = step.advective_rate * dt
    if error.errors[density] > 0.5 * tolerance and 0 < courant <= 1:
        tolerance += spatial_error(error.differences, step, result.u, density, courant)
    report_error(step, error.errors[density], tolerance, NO_FUNCTION)

    # The ledger's entries are sums of terms that may be far larger than the count.
    turnover = dt * (step.damping_rate + step.advective_rate) * norm
    tolerance += FEW_ROUND_OFFS * turnover + error.sink_round_off[density]
    errors = error.newton.correction.ledgers[density]
    errors.mean_flux = 0.0  # the preconditioner does not correct this entry
    report_ledger_errors(step, errors, result.ledgers[density], tolerance, tolerance)
