"""Spikes, whose cell values every grid gets wrong, but not their count and place."""

import numpy as np

from fvphase.problem.point_limits import shows_points
from fvphase.refinement.measures import relative, sum_by_time
from fvphase.studies.verification.levels import Levels

REACH = 2  # a spike is what a cell holds above both of those that are so many cells away
LEAST_SHARE = 0.02  # of the count
LEAST_GROWTH = 1.25  # of the highest u from one level to the next; that of a point is 2


def gathers_into_spikes(levels: Levels, finest: int) -> bool:
    """Whether peaks form that grow with each level, and stay as narrow as its cells."""
    if not levels.moving:
        return False
    if shows_points(levels.problem, levels.density, levels.times):
        return True
    start, dimensions = levels.start_at(finest, levels.density), moving_dimensions(levels)
    coarse, fine = levels[0].counts, levels[finest].counts
    at_start, before, share = (_spike_share(c, dimensions) for c in (start[None], coarse, fine))
    heights = [np.abs(c).reshape(len(c), -1).max(axis=1) * c[0].size for c in (coarse, fine)]
    # A narrow start is not gathered, and a pulse that the grid smears takes ever more cells.
    is_sharp = share > np.maximum(max(LEAST_SHARE, 2 * at_start[0]), before / 2)
    return bool(np.any(is_sharp & (heights[1] > LEAST_GROWTH**finest * heights[0])))


def moving_dimensions(levels: Levels) -> tuple[int, ...]:
    """Counted from the end, so that they hold for any leading dimensions."""
    grid = levels.problem.grid
    return tuple(k - len(grid) for k, name in enumerate(grid) if name in levels.moving)


def cumulative(counts: np.ndarray, dimensions: tuple[int, ...]) -> np.ndarray:
    """The count below each cell's upper corner, weighted so that a sum is a mean over cells."""
    for dimension in dimensions:
        counts = counts.cumsum(dimension) / counts.shape[dimension]
    return counts


def one_cell(shape: tuple[int, ...], dimensions: tuple[int, ...]) -> float:
    """The error of the cumulative count, if all of it is a cell from its place."""
    return sum(1 / shape[dimension] for dimension in dimensions)


def cumulative_distance(
    first: np.ndarray, second: np.ndarray, dimensions: tuple[int, ...], scale: np.ndarray
) -> float:
    """Between the counts of two runs. Those of the coarser are spread evenly over its cells."""
    coarse, fine = sorted((first, second), key=np.size)
    for dimension in dimensions:
        parts = fine.shape[dimension] // coarse.shape[dimension]
        coarse = coarse.repeat(parts, dimension) / parts
    return relative(sum_by_time(np.abs(cumulative(fine - coarse, dimensions))), scale)


def _spike_share(counts: np.ndarray, dimensions: tuple[int, ...]) -> np.ndarray:
    """By time, along the axis where it is largest."""
    excesses = []
    for dimension in dimensions:
        lines = np.moveaxis(np.abs(counts), dimension, -1)
        # Mirrored, so that a spike on an end counts, but a level u there does not.
        padded = np.pad(lines, [(0, 0)] * (lines.ndim - 1) + [(REACH, REACH)], "reflect")
        around = np.maximum(padded[..., : -2 * REACH], padded[..., 2 * REACH :])
        excesses.append(sum_by_time(np.maximum(lines - around, 0)))
    total = sum_by_time(np.abs(counts))
    return np.max(excesses, axis=0) / np.where(total > 0, total, 1)
