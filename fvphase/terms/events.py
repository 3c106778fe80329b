"""What one event does to the densities and ODE variables. `run/events.py` says when."""

import math
from collections.abc import Mapping

import numpy as np

from fvphase.engine.mesh.tiles import Walk, begin, first_cell
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.terms import Balance, CompiledTerm, Stage, new_balance
from fvphase.errors import SolverError
from fvphase.planning.averages import cell_average
from fvphase.planning.builder import Builder
from fvphase.planning.planner import Planner
from fvphase.planning.term import Phase, Term, describe_point
from fvphase.problem.events import BoundEvent
from fvphase.problem.functions import UserFunction, sentence
from fvphase.terms.sources.source import compiled_source


class NewDensityTerm(Term):
    """The new values of a density are averaged over the cells just as a source is."""

    phase = Phase.SOURCE
    replaces_density = True

    def build(self, builder: Builder) -> CompiledTerm:
        function = self.statement.source
        rule = cell_average(builder, function)
        return compiled_source(builder, function, rule, feeds_empty_cells=False)


class EventTerm(Term):
    phase = Phase.EVENT

    def __init__(self, statement: BoundEvent, planner: Planner) -> None:
        super().__init__(statement, planner)
        self.changes = planner.terms_for(statement.densities)
        self.functions = [function for term in self.changes for function in term.functions]
        self.functions += statement.odes.values()

    def action(self, builder: Builder, walk: Walk, state: np.ndarray) -> "EventAction":
        return EventAction(self, builder, walk, state)


class DensityChanges(Struct):
    walk: Walk
    stage: Stage  # holds the state before the event
    fields: list[CompiledTerm]  # that the changes take
    terms: list[CompiledTerm]
    balance: Balance
    values: Floats  # of each term in turn, on all the cells


@Routine
def find_changes(changes: Out[DensityChanges]) -> None:
    """Fill `changes.values`, all from the state before the event. The scope holds t and curves."""
    walk = changes.walk
    stage = changes.stage
    balance = changes.balance
    for field in changes.fields:
        call(field.prepare, walk, stage)
    begin(walk, walk.mesh.last)
    while call(walk.next_tile):
        for k in range(len(changes.terms)):
            term = changes.terms[k]
            values = balance.source[term.density]
            fill(values, 0.0, walk.tile.count)
            call(term.add_source, walk.tile, stage, walk.scope, balance, walk.tally)
            copy(changes.values[first_cell(walk.tile, k) :], values, walk.tile.count)


class EventAction:
    """Applies one event to the state that it was built for."""

    def __init__(self, event: EventTerm, builder: Builder, walk: Walk, state: np.ndarray) -> None:
        """The builder and the walk are for all of this process's cells."""
        self._event = event
        self._walk = walk
        self._densities = state.reshape(-1, builder.cells)
        if event.changes:
            taken = {name for function in event.functions for name in function.names}
            self._changes = DensityChanges(
                walk=walk,
                stage=Stage(state=state),
                fields=list(builder.field_terms(taken).values()),
                terms=[term.build(builder) for term in event.changes],
                balance=new_balance(builder.densities),
            )

    def change_densities(self) -> None:
        """The walk's scope holds the curves. If a function fails, it is left with the fault."""
        if not self._event.changes:
            return
        values = np.empty((len(self._event.changes), self._densities.shape[1]))
        self._changes.values = values.ravel()
        find_changes.run(self._changes)
        self._changes.values = np.empty(0)
        if self._walk.scope.fault:
            return
        for term, own in zip(self._event.changes, values, strict=True):
            if term.replaces_density:
                self._densities[term.density] = own
            else:
                self._densities[term.density] += own

    def new_odes(self, values: Mapping[str, float]) -> dict[str, float]:
        """The ODE variables that the event sets, from the values of all names before it."""
        return {name: finite_value(f, values) for name, f in self._event.statement.odes.items()}


def finite_value(function: UserFunction, values: Mapping[str, float]) -> float:
    """The function's value at a point that the run has reached, or an error that names both."""
    where = describe_point(function, values)
    try:
        value = function.at(values)
    except Exception as error:
        error.add_note(f"Raised by {function.label} at {where}.")
        raise
    if not math.isfinite(value):
        raise SolverError(
            f"{sentence(function.label)} is {value} at {where}. It must be finite, so guard it."
        )
    return value
