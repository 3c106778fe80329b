"""Births and deaths inside the grid."""

import math
from collections.abc import Callable

from fvphase.analysis import FunctionAnalysis
from fvphase.engine.mesh.cache import TileCache, claim, entry_of, release
from fvphase.engine.mesh.fields import AT_CENTERS, load_fields
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, first_cell, integral
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import RAISED, Scope, try_evaluate
from fvphase.engine.native.intrinsics import call, is_set, larger, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.operator.terms import Balance, CompiledTerm, Stage, raise_rate
from fvphase.engine.stepping.finite_time_sinks import has_finite_time_sinks
from fvphase.planning.averages import cell_average, with_time_cache
from fvphase.planning.builder import Builder
from fvphase.planning.planner import Planner
from fvphase.planning.term import Phase, Term
from fvphase.problem.functions import UserFunction
from fvphase.terms.sources.empty_cells import Emptying, can_empty, take_in_full
from fvphase.terms.sources.growth import Seeds, any_faster, find_seed_rate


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


class SourceFunctionTerm(Term):
    phase = Phase.SOURCE

    def build(self, builder: Builder) -> CompiledTerm:
        planner, source = builder.planner, self.statement.source
        # Sources share their points, so that one density gains just what another loses.
        peers = [source]
        if builder.densities > 1:
            peers = [each for own in planner.equations.densities for each in own.sources]
        # On an empty grid there is no profile of u to hide the error of the midpoint rule.
        everything = frozenset({"u", *builder.program.densities})
        feeding = [each for each in peers if not _vanishes_without(planner, each, everything)]
        gauss_axes = {
            axis
            for axis in planner.moving_axes
            for each in feeding
            if planner.analyse(each, FunctionAnalysis.midpoint_rule_fails, axis)
        }
        is_flat = source in planner.level_in_cut_cells
        rule = cell_average(builder, source, peers=peers, gauss_axes=gauss_axes, is_flat=is_flat)
        changing = set(source.names) & {
            "t",
            *everything,
            *planner.curves,
            *planner.equations.fields,
        }
        if changing == {"t"}:
            rule = with_time_cache(builder, rule, source)
        own = frozenset({"u", self.statement.density_name})
        return compiled_source(builder, source, rule, not _vanishes_without(planner, source, own))


def _vanishes_without(planner: Planner, source: UserFunction, names: frozenset[str]) -> bool:
    return planner.analyse(source, FunctionAnalysis.vanishes_without, names & set(source.names))


def compiled_source(
    builder: Builder, stated: UserFunction, rule: Quadrature, feeds_empty_cells: bool
) -> CompiledTerm:
    function = rule.function
    source = Source(
        rule=rule, feeds_empty_cells=feeds_empty_cells, cache=builder.cache(stated, None, 1)
    )
    if function.takes_u or len(function.fields):
        emptying = Emptying(function=function, fields=builder.fields)
        source.fill(can_empty=can_empty.on(emptying), take_in_full=take_in_full.on(emptying))
    if function.takes_u:
        source.find_seed_rate = find_seed_rate.on(Seeds(function=function, fields=builder.fields))
    return CompiledTerm(
        function_number=function.number, density=function.density, add_source=add_source.on(source)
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
    if is_set(source.take_in_full) and has_finite_time_sinks(balance):
        call(source.take_in_full, tile, stage.state, scope, balance, averages)
    gain = balance.source[function.density]
    for i in range(tile.count):
        gain[i] += averages[i]
    tally.ledgers[function.density].produced += integral(tile, averages)[0]
    if stage.growth_test_rate < math.inf and function.takes_u:
        u = stage.state[first_cell(tile, function.density) :]
        if any_faster(averages, u, tile.count, stage.growth_test_rate):
            balance.growth_rate[function.density] += call(
                source.find_seed_rate, tile, stage.state, scope
            )
    if (
        stage.wants_rates
        and function.takes_u
        and not balance.has_finite_time_sink[function.density]
    ):
        rate = _loss_rate(source, tile, stage.state, scope)
        raise_rate(tally, function, rate)
        if rate > stage.sink_test_rate and call(source.can_empty, tile, stage.state, scope):
            tally.maxima[function.density].has_finite_time_sink = 1.0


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
        if try_evaluate(function, scope, n, when_empty, x, source.zeros, rows) == RAISED:
            fill(when_empty, 0.0, n)
    for i in range(n):
        sink = smaller(when_empty[i], 0.0) if math.isfinite(when_empty[i]) else 0.0
        rate = larger(rate, (sink - source.averages[i]) / u[i] if u[i] > 0 else 0.0)
    return rate
