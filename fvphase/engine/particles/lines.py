"""What the terms on whole lines share: `prepare` finds the change, and the pass then adds it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fvphase.engine.mesh.axes import Axis
from fvphase.engine.mesh.tally import Ledger, Tally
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
from fvphase.engine.particles.sizes import Profiles, Sizes, fit_profiles
from fvphase.engine.terms.protocol import Balance, Kit, Stage, Statement, Term, raise_rate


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
    axis: Axis
    function: Function  # whose rate limits the step
    exchange: Exchange
    fit: Callable[[Floats, int], None]
    find_exchange: Callable[[Exchange, Tile, Stage, Scope], None]
    change: Floats  # of u, over the whole group
    is_downward: int  # what leaves does so below the axis
    unit_mass: float
    rate: float
    entries: Floats  # of the ledgers


def sizes_of(statement: Statement, kit: Kit) -> Sizes:
    name, power = statement.settings["axis"], statement.settings["power"]
    return kit.shared(("sizes", name, power), lambda: Sizes(kit.axis(name).edges, power))


def other_slot(kit: Kit, stated: Any, axis: str) -> int:
    """Of the other point. If the function does not take that, the slot of u is free."""
    return kit.slot(f"{axis}_") if f"{axis}_" in stated.names else DENSITY_SLOT


def line_term(
    statement: Statement, kit: Kit, sizes: Sizes, function: Function, find: Any, is_downward: bool
) -> Term:
    profiles = sizes.profiles()
    lines = Lines(
        axis=kit.axis(statement.settings["axis"]),
        function=function,
        exchange=Exchange(
            profiles=profiles,
            masses=sizes.masses,
            gains=np.zeros(sizes.cells + 2),
            losses=np.zeros(sizes.cells),
        ),
        fit=fit_profiles.on(profiles),
        find_exchange=find,
        change=kit.shared((statement, "change"), lambda: np.zeros(kit.cells)),
        is_downward=is_downward,
        unit_mass=sizes.edges[-1] ** sizes.power,
        entries=np.zeros(kit.densities * Ledger.size),
    )
    return Term(
        number=function.number,
        density=statement.density,
        rate_factor=1.0,
        prepare=find_change.on(lines),
        add_gain=add_change.on(lines),
        conclude=enter_change.on(lines),
    )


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
        change, rate = lines.change[tile.origin :], 0.0
        for i in range(tile.count):
            change[i * stride] = (exchange.gains[i] - exchange.losses[i]) / widths[i]
            rate = larger(rate, exchange.losses[i] / counts[i] if counts[i] > 0 else 0.0)
        raise_rate(walk.tally, function, rate)
        ledger.produced += tile.volume * exchange.produced
        ledger.left += tile.volume * exchange.left
        if lines.is_downward:
            ledger.dust += tile.volume * exchange.left
            ledger.mass_below += tile.volume * exchange.spilled * lines.unit_mass
        else:
            ledger.mass_above += tile.volume * exchange.spilled * lines.unit_mass
    lines.rate = walk.tally.rates[function.number]
    copy(lines.entries, walk.tally.entries, len(lines.entries))


@Routine
def add_change(
    lines: Lines, tile: Tile, stage: Stage, scope: Scope, balance: Out[Balance], tally: Tally
) -> None:
    gain, change = balance.gain[lines.function.density], lines.change[first_cell(tile, 0) :]
    for i in range(tile.count):
        gain[i] += change[i]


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
