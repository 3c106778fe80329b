"""The same problem in more cells or fewer, and counts carried from one grid to another."""

import numpy as np

from fvphase.problem.grid import Axis, Grid, with_cells
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.rebinning import regridded
from fvphase.problem.regridding import initial_arrays, initial_density, merged

# A cell of a parameter axis is cut into this many. It is odd, so the middle part keeps the centre.
PARTS = 3
# A shorter parameter axis probably lists kinds, such as the sexes, with no values in between.
FEWEST_TO_INTERPOLATE = 5


def scaled(problem: Problem, factor: float) -> Problem:
    """With `factor` times the cells on each moving axis. A whole factor keeps every old edge."""
    moving = moving_axes(problem.model)
    if factor == 1 or not moving:
        return problem
    axes = dict(problem.grid)
    for name in moving:
        axes[name] = with_cells(axes[name], round(factor * axes[name].cells))
    grid = Grid(**axes)
    starts = {
        name: initial_density(problem, name, grid, moving) for name in initial_arrays(problem)
    }
    return problem.replace(grid=grid, initial=starts or None)


def parameter_axes(problem: Problem) -> list[str]:
    """The axes along which nothing moves."""
    return [name for name in problem.grid if name not in moving_axes(problem.model)]


def moving_dimensions(problem: Problem) -> tuple[int, ...]:
    """Those of the moving axes, counted from the end so that any dimensions may come before."""
    moving = moving_axes(problem.model)
    return tuple(k for k, name in enumerate(problem.grid, -len(problem.grid)) if name in moving)


def subdivided(problem: Problem, axis: str) -> Problem:
    """With each cell of one parameter axis cut into `PARTS`."""
    old = problem.grid[axis]
    lower_edges = old.edges[:-1, None] + old.widths[:, None] * np.arange(PARTS) / PARTS
    new = Axis.from_edges([*lower_edges.flat, old.edges[-1]])
    grid = Grid(**{**problem.grid, axis: new})
    dimension = list(grid).index(axis)
    starts = {
        name: _interpolated(start, old, new, dimension)
        for name, start in initial_arrays(problem).items()
    }
    return problem.replace(grid=grid, initial=starts or None)


def _interpolated(start: np.ndarray, old: Axis, new: Axis, dimension: int) -> np.ndarray:
    if old.cells < FEWEST_TO_INTERPOLATE:
        return start.repeat(PARTS, dimension)
    from scipy.interpolate import CubicSpline

    values = CubicSpline(old.centers, start, axis=dimension)(new.centers)
    return values.clip(min=0) if start.min() >= 0 else values


def in_cells(counts: np.ndarray, grid: Grid, other: Grid) -> np.ndarray:
    """Counts whose last dimensions are those of `grid`, in the cells of another grid."""
    for k, name in enumerate(grid, counts.ndim - len(grid)):
        old, new = grid[name], other[name]
        if old.cells % new.cells:
            counts = regridded(counts, old.edges, new.edges, k)
        elif old.cells > new.cells:
            counts = merged(counts, (*counts.shape[:k], new.cells, *counts.shape[k + 1 :]))
    return counts
