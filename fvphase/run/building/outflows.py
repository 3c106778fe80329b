"""Puts together the records that measure a model's outflows."""

from typing import Any

import numpy as np

from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tally import new_tally
from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.functions import NO_FUNCTION, Function
from fvphase.engine.stepping.clock import Clock
from fvphase.engine.terms import outflow
from fvphase.engine.terms.catalogue import BUILDERS
from fvphase.engine.terms.integrals import Integrals, integrate
from fvphase.engine.terms.outflow import NEAR_CELLS, Exit, Gauge, Outflows
from fvphase.engine.terms.protocol import Stage, Term, new_balance
from fvphase.problem.statements import Statement
from fvphase.run.building.kit import Kit
from fvphase.run.planning.plan import Plan
from fvphase.run.planning.program import Program

OF_ONE_DENSITY = ("transport", "crowding", "diffusion")


def with_outflows(
    integrals: Integrals, plan: Plan, kit: Kit, names: list[str], clock: Clock
) -> Integrals:
    """The integrals, followed by these outflows."""
    if not names:
        return integrals
    program, walk = plan.program, integrals.walk
    ends = {name: program.problem._terms.outflows[name] for name in names}
    carriers = [s for name in names for end in ends[name] for s in _carriers(program, end)]
    carriers += [member for s in carriers for member in s.settings.get("members", ())]
    taken = {name for s in carriers for f in s.functions.values() for name in f.names}
    windows = window_terms(plan, kit, taken)
    rules = [
        Quadrature(
            function=Function(
                number=NO_FUNCTION, density=ends[name][0].density, result_slot=program.slots[name]
            ),
            average=outflow.gauge_tile.on(Gauge(exits=[_exit(plan, kit, s) for s in ends[name]])),
        )
        for name in names
    ]
    own = len(integrals.levels)
    magnitudes = np.zeros(own + len(names))
    whole = Integrals(walk=walk, rules=[*integrals.rules, *rules], magnitudes=magnitudes)
    integrals.magnitudes = magnitudes[:own]
    gauges = Integrals(
        walk=walk,
        rules=rules,
        levels=np.zeros(len(names), np.int64),
        passes=1,
        counts=kit.densities,
        magnitudes=magnitudes[own:],
    )
    gauges.integrate = integrate.on(gauges)
    outflows = Outflows(
        clock=clock,
        integrals=integrals,
        gauges=gauges,
        windows=windows,
        stage=Stage(),
        is_implicit=not taken.isdisjoint(names),
        **{field: np.zeros(len(names)) for field in ("guesses", "last_guesses", "last_misses")},
    )
    whole.integrate = outflow.integrate_with_outflows.on(outflows)
    return whole


def outflow_term(statement: Statement, plan: Plan, kit: Kit) -> Term:
    """It has no swept flux, since a curve that feeds other terms must be known at each stage."""
    add_flux = outflow.impose_outflow.on(_exit(plan, kit, statement))
    return Term(number=NO_FUNCTION, density=statement.density, add_flux=add_flux)


def window_terms(plan: Plan, kit: Kit, taken: set[str]) -> list[Term]:
    """What fills, outside a stage, the windows that these names depend on."""
    needed = plan.program.problem._terms.sums.needed_for(taken)
    return build_terms([s for name, s in plan.program.windows.items() if name in needed], kit)


def build_terms(statements: list[Any], kit: Kit) -> list[Term]:
    return [BUILDERS[s.kind](s, kit) for s in statements]


def _exit(plan: Plan, kit: Kit, statement: Statement) -> Exit:
    axis, which = kit.axis(statement.axis), statement.settings["end"]
    count = NEAR_CELLS if axis.cells > 2 * NEAR_CELLS else axis.cells
    # The thread that holds an end cell need not be the one that fills the caches of its line.
    own = Kit(plan, kit.cells, {})
    own.fields.windows = kit.fields.windows
    end = Exit(
        density=statement.density,
        axis=axis,
        which=which,
        terms=build_terms(_carriers(plan.program, statement), own),
        tile=Tile(
            axis=axis,
            segment=which * (axis.segments - 1),
            first=which * (axis.cells - count),
            count=count,
            rests_below=which and count < axis.cells,
            rests_above=not which and count < axis.cells,
        ),
        stage=Stage(),
        balance=new_balance(kit.densities),
        tally=new_tally(len(plan.program.functions), kit.densities, 0),
    )
    end.find_flux = outflow.find_flux.on(end)
    return end


def _carriers(program: Program, end: Statement) -> list[Statement]:
    """The terms that may move this end's density along its axis."""
    others = {"ends", "outflow", "member", *(s.kind for s in program.problem._terms.statements())}
    return [
        s
        for s in program.statements
        if s.axis == end.axis
        and s.kind not in others
        and (s.density == end.density or s.kind not in OF_ONE_DENSITY)
    ]
