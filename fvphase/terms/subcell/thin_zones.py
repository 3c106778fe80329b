"""Deaths in a zone that is thinner than a cell, and that every passing individual must cross.

With the death rate μ, the share that survives is exp(−τ), where τ = ∫ μ/|v| dx is the zone's
*depth*. But a cell is well mixed: if it empties at the speed H and its mean rate is m, it lets
1 / (1 + τ′) pass, with τ′ = m Δx / H. So the flux out of it is scaled by (1 + τ′) exp(−τ), and the
remainder is added to its deaths. The cell empties as fast as before.
"""

import math
from collections.abc import Callable

from fvphase.engine.mesh.breakpoints import AxisBreakpoints, SamplePoints
from fvphase.engine.mesh.fields import Fields
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.functions import OK, Function, Scope, try_evaluate
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import BUFFER, Buffer, Floats, Ints, Out, Struct
from fvphase.engine.operator.terms import Balance, Stage, set_step_means

LEAST_DEPTH = -0.5  # for a zone of births; at −1 a well-mixed cell would grow as fast as it empties


class ThinZones(Struct):
    velocity: Function
    source: Function
    cells: Ints
    breakpoints: AxisBreakpoints
    samples: SamplePoints
    fields: Fields
    is_lower_shut: int  # nothing leaves by that end of the axis
    is_upper_shut: int
    measure: Callable[[Tile, Floats, Scope, int], None]
    # For the cell that was last measured.
    outflow: float  # H u, or 0 if the cell is not corrected, as where the flow turns inside it
    is_upward: int
    passing: float  # (1 + τ′) exp(−τ)
    speeds: Buffer
    when_empty: Buffer


@Routine
def measure_cell(zones: Out[ThinZones], tile: Tile, state: Floats, scope: Scope, cell: int) -> None:
    """Set `outflow`, `is_upward` and `passing` for this cell of the tile's line."""
    axis = tile.axis
    samples = zones.samples
    place = tile.origin + cell
    u = state[zones.source.density * tile.group_cells + place]
    zones.outflow = 0.0
    call(zones.breakpoints.find, scope, cell, 1)
    call(samples.place, zones.breakpoints.found, axis.edges[cell], axis.edges[cell + 1])
    n = samples.count
    x = samples.x
    rows = samples.rows
    for row in range(len(rows) // BUFFER - 1):
        window = row - zones.fields.densities
        if window >= 0:
            value = zones.fields.windows[window, place]
        else:
            value = state[row * tile.group_cells + place]
        fill(rows[row * BUFFER :], value, n)
    fill(samples.u, 0.0, n)
    status = try_evaluate(zones.velocity, scope, n, zones.speeds, x, samples.u, rows)
    status += try_evaluate(zones.source, scope, n, zones.when_empty, x, samples.u, rows)
    fill(samples.u, u, n)
    status += try_evaluate(zones.source, scope, n, samples.values, x, samples.u, rows)
    zones.is_upward = zones.speeds[0] > 0
    at_end = cell == (axis.cells - 1 if zones.is_upward else 0)
    is_shut = zones.is_upper_shut if zones.is_upward else zones.is_lower_shut
    if status != OK or u == 0 or (at_end and is_shut):
        return
    resistance = rate = depth = 0.0
    for k in range(n):
        speed = zones.speeds[k] if zones.is_upward else -zones.speeds[k]
        if speed <= 0:
            return
        deaths = (
            samples.weights[k] * (zones.when_empty[k] - samples.values[k]) / u * axis.widths[cell]
        )
        resistance = resistance + samples.weights[k] / speed
        rate = rate + deaths
        depth = depth + deaths / speed
    if min(depth, rate * resistance) > LEAST_DEPTH:
        zones.outflow = u / resistance
        zones.passing = (1 + rate * resistance) * math.exp(-depth)


@Routine
def scale_fluxes(
    zones: Out[ThinZones],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Tally,
) -> None:
    """It comes after the transport, and replaces the flux out of each such cell."""
    flux = balance.flux[zones.source.density]
    cells = tile.axis.cells
    if stage.dt > 0:
        set_step_means(scope, stage)
    period = cells if tile.axis.is_periodic else 0
    for cell in zones.cells:
        for shift in range(-period, period + 1, cells):
            i = cell + shift - tile.first
            if -1 <= i <= tile.count:
                call(zones.measure, tile, stage.state, scope, cell)
                if zones.outflow != 0 and 0 <= i + zones.is_upward <= tile.count:
                    flux[i + zones.is_upward] = (
                        (2 * zones.is_upward - 1) * zones.passing * zones.outflow
                    )


@Routine
def add_deaths(
    zones: Out[ThinZones],
    tile: Tile,
    stage: Stage,
    scope: Scope,
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    """Take from each such cell what `scale_fluxes` has taken from its flux."""
    density = zones.source.density
    for cell in zones.cells:
        if tile.first <= cell < tile.first + tile.count:
            call(zones.measure, tile, stage.state, scope, cell)
            dying = (1 - zones.passing) * zones.outflow
            balance.source[density, cell - tile.first] -= dying / tile.axis.widths[cell]
            tally.ledgers[density].produced -= dying * tile.volume
