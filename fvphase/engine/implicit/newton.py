"""Solves a stage's equation by Newton's method, keeping the Jacobian for as long as it serves.

It stops on the estimated error θ/(1 − θ) |δ|, where θ is the ratio of successive corrections
(Hairer and Wanner 1996, section IV.8). Every iterate closes the ledger, converged or not.
"""

import math
from collections.abc import Callable

from fvphase.engine.implicit.jacobian import Differences
from fvphase.engine.implicit.krylov import MOST_ITERATIONS
from fvphase.engine.implicit.sheets import Sheets, begin_sheets, next_sheet, start_of
from fvphase.engine.implicit.trial import Trial, evaluate_terms
from fvphase.engine.mesh.tally import Sums
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.functions import OK
from fvphase.engine.native.intrinsics import UNDERFLOW, call, is_set, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.stepping.curves import ROUND_OFF, update_curves
from fvphase.engine.terms.emptying import any_empties

ENOUGH = 0.03  # of the tolerance
MOST_CORRECTIONS, POLISHING = 12, 6
SLOW = 0.3  # a ratio of corrections over this calls for a new Jacobian
STUCK = 0.7  # and one over this, for a cautious one
# Work is counted in evaluations of the terms.
SOLVING, ITERATING, LINEARISING = 1.0, 4.0, 3.0


class Newton(Struct):
    trial: Trial
    differences: Differences
    linearise_curves: Callable[[], None]
    find_answers: Callable[[], None]
    correct_curves: Callable[[], None]
    curves: int
    # A Jacobian that has become too stiff makes corrections so small that they seem converged.
    # Where a rate can collapse unseen, the last stage finds it anew, and the next step keeps that.
    ends_afresh: int
    rtol: float
    ratio: float  # the largest θ that this step has seen, or −1
    work: float
    prepare: Callable[[int], None]
    solve: Callable[[float], int]


@Routine
def prepare_matrix(newton: Out[Newton], renews_jacobian: int) -> None:
    """For this h. The terms have just been evaluated."""
    trial, sheets, linear = newton.trial, newton.trial.sheets, newton.trial.linear
    linear.factors.h, linear.stiffness = trial.h, 0.0
    for rate in trial.euler.limit.rates:
        linear.stiffness = larger(linear.stiffness, trial.h * rate)
    if renews_jacobian:
        call(newton.differences.find, trial.point.u, trial.slopes.u, trial.base.u, trial.h)
        if is_set(newton.linearise_curves):
            call(newton.linearise_curves)
        newton.work += LINEARISING * sheets.densities + newton.curves
    begin_sheets(sheets)
    while next_sheet(sheets):
        call(linear.prepare, trial.point.u)
    if is_set(newton.find_answers):
        call(newton.find_answers)
    newton.work += SOLVING * (1 + newton.curves)


@Routine
def solve_stage(newton: Out[Newton], fraction: float) -> int:
    """From the guess and its point, at this fraction of the step. Gives whether it converged."""
    trial, curves = newton.trial, newton.trial.euler.curves
    last, goal, renewals, is_slow = math.inf, ENOUGH, 0, False
    for correction in range(MOST_CORRECTIONS):
        update_curves(curves, trial.point.u, trial.point.odes, fraction)
        evaluate_terms(trial, trial.slopes.u, trial.slopes.scalars)
        has_pins = any_empties(trial.euler.equation.balance)
        if is_slow or has_pins or (newton.ends_afresh and fraction == 1 and not correction):
            call(newton.prepare, 1)
            renewals += is_slow
        if not _correct(newton):
            return 0
        change, is_below_zero = _update(newton)
        if curves.scope.fault != OK or not change < 1e200:
            return 0
        if change * newton.rtol <= ROUND_OFF:
            return 1
        ratio = change / last if correction else newton.ratio
        if correction:
            newton.ratio = larger(newton.ratio, smaller(ratio, 1.0))
            newton.differences.is_cautious |= ratio > STUCK and change < 100 and not has_pins
        elif is_below_zero:
            ratio = 1.0  # the terms have yet to say whether it may be
        if fraction == 1 and not correction:  # or what is left would never die out at rest
            goal = ENOUGH * smaller(change, 1.0)
        left = change * ratio / (1 - ratio) if 0 <= ratio < 0.5 else change
        is_enough = left <= ENOUGH * (1.0 if ratio >= 0 else 0.1)
        if is_enough and (left <= goal or correction >= POLISHING or (correction and ratio > 1)):
            return 1
        reach = left * ratio ** (MOST_CORRECTIONS - 1 - correction) if correction else 0.0
        if renewals >= 2 and not is_slow and reach > ENOUGH:
            return 0
        is_slow = correction > 0 and ratio > SLOW and renewals < 2 and not (is_slow or is_enough)
        last = change
    return 0


