"""Moves counts from one set of cells to another, and loses none."""

from collections.abc import Collection

import numpy as np

from fvphase.problem.averaging import along, cell_averages
from fvphase.problem.grid import Grid
from fvphase.problem.problem import Problem

EDGE_STENCIL = 4  # cells that give the density at an edge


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


def initial_density(problem: Problem, grid: Grid, averaged: Collection[str]) -> np.ndarray:
    """The problem's initial `u` on another grid. An array is taken to sample a smooth state."""
    if not isinstance(problem._density, np.ndarray):
        return cell_averages(problem._density, grid, averaged, problem.model.parameters)
    counts = problem._density * volumes(problem.grid)
    for k, (name, axis) in enumerate(problem.grid.items()):
        if not np.array_equal(axis.edges, grid[name].edges):
            counts = regridded(counts, axis.edges, grid[name].edges, k)
    return counts / volumes(grid)


def regridded(counts: np.ndarray, old: np.ndarray, new: np.ndarray, dimension: int) -> np.ndarray:
    """The counts between new edges along one dimension."""
    result = np.diff(count_below(np.moveaxis(counts, dimension, -1), old, new))
    if counts.min() >= 0:
        result = np.maximum(result, 0)  # round-off
    return np.moveaxis(result, -1, dimension)


def count_below(counts: np.ndarray, edges: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The count below each point, from the counts between edges, along the last dimension.

    The density is a parabola in each cell. Each line may have its own edges and points, and a cell
    may have no width.
    """
    lines, cells = counts.shape[:-1], counts.shape[-1]
    edges = np.broadcast_to(edges, (*lines, cells + 1))
    points = np.broadcast_to(points, (*lines, points.shape[-1]))
    cell = np.empty(points.shape, dtype=int)
    for line in np.ndindex(*lines):
        cell[line] = np.searchsorted(edges[line][1:-1], points[line])
    parts = (edges, np.diff(edges), counts, counts.cumsum(-1), *_bends(counts, edges))
    start, width, count, through, left, right = (np.take_along_axis(p, cell, -1) for p in parts)
    way = np.divide(points - start, width, out=1.0 * (points > start), where=width > 0).clip(0, 1)
    return through - (1 - way) * (count - way * ((1 - way) * left - way * right))


def _bends(counts: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far the density at each end of a cell is above the cell's mean, times its width."""
    widths = np.diff(edges)
    with np.errstate(all="ignore"):
        density = counts / widths
        at_edges = _edge_densities(density, edges)
        # A cell bends no more than its calmer side varies, so nothing rings beside a jump.
        steps = np.pad(np.abs(np.diff(density)), [(0, 0)] * (counts.ndim - 1) + [(2, 2)])
        varies = np.maximum(steps[..., :-1], steps[..., 1:])
        varies[..., [0, -1]] = np.inf
        most = np.minimum(varies[..., :-2], varies[..., 2:])
        left, right = (
            np.nan_to_num(np.clip(end - density, -most, most) * widths, posinf=0, neginf=0)
            for end in (at_edges[..., :-1], at_edges[..., 1:])
        )
    if counts.min() < 0:
        return left, right
    # A parabola whose ends lie between 0 and 3 times its mean is nowhere negative.
    return left.clip(-counts, 2 * counts), right.clip(-counts, 2 * counts)


def _edge_densities(density: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The slope at each edge of the Newton polynomial through the nearest cumulative counts."""
    cells = density.shape[-1]
    degree = min(EDGE_STENCIL, cells)
    first = np.clip(np.arange(cells + 1) - degree // 2, 0, cells - degree)
    divided, result = density, density[..., first]
    basis, slope = edges - edges[..., first], np.ones(edges.shape)
    for k in range(2, degree + 1):
        divided = np.diff(divided) / (edges[..., k:] - edges[..., :-k])
        offset = edges - edges[..., first + k - 1]
        basis, slope = basis * offset, slope * offset + basis
        result = result + divided[..., first] * slope
    return result


def merged(counts: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Sums over equal blocks of neighbours, which leave an array of the given shape."""
    blocks = [n for old, new in zip(counts.shape, shape, strict=True) for n in (new, old // new)]
    return counts.reshape(blocks).sum(axis=tuple(range(1, len(blocks), 2)))
