"""The norms in which runs are compared, with each other or with a reference.

Time is the first dimension of every array. A density is given by its counts, which are its cell
averages times the cells' volumes. Each distance is relative to a scale from `scales.py`, and is
taken at the time when it is largest.
"""

from collections.abc import Mapping

import numpy as np

from fvphase.problem.regridding import merged


def sum_by_time(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1).sum(axis=1)


def l1_by_time(counts: np.ndarray) -> np.ndarray:
    return sum_by_time(np.abs(counts))


def largest_ratio(sizes: np.ndarray, scale: np.ndarray | float) -> float:
    """The largest of sizes / scale. Over a scale of 0, a size of 0 gives 0 and any other 1."""
    scale = np.where(scale > 0, scale, sizes)
    return float(np.max(sizes / np.where(sizes == 0, 1, scale)))


def relative_l1(difference: np.ndarray, scale: np.ndarray | float = 1) -> float:
    return largest_ratio(l1_by_time(difference), scale)


def l1_distance(first: np.ndarray, second: np.ndarray, scale: np.ndarray) -> float:
    """Between counts on nested grids, in the cells of the coarser."""
    shape = min(first.shape, second.shape)
    return relative_l1(merged(first, shape) - merged(second, shape), scale)


def cumulative(counts: np.ndarray, dimensions: tuple[int, ...]) -> np.ndarray:
    """The count below each cell's upper corner, weighted so that its sum is a mean over cells."""
    for dimension in dimensions:
        counts = counts.cumsum(dimension) / counts.shape[dimension]
    return counts


def cumulative_distance(
    first: np.ndarray, second: np.ndarray, scale: np.ndarray, dimensions: tuple[int, ...]
) -> float:
    """The L1 distance of the cumulative counts along these dimensions, on nested grids.

    On one axis with equal cells, it is the earth mover's distance over the length of the axis. It
    is small for spikes that are near each other, whose L1 distance is not. The counts of the
    coarser grid are spread evenly over its cells.
    """
    coarse, fine = sorted((first, second), key=np.size)
    for dimension in dimensions:
        parts = fine.shape[dimension] // coarse.shape[dimension]
        coarse = coarse.repeat(parts, dimension) / parts
    return relative_l1(cumulative(fine - coarse, dimensions), scale)


def shift_by_one_cell(shape: tuple[int, ...], dimensions: tuple[int, ...]) -> float:
    """The cumulative distance that a shift of the whole count by one cell along each axis makes."""
    return sum(1 / shape[dimension] for dimension in dimensions)


def curve_distances(
    first: Mapping[str, np.ndarray],
    second: Mapping[str, np.ndarray],
    scales: Mapping[str, np.ndarray],
) -> dict[str, float]:
    """The maximum norm of the relative difference, for each curve that has a scale."""
    return {name: relative_l1(first[name] - second[name], scale) for name, scale in scales.items()}