@kernel
def _correct(newton: Out[Newton]) -> bool:
    """Turn the slopes into corrections of the point, and the ledgers' into those that follow."""
    trial, sheets, tally = newton.trial, newton.trial.sheets, newton.trial.sheets.walk.tally
    empties = trial.euler.equation.balance.empties
    for k in range(len(trial.point.odes)):
        if trial.point.odes[k] == 0 and trial.slopes.odes[k] < 0:
            trial.is_signed[sheets.densities + k] = 1.0
    begin_sheets(sheets)
    while next_sheet(sheets):
        for density in range(sheets.densities):
            at, peaks = start_of(sheets, density), tally.peaks[density]
            r, point, base, depth = trial.slopes.u[at:], trial.point.u[at:], trial.base.u[at:], 0.0
            for i in range(sheets.cells):
                depth = larger(depth, -r[i] if point[i] == 0 else 0.0)
                r[i] = (r[i] - point[i]) + (base[i] - point[i])
            peaks.depth = larger(peaks.depth, depth)
        call(trial.linear.solve, trial.slopes.u, newton.rtol)
    for density in range(sheets.densities):
        if tally.peaks[density].depth > UNDERFLOW and not empties[density]:
            trial.is_signed[density] = 1.0  # the model itself takes from an empty cell
    for k in range(len(tally.entries)):
        trial.slopes.scalars[k] += tally.entries[k]
    iterations = larger(tally.peaks[0].height, 0.0)
    newton.work += 1 + SOLVING + ITERATING * iterations
    if is_set(newton.correct_curves):
        call(newton.correct_curves)
    return bool(iterations < MOST_ITERATIONS)


@kernel
def _update(newton: Out[Newton]) -> tuple[float, bool]:
    """Gives the guess's change over the tolerance, and whether much of it lies below its point."""
    trial, sheets, tally = newton.trial, newton.trial.sheets, newton.trial.sheets.walk.tally
    guess, point, change, below = trial.guess, trial.point, 0.0, 0.0
    begin_sheets(sheets)
    while next_sheet(sheets):
        for density in range(sheets.densities):
            at, least = start_of(sheets, density), lowest(trial, density)
            _move(
                guess.u[at:],
                point.u[at:],
                trial.slopes.u[at:],
                least,
                sheets,
                tally.sums[density],
            )
    for density in range(sheets.densities):
        sums = tally.sums[density]
        tolerance = newton.rtol * larger(sums.norm, trial.sizes[density]) + UNDERFLOW
        change, below = change + sums.error / tolerance, below + sums.count / tolerance
    for k in range(len(tally.entries)):
        guess.scalars[k] = trial.base.scalars[k] + trial.h * trial.slopes.scalars[k]
    for k in range(len(guess.odes)):
        before, guess.odes[k] = guess.odes[k], point.odes[k] + trial.slopes.odes[k]
        point.odes[k] = larger(guess.odes[k], lowest(trial, sheets.densities + k))
        tolerance = ode_tolerance(trial, k, newton.rtol)
        change += abs(guess.odes[k] - before) / tolerance
        below += (point.odes[k] - guess.odes[k]) / tolerance
    return change, below > ENOUGH


@kernel
def lowest(trial: Trial, variable: int) -> float:
    """The least that the point may hold of a density or, counting on, of an ODE variable."""
    return -1e308 if trial.is_signed[variable] else 0.0


@kernel
def ode_tolerance(trial: Trial, ode: int, rtol: float) -> float:
    size = larger(abs(trial.guess.odes[ode]), trial.sizes[trial.sheets.densities + ode])
    noise = 4 * trial.h * trial.noise[ode] / (1 + trial.h * trial.decay[ode])
    return rtol * size + noise + UNDERFLOW


@summing
def _move(
    guess: Out[Floats],
    point: Out[Floats],
    by: Floats,
    least: float,
    sheets: Sheets,
    sums: Out[Sums],
) -> None:
    volumes, change, norm, below = sheets.volumes, 0.0, 0.0, 0.0
    for i in range(sheets.cells):
        new = point[i] + by[i]
        change += volumes[i] * abs(new - guess[i])
        raised = larger(new, least)
        norm += volumes[i] * abs(new)
        below += volumes[i] * (raised - new)
        guess[i], point[i] = new, raised
    sums.error += change * sheets.thickness
    sums.norm += norm * sheets.thickness
    sums.count += below * sheets.thickness
