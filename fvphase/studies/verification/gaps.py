"""Whether the levels tend to the same limit as another solution.

A gap of 1% between the limits is hidden by an error of 5% in the cell values. So the count, the
means and the curves are compared too, since they converge sooner. In each such quantity, the
difference is explained as far as the runs may still move on finer grids. What is left is the gap.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fvphase.problem.averaging import along
from fvphase.problem.regridding import merged
from fvphase.refinement.grids import moving_dimensions
from fvphase.refinement.norms import (
    cumulative,
    l1_by_time,
    relative_l1,
    shift_by_one_cell,
    sum_by_time,
)
from fvphase.refinement.richardson import extrapolated_error
from fvphase.refinement.study import GridRun
from fvphase.studies.verification.criteria import LARGEST_OWN_ERROR
from fvphase.studies.verification.levels import Levels
from fvphase.studies.verification.references import Reference
from fvphase.studies.verification.shared_errors import SharedError

# By their names in a verdict. The values are by time, and are divided by their scale.
Quantities = dict[str, np.ndarray]
COUNT, CELLS, CUMULATIVE = "the count", "the cell values", "the cumulative count"
CURVE = "the curve {}"
SAFETY_FACTOR = 2  # on an estimated error that explains a difference, so that no right run fails


class Gap(NamedTuple):
    unexplained: float  # the part of the difference that finer grids will not remove
    quantity: str  # in which that part is largest
    differences: dict[str, float]  # whole, by quantity
    is_reliable: bool  # False if the grids are so coarse that they have not begun to converge


def widest(gaps: Iterable[Gap]) -> Gap:
    return max(gaps, key=lambda gap: gap.unexplained)


class GapFinder:
    """Compares solutions of one density, in the problem's own cells and at the compared times."""

    def __init__(
        self,
        levels: Levels,
        reference: Reference,
        curve_scales: Mapping[str, np.ndarray],
        *,
        has_spikes: bool,
    ) -> None:
        self._levels = levels
        self._reference = reference
        self._curve_scales = curve_scales
        self._has_spikes = has_spikes
        self._shape = levels.counts(0).shape
        self._moving = moving_dimensions(levels.problem)
        self._deviations = {} if has_spikes else self._deviations_from_means()

    def to_reference(self, runs: Sequence[GridRun], shared: Sequence[SharedError]) -> Gap:
        """From three successive levels. A shared error explains only the quantities it changes."""
        reference = self._quantities(self._reference.counts, self._reference.odes)
        explained = dict.fromkeys(reference, self._reference.noise)
        for error in shared:
            for name, values in self._quantities(error.correction, {}).items():
                explained[name] += SAFETY_FACTOR * relative_l1(values)
            for name in self._reference.odes:
                explained[CURVE.format(name)] += SAFETY_FACTOR * error.in_curves[name]
        own = [self._quantities_of(run) for run in runs]
        return self._gap(own[-1], reference, explained, [own])

    def between(self, runs: Sequence[GridRun], other_runs: Sequence[GridRun]) -> Gap:
        """From three successive levels of each."""
        own = [self._quantities_of(run) for run in runs]
        others = [self._quantities_of(run) for run in other_runs]
        return self._gap(own[-1], others[-1], dict.fromkeys(own[0], 0.0), [own, others])

    def beyond_error(self, run: GridRun, finest_run: GridRun, other_run: GridRun) -> Gap:
        """Between `run` and `other_run` on one grid, beyond the distance of `run` to the finest."""
        own = self._quantities_of(run)
        finest = self._quantities_of(finest_run)
        errors = {name: relative_l1(own[name] - finest[name]) for name in own}
        return self._gap(own, self._quantities_of(other_run), errors, [])

    def _gap(
        self,
        own: Quantities,
        other: Quantities,
        explained: dict[str, float],
        sequences: list[list[Quantities]],
    ) -> Gap:
        """`sequences` holds three levels of each side that is still converging."""
        differences = {name: relative_l1(own[name] - other[name]) for name in explained}
        unexplained = {}
        for name, difference in differences.items():
            # At first order, since a fall that is faster need not last.
            to_come = sum(
                extrapolated_error((1, 2, 4), _changes(each, name), highest_order=1)
                for each in sequences
            )
            unexplained[name] = difference - explained[name] - SAFETY_FACTOR * to_come
        if self._has_spikes:  # a spike near an edge may fall in either cell
            unexplained[CUMULATIVE] -= shift_by_one_cell(self._shape, self._moving)

        is_far = differences.get(CELLS, 0) > LARGEST_OWN_ERROR
        is_unresolved = is_far and any(_changes_grow(each) for each in sequences)
        quantity = max(unexplained, key=unexplained.__getitem__)
        return Gap(unexplained[quantity], quantity, differences, not is_unresolved)

    def _quantities_of(self, run: GridRun) -> Quantities:
        density = self._levels.density
        curves = run.curves(density)
        compared = self._levels.study.snapshots
        at_compared = {name: curves[name][compared] for name in self._curve_scales}
        return self._quantities(run.counts(density), at_compared)

    def _quantities(self, counts: np.ndarray, curves: Mapping[str, np.ndarray]) -> Quantities:
        scale = along(_nonzero(self._reference.scale), 0, counts.ndim)
        fractions = merged(counts, self._shape) / scale
        quantities = {COUNT: fractions.sum(self._moving)}
        for axis, deviation in self._deviations.items():
            mean = (fractions * deviation).sum(self._moving)
            quantities[f"the mean of {axis} (against its spread)"] = mean
        if self._has_spikes:
            quantities[CUMULATIVE] = cumulative(fractions, self._moving)
        else:
            quantities[CELLS] = fractions
        for name, curve in curves.items():
            curve_scale = self._curve_scales[name][self._levels.study.snapshots]
            quantities[CURVE.format(name)] = curve / _nonzero(curve_scale)
        return quantities

    def _deviations_from_means(self) -> dict[str, np.ndarray]:
        """By moving axis: how many standard deviations each cell is from the reference's mean."""
        counts = np.abs(merged(self._reference.counts, self._shape))
        ndim = counts.ndim
        weights = counts / along(_nonzero(l1_by_time(counts)), 0, ndim)
        grid = self._levels.problem.grid
        deviations = {}
        for dimension in self._moving:
            name = list(grid)[dimension]
            centers = along(grid[name].centers, ndim + dimension, ndim)
            widths = along(grid[name].widths, ndim + dimension, ndim)
            offsets = centers - along(sum_by_time(weights * centers), 0, ndim)
            # The widths keep the spread from vanishing when one cell holds everything.
            spread = np.sqrt(sum_by_time(weights * (offsets**2 + widths**2)))
            deviations[name] = offsets / along(np.where(spread > 0, spread, np.inf), 0, ndim)
        return deviations


def _changes(sequence: list[Quantities], name: str) -> list[float]:
    return [relative_l1(finer[name] - coarser[name]) for coarser, finer in pairwise(sequence)]


def _changes_grow(sequence: list[Quantities]) -> bool:
    previous, last = _changes(sequence, CELLS)
    return last > previous


def _nonzero(scale: np.ndarray) -> np.ndarray:
    return np.where(scale > 0, scale, 1)
