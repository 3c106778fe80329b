"""One problem solved on ever finer grids."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fvphase.errors import ModelError, holding_warnings
from fvphase.problem.averaging import cell_averages
from fvphase.problem.grid import Grid
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.regridding import initial_arrays, volumes
from fvphase.refinement.grids import scaled
from fvphase.refinement.measures import curve_names, least_count
from fvphase.solve import solve

COMPARED_TIMES = 4
EXTRA_LEVELS, AFFORDABLE = 3, 1e7  # cells times steps
LEAST_STEPS = 1000  # that a run counts for: those of the remap are few and dear


@dataclass(frozen=True)
class Run:
    """What is kept of a result. Time is the first dimension of each array."""

    counts: np.ndarray  # in each cell, at a few of the times
    curves: dict[str, np.ndarray]  # at all times
    steps: int


class Levels:
    """Level 0 is the user's own run, and each further level halves the cells of the moving axes."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        self.own_result = first = solve(problem, **options)
        if first.t.size < 2:
            raise ModelError("`until` ends the run at its start, so there is nothing to verify.")
        # Each grid would meet `until` at a slightly different time, so all end with the first.
        self.problem = problem.replace(times=first.t.values)
        self.options = {name: value for name, value in options.items() if name != "until"}
        self.moving = tuple(name for name in problem.grid if name in moving_axes(problem.model))
        marks = np.linspace(0, first.t.size - 1, COMPARED_TIMES + 1)[1:]
        self.compared = np.unique(np.ceil(marks)).astype(int)
        self.times = self.problem.times[self.compared]
        self.start = counts_in(first, problem.grid, [0])[0]
        self.least_scale = least_count(first)[self.compared]
        is_array = bool(initial_arrays(problem))
        self._array_samples_exact = is_array and self._starts_as_exact()
        # An array says nothing of what is inside its cells, so errors are measured in those.
        self.in_own_cells = self._array_samples_exact or not is_array
        self._runs = {0: self._kept(first, problem.grid)}

    def __getitem__(self, level: int) -> Run:
        if level not in self._runs:
            self._runs[level] = self.run(self.problem_at(level))
        return self._runs[level]

    def run(self, problem: Problem, **changes: Any) -> Run:
        with holding_warnings():  # the first run has given them
            return self._kept(solve(problem, **self.options | changes), problem.grid)

    def affordable(self, level: int) -> int:
        """The finest level, from this one on, that takes next to no time."""
        for finest in range(level, level + EXTRA_LEVELS):
            if self._work(finest) ** 2 > AFFORDABLE * self._work(finest - 1):
                return finest
        return level + EXTRA_LEVELS

    def with_options(self, **changes: Any) -> "Levels":
        with holding_warnings():
            return Levels(self.problem, self.options | changes)

    def problem_at(self, level: int) -> Problem:
        finer = scaled(self.problem, 2**level)
        if level and self._array_samples_exact:
            return finer.replace(initial=self.exact(finer.grid, finer.times[0]))
        return finer

    def exact(self, grid: Grid, t: float, *, at_centers: bool = False) -> np.ndarray:
        values = {**self.problem.model.parameters, "t": t}
        return cell_averages(
            self.problem._exact["u"], grid, () if at_centers else self.moving, values
        )

    def _kept(self, result: xr.Dataset, grid: Grid) -> Run:
        curves = {name: result[name].values for name in curve_names(self.problem)}
        return Run(counts_in(result, grid, self.compared), curves, int(result.attrs["steps"]))

    def _work(self, level: int) -> int:
        return self[level].counts[0].size * max(self[level].steps, LEAST_STEPS)

    def _starts_as_exact(self) -> bool:
        """Whether the initial array holds the averages of `exact`, or its values at the centres."""
        if not self.problem._exact:
            return False
        grid, t = self.problem.grid, self.problem.times[0]
        averages = self.exact(grid, t) * volumes(grid)
        centers = self.exact(grid, t, at_centers=True) * volumes(grid)
        unexplained = np.maximum(np.abs(self.start - averages) - np.abs(centers - averages), 0)
        return bool(unexplained.sum() <= 1e-4 * np.abs(self.start).sum())


def counts_in(result: xr.Dataset, grid: Grid, outputs: Any) -> np.ndarray:
    return result["u"].values[outputs] * volumes(grid)
