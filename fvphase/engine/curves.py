"""The quantities that depend on time alone: integrals and ODE variables."""

import math

from fvphase.engine.compiling import Routine, kernel
from fvphase.engine.intrinsics import larger, run
from fvphase.engine.quadrature import average, integral, prepare
from fvphase.engine.records import COUNT, INTEGRALS, NORM, OK, TIME_SLOT, Worker
from fvphase.engine.structs import Floats
from fvphase.engine.team import meet, my_blocks, open_block
from fvphase.engine.terms import evaluate_once
from fvphase.engine.tiles import count_tiles, enter_tile, gauss_lines

ROUND_OFF = 1e-14


@Routine
def integrate(w: Worker) -> None:
    """Put the integrals of `w.source` into `w.values`. An observer also tallies the count."""
    axis, levels = w.passes[-1], 1
    for k in range(len(w.integrals)):
        levels = max(levels, w.integrals[k].level + 1)
    for level in range(levels):
        for block in my_blocks(w):
            for tile in open_block(w, block, count_tiles(w, axis)):
                if enter_tile(w, axis, tile):
                    _integrate_tile(w, level)
        meet(w)
        take_integrals(w, level)


@kernel
def take_integrals(w: Worker, level: int) -> None:
    for k in range(len(w.integrals)):
        if w.integrals[k].level == level:
            w.values[w.integrals[k].result_slot] = w.totals[INTEGRALS + 2 * k]
            w.magnitudes[k] = w.totals[INTEGRALS + 2 * k + 1]


@kernel
def integrate_ahead(w: Worker) -> None:
    """Sum a tile of `w.target`. Its stage may yet prove unsafe, so a failure only voids the sum."""
    source, w.source, fault = w.source, w.target, w.fault
    if fault == OK:
        _integrate_tile(w, 0)
    if w.fault != fault:
        w.tally[INTEGRALS] = math.nan
    w.source, w.fault = source, fault


@kernel
def _integrate_tile(w: Worker, level: int) -> None:
    if w.is_observer:
        total, magnitude = integral(w, w.source[w.origin + w.first :])
        w.tally[COUNT] += total
        w.tally[NORM] += magnitude
    lines = gauss_lines(w)
    for line in range(lines if len(w.integrals) else 0):
        prepare(w, line)
        for k in range(len(w.integrals)):
            if w.integrals[k].level == level:
                average(w, w.integrals[k], w.scratch[3])
                total, magnitude = integral(w, w.scratch[3])
                w.tally[INTEGRALS + 2 * k] += total / lines
                w.tally[INTEGRALS + 2 * k + 1] += magnitude / lines


@kernel
def set_time(w: Worker, fraction: float) -> None:
    """Go to this fraction of the step. The last step ends on the output time, despite round-off."""
    t = w.time + fraction * w.dt
    is_at_end = w.end - t <= 5e-16 * larger(abs(w.start), abs(w.end))
    w.values[TIME_SLOT] = w.end if is_at_end and fraction > 0 else t


@kernel
def update_curves(w: Worker, field: Floats, ode_values: Floats, fraction: float) -> None:
    """Bring `w.values` up to date with a state at this fraction of the step."""
    set_time(w, fraction)
    for k in range(len(w.odes)):
        w.values[w.odes[k].result_slot] = ode_values[k]
    w.source = field
    if len(w.integrals) and not w.has_integrals:
        run(w.method.integrate, w)
    w.has_integrals = 0


@kernel
def slope_noise(w: Worker, ode: int) -> float:
    """How much an ODE's slope moves with the round-off in its arguments.

    A variable that is zero but for round-off has no relative accuracy to control.
    """
    term, noise, fault = w.odes[ode], 0.0, w.fault
    slope = evaluate_once(w, term)
    for k in range(len(w.integrals) + len(w.odes)):
        is_integral = k < len(w.integrals)
        slot = (w.integrals[k] if is_integral else w.odes[k - len(w.integrals)]).result_slot
        value = w.values[slot]
        w.values[slot] += ROUND_OFF * (w.magnitudes[k] if is_integral else value)
        change = abs(evaluate_once(w, term) - slope)
        noise += change if w.fault == fault else 0.0
        w.values[slot], w.fault = value, fault
    return noise
