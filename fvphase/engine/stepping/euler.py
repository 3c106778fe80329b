"""One stage of a Runge–Kutta step: a forward Euler update, blended with earlier stages.

There is a pass over the grid for each moving axis. The first writes the target, and the others add
to it. The last also adds the gains, blends, and estimates the step's error.
"""

import math
from collections.abc import Callable

import numpy as np

from fvphase.engine.mesh.tally import Sums
from fvphase.engine.mesh.tiles import Tile, begin, first_cell, table_start
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.stepping.curves import Curves
from fvphase.engine.stepping.equation import (
    Equation,
    Limit,
    add_rates,
    clear_limit,
    conclude_terms,
    prepare_terms,
)
from fvphase.engine.terms.emptying import any_empties, repay
from fvphase.engine.terms.integrals import sum_ahead
from fvphase.engine.terms.seeds import tally_seeds


class Blend(Struct):
    """With E = source + h L(source): target = start + new (E − start) + kept (kept − start)."""

    source: Floats
    target: Floats
    start: Floats
    kept: Floats
    h: float
    new_weight: float
    kept_weight: float
    sums_ahead: int  # the target is the next stage's source, so its integrals are wanted
    watches_sinks: int  # for one that empties cells
    repays_empty_cells: int
    # The error is the norm of: on_target (target − source) + on_start (start − source).
    has_error: int
    error_on_target: float
    error_on_start: float


class Euler(Struct):
    equation: Equation
    curves: Curves
    limit: Limit
    take: Callable[[Blend, Floats], None]


def new_euler(equation: Equation, curves: Curves) -> Euler:
    limit = Limit(
        **{name: np.zeros(equation.densities) for name in ("rates", "transports", "drifts")}
    )
    euler = Euler(equation=equation, curves=curves, limit=limit)
    euler.take = euler_stage.on(euler)
    return euler


@Routine
def euler_stage(euler: Out[Euler], blend: Blend, ledger_slopes: Out[Floats]) -> None:
    """Fill the target, the ledgers' slopes and `euler.limit`. The tally is left with the errors."""
    equation, walk, stage = euler.equation, euler.equation.walk, euler.equation.stage
    stage.state, stage.dt, stage.wants_rates = blend.source, 0.0, 1
    empties, stage.alarming_rate = equation.balance.empties, math.inf
    if blend.watches_sinks:
        stage.alarming_rate = -1.0 if stage.is_restart else 0.5 / blend.h
    fill(empties, 0.0, len(empties) * stage.is_restart)
    prepare_terms(equation)
    is_wanted_again = True
    while is_wanted_again and not walk.scope.fault:
        is_wanted_again = False
        clear_limit(euler.limit)
        fill(ledger_slopes, 0.0, len(walk.tally.entries))
        for index in range(len(equation.sweeps)):
            sweep = equation.sweeps[index]
            begin(walk, sweep.axis)
            while call(walk.next_tile):
                _update_tile(euler, blend, index)
            if walk.scope.fault:
                return
            is_wanted_again |= conclude_terms(sweep, walk.tally, stage)
            add_rates(euler.limit, sweep, walk.tally)
            for k in range(len(walk.tally.entries)):
                ledger_slopes[k] += walk.tally.entries[k]
        for density in range(len(empties)):
            if walk.tally.peaks[density].empties > empties[density]:
                empties[density], is_wanted_again = 1.0, True
        stage.is_restart = 0


@kernel
def _update_tile(euler: Out[Euler], blend: Blend, index: int) -> None:
    equation, walk, tile = euler.equation, euler.equation.walk, euler.equation.walk.tile
    sweep, is_last, h = equation.sweeps[index], index == len(equation.sweeps) - 1, blend.h
    call(equation.find_fluxes, sweep)
    if sweep.has_gain:
        call(equation.find_gains, sweep)
    for density in range(equation.densities):
        target = blend.target[first_cell(tile, density) :]
        before = (blend.target if index else blend.source)[first_cell(tile, density) :]
        apply_fluxes(target, before, tile, equation.balance.flux[density], h)
        gain = equation.balance.gain[density]
        for i in range(tile.count if sweep.has_gain else 0):
            target[i] += h * gain[i]
        if sweep.has_gain:
            at = first_cell(tile, density)
            old, last = blend.start[at:], blend.source[at:]
            tally_seeds(walk.tally, equation.balance, density, old, last, tile.count, h)
        if is_last:
            _blend(target, blend, tile, density)
    if is_last and blend.repays_empty_cells and any_empties(equation.balance):
        most = 1e300 if blend.kept_weight else 1 + 1e-9  # the kept stage brings its own debt
        repay(blend.target, tile, equation.balance, h * blend.new_weight, most, walk.tally)
    for density in range(equation.densities if is_last and blend.has_error else 0):
        _tally_error(walk.tally.sums[density], blend, tile, first_cell(tile, density))
    if is_last and blend.sums_ahead:
        sum_ahead(euler.curves.integrals, tile, blend.target, walk.scope, walk.tally)


@kernel
def apply_fluxes(target: Out[Floats], before: Floats, tile: Tile, flux: Floats, h: float) -> None:
    stride, inverse_widths = tile.axis.stride, tile.axis.inverse_widths[table_start(tile) + 1 :]
    if stride != 1:
        for i in range(tile.count):
            k = i * abs(stride)
            target[k] = before[k] - h * inverse_widths[i] * (flux[i + 1] - flux[i])
    elif target.ctypes.data == before.ctypes.data:  # or the loop below would not be vectorised
        for i in range(tile.count):
            target[i] -= h * inverse_widths[i] * (flux[i + 1] - flux[i])
    else:
        for i in range(tile.count):
            target[i] = before[i] - h * inverse_widths[i] * (flux[i + 1] - flux[i])


@kernel
def _blend(target: Out[Floats], blend: Blend, tile: Tile, density: int) -> None:
    # As changes from u, so that weights that do not quite sum to one cannot leak any count.
    u, new_weight, kept_weight = (
        blend.start[first_cell(tile, density) :],
        blend.new_weight,
        blend.kept_weight,
    )
    if kept_weight != 0:
        kept = blend.kept[first_cell(tile, density) :]
        for i in range(tile.count):
            target[i] = u[i] + new_weight * (target[i] - u[i]) + kept_weight * (kept[i] - u[i])
    elif new_weight != 1:
        for i in range(tile.count):
            target[i] = u[i] + new_weight * (target[i] - u[i])


@summing
def _tally_error(sums: Out[Sums], blend: Blend, tile: Tile, at: int) -> None:
    """The count that is tallied is how much the step has changed."""
    new, last, old = blend.target[at:], blend.source[at:], blend.start[at:]
    widths, on_new, on_old = (
        tile.axis.widths[table_start(tile) :],
        blend.error_on_target,
        blend.error_on_start,
    )
    error = norm = change = 0.0
    for i in range(tile.count):
        error += abs(on_new * (new[i] - last[i]) + on_old * (old[i] - last[i])) * widths[i]
        norm += abs(new[i]) * widths[i]
        change += abs(new[i] - old[i]) * widths[i]
    sums.error += error * tile.volume
    sums.norm += norm * tile.volume
    sums.count += change * tile.volume
