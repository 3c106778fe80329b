"""A source S(x, u, …): births and deaths inside the grid.

Each cell gets the average of S over it, by the rule that `planning/averages.py` chooses. An Euler
stage of length h keeps u ≥ 0 if h (−S/u) ≤ 1.
"""

import math
from collections.abc import Callable, Sequence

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
from fvphase.terms.sources.finite_time_sinks import (
    SinkTest,
    act_on_empty_cells,
    is_finite_time_sink,
)
from fvphase.terms.sources.growth import GrowthTest, any_faster, find_growth_rate


class Source(Struct):
    rule: Quadrature
    feeds_empty_cells: int  # S need not be 0 where u is
    cache: TileCache  # of the averages, for a source of the axes and parameters alone
    is_finite_time_sink: Callable[[Tile, Floats, Scope], int]
    act_on_empty_cells: Callable[[Tile, Floats, Scope, Balance, Floats], None]
    find_growth_rate: Callable[[Tile, Floats, Scope], float]
    averages: Buffer
    zeros: Buffer
    when_empty: Buffer  # S at u = 0


class SourceFunctionTerm(Term):
    phase = Phase.SOURCE

    def build(self, builder: Builder) -> CompiledTerm:
        planner = builder.planner
        source = self.statement.source
        # All sources use the same quadrature points, so one density gains just what another loses.
        peers = [source]
        if builder.densities > 1:
            peers = [each for own in planner.equations.densities for each in own.sources]
        # A source that acts even on an empty grid sets the shape of u by itself. So it takes Gauss
        # points along each axis on which the midpoint rule is too coarse for it.
        everything = frozenset({"u", *builder.program.densities})
        feeding = [each for each in peers if not _vanishes_without(planner, each, everything)]
        gauss_axes = {
            axis
            for axis in planner.moving_axes
            for each in feeding
            if planner.analyse(each, FunctionAnalysis.midpoint_rule_fails, axis)
        }
        is_flat = source in planner.flat_in_cut_cells
        rule = cell_average(builder, source, peers=peers, gauss_axes=gauss_axes, is_flat=is_flat)
        changing = {"t", *everything, *planner.curves, *planner.equations.fields}
        moving_peers = [each for each in peers if _has_moving_breakpoint(planner, each)]
        taken = {name for each in (source, *moving_peers) for name in each.names}
        if "t" in source.names and changing & taken == {"t"}:  # stages often repeat a time
            rule = with_time_cache(builder, rule, source)
        own = frozenset({"u", self.statement.density_name})
        feeds_empty_cells = not _vanishes_without(planner, source, own)
        return compiled_source(builder, source, rule, feeds_empty_cells, moving_peers)


def _has_moving_breakpoint(planner: Planner, source: UserFunction) -> bool:
    return any(planner.subcell(source, axis).breakpoints.switches for axis in planner.grid)


def _vanishes_without(planner: Planner, source: UserFunction, names: frozenset[str]) -> bool:
    return planner.analyse(source, FunctionAnalysis.vanishes_without, names & set(source.names))


def compiled_source(
    builder: Builder,
    stated: UserFunction,
    rule: Quadrature,
    feeds_empty_cells: bool,
    moving_peers: Sequence[UserFunction] = (),
) -> CompiledTerm:
    """The rule's points follow the moving breakpoints of the `moving_peers`."""
    function = rule.function
    source = Source(
        rule=rule,
        feeds_empty_cells=feeds_empty_cells,
        cache=builder.cache(stated, None, 1, also_depends_on=moving_peers),
    )
    if function.takes_u or len(function.fields):
        test = SinkTest(function=function, fields=builder.fields)
        source.fill(
            is_finite_time_sink=is_finite_time_sink.on(test),
            act_on_empty_cells=act_on_empty_cells.on(test),
        )
    if function.takes_u:
        source.find_growth_rate = find_growth_rate.on(
            GrowthTest(function=function, fields=builder.fields)
        )
    return CompiledTerm(
        function_number=function.number,
        density=function.density,
        add_source=add_source.on(source),
        fits_stencil=True,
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
    """Add the cell averages of S, and report the rates of growth and loss that limit a step."""
    function = source.rule.function
    cache = source.cache
    averages = source.averages
    entry = 0
    if len(cache.entries):
        entry = entry_of(cache, tile, 0, 1)
        averages = cache.entries[entry]
    if not len(cache.entries) or claim(cache, tile, entry):
        call(source.rule.average, tile, stage.state, scope, averages)
        if scope.fault and len(cache.entries):
            release(cache, entry)
    if is_set(source.act_on_empty_cells) and has_finite_time_sinks(balance):
        call(source.act_on_empty_cells, tile, stage.state, scope, balance, averages)
    total = balance.source[function.density]
    for i in range(tile.count):
        total[i] += averages[i]
    tally.ledgers[function.density].produced += integral(tile, averages)[0]

    if stage.growth_test_rate < math.inf and function.takes_u:
        u = stage.state[first_cell(tile, function.density) :]
        if any_faster(averages, u, tile.count, stage.growth_test_rate):
            growth_rate = call(source.find_growth_rate, tile, stage.state, scope)
            balance.growth_rate[function.density] += growth_rate
    if (
        stage.wants_rates
        and function.takes_u
        and not balance.has_finite_time_sink[function.density]
    ):
        rate = _loss_rate(source, tile, stage.state, scope)
        raise_rate(tally, function, rate)
        if rate > stage.sink_test_rate and call(
            source.is_finite_time_sink, tile, stage.state, scope
        ):
            tally.maxima[function.density].has_finite_time_sink = 1.0


@kernel
def _loss_rate(source: Out[Source], tile: Tile, state: Floats, scope: Scope) -> float:
    """The largest −S/u on the tile.

    What the source takes even from an empty cell is left out, since no step is short enough to
    keep u ≥ 0 against that.
    """
    function = source.rule.function
    rows = source.rule.fields.rows
    n = tile.count
    u = state[first_cell(tile, function.density) :]
    when_empty = source.when_empty
    rate = 0.0
    if source.feeds_empty_cells:
        load_fields(source.rule.fields, function, tile, state, AT_CENTERS)
        x = tile.axis.centers[tile.first :]
        if try_evaluate(function, scope, n, when_empty, x, source.zeros, rows) == RAISED:
            fill(when_empty, 0.0, n)
    for i in range(n):
        sink = smaller(when_empty[i], 0.0) if math.isfinite(when_empty[i]) else 0.0
        rate = larger(rate, (sink - source.averages[i]) / u[i] if u[i] > 0 else 0.0)
    return rate
