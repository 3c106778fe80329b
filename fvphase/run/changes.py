"""What one event does to the densities and ODE variables."""

import math
from collections.abc import Mapping

import numpy as np

from fvphase.engine.mesh.tiles import Walk
from fvphase.engine.stepping.events import Change, find_changes
from fvphase.engine.terms.protocol import Stage, new_balance
from fvphase.errors import SolverError
from fvphase.problem.deposit import Point
from fvphase.problem.events import BoundEvent
from fvphase.problem.functions import UserFunction, sentence
from fvphase.run.building.kit import Kit
from fvphase.run.building.outflows import build_terms, window_terms
from fvphase.run.planning.plan import Plan


class Changes:
    def __init__(self, event: BoundEvent, plan: Plan, walk: Walk, state: np.ndarray) -> None:
        """`walk` is the observer's, which covers every cell."""
        self._event, self._walk = event, walk
        self._state = state.reshape(-1, plan.layout.cells)
        if event.densities:
            kit = Kit(plan, plan.layout.cells, {})
            taken = {name for function in event.changes() for name in function.names}
            self._change = Change(
                walk=walk,
                stage=Stage(state=state),
                windows=window_terms(plan, kit, taken),
                terms=build_terms(event.densities, kit),
                balance=new_balance(kit.densities),
            )

    def change_densities(self) -> None:
        """The walk's scope holds the curves. If a function fails, it is left with the fault."""
        if not self._event.densities:
            return
        gains = np.empty((len(self._event.densities), self._state.shape[1]))
        self._change.gains = gains.ravel()
        find_changes.run(self._change)
        self._change.gains = np.empty(0)
        for term, gain in zip(self._event.densities, gains, strict=True):
            if not self._walk.scope.fault:
                u = self._state[term.density]
                u[:] = u + gain if term.kind == Point.kind else gain

    def new_odes(self, values: Mapping[str, float]) -> dict[str, float]:
        return {name: finite_value(f, values) for name, f in self._event.odes.items()}


def finite_value(function: UserFunction, values: Mapping[str, float]) -> float:
    where = ", ".join(f"{n}={values[n]:.6g}" for n in dict.fromkeys(["t", *function.names]))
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
