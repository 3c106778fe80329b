"""One implicit Runge–Kutta step, by the method in `tableau.py`.

No method above first order keeps u non-negative in long steps (Bolley and Crouzeix 1978). So what
falls below zero counts as error, and is then made up from the rest of its sheet.
"""

import math
from collections.abc import Callable

from fvphase.engine.implicit.newton import Newton, lowest, ode_tolerance
from fvphase.engine.implicit.repayment import ROUND_OFF, clear_round_off
from fvphase.engine.implicit.sheets import (
    add_multiple,
    begin_sheets,
    next_sheet,
    signed_parts,
    start_of,
)
from fvphase.engine.implicit.tableau import BASES, DIAGONAL, ERRORS, FRACTIONS, GUESSES, STAGES
from fvphase.engine.implicit.trial import Trial, evaluate_terms
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import INTERRUPTED, NO_FUNCTION, OK
from fvphase.engine.native.intrinsics import UNDERFLOW, call, clamp, is_set, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.stepping.curves import update_curves
from fvphase.engine.stepping.roughness import SHARE, Roughness
from fvphase.engine.stepping.runge_kutta import (
    DEFAULT_RTOL,
    REMNANT,
    least_count,
    note_limit,
    remnant_scale,
)
from fvphase.engine.stepping.state import Snapshot, State, Step, blame
from fvphase.engine.terms.emptying import any_empties

LINEAR = 1e-3  # a ratio of Newton's corrections under which the next step keeps the Jacobian
LEVEL = 1e-14  # a relative difference that is only round-off
MOST_TIGHTENING = 1e3
VANISHING = 1500  # e-folds: what decays by more before the next output is not followed relatively


class Esdirk(Struct):
    newton: Newton
    roughness: Roughness
    rises: list[Snapshot]  # by stage
    errors: Snapshot
    norms: Floats  # by density, and so are these
    u_errors: Floats
    deficits: Floats
    sink_noise: Floats
    stage_fraction: float  # of an explicit step, by which the terms' rates limit one
    diffusion_order: float  # in space; or 0 if nothing diffuses
    last_try: int  # the number of the step that was tried last
    ceiling: float  # on the step, since Newton's method last failed
    follow_growth: Callable[[Step], None]


@Routine
def implicit_step(method: Out[Esdirk], state: Out[State], step: Out[Step]) -> None:
    newton, trial, curves = method.newton, method.newton.trial, method.newton.trial.euler.curves
    scope, dt = curves.scope, curves.clock.dt
    if step.is_first_try:
        method.ceiling, newton.ratio, newton.differences.is_cautious = math.inf, -1.0, 0
    trial.h, trial.guess, newton.work = DIAGONAL * dt, state.next, 1.0
    _begin(method, state)
    if scope.fault:
        return
    note_limit(step, trial.euler.limit, method.stage_fraction, dt)
    if step.is_first_try or step.taken % 4 == 0:
        newton.rtol = step.rtol * _share_of_tolerance(method, state.now.u)
    curves.turnover = (step.stiffness + step.drift) * least_count(trial.sizes[: len(method.norms)])
    _find_sizes(method, state)
    is_kept = step.taken > method.last_try if newton.ends_afresh else 0 <= newton.ratio < LINEAR
    is_kept, method.last_try = is_kept and not step.is_after_jump, step.taken
    call(newton.prepare, not is_kept or newton.differences.growth > 0)
    for decay in trial.decay:
        step.stiffness = larger(step.stiffness, 0.5 * method.stage_fraction * decay)
    fastest = larger(newton.differences.fastest, trial.feedback)
    step.stiffness = larger(step.stiffness, 0.5 * method.stage_fraction * fastest)
    # The method would damp what multiplies many times in a step, and a small seed shows no error.
    step.rate = newton.differences.growth / (1e3 * step.rtol) ** 0.2
    newton.ratio, is_solved = -1.0, scope.fault == OK
    if is_solved and step.rate * dt > 1:
        return
    for stage in range(STAGES):
        if is_solved and stage:
            _start_stage(method, state.now, stage)
            is_solved = call(newton.solve, FRACTIONS[stage]) != 0
        if is_solved:
            _keep_rise(trial, method.rises[stage], stage)
    step.work = newton.work
    if is_solved and _judge(method, state, step):
        method.ceiling = larger(1.3 * method.ceiling, dt)
        if is_set(method.follow_growth) and step.error <= 1:
            call(method.follow_growth, step)
    elif scope.fault != INTERRUPTED:
        # A guess may have led a function out of its domain. If u does, explicit steps say so.
        scope.fault, scope.failed, step.error = OK, NO_FUNCTION, 0.0
        method.ceiling, newton.ratio = 0.3 * dt, -1.0
    step.rate = larger(step.rate, smaller(step.cfl, 0.99) / method.ceiling)
    if method.ceiling < dt:
        step.rate = larger(step.rate, 1.5 / dt)


