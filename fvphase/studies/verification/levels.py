"""One problem solved on ever finer grids."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from fvphase.errors import ModelError, holding_warnings
from fvphase.problem.averaging import cell_averages
from fvphase.problem.densities import density_names
from fvphase.problem.grid import Grid
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.regridding import initial_arrays, initial_density, volumes
from fvphase.refinement.grids import scaled
from fvphase.refinement.measures import curve_names, least_count
from fvphase.results.densities import with_ledger_of
from fvphase.solve import solve

T = TypeVar("T")
COMPARED_TIMES = 4
EXTRA_LEVELS, AFFORDABLE = 3, 1e7  # cells times steps
LEAST_STEPS = 1000  # that a run counts for: those of the remap are few and dear


@dataclass(frozen=True)
class Run:
    """What is kept of a result, for one density. Time is the first dimension of each array."""

    counts: np.ndarray  # in each cell, at a few of the times
    curves: dict[str, np.ndarray]  # at all times
    steps: int


class Levels:
    """Level 0 is the user's own run, and each further level halves the cells of the moving axes.

    They show one density. The levels of the others share the runs, through `made`.
    """

    def __init__(
        self, problem: Problem, options: Mapping[str, Any], density: str, made: dict[Any, Any]
    ) -> None:
        self.density, self._made = density, made
        first = self.once(repr(options), lambda: solve(problem, **options))
        self.own_result = with_ledger_of(first, density)
        if first.t.size < 2:
            raise ModelError("`until` ends the run at its start, so there is nothing to verify.")
        # Each grid would meet `until` at a slightly different time, so all end with the first.
        self.problem = problem.replace(times=first.t.values)
        self.options = {name: value for name, value in options.items() if name != "until"}
        self.moving = tuple(name for name in problem.grid if name in moving_axes(problem.model))
        marks = np.linspace(0, first.t.size - 1, COMPARED_TIMES + 1)[1:]
        self.compared = np.unique(np.ceil(marks)).astype(int)
        self.times = self.problem.times[self.compared]
        self.least_scale = least_count(self.own_result)[self.compared]
        arrays = initial_arrays(problem)
        self._sampling_exact = [
            name for name in arrays if self._starts_as_exact(name, arrays[name])
        ]
        # An array says nothing of what is inside its cells, so errors are measured in those.
        self.in_own_cells = len(self._sampling_exact) == len(arrays)
        self._runs = {0: self._kept(first, problem.grid, density)}

    def __getitem__(self, level: int) -> Run:
        if level not in self._runs:
            self._runs[level] = self.run(self.problem_at(level))
        return self._runs[level]

    def once(self, key: Any, make: Callable[[], T]) -> T:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def run(self, problem: Problem, **changes: Any) -> Run:
        def make() -> dict[str, Run]:
            with holding_warnings():  # the first run has given them
                result = solve(problem, **options)
            return {n: self._kept(result, problem.grid, n) for n in density_names(problem.model)}

        options = self.options | changes
        return self.once((problem.grid, repr(options)), make)[self.density]

    def start_at(self, level: int, density: str) -> np.ndarray:
        """The initial counts."""
        problem = self.problem_at(level)
        return initial_density(problem, density, problem.grid, self.moving) * volumes(problem.grid)

    def affordable(self, level: int) -> int:
        """The finest level, from this one on, that takes next to no time."""
        for finest in range(level, level + EXTRA_LEVELS):
            if self._work(finest) ** 2 > AFFORDABLE * self._work(finest - 1):
                return finest
        return level + EXTRA_LEVELS

    def with_options(self, **changes: Any) -> "Levels":
        with holding_warnings():
            return Levels(self.problem, self.options | changes, self.density, self._made)

    def problem_at(self, level: int) -> Problem:
        finer = scaled(self.problem, 2**level)
        if level and self._sampling_exact:
            starts = {n: self.exact(n, finer.grid, finer.times[0]) for n in self._sampling_exact}
            return finer.replace(initial=starts)
        return finer

    def exact(self, density: str, grid: Grid, t: float, *, at_centers: bool = False) -> np.ndarray:
        values, averaged = {**self.problem.model.parameters, "t": t}, self.moving * (not at_centers)
        return cell_averages(self.problem._exact[density], grid, averaged, values)

    def _kept(self, result: xr.Dataset, grid: Grid, density: str) -> Run:
        own = with_ledger_of(result, density)
        curves = {name: own[name].values for name in curve_names(self.problem)}
        counts = counts_in(result, density, grid, self.compared)
        return Run(counts, curves, int(result.attrs["steps"]))

    def _work(self, level: int) -> int:
        return self[level].counts[0].size * max(self[level].steps, LEAST_STEPS)

    def _starts_as_exact(self, density: str, array: np.ndarray) -> bool:
        """Whether the initial array holds the averages of `exact`, or its values at the centres."""
        if density not in self.problem._exact:
            return False
        grid, t = self.problem.grid, self.problem.times[0]
        start, averages = array * volumes(grid), self.exact(density, grid, t) * volumes(grid)
        centers = self.exact(density, grid, t, at_centers=True) * volumes(grid)
        unexplained = np.maximum(np.abs(start - averages) - np.abs(centers - averages), 0)
        return bool(unexplained.sum() <= 1e-4 * np.abs(start).sum())


def counts_in(result: xr.Dataset, density: str, grid: Grid, outputs: Any) -> np.ndarray:
    return result[density].values[outputs] * volumes(grid)
