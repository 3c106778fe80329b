"""The integrals and ODE variables in Newton's method: a dense border to the sheets' equations.

With c for these curves, a correction is δu = x + Σ δcₖ wₖ. Here x is that with the curves held, and
wₖ is how u answers to curve k. That leaves one equation for each curve (the Schur complement).
"""

from fvphase.engine.implicit.dense import SLACK, eliminate
from fvphase.engine.implicit.jacobian import NUDGE
from fvphase.engine.implicit.sheets import add_multiple, begin_sheets, next_sheet, start_of
from fvphase.engine.implicit.trial import Trial, evaluate_terms
from fvphase.engine.mesh.tiles import begin, integral
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import UNDERFLOW, call, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.stepping.curves import ROUND_OFF, scale_of_integral, slot_of

NUDGE_FROM_ZERO = 1e-10


class Coupling(Struct):
    """The tables have a row for each curve, with how these things change with it."""

    trial: Trial
    drives: Table  # du/dt
    slopes: Table  # the scalars' slopes
    integrals: Table
    answers: Table  # u, over a stage
    ledgers: Table  # the ledgers' slopes, once u has answered
    felt: Table  # the integrals, likewise
    system: Table
    changes: Floats  # of the curves, in the last correction


@Routine
def linearise_curves(coupling: Out[Coupling]) -> None:
    """By differences from the terms as they have just been evaluated."""
    trial, sheets, curves = coupling.trial, coupling.trial.sheets, coupling.trial.euler.curves
    values, integrals, entries = (
        curves.scope.values,
        len(curves.integrals.rules),
        coupling.ledgers.shape[1],
    )
    fill(trial.noise, 0.0, len(trial.noise))
    for k in range(len(coupling.changes)):
        slot, drive, slopes = slot_of(curves, k), coupling.drives[k], coupling.slopes[k]
        value = values[slot]
        size = curves.integrals.magnitudes[k] if k < integrals else abs(value)
        scale = scale_of_integral(curves, k) if k < integrals else size
        if k >= integrals and value == 0:
            size = smaller(abs(trial.h * trial.slopes.odes[k - integrals]), 1.0)
        size = larger(size, 1e-8 * scale)
        values[slot] += NUDGE * size if size > UNDERFLOW else NUDGE_FROM_ZERO
        nudge = values[slot] - value
        evaluate_terms(trial, drive, slopes)
        _integrate(trial, coupling.integrals[k])
        values[slot] = value
        for j in range(integrals):
            coupling.integrals[k, j] = (
                coupling.integrals[k, j] - values[slot_of(curves, j)]
            ) / nudge
        for j in range(len(slopes)):
            slopes[j] = (slopes[j] - trial.slopes.scalars[j]) / nudge
        for j in range(len(trial.noise)):
            trial.noise[j] += ROUND_OFF * scale * abs(slopes[entries + j])
        if k >= integrals:
            trial.decay[k - integrals] = larger(-slopes[entries + k - integrals], 0.0)
        begin_sheets(sheets)
        while next_sheet(sheets):
            for density in range(sheets.densities):
                out, before = (
                    drive[start_of(sheets, density) :],
                    trial.slopes.u[start_of(sheets, density) :],
                )
                for i in range(sheets.cells):
                    out[i] = (out[i] - before[i]) / trial.h / nudge


@kernel
def _integrate(trial: Out[Trial], out: Out[Floats]) -> None:
    """Every integral, with those that it takes held as they are."""
    integrals, walk = trial.euler.curves.integrals, trial.sheets.walk
    if len(integrals.rules):
        begin(walk, walk.mesh.last)
        while call(walk.next_tile):
            for k in range(len(integrals.rules)):
                call(
                    integrals.rules[k].average,
                    walk.tile,
                    trial.point.u,
                    walk.scope,
                    integrals.averages,
                )
                walk.tally.integrals[k] += integral(walk.tile, integrals.averages)[0]
        copy(out, walk.tally.integrals, len(integrals.rules))


@Routine
def find_answers(coupling: Out[Coupling]) -> None:
    """After each factorisation."""
    trial, sheets, tally = coupling.trial, coupling.trial.sheets, coupling.trial.sheets.walk.tally
    trial.feedback = 0.0
    for k in range(len(coupling.changes)):
        begin_sheets(sheets)
        while next_sheet(sheets):
            for density in range(sheets.densities):
                at = start_of(sheets, density)
                fill(coupling.answers[k][at:], 0.0, sheets.cells)
                add_multiple(
                    coupling.answers[k][at:], trial.h, coupling.drives[k][at:], sheets.cells
                )
            call(trial.linear.solve, coupling.answers[k], 0.0)
        for j in range(len(tally.entries)):
            coupling.ledgers[k, j] = coupling.slopes[k, j] + tally.entries[j]
        for j in range(coupling.felt.shape[1]):
            coupling.felt[k, j] = coupling.integrals[k, j] + tally.integrals[j]
            trial.feedback = larger(trial.feedback, abs(tally.integrals[j]) / trial.h * (j == k))


@Routine
def correct_curves(coupling: Out[Coupling]) -> None:
    """The tally is that of x. The ODE variables' corrections take the place of their slopes."""
    trial, system, sheets = coupling.trial, coupling.system, coupling.trial.sheets
    curves, integrals, entries = len(system), coupling.felt.shape[1], coupling.ledgers.shape[1]
    for j in range(curves):
        ode = j - integrals
        for k in range(curves):
            system[j, k] = -(
                coupling.felt[k, j] if ode < 0 else trial.h * coupling.slopes[k, entries + ode]
            )
        system[j, j] = (1 + system[j, j]) * SLACK
        if ode < 0:
            system[j, curves] = sheets.walk.tally.integrals[j]
        else:
            rise = trial.h * trial.slopes.odes[ode]
            system[j, curves] = trial.base.odes[ode] - trial.point.odes[ode] + rise
    eliminate(system)
    for k in range(curves):
        coupling.changes[k] = system[k, curves]
        add_multiple(trial.slopes.scalars, coupling.changes[k], coupling.ledgers[k], entries)
    copy(trial.slopes.odes, coupling.changes[integrals:], curves - integrals)
    begin_sheets(sheets)
    while next_sheet(sheets):
        for k in range(curves):
            for density in range(sheets.densities):
                at = start_of(sheets, density)
                add_multiple(
                    trial.slopes.u[at:], coupling.changes[k], coupling.answers[k][at:], sheets.cells
                )
