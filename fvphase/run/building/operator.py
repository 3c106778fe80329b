"""Builds the operator of a plan for one thread, and what finds the curves of an output."""

from collections.abc import Collection
from functools import reduce

import numpy as np

from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tally import new_tally
from fvphase.engine.mesh.tiles import Mesh, Tile, Walk, next_tile
from fvphase.engine.native.functions import NO_FUNCTION, Scope
from fvphase.engine.operator.blocks import Blocks, new_blocks
from fvphase.engine.operator.curves import Curves
from fvphase.engine.operator.integrals import FieldsByLevel, Integrals, fill_level, integrate
from fvphase.engine.operator.operator import Direction, Operator, new_operator
from fvphase.engine.operator.terms import Stage
from fvphase.engine.operator.workspace import Workspace
from fvphase.engine.stepping.groups import Observer
from fvphase.planning.averages import cell_average
from fvphase.planning.builder import Builder
from fvphase.problem.functions import UserFunction
from fvphase.run.plan import Plan


def build_operator(plan: Plan, builder: Builder, curves: Curves) -> Operator:
    directions = []
    for axis in plan.layout.passes:
        terms = [term for term in plan.stepped_terms if (term.axis or builder.last_axis) == axis]
        compiled = [term.build(builder) for term in terms]
        directions.append(Direction(axis=builder.axis(axis), terms=compiled))
    return new_operator(directions, curves, builder.densities)


def build_curves(plan: Plan, builder: Builder) -> Curves:
    """Those that the steps depend on."""
    equations, names = plan.planner.equations, plan.needs.integrals
    walk = _walk(plan, builder, len(names) + len(plan.needs.outflows))
    integrals = _integrals(builder, walk, names, ())
    is_local = all(plan.planner.takes_only_local_values(equations.integrals[n]) for n in names)
    # A profile needs the cells beyond a tile, which have not been written yet.
    integrals.can_sum_ahead = bool(names) and is_local and not plan.scheme.is_high_order
    return Curves(
        scope=walk.scope,
        integrals=_with_provided_curves(integrals, plan.needs.outflows, builder),
        odes=[builder.function(ode, None) for ode in equations.odes.values()],
    )


def build_observer(plan: Plan, builder: Builder, solution: np.ndarray) -> Observer:
    """It finds an output's counts, integrals and kept fields, over all the groups at once."""
    equations = plan.planner.equations
    walk = _walk(plan, builder, len(equations.integrals) + len(equations.outflows))
    integrals = _integrals(builder, walk, list(equations.integrals), plan.options.keep)
    integrals = _with_provided_curves(integrals, equations.outflows, builder)
    integrals.counted_densities = builder.densities
    return Observer(integrals=integrals, solution=solution, fields=builder.fields)


def build_blocks(plan: Plan, operator: Operator) -> Blocks:
    layout = plan.layout
    coupled_cells = layout.slab_cells * (layout.all_slabs if plan.is_coupled else 1)
    axes = [direction.axis for direction in operator.directions]
    return new_blocks(operator.walk, axes, operator.densities, coupled_cells)


def build_workspace(builder: Builder) -> Workspace:
    odes = len(builder.planner.equations.odes)
    return Workspace(builder.shared("workspace", dict), builder.cells, builder.densities, odes)


def mass_weights(plan: Plan, builder: Builder) -> list[np.ndarray | None]:
    """By density, if its terms keep a mass: the mass in each cell of a block, for u = 1."""
    weights: list[np.ndarray | None] = [None] * builder.densities
    for term in plan.stepped_terms:
        if kept := term.mass_weights(builder):
            size_axis, masses = kept
            factors = [
                builder.axis(name).widths * (masses if name == size_axis else 1)
                for name in plan.layout.passes
            ]
            weights[term.density] = np.ravel(reduce(np.multiply.outer, factors))
    return weights


def _walk(plan: Plan, builder: Builder, integrals: int) -> Walk:
    program, layout = plan.program, plan.layout
    walk = Walk(
        mesh=Mesh(
            axes=list(plan.axes.values()),
            last=builder.axis(None),
            slab_cells=layout.slab_cells,
            cells=builder.cells,
            rank=layout.ranks.rank,
            ranks=layout.ranks.size,
        ),
        tile=Tile(axis=builder.axis(None)),
        scope=Scope(
            values=np.zeros(len(program.slots)),
            first_field_slot=program.slots[program.fields[0]],
            result=np.zeros(2),
            failed=NO_FUNCTION,
            failed_at=np.zeros(len(program.slots)),
        ),
        tally=new_tally(len(program.functions), builder.densities, integrals),
    )
    walk.next_tile = next_tile.on(walk)
    return walk


def _integrals(builder: Builder, walk: Walk, names: list[str], kept: Collection[str]) -> Integrals:
    """It also fills the fields that those take, and the `kept` ones."""
    equations = builder.planner.equations
    levels = equations.sums.levels
    fields = builder.field_terms([*names, *kept])
    integrals = Integrals(
        walk=walk,
        rules=[_rule(builder, equations.integrals[name]) for name in names],
        levels=np.array([levels[name] for name in names], np.int64),
        passes=max((levels[name] for name in (*names, *fields)), default=0) + 1,
        magnitudes=np.zeros(len(names)),
    )
    integrals.integrate = integrate.on(integrals)
    if fields:
        by_level = FieldsByLevel(
            terms=list(fields.values()),
            levels=np.array([levels[name] for name in fields], np.int64),
            walk=walk,
            stage=Stage(),
        )
        integrals.fill_fields = fill_level.on(by_level)
    return integrals


def _rule(builder: Builder, integrand: UserFunction) -> Quadrature:
    for term in builder.terms:
        if rule := term.rule_for(integrand, builder):
            return rule
    return cell_average(builder, integrand)


def _with_provided_curves(integrals: Integrals, names: list[str], builder: Builder) -> Integrals:
    providers = [term for name in names for term in builder.terms if term.provides == name]
    for kind in dict.fromkeys(type(term) for term in providers):
        own = [term for term in providers if type(term) is kind]
        integrals = kind.with_curves(integrals, own, builder)
    return integrals
