"""Runs on finer cells than the problem's own, and how two runs differ."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr

from fvphase.engine.schemes.table import SCHEMES
from fvphase.problem.densities import density_names
from fvphase.problem.grid import Grid
from fvphase.problem.model import moving_axes
from fvphase.problem.point_limits import starts_as_point
from fvphase.problem.problem import Problem
from fvphase.problem.regridding import volumes
from fvphase.refinement.grids import in_cells
from fvphase.refinement.measures import (
    FLOWS,
    curve_names,
    curve_scales,
    least_count,
    relative,
    sum_by_time,
)
from fvphase.results.dataset import variables_on_grid
from fvphase.results.densities import stored_densities, with_ledger_of
from fvphase.results.store import Pieces, Store

GROWTH_AT_KINK = 5  # it is about 2 at a jump, 4 at a kink, and 64 where u is smooth
VALUES_AT_ONCE = 2**20
END = "t"  # stands for the moment at which `until` ends a run


class Merging(Store):
    """Hands each output of a finer grid on to a store for the problem's own."""

    def __init__(self, store: Store, finer: Grid, own: Grid) -> None:
        self._store, self._finer, self._own = store, finer, own

    def finish(self) -> xr.Dataset:
        return self._store.finish()

    def _add(self, curves: Mapping[str, Any], pieces: Pieces, steps: int) -> None:
        whole, merged = tuple(slice(0, cells) for cells in self._own.shape), []
        for name, parts in groupby(pieces, key=lambda piece: piece[0]):
            fine = np.empty(self._finer.shape)
            for _, box, values in parts:
                fine[box] = values
            fine *= volumes(self._finer)
            merged.append(
                (name, whole, in_cells(fine, self._finer, self._own) / volumes(self._own))
            )
        self._store.add(curves["t"], curves, merged, steps)


@dataclass(frozen=True)
class Run:
    problem: Problem  # whose grid the result is on
    result: xr.Dataset
    warnings: list[Warning]


def work_of(result: xr.Dataset, grid: Grid) -> float:
    """In steps of one cell with MUSCL."""
    steps = max(int(result.attrs["steps"]), 1)
    return float(math.prod(grid.shape) * steps * SCHEMES[result.attrs["scheme"]].cost)


def differences(coarser: Run, finer: Run, grid: Grid) -> dict[str, float]:
    """The relative difference of each variable at its worst time, in the cells of `grid`."""
    old, new = coarser.result.variables, finer.result.variables
    outputs = _common_outputs(coarser.result, finer.result)
    found = curve_differences(coarser.result, finer)
    for name in variables_on_grid(finer.result):
        gaps, counts = np.empty((2, len(outputs)))
        at_once = max(VALUES_AT_ONCE // math.prod(grid.shape), 1)
        for part in (slice(k, k + at_once) for k in range(0, len(outputs), at_once)):
            before, after = (_counts(run, name, outputs[part], grid) for run in (coarser, finer))
            gaps[part], counts[part] = sum_by_time(abs(after - before)), sum_by_time(abs(after))
        is_density = name in density_names(finer.problem.model)
        least = least_count(with_ledger_of(finer.result, name))[outputs] if is_density else 0
        if starts_as_point(finer.problem, name):
            gaps[0] = 0.0  # each grid shares it among cells of its own
        found[name] = relative(gaps, np.maximum(counts, least))
    times = new["t"].values
    found[END] = relative(np.abs(times[-1:] - old["t"].values[-1]), times[-1] - times[0])
    return found


def curve_differences(other: xr.Dataset, run: Run) -> dict[str, float]:
    """Those of the ledger are the largest of any density's, each relative to its own."""
    outputs = _common_outputs(other, run.result)
    found = dict.fromkeys((*curve_names(run.problem), *FLOWS), 0.0)
    for density in density_names(run.problem.model):
        own, theirs = (with_ledger_of(each, density) for each in (run.result, other))
        gaps = {
            name: abs(own.variables[name].values[outputs] - theirs.variables[name].values[outputs])
            for name in found
        }
        scales = curve_scales(run.problem, density, own, gaps)
        found = {n: max(relative(gaps[n], scales[n][outputs]), found[n]) for n in found}
    return found


def has_jumps(run: Run) -> bool:
    """Whether a density's high differences hardly grow when its cells are merged in pairs."""
    grid = run.problem.grid
    for name in stored_densities(run.result):
        for counts in _counts(run, name, [0, -1], grid):
            for axis in moving_axes(run.problem.model):
                lines = np.moveaxis(counts, list(grid).index(axis), 0)
                own, paired = (
                    np.abs(np.diff(each, 6, axis=0)).sum()
                    for each in (lines, lines[:-1:2] + lines[1::2])
                )
                if own > 1e-9 * np.abs(lines).sum() and paired < GROWTH_AT_KINK * own:
                    return True
    return False


def _common_outputs(*results: xr.Dataset) -> list[int]:
    """With `until`, each run has a last time of its own."""
    return [*range(min(result.sizes["t"] for result in results) - 1), -1]


def _counts(run: Run, name: str, outputs: list[int], grid: Grid) -> np.ndarray:
    own = run.problem.grid
    return in_cells(run.result.variables[name].values[outputs] * volumes(own), own, grid)
