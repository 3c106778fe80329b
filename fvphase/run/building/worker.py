"""Builds one thread's stepper, and the control of its steps."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from fvphase.analysis import FunctionAnalysis
from fvphase.engine.explicit.one_stage import can_take_one_stage, new_one_stage
from fvphase.engine.explicit.runge_kutta import METHODS, new_runge_kutta
from fvphase.engine.mesh.tally import Ledger
from fvphase.engine.native.structs import aligned
from fvphase.engine.operator.curves import Curves
from fvphase.engine.operator.operator import Operator
from fvphase.engine.operator.terms import Stage
from fvphase.engine.operator.vectors import Vector, new_vector
from fvphase.engine.stepping import comparisons, events, rest
from fvphase.engine.stepping.control import Control
from fvphase.engine.stepping.groups import Worker
from fvphase.engine.stepping.norms import new_high_differences, steps_ahead
from fvphase.engine.stepping.spectral_radius import new_spectral_radius
from fvphase.engine.stepping.state import State, Step, Stepper
from fvphase.engine.stepping.switching import IMPLICIT, SPECTRAL_RADIUS, new_switch
from fvphase.planning.builder import Builder
from fvphase.problem.problem import Problem
from fvphase.run.building.active_cells import skip_inactive_cells
from fvphase.run.building.operator import (
    build_blocks,
    build_curves,
    build_operator,
    build_workspace,
    mass_weights,
)
from fvphase.run.building.remap import build_remap
from fvphase.run.plan import Plan
from fvphase.run.start import is_zero

# A run checks whether it has stalled about twice a second. A step of one cell takes about 10 ns,
# and each step costs as much as 300 more cells. The remap and Python are about 50 times as slow.
CELL_STEPS_BETWEEN_CHECKS, STEP_OVERHEAD_CELLS, SLOW_FACTOR = 5e7, 300, 50
FEWEST_ATTEMPTS_BETWEEN_CHECKS = 256  # fewer would mistake a brief transient for a stall


def build_worker(plan: Plan, solution: np.ndarray, shared: dict[Hashable, Any]) -> Worker:
    """Threads that are given the same `shared` step each group together."""
    options, scheme = plan.options, plan.scheme
    builder = plan.builder(plan.layout.cells // plan.groups, shared)
    builder.clock.final = plan.times[-1]
    curves = build_curves(plan, builder)
    operator = None if scheme.follows_characteristics else build_operator(plan, builder, curves)
    control = Control(
        stepper=_stepper(plan, builder, operator)
        if operator
        else build_remap(plan, builder, curves),
        state=_state(builder),
        step=Step(
            clock=builder.clock, rtol=options.rtol, cfl=(options.cfl or 1.0) * scheme.cfl_scale
        ),
        curves=curves,
        max_step=options.max_step or np.inf,
        # The remap of an uncoupled model samples t within its steps.
        samples_time=plan.is_coupled or not scheme.follows_characteristics,
        takes_pairs=scheme.step_flux_name is not None and len(plan.layout.passes) > 1,
        attempts_between_checks=_attempts_between_checks(plan),
        ledgers=np.zeros(builder.densities * Ledger.size),
    )
    skip_inactive_cells(control, plan, builder)
    _limit_for_comparisons(control, plan, builder)

    is_scattered = plan.groups > 1 and builder.densities > 1
    size = builder.densities * builder.cells
    return Worker(
        control=control,
        walk=curves.integrals.walk,
        event_finder=_event_finder(control, plan, builder),
        rest_detector=_rest_detector(control, plan, builder),
        stage=operator.stage if operator else Stage(),
        finite_time_sinks=operator.balance.has_finite_time_sink if operator else None,
        solution=solution,
        gathered=builder.shared("gathered", lambda: aligned(size)) if is_scattered else None,
        ode_values=np.zeros(len(curves.odes)),
    )


def _stepper(plan: Plan, builder: Builder, operator: Operator) -> Stepper:
    """Only the routines that this problem needs are loaded, or compiled."""
    scheme = plan.scheme
    differences = new_high_differences(operator, scheme)
    explicit = new_runge_kutta(scheme.stages, operator, differences)
    # A profile needs the cells beyond its tile, which half a step of the sources has yet to reach.
    if can_take_one_stage(operator) and not (scheme.is_high_order and operator.has_sources):
        explicit = new_one_stage(operator, len(plan.planner.curves), builder.clock, explicit)

    def build_implicit() -> Any:
        from fvphase.engine.implicit.assembly import new_implicit_step  # most runs never need it

        blocks, workspace = build_blocks(plan, operator), build_workspace(builder)
        masses = mass_weights(plan, builder)
        return new_implicit_step(operator, blocks, workspace, scheme, differences, masses)

    def build_spectral_radius() -> Any:
        return new_spectral_radius(operator, build_blocks(plan, operator), build_workspace(builder))

    builds = {IMPLICIT: build_implicit, SPECTRAL_RADIUS: build_spectral_radius}
    return new_switch(
        explicit, scheme.stages, METHODS[scheme.stages].stage_fraction, operator, builds
    )


def _vector(builder: Builder, name: str | None) -> Vector:
    size = builder.densities * builder.cells
    u = builder.shared(name, lambda: aligned(size)) if name else None
    return new_vector(u, builder.densities, len(builder.planner.equations.odes))


def _state(builder: Builder) -> State:
    spare = _vector(builder, "spare")
    starts_empty = builder.planner.ask(_starts_empty)
    return State(
        now=_vector(builder, None),  # it is given each group's own cells
        next=_vector(builder, "next"),
        spare=spare,
        kept=_vector(builder, "kept") if builder.scheme.copies > 2 else spare,
        left_so_far=np.zeros(builder.densities),
        consumed_so_far=np.zeros(builder.densities),
        largest_odes=np.zeros(len(spare.odes)),
        steps_ahead=np.array([steps_ahead(each, builder.densities) for each in starts_empty]),
    )


def _starts_empty(problem: Problem) -> list[bool]:
    return [is_zero(start) for start in problem._density_starts.values()]


def _limit_for_comparisons(control: Control, plan: Plan, builder: Builder) -> None:
    curves = set(plan.planner.curves)
    quantities = [
        comparisons.ComparedQuantity(
            function=builder.function(found.function, None),
            levels=found.levels,
            period=found.period,
        )
        for function in plan.stepped_functions
        if not curves.isdisjoint(function.names)
        for found in plan.planner.analyse(function, FunctionAnalysis.curve_thresholds)
    ]
    if quantities:
        record = comparisons.Comparisons(
            curves=control.curves, quantities=quantities, run_start=plan.times[0]
        )
        control.limit_for_comparisons = comparisons.limit_for_comparisons.on(record)


def _event_finder(control: Control, plan: Plan, builder: Builder) -> events.EventFinder | None:
    until = None if plan.options.until_steady else plan.options.until
    if not plan.needs.triggers and not until:
        return None
    triggers = [builder.function(trigger, None) for trigger in plan.needs.triggers]
    compiled_until = builder.function(until, None) if until else None
    finder = events.new_event_finder(triggers, compiled_until, control.stepper, control.curves)
    control.find_event = events.find_event.on(finder)
    return finder


def _rest_detector(control: Control, plan: Plan, builder: Builder) -> rest.RestDetector | None:
    if not plan.options.until_steady:
        return None
    curves: Curves = control.curves
    components = builder.densities + len(curves.odes)
    detector = rest.RestDetector(
        walk=curves.integrals.walk,
        run_start=plan.times[0],
        largest_at_outputs=np.zeros(components),
        largest=np.zeros(components),
        reference=_vector(builder, "start of the span"),
    )
    control.is_at_rest = rest.is_at_rest.on(detector)
    return detector


def _attempts_between_checks(plan: Plan) -> int:
    """It is the same on every rank."""
    layout = plan.layout
    cells = layout.slab_cells * (layout.all_slabs // layout.ranks.size if plan.is_coupled else 1)
    attempts = CELL_STEPS_BETWEEN_CHECKS / (cells + STEP_OVERHEAD_CELLS)
    if plan.program.uses_python or plan.scheme.follows_characteristics:
        attempts /= SLOW_FACTOR
    return max(int(attempts), FEWEST_ATTEMPTS_BETWEEN_CHECKS)
