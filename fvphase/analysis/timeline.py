"""The stop times and step limits of several functions together, found as the run needs them."""

import bisect
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fvphase.analysis.breakpoints.in_time import TimeFeatures, thinned
from fvphase.analysis.function import analysis_of
from fvphase.analysis.symbolic.crossings import TooManyCrossings
from fvphase.problem.functions import UserFunction
from fvphase.problem.problem import Problem

# A segment with too many features is shortened to a power of this, so that its end does not depend
# on the length of the run. The next may be longer by this factor.
LENGTH_RATIO = 16
# A segment that has too many though it is this short holds a singularity, as of sin(1/t), and is
# searched no further. The first is a fraction of the time elapsed, and the second is for the start.
SHORTEST, SHORTEST_AT_START = 1e-9, 1e-30
# So long a run is probably there to be ended by `until`. Samples over the whole of it would miss
# everything, so its first segment is short. Nothing in such a problem tells its unit of time.
ENDLESS, FIRST_OF_ENDLESS = 2.0**29, 2.0**8


class TimeSegment(NamedTuple):
    stop_times: np.ndarray  # jumps and kinks; at a jump, the first float of the new branch
    step_limits: np.ndarray  # around smooth features; a step may cross at most one
    end: float  # later times belong to the next segment


class Timeline:
    """Time is divided into segments with a bounded number of features. Ordinarily one is enough."""

    def __init__(self, problem: Problem, functions: Iterable[UserFunction]) -> None:
        analyses = [analysis_of(problem, each) for each in functions if "t" in each.names]
        self.is_empty = not analyses
        self._analyses = [each for each in analyses if not each.is_polynomial_in("t")]
        self._times = problem.times
        self._starts = [problem.times.item(0)]  # of the segments found so far, and of the next
        self._latest: tuple[int, TimeSegment] | None = None  # with its number

    def segment(self, t: float) -> TimeSegment:
        """The segment that holds t."""
        if not self._analyses:
            return TimeSegment(np.empty(0), np.empty(0), math.inf)
        while True:
            number = max(bisect.bisect_right(self._starts, t) - 1, 0)
            if self._latest is None or self._latest[0] != number:
                self._latest = number, self._find(number)
            _, segment = self._latest
            if number + 1 == len(self._starts):
                self._starts.append(segment.end)
            if t < segment.end:
                return segment

    def _find(self, number: int) -> TimeSegment:
        start, final = self._starts[number], self._times.item(-1)
        length = min(self._longest(number), final - start)
        shortest = SHORTEST * (start - self._starts[0]) + SHORTEST_AT_START
        while True:
            is_last = length == final - start
            span = start, final if is_last else start + length
            try:
                found = [each.time_features(span, length < shortest) for each in self._analyses]
            except TooManyCrossings:
                length = _power_below(length)
            else:
                return TimeSegment(*self._merged(found), math.inf if is_last else span[1])

    def _longest(self, number: int) -> float:
        if number:
            return LENGTH_RATIO * (self._starts[number] - self._starts[number - 1])
        is_endless = self._times[-1] - self._times[0] > ENDLESS
        if is_endless and any(each.is_sampled_in("t") for each in self._analyses):
            return FIRST_OF_ENDLESS
        return math.inf

    def _merged(self, found: list[TimeFeatures]) -> TimeFeatures:
        if len(found) == 1:
            return found[0]
        stop_times = np.unique(np.concatenate([each.stop_times for each in found]))
        step_limits = np.concatenate([each.step_limits for each in found])
        return TimeFeatures(stop_times, thinned(step_limits, self._times))


def _power_below(length: float) -> float:
    """The greatest power of `LENGTH_RATIO` that is less than the length."""
    exponent = math.ceil(math.log2(length) / math.log2(LENGTH_RATIO)) - 1
    return float(LENGTH_RATIO) ** exponent
