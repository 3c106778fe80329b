"""Births and deaths inside the grid."""

import math
from collections.abc import Callable

from fvphase.engine.mesh.cache import TileCache, claim, entry_of, release
from fvphase.engine.mesh.fields import AT_CENTERS, load_fields
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, first_cell, integral
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import RAISED, Scope, attempt
from fvphase.engine.native.intrinsics import call, is_set, larger, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.terms.emptying import Emptying, any_empties, can_empty, take_in_full
from fvphase.engine.terms.protocol import Balance, Kit, Stage, Statement, Term, raise_rate
from fvphase.engine.terms.seeds import Seeds, any_faster, find_seed_rate


class Source(Struct):
    rule: Quadrature
    feeds_empty_cells: int  # or may take from them
    cache: TileCache  # of one that takes no density
    can_empty: Callable[[Tile, Floats, Scope], int]
    take_in_full: Callable[[Tile, Floats, Scope, Balance, Floats], None]
    find_seed_rate: Callable[[Tile, Floats, Scope], float]
    averages: Buffer
    zeros: Buffer
    when_empty: Buffer


def build(statement: Statement, kit: Kit) -> Term:
    stated = statement.functions["source"]
    rule = kit.quadrature(stated)
    source = Source(
        rule=rule,
        feeds_empty_cells=statement.settings["feeds_empty_cells"],
        cache=kit.cache(stated, None, 1),
    )
    if rule.function.takes_u or len(rule.function.fields):
        emptying = Emptying(function=rule.function, fields=kit.fields)
        source.fill(can_empty=can_empty.on(emptying), take_in_full=take_in_full.on(emptying))
    if rule.function.takes_u:
        source.find_seed_rate = find_seed_rate.on(Seeds(function=rule.function, fields=kit.fields))
    return Term(
        number=rule.function.number,
        density=statement.density,
        rate_factor=1.0,
        is_local=True,
        add_gain=add_source.on(source),
    )


@Routine
def add_source(
    source: Out[Source],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    function, cache, averages, entry = source.rule.function, source.cache, source.averages, 0
    if len(cache.entries):
        entry = entry_of(cache, tile, 0, 1)
        averages = cache.entries[entry]
    if not len(cache.entries) or claim(cache, tile, entry):
        call(source.rule.average, tile, stage.state, scope, averages)
        if scope.fault and len(cache.entries):
            release(cache, entry)
    if is_set(source.take_in_full) and any_empties(balance):
        call(source.take_in_full, tile, stage.state, scope, balance, averages)
    gain = balance.gain[function.density]
    for i in range(tile.count):
        gain[i] += averages[i]
    tally.ledgers[function.density].produced += integral(tile, averages)[0]
    if stage.seed_rate and function.takes_u:
        u = stage.state[first_cell(tile, function.density) :]
        if any_faster(averages, u, tile.count, stage.seed_rate):
            balance.seeding[function.density] += call(
                source.find_seed_rate, tile, stage.state, scope
            )
    if stage.wants_rates and function.takes_u and not balance.empties[function.density]:
        rate = _loss_rate(source, tile, stage.state, scope)
        raise_rate(tally, function, rate)
        if rate > stage.alarming_rate and call(source.can_empty, tile, stage.state, scope):
            tally.peaks[function.density].empties = 1.0


@kernel
def _loss_rate(source: Out[Source], tile: Tile, state: Floats, scope: Scope) -> float:
    """A stage of length h keeps u non-negative if h (−S/u) ≤ 1.

    What the source takes even from an empty cell is left out, since no step could help there.
    """
    function, rows, n = source.rule.function, source.rule.fields.rows, tile.count
    u, when_empty, rate = state[first_cell(tile, function.density) :], source.when_empty, 0.0
    if source.feeds_empty_cells:
        load_fields(source.rule.fields, function, tile, state, AT_CENTERS)
        x = tile.axis.centers[tile.first :]
        if attempt(function, scope, n, when_empty, x, source.zeros, rows) == RAISED:
            fill(when_empty, 0.0, n)
    for i in range(n):
        sink = smaller(when_empty[i], 0.0) if math.isfinite(when_empty[i]) else 0.0
        rate = larger(rate, (sink - source.averages[i]) / u[i] if u[i] > 0 else 0.0)
    return rate