@kernel
def _begin(method: Out[Esdirk], state: State) -> None:
    """Evaluate the terms at the start of the step."""
    trial, sheets, now = method.newton.trial, method.newton.trial.sheets, state.now
    tally, occupied = sheets.walk.tally, sheets.walk.mesh.occupied
    begin_sheets(sheets)
    while next_sheet(sheets):
        if len(occupied):  # a long step reaches every cell
            line = sheets.walk.tile.line
            occupied[2 * line], occupied[2 * line + 1] = 0, sheets.cells
        for density in range(sheets.densities):
            at = start_of(sheets, density)
            copy(trial.point.u[at:], now.u[at:], sheets.cells)
            copy(trial.base.u[at:], now.u[at:], sheets.cells)
            above, below = signed_parts(sheets, now.u[at:])
            tally.sums[density].norm += above + below
            tally.sums[density].count += below
    for density in range(sheets.densities):
        trial.sizes[density] = tally.sums[density].norm
        trial.is_signed[density] = tally.sums[density].count > 0
    for k in range(len(now.odes)):
        trial.point.odes[k], trial.sizes[sheets.densities + k] = now.odes[k], abs(now.odes[k])
        trial.is_signed[sheets.densities + k] = now.odes[k] < 0
    trial.euler.curves.has_integrals = 0
    update_curves(trial.euler.curves, now.u, now.odes, 0.0)
    trial.blend.watches_sinks = 1
    evaluate_terms(trial, trial.slopes.u, trial.slopes.scalars)
    trial.blend.watches_sinks = 0


@kernel
def _share_of_tolerance(method: Esdirk, u: Floats) -> float:
    """Explicit diffusion has next to no error in time, so finer cells always help. Keep it so.

    A difference of order p + 1 tells the error in space of a scheme of order p.
    """
    trial, order, worst = method.newton.trial, method.diffusion_order, 0.0
    for density in range(trial.sheets.densities if order else 0):
        difference = call(method.roughness.measure, u, density) / (
            SHARE * trial.sizes[density] + UNDERFLOW
        )
        if difference > LEVEL:
            error = difference ** (order / (order + 1)) / 10 ** (1 + order / 2)
            worst = larger(worst, DEFAULT_RTOL / error)
    return 1 / clamp(worst, 1.0, MOST_TIGHTENING)


@kernel
def _find_sizes(method: Out[Esdirk], state: State) -> None:
    """Errors are relative to what there is, but not to a remnant that is about to be gone."""
    trial, densities = method.newton.trial, method.newton.trial.sheets.densities
    clock, empties = trial.euler.curves.clock, trial.euler.equation.balance.empties
    for k in range(len(trial.sizes)):
        if k < densities:
            ledger = trial.slopes.ledgers[k]
            loss = ledger.left - ledger.entered - ledger.produced
            remnant = remnant_scale(state, empties, k)
            method.sink_noise[k] = empties[k] * ROUND_OFF * clock.dt * abs(ledger.produced)
        else:
            loss = (
                -math.copysign(1.0, state.now.odes[k - densities])
                * trial.slopes.odes[k - densities]
            )
            remnant = 0.0
        if loss * (clock.end - clock.time) > VANISHING * trial.sizes[k]:
            remnant += REMNANT * state.consumed[k]
        trial.sizes[k] += REMNANT * remnant


@kernel
def _start_stage(method: Out[Esdirk], now: Snapshot, stage: int) -> None:
    trial, sheets, n = (
        method.newton.trial,
        method.newton.trial.sheets,
        method.newton.trial.sheets.cells,
    )
    for out, weights in ((trial.base, BASES[stage]), (trial.guess, GUESSES[stage])):
        copy(out.scalars, now.scalars, len(now.scalars))
        for j in range(stage):
            add_multiple(out.scalars, weights[j], method.rises[j].scalars, len(now.scalars))
    for k in range(len(now.odes)):
        trial.point.odes[k] = larger(trial.guess.odes[k], lowest(trial, sheets.densities + k))
    begin_sheets(sheets)
    while next_sheet(sheets):
        for density in range(sheets.densities):
            at, least = start_of(sheets, density), lowest(trial, density)
            base, guess, point = trial.base.u[at:], trial.guess.u[at:], trial.point.u[at:]
            copy(base, now.u[at:], n)
            copy(guess, now.u[at:], n)
            for j in range(stage):
                add_multiple(base, BASES[stage, j], method.rises[j].u[at:], n)
                add_multiple(guess, GUESSES[stage, j], method.rises[j].u[at:], n)
            for i in range(n):
                point[i] = larger(guess[i], least)


