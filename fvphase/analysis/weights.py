"""Where a kernel's weight is abrupt, along the other point's axes and along the point's own."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fvphase.analysis.cuts import NO_BREAKPOINTS, Breakpoints, breakpoints_along, is_categorical
from fvphase.analysis.sample_points import SamplePoints
from fvphase.analysis.scales import Scales
from fvphase.analysis.survey import Subject
from fvphase.problem.functions import UserFunction
from fvphase.problem.grid import Axis

SAMPLES_IN_A_CELL, SURELY_TAKEN = 128, 4  # here, and by the engine
UNSEEN = 0.1  # of the weight's variation
PROBED_ROWS, FAINT = 9, 1e-3  # a row is faint beside the heaviest
KEEPING_PACE = 2.0  # cells that a row's weights may move by, from one cell to the next


class SummedAxis(NamedTuple):
    """An axis that a kernel runs over."""

    edges: np.ndarray  # those that the other point meets
    breakpoints: Breakpoints
    is_categorical: bool  # the weight is taken at the centres alone
    unresolved_at: float  # a place where the weight cannot be integrated, or NaN


class KernelWeight(NamedTuple):
    summed: dict[str, SummedAxis]
    own_breakpoints: dict[str, Breakpoints]  # along those of the point's own axes that have any
    # The axes along which the weight may move much faster over the other point than the point does.
    fast_axes: tuple[str, ...]


def kernel_weight(subject: Subject, axes: Sequence[str], periodic: Collection[str]) -> KernelWeight:
    """The integrals over `axes` are nested, with the last innermost."""
    weight, others = subject.function, [f"{name}_" for name in axes]
    scales = _with_other_point(subject.scales, weight, axes, periodic)
    survey = _WeightSurvey(Subject(SamplePoints(weight, scales), subject.memo))
    summed = {name: survey.summed_axis(name, others[k + 1 :]) for k, name in enumerate(axes)}
    own = {
        name: survey.own_breakpoints(name, others)
        for name in subject.scales.grid
        if name in weight.names and not (name in summed and summed[name].is_categorical)
    }
    fast_axes = tuple(
        name
        for name in axes
        if name in own and name not in periodic and not survey.keeps_pace(name)
    )
    own = {name: found for name, found in own.items() if found.points.size or found.switches}
    return KernelWeight(summed, own, fast_axes)


class _WeightSurvey:
    def __init__(self, subject: Subject) -> None:
        self._subject, self._weight, self._scales = subject, subject.function, subject.scales
        self._moving = subject.scales.moving

    def summed_axis(self, name: str, inner: list[str]) -> SummedAxis:
        grid, other, is_parameter = self._scales.grid, f"{name}_", name not in self._moving
        kinds = SummedAxis(grid[name].edges, NO_BREAKPOINTS, True, math.nan)
        if is_parameter and (
            is_categorical(grid[name], NO_BREAKPOINTS) or self._knows_only_centers(name)
        ):
            return kinds
        cuts = breakpoints_along(self._subject, other, inverse=False)
        # `x_ < x` jumps at every centre too, and on a continuum takes half of the point's cell.
        may_be_kinds = name not in self._weight.names or not (grid[name].centers % 1).any()
        if is_parameter and may_be_kinds and is_categorical(grid[name], cuts):
            return kinds
        is_unsure = cuts.unresolved.size or self._subject.traced.sampled_nodes(other)
        doubt = self._hidden_peak(name, cuts) if is_unsure else math.nan
        return SummedAxis(grid[other].edges, _without(cuts, inner), False, doubt)

    def own_breakpoints(self, name: str, others: list[str]) -> Breakpoints:
        """A cut that moves with the other point is integrated away."""
        axis, is_parameter = self._scales.grid[name], name not in self._moving
        if is_parameter and is_categorical(axis, NO_BREAKPOINTS):
            return NO_BREAKPOINTS
        cuts = _without(breakpoints_along(self._subject, name, inverse=False), others)
        return NO_BREAKPOINTS if is_parameter and is_categorical(axis, cuts) else cuts

    def keeps_pace(self, name: str) -> bool:
        """Whether the weight plainly moves no faster along the other point's axis than the point.

        If it may, the engine checks every row, which makes each three times.
        """
        scales, axis = self._scales, self._scales.grid[name]
        cells = np.linspace(0, axis.cells - 1, PROBED_ROWS).astype(int)
        parts = (np.arange(SURELY_TAKEN) + 0.5) / SURELY_TAKEN
        others = (axis.edges[:-1, None] + axis.widths[:, None] * parts).ravel()
        here = axis.centers[cells] + np.outer([-0.25, 0.25], axis.widths[cells])
        changing = set(self._weight.names) - {*scales.grid, *scales.parameters}
        times = np.linspace(scales.times[0], scales.times[-1], 3)
        for t, level in zip(times, (1.0, 0.1, 10.0) if changing else (1.0,), strict=False):
            values: dict[str, Any] = {
                each: level * scales.typical(each) for each in changing - {"t"}
            }
            values |= {"t": t, name: here.reshape(-1, 1)}
            with np.errstate(all="ignore"):
                if (rows := self._along(name, others, values)) is None:
                    return False
                rows = np.abs(np.broadcast_to(rows, (here.size, others.size)))
                below = (rows * axis.widths.repeat(SURELY_TAKEN)).cumsum(1).reshape(*here.shape, -1)
                seen = below[:, (below[:, :, -1] > FAINT * below.max()).all(axis=0)]
                shifts = 2 * np.abs(np.subtract(*seen / seen[:, :, -1:])).sum(axis=1) / SURELY_TAKEN
            if 2 * shifts.size < PROBED_ROWS or shifts.max() > KEEPING_PACE:
                return False
        return True

    def _knows_only_centers(self, name: str) -> bool:
        """Whether the weight singles out a parameter axis's centres, as `k == k_` does."""
        axis = self._scales.grid[name]
        on, below, above = (
            self._along(name, axis.centers + share * axis.widths) for share in (0, -1e-11, 1e-11)
        )
        if on is None or below is None or above is None:
            return on is not None
        is_continued = np.isclose(below, above, rtol=1e-6, atol=0) & np.isfinite(on)
        # Beside a zero, as of |k − k_|, the values are tiny.
        is_apart = np.abs(on - below) > 1e-3 * np.abs(np.nan_to_num(on, posinf=0)).max()
        return bool((is_continued & is_apart).any())

    def _hidden_peak(self, name: str, cuts: Breakpoints) -> float:
        """A place where a weight that cannot be traced rises and falls between the samples."""
        edges = self._scales.grid[f"{name}_"].edges
        steps = np.arange((edges.size - 1) * SAMPLES_IN_A_CELL + 1)
        fine = np.interp(steps / SAMPLES_IN_A_CELL, np.arange(edges.size), edges)
        x = np.union1d(fine, cuts.points)
        taken = np.searchsorted(
            x, np.union1d(fine[:: SAMPLES_IN_A_CELL // SURELY_TAKEN], cuts.points)
        )
        if (rows := self._along(name, x)) is None:
            return math.nan
        for row in rows:  # a NaN or a pole is left to the engine
            variation = np.add.reduceat(np.abs(np.diff(row)), taken[:-1])
            unseen = variation - np.abs(np.diff(row[taken]))
            if unseen.sum() > UNSEEN * variation.sum():
                return float(x[taken[unseen.argmax()]])
        return math.nan

    def _along(
        self, name: str, others: np.ndarray, values: dict[str, Any] | None = None
    ) -> np.ndarray | None:
        """The weight at these other points, in a row for each of a few points; None if it fails."""
        point: dict[str, Any] = self._subject.points.typical() | {"t": self._scales.times[0]}
        axis = self._scales.grid[name]
        point[name] = axis.centers[
            (np.array([0.13, 0.4, 0.6, 0.87]) * axis.cells).astype(int), None
        ]
        try:
            return np.atleast_2d(self._weight.over(point | (values or {}) | {f"{name}_": others}))
        except Exception:  # the run will say what is wrong, if it goes there
            return None


def _with_other_point(
    scales: Scales, weight: UserFunction, names: Sequence[str], periodic: Collection[str]
) -> Scales:
    """Scales in which the other point's coordinates are axes, so that cuts can be looked for."""
    others = {}
    for name in names:
        edges = scales.grid[name].edges
        if name in periodic and name in weight.names:
            period = edges[-1] - edges[0]
            edges = np.concatenate([edges[:-1] - period, edges, edges[1:] + period])
        others[f"{name}_"] = Axis.from_edges(edges)
    return scales.with_axes(others)


def _without(cuts: Breakpoints, names: Iterable[str]) -> Breakpoints:
    return cuts._replace(switches=tuple(s for s in cuts.switches if not {*s.names} & {*names}))
