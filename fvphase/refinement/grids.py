"""The same problem in more cells or fewer, and counts carried from one grid to another."""

import numpy as np

from fvphase.problem.grid import Axis, Grid, with_cells
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.rebinning import regridded
from fvphase.problem.regridding import initial_arrays, initial_density, merged

PARTS = 3  # of a cell of a parameter axis. It is odd, so that the middle part keeps the centre.
FEWEST_TO_INTERPOLATE = 5  # a shorter axis may be a list of kinds


def scaled(problem: Problem, factor: float) -> Problem:
    """With `factor` times the cells on each moving axis. A whole factor keeps every old edge."""
    grid, moving = problem.grid, moving_axes(problem.model)
    if factor == 1 or not moving:
        return problem
    axes = {name: with_cells(grid[name], round(factor * grid[name].cells)) for name in moving}
    grid = Grid(**{**grid, **axes})
    starts = {
        name: initial_density(problem, name, grid, moving) for name in initial_arrays(problem)
    }
    return problem.replace(grid=grid, initial=starts or None)


def parameter_axes(problem: Problem) -> list[str]:
    return [name for name in problem.grid if name not in moving_axes(problem.model)]


def subdivided(problem: Problem, name: str) -> Problem:
    """With each cell of one parameter axis cut into `PARTS`."""
    old = problem.grid[name]
    starts = old.edges[:-1, None] + old.widths[:, None] * np.arange(PARTS) / PARTS
    new = Axis.from_edges([*starts.flat, old.edges[-1]])
    grid, arrays = Grid(**{**problem.grid, name: new}), initial_arrays(problem)
    starts = {each: _between(arrays[each], old, new, list(grid).index(name)) for each in arrays}
    return problem.replace(grid=grid, initial=starts or None)


def _between(start: np.ndarray, old: Axis, new: Axis, dimension: int) -> np.ndarray:
    if old.cells < FEWEST_TO_INTERPOLATE:
        return start.repeat(PARTS, dimension)
    from scipy.interpolate import CubicSpline

    between = CubicSpline(old.centers, start, axis=dimension)(new.centers)
    return between.clip(0 if start.min() >= 0 else None)


def in_cells(counts: np.ndarray, grid: Grid, other: Grid) -> np.ndarray:
    """Counts whose last dimensions are those of `grid`, in the cells of another."""
    for k, name in enumerate(grid, counts.ndim - len(grid)):
        old, new = grid[name], other[name]
        if old.cells % new.cells:
            counts = regridded(counts, old.edges, new.edges, k)
        elif old.cells > new.cells:
            counts = merged(counts, (*counts.shape[:k], new.cells, *counts.shape[k + 1 :]))
    return counts
