"""Where a kernel's weight is abrupt, along the other point's axes and along the point's own."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fvphase.analysis.cuts import NO_CUTS, Cuts, cuts_along, lists_kinds
from fvphase.analysis.survey import Survey
from fvphase.problem.functions import UserFunction
from fvphase.problem.grid import Axis, Grid
from fvphase.problem.model import Model, is_periodic, moving_axes
from fvphase.problem.problem import Problem

SAMPLES_IN_A_CELL, SURELY_TAKEN = 128, 4  # here, and by the engine
UNSEEN = 0.1  # of the weight's variation
PROBED_ROWS, FAINT = 9, 1e-3  # a row is faint beside the heaviest
KEEPING_PACE = 2.0  # cells that a row's weights may move by, from one cell to the next


class Summed(NamedTuple):
    """An axis that a kernel runs over."""

    edges: np.ndarray  # those that the other point meets
    cuts: Cuts
    lists_kinds: bool
    doubt: (
        np.ndarray
    )  # a place where the weight cannot be integrated, or NaN; the engine may set it


class WeightSurvey:
    def __init__(self, problem: Problem, weight: UserFunction, axes: list[str]) -> None:
        """The integrals over `axes` are nested, with the last innermost."""
        self._weight, self._moving = weight, moving_axes(problem.model)
        self._problem = _with_other_point(problem, weight, axes)
        others = [f"{name}_" for name in axes]
        self.summed = {name: self._summed(name, others[k + 1 :]) for k, name in enumerate(axes)}
        own = {name: self._own_cuts(name, others) for name in problem.grid if name in weight.names}
        self.own_cuts = {name: c for name, c in own.items() if c.points.size or c.switches}
        self.may_race = [
            name
            for name in axes
            if name in weight.names
            and not (self.summed[name].lists_kinds or is_periodic(problem.model, name))
            and not self._keeps_pace(name)
        ]

    def _summed(self, name: str, inner: list[str]) -> Summed:
        grid, other, is_parameter = self._problem.grid, f"{name}_", name not in self._moving
        kinds = Summed(grid[name].edges, NO_CUTS, True, np.full(1, math.nan))
        if is_parameter and (lists_kinds(grid[name], NO_CUTS) or self._knows_only_centers(name)):
            return kinds
        cuts = cuts_along(self._problem, self._weight, other)
        # `x_ < x` jumps at every centre too, and on a continuum takes half of the point's cell.
        may_be_kinds = name not in self._weight.names or not (grid[name].centers % 1).any()
        if is_parameter and may_be_kinds and lists_kinds(grid[name], cuts):
            return kinds
        with np.errstate(all="ignore"):
            is_unsure = cuts.doubts.size or Survey(self._problem, self._weight, other).sampled_nodes
            doubt = self._hidden_peak(name, cuts) if is_unsure else math.nan
        return Summed(grid[other].edges, _without(cuts, inner), False, np.full(1, doubt))

    def _own_cuts(self, name: str, others: list[str]) -> Cuts:
        """A cut that moves with the other point is integrated away."""
        axis, is_parameter = self._problem.grid[name], name not in self._moving
        is_summed_kinds = name in self.summed and self.summed[name].lists_kinds
        if is_summed_kinds or (is_parameter and lists_kinds(axis, NO_CUTS)):
            return NO_CUTS
        cuts = _without(cuts_along(self._problem, self._weight, name), others)
        return NO_CUTS if is_parameter and lists_kinds(axis, cuts) else cuts

    def _keeps_pace(self, name: str) -> bool:
        """Whether the weight plainly moves no faster along the other point's axis than the point.

        If it may, the engine checks every row, which makes each three times.
        """
        problem, axis = self._problem, self._problem.grid[name]
        cells = np.linspace(0, axis.cells - 1, PROBED_ROWS).astype(int)
        parts = (np.arange(SURELY_TAKEN) + 0.5) / SURELY_TAKEN
        others = (axis.edges[:-1, None] + axis.widths[:, None] * parts).ravel()
        here = axis.centers[cells] + np.outer([-0.25, 0.25], axis.widths[cells])
        changing = set(self._weight.names) - {*problem.grid, *problem.model.parameters}
        times = np.linspace(problem.times[0], problem.times[-1], 3)
        for t, level in zip(times, (1.0, 0.1, 10.0) if changing else (1.0,), strict=False):
            values = dict.fromkeys(changing, level) | {"t": t, name: here.reshape(-1, 1)}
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
        axis = self._problem.grid[name]
        on, below, above = (
            self._along(name, axis.centers + share * axis.widths) for share in (0, -1e-11, 1e-11)
        )
        if on is None or below is None or above is None:
            return on is not None
        is_continued = np.isclose(below, above, rtol=1e-6, atol=0) & np.isfinite(on)
        # Beside a zero, as of |k − k_|, the values are tiny.
        is_apart = np.abs(on - below) > 1e-3 * np.abs(np.nan_to_num(on, posinf=0)).max()
        return bool((is_continued & is_apart).any())

    def _hidden_peak(self, name: str, cuts: Cuts) -> float:
        """A place where a weight that cannot be traced rises and falls between the samples."""
        edges = self._problem.grid[f"{name}_"].edges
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
        problem = self._problem
        point: dict[str, Any] = dict.fromkeys(self._weight.names, 1.0)
        point |= {"t": problem.times[0], **problem.model.parameters}
        point |= {each: axis.centers[axis.cells // 2] for each, axis in problem.grid.items()}
        axis = problem.grid[name]
        point[name] = axis.centers[
            (np.array([0.13, 0.4, 0.6, 0.87]) * axis.cells).astype(int), None
        ]
        try:
            return np.atleast_2d(self._weight.over(point | (values or {}) | {f"{name}_": others}))
        except Exception:  # the run will say what is wrong, if it goes there
            return None


def _with_other_point(problem: Problem, weight: UserFunction, names: list[str]) -> Problem:
    """A problem in which the other point's coordinates are axes, so that cuts can be looked for."""
    others = {}
    for name in names:
        edges = problem.grid[name].edges
        if is_periodic(problem.model, name) and name in weight.names:
            period = edges[-1] - edges[0]
            edges = np.concatenate([edges[:-1] - period, edges, edges[1:] + period])
        others[f"{name}_"] = Axis.from_edges(edges)
    moving = dict.fromkeys([*moving_axes(problem.model), *others], 0.0)
    model = Model(moving, parameters=problem.model.parameters)
    return Problem(model, Grid(**problem.grid, **others), initial=0.0, times=problem.times)


def _without(cuts: Cuts, names: Iterable[str]) -> Cuts:
    return cuts._replace(switches=tuple(s for s in cuts.switches if not {*s.names} & {*names}))
