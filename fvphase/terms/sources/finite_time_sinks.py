"""Sinks that empty a cell in a finite time, such as −√u, or a fixed rate while u > 0.

Such a sink is found by comparing the source at u = 0 with that at a tiny u. It is then made to act
at its full rate on empty cells too. `engine/stepping/finite_time_sinks.py` says why.
"""

import math

from fvphase.engine.mesh.fields import AT_CENTERS, Fields, load_fields
from fvphase.engine.mesh.tiles import Tile, first_cell
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import RAISED, Function, Scope, try_evaluate
from fvphase.engine.native.structs import BUFFER, Buffer, Floats, Out, Struct
from fvphase.engine.operator.terms import Balance

TINY_DENSITY = 1e-200  # a density that is positive, but far below any that matters
# A sink is taken to empty cells if −S/u exceeds this at TINY_DENSITY. For S = −u^p that means
# p < 0.91, while a linear sink would need this very rate.
FINITE_TIME_RATE = 1e18


class SinkTest(Struct):
    function: Function
    fields: Fields
    varied: Buffer  # the value of the density that is being varied
    at_zero: Buffer  # the source where that is 0
    at_tiny: Buffer  # and where it is TINY_DENSITY


@Routine
def is_finite_time_sink(test: Out[SinkTest], tile: Tile, state: Floats, scope: Scope) -> int:
    """Whether the source is such a sink of its own density, in any cell of the tile."""
    _evaluate_near_zero(test, test.function.density, tile, state, scope)
    is_found = False
    for i in range(tile.count):
        is_found |= test.at_zero[i] - test.at_tiny[i] > FINITE_TIME_RATE * TINY_DENSITY
    return is_found


@Routine
def act_on_empty_cells(
    test: Out[SinkTest],
    tile: Tile,
    state: Floats,
    scope: Scope,
    balance: Out[Balance],
    averages: Out[Floats],
) -> None:
    """In cells that such a sink has emptied, add the source's jump between u = 0 and a tiny u.

    It also adds to `Balance.dependent_source` the part of the source that needs each such density.
    """
    function = test.function
    densities = len(balance.has_finite_time_sink)
    first = -1 if function.takes_u else 0  # −1 stands for its own density, before its fields
    for k in range(first, len(function.fields)):
        density = function.density if k < 0 else function.fields[k]
        if density < densities and balance.has_finite_time_sink[density]:
            _evaluate_near_zero(test, density, tile, state, scope)
            u = state[first_cell(tile, density) :]
            dependent = balance.dependent_source[density * densities + function.density]
            for i in range(tile.count):
                jump = test.at_tiny[i] - test.at_zero[i]
                if math.isfinite(jump):
                    averages[i] += jump if u[i] == 0 else 0.0
                    dependent[i] += averages[i] - test.at_zero[i]


@kernel
def _evaluate_near_zero(
    test: Out[SinkTest], density: int, tile: Tile, state: Floats, scope: Scope
) -> None:
    """Fill `at_zero` and `at_tiny`, varying this density. They are NaN if the source raises."""
    function = test.function
    rows = test.fields.rows
    n = tile.count
    load_fields(test.fields, function, tile, state, AT_CENTERS)
    if density == function.density:
        u = test.varied[0:]
    else:
        u = state[first_cell(tile, function.density) :]
    for is_tiny in range(2):
        out = test.at_tiny if is_tiny else test.at_zero
        value = TINY_DENSITY if is_tiny else 0.0
        fill(test.varied, value, n)
        fill(rows[density * BUFFER :], value, n)
        if (
            try_evaluate(function, scope, n, out, tile.axis.centers[tile.first :], u, rows)
            == RAISED
        ):
            fill(out, math.nan, n)
