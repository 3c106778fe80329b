"""Adds the births and deaths of aggregation or breakage to the operator.

Both need whole lines of the size axis, but a pass sees only tiles. So `find_change` works out every
line's rates before the pass, `add_change` adds them to each tile's source, and `enter_change` then
enters the ledger and the step limit in the pass's tally.
"""

from collections.abc import Callable
from typing import Any

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, Walk, begin_lines, first_cell
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import (
    DENSITY_SLOT,
    NOT_FINITE,
    OK,
    Function,
    Scope,
    evaluate,
    note_fault,
)
from fvphase.engine.native.intrinsics import call, larger
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.terms import Balance, Stage, raise_rate
from fvphase.planning.builder import Builder
from fvphase.terms.particles.sizes import Profiles


class LineRates(Struct):
    """One line's counts, and the births and deaths in it per unit time."""

    profiles: Profiles
    masses: Floats
    births: Floats  # by cell, and then the count and the mass that leave the grid
    deaths: Floats
    produced: float  # the net change in count, including those that leave
    left: float  # the count that leaves the grid
    mass_left: float  # its mass


class BirthsAndDeaths(Struct):
    axis: AxisTables
    function: Function  # whose rate limits the step
    rates: LineRates
    fit: Callable[[Floats, int], None]
    find_rates: Callable[[LineRates, Tile, Stage, Scope], None]
    # Over the whole group, du/dt = births − death_rates × u. In that form the preconditioner, which
    # varies u with both held fixed, sees how fast each cell decays.
    births: Floats
    death_rates: Floats
    leaves_below: int  # what leaves does so below the axis
    unit_mass: float  # turns the masses of `Sizes` into the user's
    # What `find_change` tallied: the largest death rate, and the ledgers' entries.
    rate: float
    entries: Floats


def other_slot(builder: Builder, stated: Any, axis: str) -> int:
    """The slot of x_, the second size. If the function does not take it, the unused slot of u."""
    return builder.slot(f"{axis}_") if f"{axis}_" in stated.names else DENSITY_SLOT


@Routine
def find_change(change: Out[BirthsAndDeaths], walk: Out[Walk], stage: Stage) -> None:
    tile = walk.tile
    rates = change.rates
    function = change.function
    stride = change.axis.stride
    counts = rates.profiles.counts
    widths = rates.profiles.widths
    ledger = walk.tally.ledgers[function.density]
    begin_lines(walk, change.axis)
    while call(walk.next_tile):
        call(change.fit, stage.state[first_cell(tile, function.density) :], stride)
        fill(rates.births, 0.0, tile.count + 2)
        fill(rates.deaths, 0.0, tile.count)
        rates.produced = rates.left = rates.mass_left = 0.0
        call(change.find_rates, rates, tile, stage, walk.scope)
        births = change.births[tile.origin :]
        death_rates = change.death_rates[tile.origin :]
        rate = 0.0
        for i in range(tile.count):
            death_rate = rates.deaths[i] / counts[i] if counts[i] > 0 else 0.0
            births[i * stride] = rates.births[i] / widths[i]
            death_rates[i * stride] = death_rate
            rate = larger(rate, death_rate)
        raise_rate(walk.tally, function, rate)
        ledger.produced += tile.volume * rates.produced
        ledger.left += tile.volume * rates.left
        if change.leaves_below:
            ledger.count_below += tile.volume * rates.left
            ledger.mass_below += tile.volume * rates.mass_left * change.unit_mass
        else:
            ledger.mass_above += tile.volume * rates.mass_left * change.unit_mass
    change.rate = walk.tally.rates[function.number]
    copy(change.entries, walk.tally.entries, len(change.entries))


@Routine
def add_change(
    change: BirthsAndDeaths,
    tile: Tile,
    stage: Stage,
    scope: Scope,
    balance: Out[Balance],
    tally: Tally,
) -> None:
    density = change.function.density
    cell = first_cell(tile, 0)
    source = balance.source[density]
    u = stage.state[first_cell(tile, density) :]
    births, death_rates = change.births[cell:], change.death_rates[cell:]
    for i in range(tile.count):
        source[i] += births[i] - death_rates[i] * u[i]


@Routine
def enter_change(change: BirthsAndDeaths, tally: Out[Tally], stage: Stage) -> int:
    raise_rate(tally, change.function, change.rate)
    for k in range(len(change.entries)):
        tally.entries[k] += change.entries[k]
    return 0


@kernel
def evaluate_rates(
    function: Function,
    scope: Out[Scope],
    n: int,
    out: Out[Floats],
    x: Floats,
    u: Floats,
    rows: Floats,
) -> None:
    """As `evaluate`, but a negative value is a failure too."""
    evaluate(function, scope, n, out, x, u, rows)
    negatives = 0
    for i in range(n):
        negatives += out[i] < 0
    if negatives:
        for i in range(n):
            if out[i] < 0 and scope.fault == OK:
                note_fault(function, scope, NOT_FINITE, x[i], u[i], rows[i:])
