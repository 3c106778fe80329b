"""The parts of a one-stage step: a sweep along one axis, and half a step of the gains."""

from collections.abc import Callable

import numpy as np

from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, begin, first_cell, table_start
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.intrinsics import call, larger, prefer_wide_vectors, smaller
from fvphase.engine.native.structs import Buffers, Floats, Out, Struct
from fvphase.engine.stepping.curves import Curves
from fvphase.engine.stepping.equation import Equation, Sweep, conclude_terms
from fvphase.engine.terms.integrals import sum_ahead
from fvphase.engine.terms.protocol import END, set_moment
from fvphase.engine.terms.seeds import tally_seeds

# The gains' error is that of Heun's method. Half of it asks as much as the Runge–Kutta steps do.
ERROR_SHARE = 0.5


class Parts(Struct):
    equation: Equation
    curves: Curves
    sweep: Callable[[Sweep, Floats, Floats, int], None]
    gain: Callable[[Floats, Floats, int], None]
    at_start: Buffers  # by density: the tile's u
    first_gain: Buffers  # and then the mean of the first two
    entries: Floats  # of the ledgers, from the earlier tiles
    seed_rate: float  # the fastest that a seed may multiply


@Routine
def sweep_axis(
    parts: Out[Parts], sweep: Sweep, source: Floats, target: Out[Floats], sums: int
) -> None:
    """The fluxes of a whole step along one axis. With `sums`, it tallies the new integrals too."""
    equation, walk, stage = parts.equation, parts.equation.walk, parts.equation.stage
    stage.state, tile, is_wanted_again, is_restart = source, walk.tile, True, stage.is_restart
    while is_wanted_again:
        begin(walk, sweep.axis)
        while call(walk.next_tile):
            call(equation.find_fluxes, sweep)
            for density in range(equation.densities):
                new, old = target[first_cell(tile, density) :], source[first_cell(tile, density) :]
                flux = equation.balance.flux[density]
                _update(new, walk.tally, tile, density, old, flux, stage.dt)
            if sums:
                sum_ahead(parts.curves.integrals, tile, target, walk.scope, walk.tally)
        is_wanted_again = not walk.scope.fault and conclude_terms(sweep, walk.tally, stage)
        stage.is_restart = 0
    stage.is_restart = is_restart  # the other axes have yet to start afresh


@summing
def _tally_cells(tally: Out[Tally], tile: Tile, density: int, new: Floats, old: Floats) -> None:
    widths, norm, lowest, lowest_before = tile.axis.widths[table_start(tile) :], 0.0, 0.0, 0.0
    for i in range(tile.count):
        norm += abs(new[i]) * widths[i]
        lowest, lowest_before = smaller(lowest, new[i]), smaller(lowest_before, old[i])
    _enter(tally, density, norm * tile.volume, lowest, lowest_before)


@summing
def _update(
    new: Out[Floats],
    tally: Out[Tally],
    tile: Tile,
    density: int,
    old: Floats,
    flux: Floats,
    dt: float,
) -> None:
    """The norm is only tallied along the contiguous axis."""
    prefer_wide_vectors()
    start, stride = table_start(tile), tile.axis.stride
    widths, inverse_widths = tile.axis.widths[start:], tile.axis.inverse_widths[start + 1 :]
    norm = lowest = lowest_before = 0.0
    for i in range(tile.count if stride == 1 else 0):
        value = old[i] - dt * inverse_widths[i] * (flux[i + 1] - flux[i])
        lowest, lowest_before = smaller(lowest, value), smaller(lowest_before, old[i])
        new[i], norm = value, norm + abs(value) * widths[i]
    for i in range(tile.count if stride != 1 else 0):
        k = np.uint64(i * stride)
        value = old[k] - dt * inverse_widths[i] * (flux[i + 1] - flux[i])
        lowest, lowest_before, new[k] = (
            smaller(lowest, value),
            smaller(lowest_before, old[k]),
            value,
        )
    _enter(tally, density, norm * tile.volume, lowest, lowest_before)


@kernel
def _enter(
    tally: Out[Tally], density: int, norm: float, lowest: float, lowest_before: float
) -> None:
    peaks = tally.peaks[density]
    tally.sums[density].norm += norm
    peaks.new_depth = larger(peaks.new_depth, -lowest)
    peaks.old_depth = larger(peaks.old_depth, -lowest_before)


@Routine
def gain_half_step(parts: Out[Parts], source: Floats, target: Out[Floats], quarter: int) -> None:
    """By SSPRK(3,3) (Shu and Osher 1988), from this quarter of the step, a tile at a time."""
    equation, walk, stage = parts.equation, parts.equation.walk, parts.equation.stage
    sweep, tile, entries = equation.sweeps[-1], walk.tile, walk.tally.entries
    stage.state, h = target, 0.5 * stage.dt
    begin(walk, sweep.axis)
    while call(walk.next_tile):
        for density in range(equation.densities):
            copy(parts.at_start[density], source[first_cell(tile, density) :], tile.count)
            copy(target[first_cell(tile, density) :], parts.at_start[density], tile.count)
        copy(parts.entries, entries, len(entries))
        fill(entries, 0.0, len(entries))
        for k in range(3):
            set_moment(walk.scope, stage, quarter + (0, END // 2, 1)[k])
            stage.seed_rate = 0.5 * parts.seed_rate * (k == 2)
            call(equation.find_gains, sweep)
            stage.seed_rate = 0.0
            for density in range(equation.densities):
                _gain_stage(parts, target[first_cell(tile, density) :], density, k, h)
            for j in range(len(entries) if k else 0):  # the stages' weights are 1/6, 1/6 and 2/3
                entries[j] = entries[j] / 4 if k == 1 else parts.entries[j] + entries[j] * (2 / 3)


@kernel
def _gain_stage(parts: Out[Parts], u: Out[Floats], density: int, stage: int, h: float) -> None:
    walk, gain = parts.equation.walk, parts.equation.balance.gain[density]
    n, start, first = walk.tile.count, parts.at_start[density], parts.first_gain[density]
    if stage == 0:
        for i in range(n):
            first[i], u[i] = gain[i], start[i] + h * gain[i]
    elif stage == 1:
        for i in range(n):
            first[i] = 0.5 * (first[i] + gain[i])
            u[i] = start[i] + 0.5 * h * first[i]
    else:
        tally_seeds(walk.tally, parts.equation.balance, density, start, u, n, 0.5 * h)
        for i in range(n):
            u[i] = start[i] + h * (first[i] + 2 * gain[i]) * (1 / 3)
        error = _distance(walk.tile, first, gain)
        walk.tally.sums[density].error += ERROR_SHARE * h * (2 / 3) * error
        _tally_cells(walk.tally, walk.tile, density, u, start)


@summing
def _distance(tile: Tile, a: Floats, b: Floats) -> float:
    widths, total = tile.axis.widths[table_start(tile) :], 0.0
    for i in range(tile.count):
        total += abs(a[i] - b[i]) * widths[i]
    return total * tile.volume
