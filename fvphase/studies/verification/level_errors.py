"""The errors of the density and of the curves, level by level."""

from itertools import pairwise

import numpy as np

from fvphase.engine.schemes.table import SCHEMES
from fvphase.problem.regridding import merged
from fvphase.refinement.grids import moving_dimensions
from fvphase.refinement.norms import (
    cumulative_distance,
    curve_distances,
    l1_distance,
    shift_by_one_cell,
)
from fvphase.refinement.richardson import (
    error_of_coarser,
    error_of_finer,
    extrapolated_error,
    observed_order,
)
from fvphase.studies.verification.levels import Levels
from fvphase.studies.verification.references import EXACT, REFINEMENT, Reference
from fvphase.studies.verification.shared_errors import scales_of_curves, shared_errors

# A spike sits at the centre of a cell, so its place is erratic by up to so many cells.
SPIKE_SHIFT = 2


class LevelErrors:
    """The errors of the first `count` levels of one density, against a reference."""

    def __init__(self, levels: Levels, reference: Reference, count: int) -> None:
        self._levels = levels
        self._reference = reference
        self._count = count
        self._highest_order = SCHEMES[levels.scheme].highest_order
        # It takes three runs to extrapolate, and finer grids as the reference add a level.
        finest = max(count if reference.name == REFINEMENT else count - 1, 2)
        self._solved_levels = range(finest + 1)
        self._factors = [2**level for level in self._solved_levels]

        self.shared = list(shared_errors(levels, finest, reference.scale))
        self.curve_scales = scales_of_curves(levels.run(0), levels.run(finest), levels.density)
        self._curve_changes = self._curve_distances(list(pairwise(self._solved_levels)))

    def of_cells(self) -> np.ndarray:
        """In the L1 norm."""
        reference = self._reference
        counts = [self._levels.counts(level) for level in self._solved_levels]
        if not self._levels.has_known_start:
            counts = [merged(each, counts[0].shape) for each in counts]
        errors = np.array(
            [l1_distance(each, reference.counts, reference.scale) for each in counts[: self._count]]
        )
        if reference.name == EXACT:
            return errors  # the distance to it includes the shared errors
        if reference.name == REFINEMENT:
            changes = [l1_distance(*pair, reference.scale) for pair in pairwise(counts)]
            order = observed_order(self._factors, changes, self._highest_order)
            errors = np.maximum(errors, [error_of_coarser(each, 2, order) for each in changes])
        return errors + sum(shared.in_density for shared in self.shared)

    def of_cumulative_count(self) -> np.ndarray:
        reference = self._reference
        counts = [self._levels.counts(level) for level in self._solved_levels]
        dimensions = moving_dimensions(self._levels.problem)

        def distance(first: np.ndarray, second: np.ndarray) -> float:
            return cumulative_distance(first, second, reference.scale, dimensions)

        errors = np.array([distance(each, reference.counts) for each in counts[: self._count]])
        if reference.name != REFINEMENT:
            return errors
        # The reference is the finest run, whose own error is added.
        changes = [distance(*pair) for pair in pairwise(counts)]
        one_cell = shift_by_one_cell(counts[-1].shape, dimensions)
        if changes[-1] <= SPIKE_SHIFT * one_cell:  # the changes are erratic, and show no order
            return errors + min(changes[-1], one_cell)
        order = observed_order(self._factors, changes, self._highest_order)
        return errors + error_of_finer(changes[-1], 2, order)

    def of_curves(self) -> dict[str, np.ndarray]:
        """The distance to the finest run, plus the extrapolated and the shared errors of that."""
        finest = self._solved_levels[-1]
        to_finest = self._curve_distances([(level, finest) for level in range(self._count)])
        errors = {}
        for name, changes in self._curve_changes.items():
            of_finest = extrapolated_error(self._factors, changes, self._highest_order)
            of_finest += sum(shared.in_curves[name] for shared in self.shared)
            errors[name] = np.array(to_finest[name]) + of_finest
        return errors

    def changes(self) -> dict[str, list[float]]:
        """From each level to the next: of each curve, and of the count that the cells hold.

        A slow drift of that count can hide under the larger errors of the cell values.
        """
        moving = moving_dimensions(self._levels.problem)
        counts = [self._levels.counts(level).sum(moving) for level in self._solved_levels]
        of_count = [l1_distance(*pair, self._reference.scale) for pair in pairwise(counts)]
        return {**self._curve_changes, "the count in the cells": of_count}

    def _curve_distances(self, pairs: list[tuple[int, int]]) -> dict[str, list[float]]:
        """By curve, the distance between each pair of levels."""
        curves = self._levels.curves
        by_pair = [curve_distances(curves(a), curves(b), self.curve_scales) for a, b in pairs]
        return {name: [each[name] for each in by_pair] for name in self.curve_scales}
