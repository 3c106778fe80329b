"""Puts together the engine's records for one thread."""

from typing import Any

import numpy as np

from fvphase.analysis import analysis_of
from fvphase.engine.mesh.ghosts import new_line
from fvphase.engine.mesh.tally import Ledger, new_tally
from fvphase.engine.mesh.tiles import Mesh, Tile, Walk, next_tile
from fvphase.engine.native.functions import NO_FUNCTION, Scope
from fvphase.engine.native.structs import aligned
from fvphase.engine.remap.assembly import new_remap
from fvphase.engine.stepping.clock import Clock
from fvphase.engine.stepping.comparisons import Comparison, Comparisons, room_between_levels
from fvphase.engine.stepping.control import Control
from fvphase.engine.stepping.curves import Curves
from fvphase.engine.stepping.equation import Equation, Sweep, find_fluxes, find_gains
from fvphase.engine.stepping.filling import foresight
from fvphase.engine.stepping.groups import Groups, Observer
from fvphase.engine.stepping.one_stage import can_take_one_stage, new_one_stage
from fvphase.engine.stepping.roughness import new_roughness
from fvphase.engine.stepping.runge_kutta import new_runge_kutta
from fvphase.engine.stepping.state import State, Step, Stepper, new_snapshot
from fvphase.engine.stepping.stiffness import new_switch
from fvphase.engine.stepping.until import Until, check_until
from fvphase.engine.terms.catalogue import BUILDERS
from fvphase.engine.terms.integrals import Integrals, integrate
from fvphase.engine.terms.protocol import END, Stage, new_balance
from fvphase.engine.terms.windows import WindowsByLevel, fill_level
from fvphase.run.building.kit import Kit
from fvphase.run.building.outflows import build_terms, outflow_term, with_outflows
from fvphase.run.building.resting import let_cells_rest
from fvphase.run.building.steadiness import end_when_steady
from fvphase.run.planning.plan import Plan
from fvphase.run.planning.start import is_zero


def new_observer(plan: Plan, solution: np.ndarray) -> Observer:
    """What finds an output's count, integrals and kept windows, over all the groups at once."""
    kit, names = Kit(plan, plan.layout.cells, {}), list(plan.program.problem.model.integrals)
    outflows = list(plan.program.problem._terms.outflows)
    walk = _walk(plan, kit, len(names) + len(outflows))
    integrals = with_outflows(
        _integrals(plan, kit, walk, names, plan.options.keep), plan, kit, outflows, Clock()
    )
    integrals.counts = kit.densities
    return Observer(integrals=integrals, solution=solution, fields=kit.fields)


