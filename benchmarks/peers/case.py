"""What a case states, and what a solver enters for it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import fvphase as fv

# Multiples of 4 all, so that Burgers' shock ends on a face of every grid.
CELLS = tuple(factor * 2**power for power in range(3, 14) for factor in (2, 3))
# fvphase's options of `solve`, by the name that the report gives them.
SETTINGS: dict[str, dict[str, Any]] = {"defaults": {}, "auto": {"scheme": "auto"}}


def last_density(result: Any) -> np.ndarray:
    return result["u"].values[-1]


@dataclass(frozen=True)
class Case:
    name: str
    folder: str  # the package that holds a `with_<solver>.py` for each peer
    error: float  # the relative L1 error to reach
    exact: Callable[[int], np.ndarray]  # cell averages at the end, by the number of cells
    problem: Callable[[int], fv.Problem]
    best_peer: str  # the fastest in the last whole run
    # The best peer's seconds over ours, on one thread, by the name of our settings.
    targets: Mapping[str, float] = field(default_factory=dict)
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=SETTINGS.copy)
    state: Callable[[Any], np.ndarray] = last_density  # what of our result `exact` describes
    ladder: Sequence[int] = CELLS
    # Rungs on each side of the target that its time is fitted to. More even out an error that
    # depends on where in its cell a shock ends.
    span: int = 1


@dataclass(frozen=True)
class Entry:
    """One solver on one case. `function(resolution, **options)` returns the final state."""

    case: Case
    solver: str
    method: str
    function: Callable[..., np.ndarray]
    options: Mapping[str, Any] = field(default_factory=dict)
    # For a state that is not the case's cell averages: values at centres, or other cells.
    exact: Callable[[int], np.ndarray] | None = None
    threads: Sequence[int] = (1,)  # unless it is just one, `function` takes `threads`
    ladder: Sequence[int] = CELLS
    looser_error: float | None = None  # that a peer may stop at, if the case's is beyond it
    span: int | None = None  # in place of the case's, for an error that is noisy
    compile_for: Callable[[int], Any] | None = None  # a resolution, if each is compiled afresh
    is_rival: bool = True  # if not, it is shown, but the case's targets are not set against it

    @property
    def target(self) -> float:
        return self.looser_error or self.case.error

    @property
    def label(self) -> str:
        return f"{self.solver} {self.method}"

    def error(self, state: np.ndarray, resolution: int) -> float:
        expected = (self.exact or self.case.exact)(resolution)
        return float(np.abs(state - expected).sum() / np.abs(expected).sum())
