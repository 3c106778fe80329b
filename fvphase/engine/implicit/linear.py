"""Solves (1 − hJ) x = r on a sheet, so that what x adds to the count is just what the ledger gains.

However inexact the solution, a multiple of each density's own shape makes up the difference.
"""

from collections.abc import Callable

from fvphase.engine.implicit.dense import SLACK, eliminate
from fvphase.engine.implicit.factors import Factors
from fvphase.engine.implicit.sheets import add_multiple, signed_parts, start_of, weighted
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import UNDERFLOW, call, is_set, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct, Table


class Linear(Struct):
    factors: Factors
    iterate: Callable[[Floats, float, float], int]
    stiffness: float  # h times the largest rate
    shapes: Floats  # over the group: each density's magnitude, with an integral of 1 on a sheet
    # By density and sheet: its mean magnitude, and how the ledger changes with its shape.
    responses: Table
    x: Floats
    counts: Table
    prepare: Callable[[Floats], None]
    solve: Callable[[Floats, float], None]


MEAN, ENTERED, LEFT, PRODUCED = range(4)  # the last is followed by those of the other densities


@Routine
def prepare_sheet(linear: Out[Linear], u: Floats) -> None:
    """Factorise the current sheet, and take its shapes from u."""
    sheets, jacobian = linear.factors.sheets, linear.factors.jacobian
    densities, at = sheets.densities, sheets.origin
    call(linear.factors.find)
    for b in range(densities):
        shape, values = linear.shapes[start_of(sheets, b) :], u[start_of(sheets, b) :]
        above, below = signed_parts(sheets, values)
        level = 0.0 if above + below > UNDERFLOW else 1 / sheets.cells / sheets.thickness
        scale = 0.0 if level else 1 / (above + below)
        for i in range(sheets.cells):
            shape[i] = level / sheets.volumes[i] if level else scale * abs(values[i])
        response = linear.responses[at // sheets.cells * densities + b]
        response[MEAN] = (above + below) / (sheets.thickness * sheets.volume)
        response[ENTERED] = weighted(sheets, jacobian.entered[b][at:], shape)
        response[LEFT] = weighted(sheets, jacobian.left[b][at:], shape)
        for a in range(densities):
            response[PRODUCED + a] = weighted(sheets, jacobian.gains[a * densities + b][at:], shape)


@Routine
def solve_sheet(linear: Out[Linear], r: Out[Floats], tolerance: float) -> None:
    """Turn r into x, and tally what x changes: the ledger per unit time, and the integrals.

    The tolerance is relative to u. The tally's first `height` is the most iterations on a sheet.
    """
    factors, sheets, x, counts = linear.factors, linear.factors.sheets, linear.x, linear.counts
    densities, n, tally = sheets.densities, sheets.cells, sheets.walk.tally
    for a in range(densities):
        copy(x[a * n :], r[start_of(sheets, a) :], n)
    call(factors.apply, x)
    responses = linear.responses[sheets.origin // n * densities :]
    if is_set(linear.iterate):
        least = responses[0, MEAN]
        for a in range(densities):
            least = smaller(least, responses[a, MEAN])
        iterations = call(linear.iterate, x, linear.stiffness, tolerance * least)
        tally.peaks[0].height = larger(tally.peaks[0].height, iterations)
    for a in range(densities):
        missing = r[start_of(sheets, a) :]
        add_multiple(missing, -1.0, x[a * n :], n)
        above, below = signed_parts(sheets, missing)
        counts[a, densities] = above - below + factors.h * _enter_in_ledger(linear, a)
        for b in range(densities):
            counts[a, b] = -factors.h * responses[b, PRODUCED + a]
        crossing = responses[a, ENTERED] - responses[a, LEFT]
        counts[a, a] = (1 + counts[a, a] - factors.h * crossing) * SLACK
    eliminate(counts)
    for b in range(densities):
        out, amount = r[start_of(sheets, b) :], counts[b, densities]
        copy(out, x[b * n :], n)
        add_multiple(out, amount, linear.shapes[start_of(sheets, b) :], n)
        tally.ledgers[b].entered += amount * responses[b, ENTERED]
        tally.ledgers[b].left += amount * responses[b, LEFT]
        for a in range(densities):
            tally.ledgers[a].produced += amount * responses[b, PRODUCED + a]
        for k in range(len(factors.jacobian.integrands) // densities):
            slopes = factors.jacobian.integrands[k * densities + b][sheets.origin :]
            tally.integrals[k] += weighted(sheets, slopes, out)


@kernel
def _enter_in_ledger(linear: Out[Linear], density: int) -> float:
    """Gives the count that this density gains from x, per unit time."""
    sheets, jacobian, x = linear.factors.sheets, linear.factors.jacobian, linear.x
    ledger, at, n = sheets.walk.tally.ledgers[density], sheets.origin, sheets.cells
    entered = weighted(sheets, jacobian.entered[density][at:], x[density * n :])
    left = weighted(sheets, jacobian.left[density][at:], x[density * n :])
    produced = 0.0
    for b in range(sheets.densities):
        produced += weighted(
            sheets, jacobian.gains[density * sheets.densities + b][at:], x[b * n :]
        )
    ledger.entered += entered
    ledger.left += left
    ledger.produced += produced
    return entered - left + produced
