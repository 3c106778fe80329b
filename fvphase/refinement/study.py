"""A convergence study: it solves one problem on a sequence of grids, and keeps the runs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fvphase.errors import holding_warnings
from fvphase.problem.problem import Problem
from fvphase.problem.regridding import volumes
from fvphase.refinement.grids import PARTS, scaled, subdivided
from fvphase.results.dataset import variables_on_grid
from fvphase.results.densities import with_ledger_of


@dataclass(frozen=True)
class GridRun:
    """What a study keeps of one run."""

    problem: Problem  # on whose grid the fields are
    result: xr.Dataset  # with every output of every curve
    fields: dict[str, np.ndarray]  # the variables on the grid, by kept output; the last is kept
    warnings: list[Warning]  # held back, since every grid would repeat them

    @property
    def steps(self) -> int:
        return int(self.result.attrs["steps"])

    def counts(self, name: str, outputs: slice | list[int] = slice(None)) -> np.ndarray:
        """A field times the cells' volumes."""
        return self.fields[name][outputs] * volumes(self.problem.grid)

    def curves(self, density: str) -> dict[str, np.ndarray]:
        """Every variable of time alone, `t` included, with the ledger of this density."""
        variables = with_ledger_of(self.result, density).variables
        return {str(name): each.values for name, each in variables.items() if each.dims == ("t",)}


class ConvergenceStudy:
    """Runs of one problem, each made once. A run is known by its factor on the moving axes' cells.

    Whole results on fine grids would not fit in memory, so a study keeps less in one of two ways.
    By default it keeps every output, and the solver merges a finer run into the problem's own
    cells. Given `snapshots`, it keeps each run in its own cells, but the fields only at those
    outputs.

    Args:
        problem: The problem on its own grid, which has the factor 1.
        solver: Called as `solver(problem, refinement, **changes)`. It solves with `refinement`
            times the cells and with some options changed, and gives the result on the problem's
            grid. With `snapshots`, the refinement is always 1.
        snapshots: The indices of the outputs at which to keep the fields.
        regrid: Gives the problem with a factor times its cells.
    """

    def __init__(
        self,
        problem: Problem,
        solver: Callable[..., xr.Dataset],
        snapshots: np.ndarray | None = None,
        regrid: Callable[[Problem, float], Problem] = scaled,
    ) -> None:
        self.problem = problem
        self.snapshots = snapshots
        self._solver = solver
        self._regrid = regrid
        self._runs: dict[tuple[Any, ...], GridRun] = {}

    def run(self, factor: float, *, subdivide: str | None = None, **changes: Any) -> GridRun:
        """The run with `factor` times the cells, and with these options of the solver changed.

        `subdivide` names a parameter axis to solve with `PARTS` times the cells. The fields are
        then kept at the old centres alone, so that they compare with those of the plain run.
        """
        key = _key(factor, subdivide, changes.items())
        if key not in self._runs:
            self._runs[key] = self._solve(factor, subdivide, changes)
        return self._runs[key]

    def add_own_run(self, result: xr.Dataset) -> None:
        """Take a result that is already at hand as the run with the factor 1."""
        self._runs[_key(1, None, ())] = self._kept(self.problem, result, [])

    def forget_all_but(self, kept: GridRun) -> None:
        self._runs = {key: run for key, run in self._runs.items() if run is kept}

    def _solve(self, factor: float, subdivide: str | None, changes: dict[str, Any]) -> GridRun:
        if self.snapshots is None and factor > 1:
            problem, refinement = self.problem, int(factor)
        else:
            problem, refinement = self._regrid(self.problem, factor), 1
        solved = problem if subdivide is None else subdivided(problem, subdivide)
        with holding_warnings() as warnings:
            result = self._solver(solved, refinement, **changes)
        if subdivide is not None and variables_on_grid(result):
            result = result.isel({subdivide: slice(PARTS // 2, None, PARTS)})
        return self._kept(problem, result, warnings)

    def _kept(self, problem: Problem, result: xr.Dataset, warnings: list[Warning]) -> GridRun:
        fields = {name: result.variables[name].values for name in variables_on_grid(result)}
        if self.snapshots is not None:
            fields = {name: values[self.snapshots] for name, values in fields.items()}
            result = result.drop_vars(list(fields))
        return GridRun(problem, result, fields, warnings)


def _key(
    factor: float, subdivide: str | None, changes: Iterable[tuple[str, Any]]
) -> tuple[Any, ...]:
    return factor, subdivide, frozenset(changes)