@kernel
def _keep_rise(trial: Out[Trial], rise: Out[Snapshot], stage: int) -> None:
    """A later stage's is what it added to its base, since the terms would magnify its error."""
    sheets, balance = trial.sheets, trial.euler.equation.balance
    if stage == 0 and any_empties(balance):
        trial.blend.repays_empty_cells = 1
        evaluate_terms(trial, trial.slopes.u, trial.slopes.scalars)
        trial.blend.repays_empty_cells = 0
    for k in range(len(rise.scalars)):
        change = trial.guess.scalars[k] - trial.base.scalars[k]
        rise.scalars[k] = change if stage else trial.h * trial.slopes.scalars[k]
    begin_sheets(sheets)
    while next_sheet(sheets):
        for density in range(sheets.densities):
            at = start_of(sheets, density)
            copy(rise.u[at:], (trial.guess.u if stage else trial.slopes.u)[at:], sheets.cells)
            add_multiple(rise.u[at:], -1.0, trial.base.u[at:], sheets.cells)


@kernel
def _judge(method: Out[Esdirk], state: Out[State], step: Out[Step]) -> bool:
    """Set the step's error, and make up what is below zero. Gives whether all is finite."""
    trial, sheets, errors = method.newton.trial, method.newton.trial.sheets, method.errors
    curves, tally, total = trial.euler.curves, sheets.walk.tally, 0.0
    fill(errors.scalars, 0.0, len(errors.scalars))
    for j in range(STAGES):
        add_multiple(errors.scalars, ERRORS[j], method.rises[j].scalars, len(errors.scalars))
    begin_sheets(sheets)
    while next_sheet(sheets):
        for density in range(sheets.densities):
            _judge_sheet(method, state.next.u[start_of(sheets, density) :], density)
    for density in range(sheets.densities):  # measuring roughness overwrites the tally
        sums = tally.sums[density]
        method.norms[density] = larger(sums.norm, trial.sizes[density])
        method.u_errors[density], method.deficits[density] = sums.error, sums.count
        total += method.norms[density] + sums.error
    for density in range(sheets.densities):
        norm, ledger, doubts = (
            method.norms[density],
            state.next.ledgers[density],
            errors.ledgers[density],
        )
        tolerance, courant = method.newton.rtol * norm + UNDERFLOW, step.drift * curves.clock.dt
        if method.u_errors[density] > 0.5 * tolerance and 0 < courant <= 1:
            share = smaller(1.0, step.rtol / DEFAULT_RTOL) * courant
            tolerance += share * call(method.roughness.measure, state.next.u, density)
        blame(step, method.u_errors[density] / tolerance, NO_FUNCTION)
        noise = 1e-15 * curves.clock.dt * (step.stiffness + step.drift) * norm
        noise += method.sink_noise[density]
        for error, size in (
            (doubts.entered, ledger.entered),
            (doubts.left, ledger.left),
            (doubts.produced, ledger.produced),
        ):
            blame(
                step, abs(error) / (larger(step.rtol * abs(size), tolerance) + noise), NO_FUNCTION
            )
        # A sheet that has less than nothing lost that much too much.
        if ledger.produced:
            ledger.produced += method.deficits[density]
        else:
            ledger.left -= method.deficits[density]
        if sheets.densities > 1:  # and another density may have gained it
            blame(step, method.deficits[density] / (1e-15 * total + UNDERFLOW), NO_FUNCTION)
    if any_empties(trial.euler.equation.balance):
        clear_round_off(sheets, state, method.sink_noise)
    for k in range(len(errors.odes)):
        error = abs(errors.odes[k]) + trial.point.odes[k] - state.next.odes[k]
        blame(step, error / ode_tolerance(trial, k, step.rtol), curves.odes[k].number)
        state.next.odes[k] = trial.point.odes[k]
    for value in state.next.scalars:
        total += value
    return math.isfinite(total) and curves.scope.fault == OK


@kernel
def _judge_sheet(method: Out[Esdirk], u: Out[Floats], density: int) -> None:
    trial, sheets = method.newton.trial, method.newton.trial.sheets
    at, sums = start_of(sheets, density), sheets.walk.tally.sums[density]
    fill(trial.slopes.u[at:], 0.0, sheets.cells)
    for j in range(STAGES):
        add_multiple(trial.slopes.u[at:], ERRORS[j], method.rises[j].u[at:], sheets.cells)
    above, below = signed_parts(sheets, trial.slopes.u[at:])
    sums.error += above + below
    above, below = signed_parts(sheets, u)
    sums.norm += above + below
    if not trial.is_signed[density]:
        kept = 1 - below / above if above > below else 0.0
        for i in range(sheets.cells):
            u[i] = kept * larger(u[i], 0.0)
        sums.error += 2 * below
        sums.count += larger(below - above, 0.0)
