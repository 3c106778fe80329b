"""One problem solved on ever finer grids."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fvphase.errors import ModelError, holding_warnings
from fvphase.problem.averaging import cell_averages
from fvphase.problem.grid import Grid, with_cells
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.regridding import initial_density, volumes
from fvphase.solve import solve

COMPARED_TIMES = 4
EXTRA_LEVELS, AFFORDABLE = 3, 1e7  # cells times steps
LEAST_STEPS = 1000  # that a run counts for: those of the remap are few and dear
# A relative error means nothing once the grid has emptied, so its scale stays above these shares
# of what has left, and of what there was.
SHARE_OF_OUTFLOW, SHARE_OF_START = 1e-2, 1e-6


class Levels:
    """Level 0 is the user's own run, and each further level halves the cells of the moving axes.

    A run is kept as the count in each cell at a few of its times, which are the first dimension.
    """

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        first = solve(problem, **options)
        if first.t.size < 2:
            raise ModelError("`until` ends the run at its start, so there is nothing to verify.")
        # Each grid would meet `until` at a slightly different time, so all end with the first.
        self.problem = problem.replace(times=first.t.values)
        self.options = {name: value for name, value in options.items() if name != "until"}
        self.moving = tuple(name for name in problem.grid if name in moving_axes(problem.model))
        last = first.t.size - 1
        self._compared = np.unique(np.ceil(np.linspace(0, last, COMPARED_TIMES + 1)[1:])).astype(
            int
        )
        self.times = self.problem.times[self._compared]
        self.start = first.u.values[0] * volumes(problem.grid)
        self.least_scale = np.maximum(
            SHARE_OF_OUTFLOW * np.abs(first.outflow.values[self._compared]),
            SHARE_OF_START * np.abs(self.start).sum(),
        )
        self.last_values = {name: first[name].values[-1].max() for name in ("t", *first)}
        is_array = isinstance(problem._density, np.ndarray)
        self._array_samples_exact = is_array and self._starts_as_exact()
        # An array says nothing of what is inside its cells, so errors are measured in those.
        self.in_own_cells = self._array_samples_exact or not is_array
        self._counts = {0: self.counts_in(first, problem.grid)}
        self._steps = {0: first.attrs["steps"]}

    def __getitem__(self, level: int) -> np.ndarray:
        if level not in self._counts:
            grid = self.grid(level)
            result = self.solve_on(grid)
            self._counts[level] = self.counts_in(result, grid)
            self._steps[level] = result.attrs["steps"]
        return self._counts[level]

    def affordable(self, level: int) -> int:
        """The finest level, from this one on, that takes next to no time."""
        for finest in range(level, level + EXTRA_LEVELS):
            if self._work(finest) ** 2 > AFFORDABLE * self._work(finest - 1):
                return finest
        return level + EXTRA_LEVELS

    def with_options(self, **changes: Any) -> "Levels":
        with holding_warnings():
            return Levels(self.problem, self.options | changes)

    def grid(self, level: int) -> Grid:
        grid = self.problem.grid
        finer = {name: with_cells(grid[name], grid[name].cells * 2**level) for name in self.moving}
        return Grid(**{**grid, **finer}) if level else grid

    def counts_in(self, result: xr.Dataset, grid: Grid) -> np.ndarray:
        return result.u.values[self._compared] * volumes(grid)

    def solve_on(self, grid: Grid) -> xr.Dataset:
        with holding_warnings():  # the first run has given them
            return solve(self.problem_on(grid), **self.options)

    def problem_on(self, grid: Grid) -> Problem:
        problem = self.problem
        if not isinstance(problem._density, np.ndarray) or grid == problem.grid:
            return problem.replace(grid=grid)
        if self._array_samples_exact:
            return problem.replace(grid=grid, initial=self.exact(grid, problem.times[0]))
        return problem.replace(grid=grid, initial=initial_density(problem, grid, self.moving))

    def exact(self, grid: Grid, t: float, *, at_centers: bool = False) -> np.ndarray:
        assert self.problem._exact is not None
        values = {**self.problem.model.parameters, "t": t}
        return cell_averages(self.problem._exact, grid, () if at_centers else self.moving, values)

    def _work(self, level: int) -> int:
        return self[level][0].size * max(int(self._steps[level]), LEAST_STEPS)

    def _starts_as_exact(self) -> bool:
        """Whether the initial array holds the averages of `exact`, or its values at the centres."""
        if self.problem._exact is None:
            return False
        grid, t = self.problem.grid, self.problem.times[0]
        averages = self.exact(grid, t) * volumes(grid)
        centers = self.exact(grid, t, at_centers=True) * volumes(grid)
        unexplained = np.maximum(np.abs(self.start - averages) - np.abs(centers - averages), 0)
        return bool(unexplained.sum() <= 1e-4 * np.abs(self.start).sum())
