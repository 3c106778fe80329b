"""The convergence study of `verify`, whose grids double from level to level."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from fvphase.errors import ModelError
from fvphase.problem.averaging import cell_averages
from fvphase.problem.densities import density_names
from fvphase.problem.grid import Grid
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.regridding import initial_arrays, initial_density, volumes
from fvphase.refinement.grids import scaled
from fvphase.refinement.scales import count_floor
from fvphase.refinement.study import ConvergenceStudy, GridRun
from fvphase.solve import solve
from fvphase.studies.verification.criteria import NEGLIGIBLE

COMPARED_TIMES = 4  # densities are kept and compared at so many outputs, which bounds the memory
# A cross-check is sharper on finer grids, so it adds levels while they take a fraction of a second.
MOST_EXTRA_LEVELS = 3
CHEAP_WORK = 1e7  # cells times steps
LEAST_COUNTED_STEPS = 1000  # those of the remap are few, but each is costly


@dataclass(frozen=True)
class Levels:
    """One density in a study. Level 0 is the user's run, and each further one halves the cells."""

    study: ConvergenceStudy
    density: str
    options: Mapping[str, Any]  # of `solve`, as in the user's run
    # False if a start is an array, which says nothing of the inside of its cells. Errors are then
    # measured in the problem's own cells.
    has_known_start: bool
    changed_options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def problem(self) -> Problem:
        return self.study.problem

    @property
    def scheme(self) -> str:
        return self.changed_options.get("scheme", self.options["scheme"])

    @property
    def times(self) -> np.ndarray:
        """Those at which the densities are compared."""
        return self.problem.times[self.study.snapshots]

    @property
    def count_floor(self) -> np.ndarray:
        return count_floor(self.curves(0))[self.study.snapshots]

    def with_options(self, **changes: Any) -> "Levels":
        return replace(self, changed_options={**self.changed_options, **changes})

    def run(self, level: int, *, subdivide: str | None = None) -> GridRun:
        return self.study.run(2**level, subdivide=subdivide, **self.changed_options)

    def counts(self, level: int) -> np.ndarray:
        return self.run(level).counts(self.density)

    def curves(self, level: int) -> dict[str, np.ndarray]:
        return self.run(level).curves(self.density)

    def initial_counts(self, level: int, density: str) -> np.ndarray:
        problem = self.run(level).problem
        start = initial_density(problem, density, problem.grid, moving_axes(problem.model))
        return start * volumes(problem.grid)

    def finest_cheap_level(self, level: int) -> int:
        """From this level on, the last whose work is predicted to be under `CHEAP_WORK`."""
        for finest in range(level, level + MOST_EXTRA_LEVELS):
            growth = self._work(finest) / self._work(finest - 1)
            if growth * self._work(finest) > CHEAP_WORK:
                return finest
        return level + MOST_EXTRA_LEVELS

    def _work(self, level: int) -> int:
        return self.counts(level)[0].size * max(self.run(level).steps, LEAST_COUNTED_STEPS)


def levels_of_each_density(problem: Problem, options: Mapping[str, Any]) -> list[Levels]:
    """They share one study. Only the user's own run, which is made here, gives its warnings."""
    own_result = solve(problem, **options)
    if own_result.t.size < 2:
        raise ModelError("`until` ends the run at its start, so there is nothing to verify.")
    # Each grid would meet `until` at a slightly different time, so all end with the first.
    problem = problem.replace(times=own_result.t.values)
    options = {name: value for name, value in options.items() if name != "until"}

    arrays = initial_arrays(problem)
    from_exact = [name for name in arrays if _samples_exact(problem, name, arrays[name])]

    def regrid(problem: Problem, factor: float) -> Problem:
        finer = scaled(problem, factor)
        if factor == 1 or not from_exact:
            return finer
        start = problem.times[0]
        return finer.replace(
            initial={name: exact_averages(problem, name, finer.grid, start) for name in from_exact}
        )

    def solver(problem: Problem, refinement: int, **changes: Any) -> xr.Dataset:
        return solve(scaled(problem, refinement), **options | changes)

    evenly_spaced = np.linspace(0, problem.times.size - 1, COMPARED_TIMES + 1)[1:]
    snapshots = np.unique(np.ceil(evenly_spaced)).astype(int)
    study = ConvergenceStudy(problem, solver, snapshots, regrid)
    study.add_own_run(own_result)
    has_known_start = len(from_exact) == len(arrays)
    return [Levels(study, name, options, has_known_start) for name in density_names(problem.model)]


def exact_averages(problem: Problem, density: str, grid: Grid, t: float) -> np.ndarray:
    values = {**problem.model.parameters, "t": t}
    return cell_averages(problem._exact[density], grid, moving_axes(problem.model), values)


def _samples_exact(problem: Problem, density: str, array: np.ndarray) -> bool:
    """Whether an initial array holds the cell averages of `exact`, or its values at the centres."""
    if density not in problem._exact:
        return False
    grid = problem.grid
    start = problem.times[0]
    averages = exact_averages(problem, density, grid, start)
    values = {**problem.model.parameters, "t": start}
    at_centers = cell_averages(problem._exact[density], grid, (), values)
    excess = np.maximum(np.abs(array - averages) - np.abs(at_centers - averages), 0)
    count = np.sum(np.abs(array) * volumes(grid))
    return bool(np.sum(excess * volumes(grid)) <= NEGLIGIBLE * count)
