"""The moments that a stepper must land on, or must not hurry past."""

import bisect
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fvphase.analysis.crossings import Crowded
from fvphase.analysis.function import analysis_of
from fvphase.analysis.timeline import TimeFeatures, thinned
from fvphase.problem.functions import UserFunction
from fvphase.problem.problem import Problem

SHRINKING = 16  # of a stretch that has more
# So long a run is probably there to be ended by `until`, and its early part is sampled finely.
ENDLESS, FIRST_OF_ENDLESS = 2.0**29, 2.0**8


class TimeSegment(NamedTuple):
    stop_times: np.ndarray  # jumps and kinks; at a jump, the first float of the new branch
    step_limits: np.ndarray  # around smooth features; a step may cross at most one
    end: float  # later times belong to the next segment


class Timeline:
    """The landmarks of some functions of a problem, from its first time on."""

    def __init__(self, problem: Problem, functions: Iterable[UserFunction]) -> None:
        timed = [function for function in functions if "t" in function.names]
        self.is_empty = not timed
        analyses = [analysis_of(problem, function) for function in timed]
        self._analyses = [each for each in analyses if not each.is_polynomial_in("t")]
        self._start, self._end = float(problem.times[0]), float(problem.times[-1])
        self._bounds = [self._start]  # of the segmentes found so far
        self._latest: tuple[int, TimeSegment] | None = None

    def segment(self, t: float) -> TimeSegment:
        """The landmarks of the segment of time that holds t. Ordinarily one holds the whole run."""
        if not self._analyses:
            return TimeSegment(np.empty(0), np.empty(0), math.inf)
        while True:
            number = max(bisect.bisect_right(self._bounds, t) - 1, 0)
            latest = self._latest
            if latest is None or latest[0] != number:
                latest = self._latest = number, self._find(number)
                self._bounds[number + 1 : number + 2] = [latest[1].end]
            if t < latest[1].end:
                return latest[1]

    def _find(self, number: int) -> TimeSegment:
        start = self._bounds[number]
        longest = SHRINKING * (start - self._bounds[number - 1]) if number else math.inf
        is_sampled = any(each.is_sampled_in("t") for each in self._analyses)
        if is_sampled and not number and self._end - start > ENDLESS:
            longest = FIRST_OF_ENDLESS
        end = min(self._end, start + longest)
        while True:
            # So short a segment that is still crowded holds a singularity, like sin(1/t).
            is_shortest = end - start < 1e-9 * (start - self._start) + 1e-30
            try:
                found = [each.time_features((start, end), is_shortest) for each in self._analyses]
                break
            except Crowded:
                end = start + float(SHRINKING) ** math.ceil(math.log(end - start, SHRINKING) - 1.01)
        stops, marks = found[0] if len(found) == 1 else self._merged(found)
        return TimeSegment(stops, marks, end if end < self._end else math.inf)

    def _merged(self, found: list[TimeFeatures]) -> tuple[np.ndarray, np.ndarray]:
        stops, marks = (np.unique(np.concatenate(each)) for each in zip(*found, strict=True))
        return stops, thinned(marks, self._start)
