"""Tests whether a sink empties cells in a finite time, and has it act in full on empty ones.

See `engine/stepping/finite_time_sinks.py` for how the steppers use that.
"""

import math

from fvphase.engine.mesh.fields import AT_CENTERS, Fields, load_fields
from fvphase.engine.mesh.tiles import Tile, first_cell
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import RAISED, Function, Scope, try_evaluate
from fvphase.engine.native.structs import BUFFER, Buffer, Floats, Out, Struct
from fvphase.engine.operator.terms import Balance

TRACE = 1e-200  # of a density: as good as none, but more than 0
ENDLESS_RATE = 1e18  # at which a sink that empties takes a trace


class Emptying(Struct):
    function: Function
    fields: Fields
    level: Buffer
    without: Buffer  # the source with none of a density
    with_trace: Buffer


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
        if density < len(balance.has_finite_time_sink) and balance.has_finite_time_sink[density]:
            _evaluate_near_zero(emptying, density, tile, state, scope)
            u = state[first_cell(tile, density) :]
            owed = balance.dependent_source[
                density * len(balance.has_finite_time_sink) + function.density
            ]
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
        if (
            try_evaluate(function, scope, n, out, tile.axis.centers[tile.first :], u, rows)
            == RAISED
        ):
            fill(out, math.nan, n)
