"""Detects spikes: no grid gets their cell values right, but their count and place converge."""

import numpy as np

from fvphase.problem.point_limits import shows_points
from fvphase.refinement.grids import moving_dimensions
from fvphase.refinement.norms import l1_by_time, sum_by_time
from fvphase.studies.verification.levels import Levels

# A spike may straddle an edge. So it is what a cell holds above both cells that are this far away.
SPIKE_HALF_WIDTH = 2
LEAST_FRACTION = 0.02  # of the count; smaller spikes leave the L1 error meaningful
LEAST_GROWTH = 1.25  # of the highest u from level to level: 2 for a point, 1 for a resolved peak


def gathers_into_spikes(levels: Levels, finest: int) -> bool:
    """Whether there are peaks that grow with each level, and stay as narrow as its cells."""
    dimensions = moving_dimensions(levels.problem)
    if not dimensions:
        return False
    if shows_points(levels.problem, levels.density, levels.times):
        return True
    finest = max(finest, 2)
    coarse = levels.counts(0)
    fine = levels.counts(finest)
    fraction = _fraction_in_spikes(fine, dimensions)
    # A narrow pulse of a fixed width covers ever more cells, so its fraction falls.
    stays_narrow = fraction > _fraction_in_spikes(coarse, dimensions) / 2
    grows = _highest(fine) > LEAST_GROWTH**finest * _highest(coarse)
    return bool(np.any((fraction > LEAST_FRACTION) & stays_narrow & grows))


def _highest(counts: np.ndarray) -> np.ndarray:
    """By time, the largest count times the number of cells, which is in proportion to u."""
    return np.abs(counts).reshape(len(counts), -1).max(axis=1) * counts[0].size


def _fraction_in_spikes(counts: np.ndarray, dimensions: tuple[int, ...]) -> np.ndarray:
    """By time, along the axis where it is largest."""
    excesses = []
    for dimension in dimensions:
        lines = np.moveaxis(np.abs(counts), dimension, -1)
        # The ends are mirrored, so that a spike at an end counts, but a constant u does not.
        padding = [(0, 0)] * (lines.ndim - 1) + [(SPIKE_HALF_WIDTH, SPIKE_HALF_WIDTH)]
        padded = np.pad(lines, padding, "reflect")
        below = padded[..., : -2 * SPIKE_HALF_WIDTH]
        above = padded[..., 2 * SPIKE_HALF_WIDTH :]
        excesses.append(sum_by_time(np.maximum(lines - np.maximum(below, above), 0)))
    total = l1_by_time(counts)
    return np.max(excesses, axis=0) / np.where(total > 0, total, 1)
