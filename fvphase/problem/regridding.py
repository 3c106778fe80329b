"""Puts a problem's start on another grid, and gives the geometry of whole grids."""

from collections.abc import Collection

import numpy as np

from fvphase.problem.averaging import along, cell_averages
from fvphase.problem.deposit import PointStatement
from fvphase.problem.grid import Grid
from fvphase.problem.problem import Problem
from fvphase.problem.rebinning import regridded


def volumes(grid: Grid, axes: Collection[str] | None = None) -> np.ndarray:
    """The size of each cell along some axes, by default all. It broadcasts to the grid."""
    size = np.ones([1] * len(grid))
    for k, name in enumerate(grid):
        if axes is None or name in axes:
            size = size * along(grid[name].widths, k, len(grid))
    return size


def centers(grid: Grid) -> dict[str, np.ndarray]:
    """The centres along each axis. They broadcast to the grid."""
    return {name: along(grid[name].centers, k, len(grid)) for k, name in enumerate(grid)}


def initial_density(
    problem: Problem, density: str, grid: Grid, averaged: Collection[str]
) -> np.ndarray:
    """A density's start on another grid. An array is taken to sample a smooth state."""
    start = problem._density_starts[density]
    if isinstance(start, PointStatement):
        amount, shapes = start.spread(problem.model, grid)
        values = cell_averages(amount, grid, averaged, problem.model.parameters)
        for name, shape in shapes.items():
            values *= along(shape, list(grid).index(name), len(grid))
        return values
    if not isinstance(start, np.ndarray):
        return cell_averages(start, grid, averaged, problem.model.parameters)
    counts = start * volumes(problem.grid)
    for k, (name, axis) in enumerate(problem.grid.items()):
        if not np.array_equal(axis.edges, grid[name].edges):
            counts = regridded(counts, axis.edges, grid[name].edges, k)
    return counts / volumes(grid)


def initial_arrays(problem: Problem) -> dict[str, np.ndarray]:
    """The starts of the densities that are given as arrays."""
    starts = problem._density_starts.items()
    return {name: start for name, start in starts if isinstance(start, np.ndarray)}


def merged(counts: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Sums over equal blocks of neighbours, which leave an array of the given shape."""
    blocks = [n for old, new in zip(counts.shape, shape, strict=True) for n in (new, old // new)]
    return counts.reshape(blocks).sum(axis=tuple(range(1, len(blocks), 2)))
