"""One run of a sweep. This is the part that a worker executes."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from fvphase.errors import SolverError, holding_warnings
from fvphase.problem.problem import Problem
from fvphase.results.dataset import AT_END, ESTIMATED_ERROR, REFINEMENT
from fvphase.solve import Solver
from fvphase.studies.user_code import explain


@dataclass
class Outcome:
    """What a member leaves. Errors and warnings are text, since any text can be sent back."""

    status: str
    message: str = ""
    values: dict[str, Any] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)
    warnings: list[tuple[type[Warning], str]] = field(default_factory=list)
    is_mistake: bool = False  # in the model or its code, as against a run that could not go on


class Member:
    """Called with the values of the swept parameters. Each thread keeps a solver of its own."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        self.problem, self.options = problem, options
        self._per_thread = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Member, (self.problem, self.options)

    def __call__(self, parameters: Mapping[str, float]) -> Outcome:
        try:
            with holding_warnings() as held:
                result = self._solver().solve(parameters)
        except Exception as error:
            return Outcome("failed", explain(error), is_mistake=not isinstance(error, SolverError))
        stopped = result["t"].values[-1] < self.problem.times[-1]
        return Outcome(
            "stopped" if stopped else "done",
            values=self._on_shared_times(result),
            attributes=result.attrs,
            warnings=[(type(warning), str(warning)) for warning in held],
        )

    def _solver(self) -> Solver:
        if not hasattr(self._per_thread, "solver"):
            self._per_thread.solver = Solver._of_live_functions(self.problem, self.options)
        return self._per_thread.solver

    def _on_shared_times(self, result: xr.Dataset) -> dict[str, Any]:
        """NaN after an early end, whose own time and state are kept apart."""
        own = ("steps", ESTIMATED_ERROR, REFINEMENT)
        values = {name: result.attrs[name] for name in own if name in result.attrs}
        shared = result
        if self.options.get("until") is not None:
            values |= {f"{name}{AT_END}": result[name].values[-1] for name in ("t", *result)}
            shared = result.reindex(t=self.problem.times, fill_value=np.nan)
        return values | {str(name): variable.values for name, variable in shared.items()}
