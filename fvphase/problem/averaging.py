"""Cell averages of a user's function, accurate across jumps and spikes.

Each cell takes the 5-point Gauss–Lobatto rule along every averaged axis. Simpson's rule uses three
of the same points, and a cell where the two disagree is halved until they agree.
"""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import TypeAlias

import numpy as np

from fvphase.problem.functions import UserFunction
from fvphase.problem.grid import Grid

# The end points lie just inside the cell, so that a jump on an edge belongs to neither side.
NODES = np.array([-1 + 1e-9, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1 - 1e-9]) / 2
LOBATTO = np.array([9, 49, 64, 49, 9]) / 180
SIMPSON = np.array([1, 0, 4, 0, 1]) / 6
# From three axes on, 5ⁿ points a cell cost more than the run, so a fixed Gauss rule is used. These
# are its points along each axis, for three axes and for more.
GAUSS_POINTS_IN_3D = 3
GAUSS_POINTS_BEYOND_3D = 2
# The error allowed in Simpson's rule, relative to the largest average on the line. The result comes
# from Lobatto's rule, whose order is 8 against Simpson's 4.
TOLERANCE = 1e-6
# A half may have a larger error than its cell, since it has less weight in the average. The factor
# is below 2, so that each halving still reduces the error that a jump leaves.
TOLERANCE_GROWTH = 1.25
# By the number of axes. In two, the parts that a jump crosses double with each halving.
MOST_HALVINGS = {1: 32, 2: 6}
# By the number of axes: for each axis, the side on which each part of a halved cell lies.
SIDES = {1: np.array([[-1, 1]]), 2: np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])}
POINTS_AT_ONCE = 2**17  # bounds the memory for samples
MOST_CELLS_TO_HALVE = POINTS_AT_ONCE // 4  # bounds the work for a function that is rough everywhere

Cells: TypeAlias = tuple[np.ndarray, ...]  # their indices along each dimension


def cell_averages(
    function: UserFunction, grid: Grid, averaged: Collection[str], values: Mapping[str, float]
) -> np.ndarray:
    """The function on the whole grid: averaged along some axes, and at centres along the rest."""
    spans = {name: along(grid[name].centers, k, len(grid)) for k, name in enumerate(grid)}
    widths = {
        name: along(grid[name].widths, k, len(grid))
        for k, name in enumerate(grid)
        if name in averaged
    }
    result = np.empty(grid.shape)
    fill_averages(result, function, {**values, **spans}, widths)
    return result


def fill_averages(
    out: np.ndarray,
    function: UserFunction,
    centers: Mapping[str, np.ndarray | float],
    widths: Mapping[str, np.ndarray],
) -> None:
    """Average over cells whose `centers` and `widths` broadcast to `out`, a piece at a time."""
    widths = {name: width for name, width in widths.items() if name in function.names}
    points_per_cell = NODES.size ** min(len(widths), 3)
    for box in boxes(out.shape, POINTS_AT_ONCE // points_per_cell):
        out[box] = _average(
            function,
            {name: _within(centers[name], box) for name in function.names},
            {name: _within(width, box) for name, width in widths.items()},
        )


def along(values: np.ndarray, dimension: int, dimensions: int) -> np.ndarray:
    """A vector, shaped to broadcast along one of so many dimensions."""
    return values.reshape([-1 if k == dimension else 1 for k in range(dimensions)])


def boxes(shape: tuple[int, ...], most_cells: int) -> Iterator[tuple[slice, ...]]:
    """Boxes that cover an array in C order, each one contiguous and of bounded size."""
    cut = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= most_cells)
    step = most_cells // math.prod(shape[cut + 1 :])
    whole = tuple(slice(0, size) for size in shape[cut + 1 :])
    for index in itertools.product(*map(range, shape[:cut])):
        for start in range(0, shape[cut], step):
            single = (slice(i, i + 1) for i in index)
            yield (*single, slice(start, min(start + step, shape[cut])), *whole)


def _within(values: np.ndarray | float, box: tuple[slice, ...]) -> np.ndarray:
    array = np.asarray(values)
    return array[tuple(box[k] if size > 1 else slice(None) for k, size in enumerate(array.shape))]


