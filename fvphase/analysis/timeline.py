"""The moments that a stepper must land on, or must not hurry past."""

import bisect
import functools
import math
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fvphase.analysis.crossings import Crowded, crossings, straight_line
from fvphase.analysis.intervals import Interval
from fvphase.analysis.survey import ROUND_OFF, Survey
from fvphase.analysis.watches import Kind, Watch
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem

MOST_CROSSINGS = 20_000  # of one watch in one stretch
SHRINKING = 16  # of a stretch that has more
BRIEFEST = 1e-5  # pulse that sampling finds, as a share of the run
# So long a run is probably there to be ended by `until`, and its early part is sampled finely.
ENDLESS, FIRST_OF_ENDLESS = 2.0**29, 2.0**8
MOST_PROBES = 12  # for sampling
MOST_LINES = 2**16  # that are each searched for a pulse of their own
CLOSEST = 1e-8  # marks, as a share of the time elapsed


class Stretch(NamedTuple):
    stops: np.ndarray  # jumps and kinks; at a jump, the first float of the new branch
    marks: np.ndarray  # around smooth features; a step may cross at most one
    until: float  # later times belong to the next stretch


class Timeline:
    """The landmarks of some functions of a problem, from its first time on."""

    def __init__(self, problem: Problem, functions: Iterable[UserFunction]) -> None:
        timed = [function for function in functions if "t" in function.names]
        self.is_empty = not timed
        with np.errstate(all="ignore"):
            surveys = [Survey(problem, function, "t") for function in timed]
        self._surveys = [survey for survey in surveys if not survey.is_plain]
        self._start, self._end = float(problem.times[0]), float(problem.times[-1])
        self._bounds = [self._start]  # of the stretches found so far
        self._latest: tuple[int, Stretch] | None = None

    def stretch(self, t: float) -> Stretch:
        """The landmarks of the stretch of time that holds t. Ordinarily one holds the whole run."""
        if not self._surveys:
            return Stretch(np.empty(0), np.empty(0), math.inf)
        while True:
            number = max(bisect.bisect_right(self._bounds, t) - 1, 0)
            latest = self._latest
            if latest is None or latest[0] != number:
                with np.errstate(all="ignore"):
                    latest = self._latest = number, self._find(number)
                self._bounds[number + 1 : number + 2] = [latest[1].until]
            if t < latest[1].until:
                return latest[1]

    def _find(self, number: int) -> Stretch:
        start = self._bounds[number]
        longest = SHRINKING * (start - self._bounds[number - 1]) if number else math.inf
        is_sampled = any(survey.sampled_nodes for survey in self._surveys)
        if is_sampled and not number and self._end - start > ENDLESS:
            longest = FIRST_OF_ENDLESS
        end = min(self._end, start + longest)
        while True:
            # So short a stretch that is still crowded holds a singularity, like sin(1/t).
            is_shortest = end - start < 1e-9 * (start - self._start) + 1e-30
            try:
                found = [_landmarks(each, (start, end), is_shortest) for each in self._surveys]
                break
            except Crowded:
                end = start + float(SHRINKING) ** math.ceil(math.log(end - start, SHRINKING) - 1.01)
        stops, marks = found[0] if len(found) == 1 else self._merged(found)
        return Stretch(stops, marks, end if end < self._end else math.inf)

    def _merged(self, found: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        stops, marks = (np.unique(np.concatenate(each)) for each in zip(*found, strict=True))
        return stops, _thinned(marks, self._start)


def _landmarks(survey: Survey, span: Interval, is_shortest: bool) -> tuple[np.ndarray, np.ndarray]:
    return survey.remembered(span, functools.partial(_search, survey, span, is_shortest))


def _search(survey: Survey, span: Interval, is_shortest: bool) -> tuple[np.ndarray, np.ndarray]:
    sharp, smooth = [np.empty(0)], [np.empty(0)]
    tolerated = (Crowded,) if is_shortest else ()
    for watch in survey.watches:
        is_power_of_t = watch.kind is Kind.SCALE and straight_line(survey.graph, watch.node, "t")
        if watch.is_sine or is_power_of_t:  # which has no bump
            continue
        ranges = survey.ranges | _lines(survey, watch)
        most = MOST_CROSSINGS + 16 * max(np.size(ends[0]) for ends in ranges.values())
        with suppress(*tolerated):
            found = crossings(survey.graph, watch, "t", span, ranges, most)
            (sharp if watch.kind.is_sharp else smooth).append(found)
    with suppress(*tolerated):
        waves = [watch for watch in survey.watches if watch.is_sine]
        smooth.append(survey.crests(waves, np.concatenate(sharp + smooth), span, MOST_CROSSINGS))
    for node in survey.sampled_nodes:
        jumps, outline, _ = survey.sampled(node, _samples(span), MOST_PROBES)
        sharp.append(jumps)
        smooth.append(outline)
    marks = _thinned(np.unique(np.concatenate(smooth)), survey.problem.times[0])
    stops, _, is_flat = survey.breaks(np.concatenate(sharp), span)
    if stops.size and survey.probes.see_all:
        stops = stops[~is_flat]
    stops = stops[stops - span[0] > ROUND_OFF * abs(survey.problem.times[0]) + 1e-300]
    stops.flags.writeable = marks.flags.writeable = False
    return stops, marks


def _lines(survey: Survey, watch: Watch) -> dict[str, Interval]:
    """The parameter axes as cases, where each of their lines may have a pulse at its own time."""
    grid, moving = survey.problem.grid, moving_axes(survey.problem.model)
    names = [name for name in grid if name in survey.others(watch.node) and name not in moving]
    if not names or math.prod(grid[name].cells for name in names) > MOST_LINES:
        return {}
    graph = survey.graph
    is_delayed = watch.levels is not None and any(
        graph.nodes[k].name == "subtract"
        and "t" in graph.variables[k]
        and survey.others(k) & {*names}
        for k in graph.below([watch.node])
    )
    if not (watch.kind is Kind.JUMP or is_delayed or graph.folds(watch.node, "t")):
        return {}  # a rate or a frequency, for which the extreme lines speak
    cases = np.meshgrid(*(grid[name].centers for name in names))
    return {name: (each.ravel(),) * 2 for name, each in zip(names, cases, strict=True)}


def _samples(span: Interval) -> np.ndarray:
    spacing = 2.0 ** math.floor(math.log2(0.9 * BRIEFEST * (span[1] - span[0])))
    return np.append(np.arange(span[0], span[1] - spacing / 2, spacing), span[1])


def _thinned(marks: np.ndarray, start: float) -> np.ndarray:
    gaps = np.diff(marks, prepend=start)
    return marks[gaps > CLOSEST * (marks - start) + 1e-15]