def new_groups(plan: Plan, solution: np.ndarray, shared: dict[Any, np.ndarray]) -> Groups:
    """Threads that are given the same `shared` step each group together."""
    program, options, terms = plan.program, plan.options, plan.program.problem._terms
    kit = Kit(plan, plan.layout.cells // plan.groups, shared)
    walk = _walk(plan, kit, len(program.live_integrals) + len(program.live_outflows))
    size, integrals = kit.densities * kit.cells, _integrals(plan, kit, walk, program.live_integrals)
    live = [terms.integrals[name] for name in program.live_integrals]
    clock = Clock(final=program.problem.times[-1])
    curves = Curves(
        clock=clock,
        scope=walk.scope,
        integrals=with_outflows(integrals, plan, kit, program.live_outflows, clock),
        odes=[kit.function(ode, None) for ode in terms.odes.values()],
        sums_ahead=bool(live)
        and all(map(program.is_plain, live))
        and not plan.scheme.is_high_order,
    )
    curves.sums_ahead &= not program.live_outflows
    stage = Stage(moments=np.zeros((END + 1, 1 + len(program.curves))))
    names = ("next", "spare", "kept")[: plan.scheme.copies]
    copies = {name: kit.shared(name, lambda: aligned(size)) for name in names}
    snapshots = {
        name: new_snapshot(copies.get(name), kit.densities, len(terms.odes))
        for name in ("now", *names)
    }
    control = Control(
        stepper=_stepper(plan, kit, curves, stage),
        state=State(
            **{"kept": snapshots["spare"], **snapshots},
            departed=np.zeros(kit.densities),
            consumed=np.zeros(kit.densities + len(terms.odes)),
        ),
        step=Step(rtol=options.rtol, cfl=(options.cfl or 1.0) * plan.scheme.cfl_scale),
        curves=curves,
        max_step=options.max_step or np.inf,
        # The remap of an uncoupled model samples t within its steps.
        samples_time=program.is_coupled or plan.scheme.reconstruct is not None,
        takes_pairs=plan.scheme.sweep is not None and len(plan.layout.passes) > 1,
        tries_between_checks=_tries_between_checks(plan),
        ledgers=np.zeros(kit.densities * Ledger.size),
    )
    starts = program.problem._density_starts.values()
    control.state.foresight = np.array([foresight(is_zero(s), kit.densities) for s in starts])
    let_cells_rest(control, plan, kit)
    _watch_gauges(control, plan, kit)
    if options.until_steady:
        end_when_steady(control, plan, kit)
    elif program.until:
        until = Until(
            function=kit.function(program.until, None), stepper=control.stepper, curves=curves
        )
        control.check_until = check_until.on(until)
    is_scattered = plan.groups > 1 and kit.densities > 1
    return Groups(
        control=control,
        walk=walk,
        stage=stage,
        solution=solution,
        gathered=kit.shared("gathered", lambda: aligned(size)) if is_scattered else None,
        ode_values=np.zeros(len(terms.odes)),
    )


def _watch_gauges(control: Control, plan: Plan, kit: Kit) -> None:
    program = plan.program
    found = (analysis_of(program.problem, f).curve_thresholds() for f in program.drivers)
    each = [
        Comparison(
            function=kit.function(gauge.function, None), levels=gauge.levels, period=gauge.period
        )
        for gauges in found
        for gauge in gauges
    ]
    if each:
        gauges = Comparisons(curves=control.curves, each=each, run_start=program.problem.times[0])
        control.find_room = room_between_levels.on(gauges)


def _walk(plan: Plan, kit: Kit, integrals: int) -> Walk:
    program, layout = plan.program, plan.layout
    walk = Walk(
        mesh=Mesh(
            axes=list(plan.axes.values()),
            last=kit.axis(None),
            slab_cells=layout.slab_cells,
            cells=kit.cells,
            rank=layout.ranks.rank,
            ranks=layout.ranks.size,
        ),
        tile=Tile(axis=kit.axis(None)),
        scope=Scope(
            values=program.initial_values(),
            first_field_slot=program.slots[program.fields[0]],
            result=np.zeros(2),
            failed=NO_FUNCTION,
            failed_at=program.initial_values(),
        ),
        tally=new_tally(len(program.functions), kit.densities, integrals),
    )
    walk.next_tile = next_tile.on(walk)
    return walk


def _integrals(
    plan: Plan, kit: Kit, walk: Walk, names: list[str], keep: tuple[str, ...] = ()
) -> Integrals:
    integrands, sums = plan.program.problem._terms.integrals, plan.program.problem._terms.sums
    needed = sums.needed_for([*names, *keep])
    windows = {name: each for name, each in plan.program.windows.items() if name in needed}
    integrals = Integrals(
        walk=walk,
        rules=[kit.quadrature(integrands[name]) for name in names],
        levels=np.array([sums.levels[name] for name in names], np.int64),
        passes=max((sums.levels[name] for name in (*names, *windows)), default=0) + 1,
        magnitudes=np.zeros(len(names)),
    )
    integrals.integrate = integrate.on(integrals)
    if windows:
        terms = build_terms([*windows.values()], kit)
        levels = np.array([sums.levels[name] for name in windows], np.int64)
        by_level = WindowsByLevel(terms=terms, levels=levels, walk=walk, stage=Stage())
        integrals.fill_windows = fill_level.on(by_level)
    return integrals


def _stepper(plan: Plan, kit: Kit, curves: Curves, stage: Stage) -> Stepper:
    """Only the routines that this problem needs are loaded, or compiled."""
    scheme, statements, passes = plan.scheme, list[Any](plan.program.statements), plan.layout.passes
    if scheme.reconstruct is None:
        return new_remap(statements, kit, curves, plan.options.rtol)
    sweeps = []
    for name in passes:
        terms = [
            outflow_term(s, plan, kit) if s.kind == "outflow" else BUILDERS[s.kind](s, kit)
            for s in statements
            if (s.axis or passes[-1]) == name
        ]
        has_gain = any(term.has("add_gain") for term in terms)
        sweeps.append(Sweep(axis=kit.axis(name), terms=terms, has_gain=has_gain))
    equation = Equation(
        walk=curves.integrals.walk,
        sweeps=sweeps,
        densities=kit.densities,
        stage=stage,
        balance=new_balance(kit.densities),
    )
    equation.find_fluxes = find_fluxes.on(equation)
    if sweeps[-1].has_gain:
        equation.find_gains = find_gains.on(equation)
    line = new_line(scheme.ghost_degree, scheme.ghost_degree)
    roughness = new_roughness(equation, line, scheme.difference_order)
    stepper = new_runge_kutta(scheme.stages, equation, curves, roughness)
    # A profile needs the cells beyond its tile, which half a step of the gains has yet to reach.
    if can_take_one_stage(equation) and not (scheme.is_high_order and sweeps[-1].has_gain):
        stepper = new_one_stage(equation, curves, stepper)

    def implicit() -> Any:
        from fvphase.engine.implicit.assembly import new_implicit_step  # most runs never need it

        return new_implicit_step(equation, curves, roughness, kit)

    return new_switch(stepper, implicit, equation.walk, curves.clock, scheme.stages)


def _tries_between_checks(plan: Plan) -> int:
    """About half a second's worth of steps, and the same on every rank."""
    layout, cells = plan.layout, plan.layout.slab_cells
    if plan.program.is_coupled:
        cells *= layout.all_slabs // layout.ranks.size
    is_slow = plan.program.uses_python or plan.scheme.reconstruct is None
    return max(int(5e7 / (cells + 300) / (50 if is_slow else 1)), 256)