def _average(
    function: UserFunction, centers: dict[str, np.ndarray], widths: dict[str, np.ndarray]
) -> np.ndarray:
    if not widths:
        return function.over(centers)
    if len(widths) not in MOST_HALVINGS:
        points = GAUSS_POINTS_IN_3D if len(widths) == 3 else GAUSS_POINTS_BEYOND_3D
        nodes, weights = np.polynomial.legendre.leggauss(points)
        return _weigh(_sample(function, centers, widths, nodes / 2), weights / 2, len(widths))
    mean, error = _lobatto(function, centers, widths)
    # A scale for each line, so that the answer does not depend on which lines share a process.
    lines = tuple({k for each in widths.values() for k, size in enumerate(each.shape) if size > 1})
    tolerance = TOLERANCE * np.abs(mean).max(axis=lines, keepdims=True)
    rough = _where(error > tolerance)
    if rough[0].size:
        mean[rough] = _halve(
            function,
            _select(centers, rough),
            _select(widths, rough),
            _at(tolerance, rough),
            MOST_HALVINGS[len(widths)],
        )
    return mean


def _halve(
    function: UserFunction,
    centers: dict[str, np.ndarray],
    widths: dict[str, np.ndarray],
    tolerance: np.ndarray,
    halvings: int,
) -> np.ndarray:
    """The averages of a flat list of cells, each from its halves (or quarters)."""
    centers = centers | {
        name: centers[name] + sign[:, None] * width / 4
        for sign, (name, width) in zip(SIDES[len(widths)], widths.items(), strict=True)
    }
    widths = {name: width / 2 for name, width in widths.items()}
    mean, error = _lobatto(function, centers, widths)
    # A half that holds a newly found spike is judged against that spike's height.
    tolerance = np.maximum(TOLERANCE_GROWTH * tolerance, TOLERANCE * np.abs(mean))
    rough = _where(error > tolerance)
    if halvings > 1 and 0 < rough[0].size <= MOST_CELLS_TO_HALVE:
        parts = _select(centers, rough), _select(widths, rough)
        mean[rough] = _halve(function, *parts, tolerance[rough], halvings - 1)
    return mean.mean(axis=0)


def _lobatto(
    function: UserFunction, centers: dict[str, np.ndarray], widths: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The averages, and their distances from those by Simpson's rule."""
    samples = _sample(function, centers, widths, NODES)
    with np.errstate(invalid="ignore"):
        mean = _weigh(samples, LOBATTO, len(widths))
        error = _weigh(samples, SIMPSON, len(widths))
        error -= mean
    return mean, np.abs(error, out=error)


def _sample(
    function: UserFunction,
    centers: dict[str, np.ndarray],
    widths: dict[str, np.ndarray],
    nodes: np.ndarray,
) -> np.ndarray:
    """The function with one leading dimension of nodes for each averaged axis."""
    dimensions = len(widths) + max(center.ndim for center in centers.values())
    points = {
        name: centers[name] + along(nodes, k, dimensions) * width
        for k, (name, width) in enumerate(widths.items())
    }
    return function.over(centers | points)


def _weigh(samples: np.ndarray, weights: np.ndarray, dimensions: int) -> np.ndarray:
    """The weighted sum over each of the leading dimensions."""
    for _ in range(dimensions):
        samples = np.einsum("k,k...", weights, samples)
    return samples


def _where(chosen: np.ndarray) -> Cells:
    return np.unravel_index(np.flatnonzero(chosen), chosen.shape)  # faster than np.nonzero


def _at(array: np.ndarray, cells: Cells) -> np.ndarray:
    """The values in these cells, of an array that broadcasts to all of them."""
    indices = zip(cells[-array.ndim :], array.shape, strict=True)
    return array[tuple(index if size > 1 else np.zeros_like(index) for index, size in indices)]


def _select(arrays: dict[str, np.ndarray], cells: Cells) -> dict[str, np.ndarray]:
    return {name: _at(array, cells) if array.ndim else array for name, array in arrays.items()}
