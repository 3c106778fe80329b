"""Whether the levels tend to the same limit as another solution.

A gap of 1% hides in an error of 5%. It shows in the count, the mean and the curves, which converge
sooner, and on finer grids, which cost little where the problem is small.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fvphase.problem.averaging import along
from fvphase.problem.regridding import merged
from fvphase.refinement.measures import sum_by_time
from fvphase.studies.verification.levels import Levels, Run
from fvphase.studies.verification.references import Reference
from fvphase.studies.verification.spikes import cumulative, moving_dimensions, one_cell

View = dict[str, np.ndarray]  # by what is seen: values by time, relative to their scale
COUNT, CELLS, CUMULATIVE = "the count", "the cell values", "the cumulative count"
CURVE = "the curve {}"
FAR = 0.25
PLAIN = 1e-2  # of gaps this wide, the first is reported, since it is the easiest to understand


class Gap(NamedTuple):
    unexplained: float  # what is left of it, once each side has converged as far as it may
    what: str  # the view that shows it
    sizes: dict[str, float]  # of the whole difference, by view
    is_firm: bool  # and not that of grids so coarse that they have yet to begin converging


def widest(gaps: Iterable[Gap]) -> Gap:
    return max(gaps, key=lambda gap: min(gap.unexplained, PLAIN))


class Limits:
    def __init__(
        self,
        levels: Levels,
        reference: Reference,
        curve_scales: Mapping[str, np.ndarray],
        *,
        has_spikes: bool,
    ) -> None:
        self._levels, self._reference, self._has_spikes = levels, reference, has_spikes
        self._shape, self._moving = levels[0].counts.shape, moving_dimensions(levels)
        self._curve_scales = {name: scale[levels.compared] for name, scale in curve_scales.items()}
        self._offsets = {} if has_spikes else self._offsets_from_means()

    def sizes_of(self, changes: Sequence[np.ndarray]) -> dict[str, float]:
        """How much these changes to the counts amount to, in each view of the reference."""
        views = [self._view(change, {}) for change in changes]
        return {
            what: sum(_size(view[what]) for view in views if what in view)
            for what in self._view(self._reference.counts, self._reference.odes)
        }

    def gap_to_reference(self, runs: Sequence[Run], noise: dict[str, float]) -> Gap:
        """From three successive levels."""
        reference = self._view(self._reference.counts, self._reference.odes)
        views = [self._view_of(run) for run in runs]
        return self._gap(views[-1], reference, [views], noise)

    def gap_between(self, runs: Sequence[Run], others: Sequence[Run]) -> Gap:
        """From three successive levels of each."""
        views, other_views = ([self._view_of(run) for run in each] for each in (runs, others))
        noise = dict.fromkeys(views[0], 0.0)
        return self._gap(views[-1], other_views[-1], [views, other_views], noise)

    def gap_beyond_error(self, own: Run, finest: Run, other: Run) -> Gap:
        """Between two runs on the problem's grid, beyond the error of the user's own."""
        view, best = self._view_of(own), self._view_of(finest)
        errors = {what: _size(view[what] - best[what]) for what in view}
        return self._gap(view, self._view_of(other), [], errors)

    def _gap(
        self, view: View, other: View, ladders: list[list[View]], noise: dict[str, float]
    ) -> Gap:
        sizes = {what: _size(view[what] - other[what]) for what in noise}
        is_far = sizes.get(CELLS, 0) > FAR
        is_firm = not (is_far and any(_is_gathering_pace(ladder) for ladder in ladders))
        gaps = []
        for what, size in sizes.items():
            series = [np.diff([each[what] for each in ladder], axis=0) for ladder in ladders]
            left = size - sum(_reach(c) * max(_size(c[1]), _size(c[0]) / 4) for c in series)
            if what == CELLS:  # a front that still changes excuses no gap far from it
                nearby = sum(_reach(changes) * self._largest_nearby(changes) for changes in series)
                left = max(left, _size(np.maximum(np.abs(view[what] - other[what]) - nearby, 0)))
            elif what == CUMULATIVE:  # a spike beside an edge may fall in either cell
                left -= one_cell(self._shape, self._moving)
            gaps.append(Gap(left - noise[what], what, sizes, is_firm))
        return widest(gaps)

    def _largest_nearby(self, changes: np.ndarray) -> np.ndarray:
        from scipy.ndimage import maximum_filter

        change = np.maximum(np.abs(changes[1]), np.abs(changes[0]) / 4)
        size = [3 if k in self._moving else 1 for k in range(-change.ndim, 0)]
        return maximum_filter(change, size, mode="wrap")

    def _view_of(self, run: Run) -> View:
        compared = self._levels.compared
        return self._view(run.counts, {name: c[compared] for name, c in run.curves.items()})

    def _view(self, counts: np.ndarray, curves: Mapping[str, np.ndarray]) -> View:
        scale = along(_nonzero(self._reference.scale), 0, counts.ndim)
        shares = merged(counts, self._shape) / scale
        view = {COUNT: shares.sum(axis=self._moving)}
        for name, offset in self._offsets.items():
            view[f"the mean of {name} (against its spread)"] = (shares * offset).sum(self._moving)
        if self._has_spikes:
            view[CUMULATIVE] = cumulative(shares, self._moving)
        else:
            view[CELLS] = shares
        for name, curve in curves.items():
            view[CURVE.format(name)] = curve / _nonzero(self._curve_scales[name])
        return view

    def _offsets_from_means(self) -> dict[str, np.ndarray]:
        """Along each moving axis, by time and cell, in standard deviations."""
        sizes = np.abs(merged(self._reference.counts, self._shape))
        shares = sizes / along(_nonzero(sum_by_time(sizes)), 0, sizes.ndim)
        offsets = {}
        for k, (name, axis) in enumerate(self._levels.problem.grid.items()):
            if name in self._levels.moving:
                x, widths = (along(each, k + 1, sizes.ndim) for each in (axis.centers, axis.widths))
                offset = x - along(sum_by_time(shares * x), 0, sizes.ndim)
                spread = np.sqrt(sum_by_time(shares * (offset**2 + widths**2)))
                offsets[name] = offset / along(np.where(spread > 0, spread, np.inf), 0, sizes.ndim)
        return offsets


def _is_gathering_pace(ladder: list[View]) -> bool:
    before, last = map(_size, np.diff([view[CELLS] for view in ladder], axis=0))
    return last > before


def _reach(changes: np.ndarray) -> float:
    """What may be still to come, in units of the latter of two changes.

    It is twice the geometric series, and no less than 3 in case a change is small by luck.
    """
    before, last = map(_size, changes)
    return max(3, 2 / max(before / last - 1, 0.15)) if last else 3


def _size(differences: np.ndarray) -> float:
    return float(sum_by_time(np.abs(differences)).max())


def _nonzero(scale: np.ndarray) -> np.ndarray:
    return np.where(scale > 0, scale, 1)
