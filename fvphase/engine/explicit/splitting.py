"""The parts of a one-stage step: a sweep along one axis, and half a step of the sources.

A sweep is uᵢ ← uᵢ − (Δt/Δx) (Fᵢ₊½ − Fᵢ₋½), with fluxes F that are averaged over the step.

Half a step of the sources, of length h, is SSPRK(3,3) (Shu and Osher 1988):

    k₁ = S(u),   k₂ = S(u + h k₁),   k₃ = S(u + h (k₁ + k₂)/4),   u ← u + h (k₁ + k₂ + 4 k₃)/6

It is third order, and keeps u non-negative while h times the death rate is at most 1.
"""

import math
from collections.abc import Callable

import numpy as np

from fvphase.engine.explicit.rare_growth import tally_growth
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, begin, first_cell, table_start
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.intrinsics import call, prefer_wide_vectors, smaller
from fvphase.engine.native.structs import Buffers, Floats, Out, Struct, buffers
from fvphase.engine.operator.integrals import sum_ahead
from fvphase.engine.operator.operator import Direction, Operator, conclude_terms
from fvphase.engine.operator.terms import set_quarter
from fvphase.engine.stepping.norms import l1_distance

# The sources' error is estimated as the difference from Heun's method. Half of that is as strict
# as the estimate of the Runge–Kutta steps.
ERROR_SHARE = 0.5
# Where the three stages of half a step lie, in quarters of the whole step from its start.
STAGE_QUARTERS = (0, 2, 1)


class Splitting(Struct):
    operator: Operator
    sweep: Callable[[Direction, Floats, Floats], None]
    step_sources: Callable[[Floats, Floats, int], None]
    sums_ahead: int  # one sweep is the whole step, and also sums the integrals of its result
    allowed_growth: float  # the fastest rate at which the sources may multiply a cell
    # Work space for the sources on one tile. The rows are by density.
    u_at_start: Buffers
    mean_source: Buffers  # of the stages so far
    earlier_entries: Floats  # of the ledgers, from the tiles before


def new_splitting(operator: Operator) -> Splitting:
    is_one_sweep = len(operator.directions) == 1 and not operator.has_sources
    splitting = Splitting(
        operator=operator, sums_ahead=is_one_sweep and operator.curves.integrals.can_sum_ahead
    )
    splitting.sweep = sweep.on(splitting)
    if operator.has_sources:
        splitting.fill(
            step_sources=step_sources.on(splitting),
            u_at_start=buffers(operator.densities),
            mean_source=buffers(operator.densities),
            earlier_entries=operator.walk.tally.entries.copy(),
        )
    return splitting


@Routine
def sweep(splitting: Out[Splitting], direction: Direction, u: Floats, target: Out[Floats]) -> None:
    """Apply the fluxes of a whole step along one axis."""
    operator = splitting.operator
    walk, stage = operator.walk, operator.stage
    stage.state = u
    may_reuse_scales = stage.reuses_scales
    # A nonlinear flux asks for the pass to be repeated if the range of u that it assumed was stale.
    is_repeated = True
    while is_repeated:
        begin(walk, direction.axis)
        while call(walk.next_tile):
            call(operator.find_fluxes, direction)
            for density in range(operator.densities):
                at = first_cell(walk.tile, density)
                flux = operator.balance.flux[density]
                _apply_fluxes(target[at:], u[at:], flux, stage.dt, walk.tile, walk.tally, density)
            if splitting.sums_ahead:
                sum_ahead(operator.curves.integrals, walk.tile, target, walk.scope, walk.tally)
        is_repeated = not walk.scope.fault and conclude_terms(direction, walk.tally, stage)
        stage.reuses_scales = 1
    stage.reuses_scales = may_reuse_scales  # the other axes may have yet to find theirs


