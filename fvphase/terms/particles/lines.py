"""What the terms on whole lines share: `prepare` finds the change, and the pass then adds it."""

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


class Exchange(Struct):
    """One line's counts, and what a term does to them per unit time."""

    profiles: Profiles
    masses: Floats
    gains: Floats  # by cell, with two spare places
    losses: Floats
    produced: float
    left: float
    spilled: float  # the mass of what has left


class Lines(Struct):
    axis: AxisTables
    function: Function  # whose rate limits the step
    exchange: Exchange
    fit: Callable[[Floats, int], None]
    find_exchange: Callable[[Exchange, Tile, Stage, Scope], None]
    # Over the whole group, du/dt = gains − loss_rates × u. Kept apart, they let the preconditioner
    # see how fast each cell decays.
    gains: Floats
    loss_rates: Floats
    is_downward: int  # what leaves does so below the axis
    unit_mass: float
    rate: float
    entries: Floats  # of the ledgers


def other_slot(builder: Builder, stated: Any, axis: str) -> int:
    """Of the other point. If the function does not take that, the slot of u is free."""
    return builder.slot(f"{axis}_") if f"{axis}_" in stated.names else DENSITY_SLOT


@Routine
def find_change(lines: Out[Lines], walk: Out[Walk], stage: Stage) -> None:
    tile, exchange, function, stride = walk.tile, lines.exchange, lines.function, lines.axis.stride
    counts, widths, ledger = (
        exchange.profiles.counts,
        exchange.profiles.widths,
        walk.tally.ledgers[function.density],
    )
    begin_lines(walk, lines.axis)
    while call(walk.next_tile):
        call(lines.fit, stage.state[first_cell(tile, function.density) :], stride)
        fill(exchange.gains, 0.0, tile.count + 2)
        fill(exchange.losses, 0.0, tile.count)
        exchange.produced = exchange.left = exchange.spilled = 0.0
        call(lines.find_exchange, exchange, tile, stage, walk.scope)
        gains, loss_rates, rate = lines.gains[tile.origin :], lines.loss_rates[tile.origin :], 0.0
        for i in range(tile.count):
            loss_rate = exchange.losses[i] / counts[i] if counts[i] > 0 else 0.0
            gains[i * stride] = exchange.gains[i] / widths[i]
            loss_rates[i * stride] = loss_rate
            rate = larger(rate, loss_rate)
        raise_rate(walk.tally, function, rate)
        ledger.produced += tile.volume * exchange.produced
        ledger.left += tile.volume * exchange.left
        if lines.is_downward:
            ledger.count_below += tile.volume * exchange.left
            ledger.mass_below += tile.volume * exchange.spilled * lines.unit_mass
        else:
            ledger.mass_above += tile.volume * exchange.spilled * lines.unit_mass
    lines.rate = walk.tally.rates[function.number]
    copy(lines.entries, walk.tally.entries, len(lines.entries))


@Routine
def add_change(
    lines: Lines, tile: Tile, stage: Stage, scope: Scope, balance: Out[Balance], tally: Tally
) -> None:
    density, cell = lines.function.density, first_cell(tile, 0)
    source, u = balance.source[density], stage.state[first_cell(tile, density) :]
    gains, loss_rates = lines.gains[cell:], lines.loss_rates[cell:]
    for i in range(tile.count):
        source[i] += gains[i] - loss_rates[i] * u[i]


@Routine
def enter_change(lines: Lines, tally: Out[Tally], stage: Stage) -> int:
    raise_rate(tally, lines.function, lines.rate)
    for k in range(len(lines.entries)):
        tally.entries[k] += lines.entries[k]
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
    for i in range(n if negatives else 0):
        if out[i] < 0 and scope.fault == OK:
            note_fault(function, scope, NOT_FINITE, x[i], u[i], rows[i:])
