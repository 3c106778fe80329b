"""Parts of an axis in which a term differs sharply from its surroundings."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fvphase.analysis import analysis_of
from fvphase.errors import warn
from fvphase.problem.averaging import along
from fvphase.problem.boundaries import is_periodic
from fvphase.problem.densities import density_names
from fvphase.problem.functions import UserFunction, sentence
from fvphase.problem.grid import Grid, with_cells
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.regridding import centers

# One step can carry an individual over many cells. So features are sought on an axis of only this
# many cells, on which much wider ones count as narrow.
COARSE_CELLS = 16


class NarrowZones(NamedTuple):
    """Intervals, in rising order, that an individual must not cross entirely in one step."""

    term: UserFunction
    axis: str
    starts: np.ndarray
    stops: np.ndarray
    period: float | None

    def stepped_over(self, before: np.ndarray, after: np.ndarray) -> float | None:
        """The middle of a zone that lies wholly between an individual's two positions, if any."""
        lower, upper = np.minimum(before, after), np.maximum(before, after)
        starts = self.starts
        stops = np.append(self.stops, np.inf)
        if self.period is not None:
            laps = self.period * np.ceil((lower - starts[-1]) / self.period)
            lower, upper = lower - laps, upper - laps
        ahead = np.searchsorted(starts, lower)
        found = ahead[stops[ahead] < upper]
        return float(starts[found[0]] + stops[found[0]]) / 2 if found.size else None

    def warn_near(self, place: float) -> None:
        _warn(self.term, self.axis, place)


def narrow_zones(problem: Problem, terms: Iterable[UserFunction]) -> list[NarrowZones]:
    moving = moving_axes(problem.model)
    found = []
    axes = {n: with_cells(a, COARSE_CELLS) if n in moving else a for n, a in problem.grid.items()}
    coarse = problem.replace(
        grid=Grid(**axes), initial=dict.fromkeys(density_names(problem.model), 0)
    )
    for term in terms:
        for name in moving:
            edges = problem.grid[name].edges
            period = edges[-1] - edges[0] if is_periodic(problem.model, name) else None
            breakpoints = analysis_of(coarse, term).breakpoints(name)
            # Breakpoints in an end cell mostly come from a singular end, and are no zone: they
            # would shorten the step for every individual that leaves there.
            graded = breakpoints.points[
                (edges[1] < breakpoints.points) & (breakpoints.points < edges[-2])
            ]
            # A zone runs from one jump to the next, or over two intervals of a smooth feature.
            for points, apart in ((breakpoints.jumps, 1), (graded, 2)):
                if points.size > apart:
                    found.append(NarrowZones(term, name, points[:-apart], points[apart:], period))
    return found


def fixed_breakpoints(problem: Problem, term: UserFunction) -> dict[str, np.ndarray]:
    """By moving axis, its ends and the places between them where the term is not smooth.

    Warns where those places are too many to find.
    """
    found = {}
    for name in moving_axes(problem.model):
        breakpoints = analysis_of(problem, term).breakpoints(name)
        edges = problem.grid[name].edges
        if breakpoints.unresolved.size:
            _warn(term, name, breakpoints.unresolved[0])
        if breakpoints.points.size or breakpoints.jumps.size:
            # The breakpoints subdivide cells, so the edges of those cells are needed too.
            cells = np.searchsorted(edges, breakpoints.points)
            beside = edges[np.concatenate([[0, -1], cells - 1, cells])]
            found[name] = np.unique(np.concatenate([beside, breakpoints.points, breakpoints.jumps]))
    return found


class MovingZone(NamedTuple):
    """A part of an axis that is bounded by the zeros of some functions."""

    term: UserFunction
    axis: str
    switches: tuple[UserFunction, ...]

    def warn_if_narrow(self, grid: Grid, values: dict[str, Any]) -> bool:
        """Whether two of its bounds lie in one cell, given the values of all but the axes."""
        edges = grid[self.axis].edges
        k = list(grid).index(self.axis)
        lower, upper = along(edges[:-1], k, len(grid)), along(edges[1:], k, len(grid))
        values = values | centers(grid)
        ends = [[f.over(values | {self.axis: e}) for e in (lower, upper)] for f in self.switches]
        for j, (first, last) in enumerate(ends[:-1]):
            # Interpolate this function's zero, and see whether another changes sign beside it.
            root = np.nan_to_num(lower + (upper - lower) * first / (first - last))
            root = root.clip(lower, upper)
            for other, (before, after) in zip(self.switches[j + 1 :], ends[j + 1 :], strict=True):
                between = other.over(values | {self.axis: root})
                is_narrow = (first * last <= 0) & ((before * between < 0) | (between * after < 0))
                if is_narrow.any():
                    place = np.broadcast_to(root, is_narrow.shape)[is_narrow][0]
                    _warn(self.term, self.axis, place)
                    return True
        return False


def moving_zones(problem: Problem, terms: Iterable[UserFunction]) -> list[MovingZone]:
    found = []
    for term in terms:
        for name in moving_axes(problem.model):
            breakpoints = analysis_of(problem, term).breakpoints(name)
            is_fixed_shape = breakpoints.points.size and len(problem.grid) > 1  # such as a disc
            if len(breakpoints.switches) > 1 and not is_fixed_shape:
                found.append(MovingZone(term, name, breakpoints.switches))
    return found


def _warn(term: UserFunction, axis: str, place: float) -> None:
    warn(
        f"{sentence(term.label)} has a feature that is too narrow to follow, near {axis} = "
        f"{place:g}. The ensemble may miss part of it. Widen it, or use solve."
    )