@summing
def _apply_fluxes(
    new: Out[Floats],
    old: Floats,
    flux: Floats,
    dt: float,
    tile: Tile,
    tally: Out[Tally],
    density: int,
) -> None:
    """Update a tile, and tally it in the same loop. Only the contiguous axis tallies the norm."""
    prefer_wide_vectors()
    stride = tile.axis.stride
    widths = tile.axis.widths[table_start(tile) :]
    inverse_widths = tile.axis.inverse_widths[table_start(tile) + 1 :]
    norm = lowest_new = lowest_old = 0.0
    if stride == 1:
        for i in range(tile.count):
            value = old[i] - dt * inverse_widths[i] * (flux[i + 1] - flux[i])
            lowest_old = smaller(lowest_old, old[i])
            lowest_new = smaller(lowest_new, value)
            norm += abs(value) * widths[i]
            new[i] = value
    else:
        for i in range(tile.count):
            k = np.uint64(i * stride)  # unsigned, which spares the test for a negative index
            value = old[k] - dt * inverse_widths[i] * (flux[i + 1] - flux[i])
            lowest_old = smaller(lowest_old, old[k])
            lowest_new = smaller(lowest_new, value)
            new[k] = value
    _tally_part(tally, density, norm * tile.volume, lowest_new, lowest_old)


@kernel
def _tally_part(
    tally: Out[Tally], density: int, norm: float, lowest_new: float, lowest_old: float
) -> None:
    """Add a tile's norm, and note whether it has negative values after and before this part."""
    tally.sums[density].norm += norm
    if lowest_new < 0:
        tally.maxima[density].ends_negative = 1.0
    if lowest_old < 0:
        tally.maxima[density].may_be_negative = 1.0


@Routine
def step_sources(splitting: Out[Splitting], u: Floats, target: Out[Floats], quarter: int) -> None:
    """Half a step from this quarter on. Sources are local, so a tile takes all three stages."""
    operator = splitting.operator
    walk, stage = operator.walk, operator.stage
    tile = walk.tile
    entries = walk.tally.entries
    stage.state = target
    begin(walk, walk.mesh.last)
    while call(walk.next_tile):
        for density in range(operator.densities):
            at = first_cell(tile, density)
            copy(splitting.u_at_start[density], u[at:], tile.count)
            copy(target[at:], splitting.u_at_start[density], tile.count)
        copy(splitting.earlier_entries, entries, len(entries))
        fill(entries, 0.0, len(entries))
        for k in range(3):
            set_quarter(walk.scope, stage, quarter + STAGE_QUARTERS[k])
            stage.growth_test_rate = 0.5 * splitting.allowed_growth if k == 2 else math.inf
            call(operator.find_sources)
            for density in range(operator.densities):
                _source_stage(splitting, target[first_cell(tile, density) :], density, k)
            # The terms add to the entries at each stage. The weights must be 1/6, 1/6 and 2/3.
            for j in range(len(entries)):
                if k == 1:
                    entries[j] /= 4
                elif k == 2:
                    entries[j] = splitting.earlier_entries[j] + entries[j] * (2 / 3)
    stage.growth_test_rate = math.inf


@kernel
def _source_stage(splitting: Out[Splitting], u: Out[Floats], density: int, stage: int) -> None:
    """Set u to the argument of the next stage, or after the last stage to the result."""
    operator = splitting.operator
    tile, tally = operator.walk.tile, operator.walk.tally
    source = operator.balance.source[density]
    start = splitting.u_at_start[density]
    mean = splitting.mean_source[density]
    h = 0.5 * operator.stage.dt
    if stage == 0:
        for i in range(tile.count):
            mean[i] = source[i]
            u[i] = start[i] + h * source[i]
    elif stage == 1:
        for i in range(tile.count):
            mean[i] = 0.5 * (mean[i] + source[i])
            u[i] = start[i] + 0.5 * h * mean[i]
    else:
        tally_growth(operator, density, start, u, 0.5 * h)
        for i in range(tile.count):
            u[i] = start[i] + h * (mean[i] + 2 * source[i]) * (1 / 3)
        # Heun's result is start + h × mean.
        tally.sums[density].error += ERROR_SHARE * h * (2 / 3) * l1_distance(tile, mean, source)
        _tally_cells(u, start, tile, tally, density)


@summing
def _tally_cells(new: Floats, old: Floats, tile: Tile, tally: Out[Tally], density: int) -> None:
    widths = tile.axis.widths[table_start(tile) :]
    norm = lowest_new = lowest_old = 0.0
    for i in range(tile.count):
        norm += abs(new[i]) * widths[i]
        lowest_new = smaller(lowest_new, new[i])
        lowest_old = smaller(lowest_old, old[i])
    _tally_part(tally, density, norm * tile.volume, lowest_new, lowest_old)
