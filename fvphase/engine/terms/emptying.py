"""Sinks that empty a cell in a finite time, such as −√u, or a fixed rate while u > 0.

No step is short enough to keep such a cell non-negative. So the sink is taken in full, even from an
empty cell, and then pays back what the cell did not have, as do the densities that gained from it.
That is Filippov's solution: an empty cell loses just what arrives, up to the full rate.
"""

import math

from fvphase.engine.mesh.fields import AT_CENTERS, Fields, load_fields
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, first_cell, table_start
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import RAISED, Function, Scope, attempt
from fvphase.engine.native.intrinsics import smaller
from fvphase.engine.native.structs import BUFFER, Buffer, Floats, Out, Struct
from fvphase.engine.terms.protocol import Balance

TRACE = 1e-200  # of a density: as good as none, but more than 0
ENDLESS_RATE = 1e18  # at which a sink that empties takes a trace


class Emptying(Struct):
    function: Function
    fields: Fields
    level: Buffer
    without: Buffer  # the source with none of a density
    with_trace: Buffer


@kernel
def any_empties(balance: Balance) -> bool:
    is_any = False
    for empties in balance.empties:
        is_any |= empties != 0
    return is_any


@Routine
def can_empty(emptying: Out[Emptying], tile: Tile, state: Floats, scope: Scope) -> int:
    _evaluate_near_zero(emptying, emptying.function.density, tile, state, scope)
    is_found = False
    for i in range(tile.count):
        is_found |= emptying.without[i] - emptying.with_trace[i] > ENDLESS_RATE * TRACE
    return is_found


@Routine
def take_in_full(
    emptying: Out[Emptying],
    tile: Tile,
    state: Floats,
    scope: Scope,
    balance: Out[Balance],
    averages: Out[Floats],
) -> None:
    """Add what a trace would make the source, and note its debt to each density that empties."""
    function = emptying.function
    for k in range(-function.takes_u, len(function.fields)):
        density = function.density if k < 0 else function.fields[k]
        if density < len(balance.empties) and balance.empties[density]:
            _evaluate_near_zero(emptying, density, tile, state, scope)
            u = state[first_cell(tile, density) :]
            owed = balance.owed[density * len(balance.empties) + function.density]
            for i in range(tile.count):
                jump = emptying.with_trace[i] - emptying.without[i]
                if math.isfinite(jump):
                    averages[i] += jump if u[i] == 0 else 0.0
                    owed[i] += averages[i] - emptying.without[i]


@kernel
def _evaluate_near_zero(
    emptying: Out[Emptying], density: int, tile: Tile, state: Floats, scope: Scope
) -> None:
    function, rows, n = emptying.function, emptying.fields.rows, tile.count
    load_fields(emptying.fields, function, tile, state, AT_CENTERS)
    u = (
        emptying.level[0:]
        if density == function.density
        else state[first_cell(tile, function.density) :]
    )
    for has_trace in range(2):
        out = emptying.with_trace if has_trace else emptying.without
        fill(emptying.level, TRACE * has_trace, n)
        fill(rows[density * BUFFER :], TRACE * has_trace, n)
        if attempt(function, scope, n, out, tile.axis.centers[tile.first :], u, rows) == RAISED:
            fill(out, math.nan, n)


@kernel
def repay(
    state: Out[Floats], tile: Tile, balance: Balance, h: float, most: float, tally: Out[Tally]
) -> None:
    """After gains that lasted h, of which it pays back at most this share."""
    densities, widths = len(balance.empties), tile.axis.widths[table_start(tile) :]
    for density in range(densities):
        u, taken = state[first_cell(tile, density) :], balance.owed[density * (densities + 1)]
        for i in range(tile.count if balance.empties[density] else 0):
            if u[i] < 0 and taken[i] * h < 0:
                share = u[i] / (h * taken[i])
                for other in range(densities):
                    rate = smaller(share, most) * balance.owed[density * densities + other, i]
                    state[first_cell(tile, other) + i] -= h * rate
                    tally.ledgers[other].produced -= rate * widths[i] * tile.volume
                u[i] = 0.0 if share <= most else u[i]
