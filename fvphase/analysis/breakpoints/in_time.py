"""The times that a step must end on, and those that keep it from stepping over a bump."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fvphase.analysis.breakpoints.restriction import Restriction
from fvphase.analysis.samples.lines import MOST_SCATTERED_LINES, scattered_lines
from fvphase.analysis.symbolic.crossings import TooManyCrossings, crossings, straight_line
from fvphase.analysis.symbolic.intervals import Interval
from fvphase.analysis.symbolic.level_sets import ROUND_OFF, TINY, Feature, LevelSet
from fvphase.analysis.traced_function import TracedFunction

# These bound the cost. A span with more crossings of one level set is searched in shorter ones.
MOST_CROSSINGS = 20_000
MOST_CASES = 2**16  # lines of the parameter axes that are each searched for a pulse of their own
BRIEFEST_SAMPLED = 1e-5  # the shortest pulse that sampling finds, as a fraction of the span
CLOSEST_LIMITS = 1e-8  # as a fraction of the time elapsed; closer ones would only force tiny steps
# A power of t has levels all the way down to the start, where no time has elapsed.
CLOSEST_AT_START = 1e-15  # of the first output interval, or of 1 if that is less


class TimeFeatures(NamedTuple):
    stop_times: np.ndarray  # jumps and kinks; at a jump, the first float of the new branch
    step_limits: np.ndarray  # around smooth features; a step may cross at most one


def time_features(traced: TracedFunction, span: Interval, must_finish: bool) -> TimeFeatures:
    return traced.reused(("t", span), lambda: _search(Restriction(traced, "t"), span, must_finish))


def thinned(step_limits: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The distinct limits, in order, without those that follow another too closely."""
    limits = np.unique(step_limits)
    closest = CLOSEST_LIMITS * (limits - times[0]) + CLOSEST_AT_START * min(times[1] - times[0], 1)
    return limits[np.diff(limits, prepend=times[0]) > closest]


def _search(function: Restriction, span: Interval, must_finish: bool) -> TimeFeatures:
    sharp, smooth = [np.empty(0)], [np.empty(0)]
    tolerated = (TooManyCrossings,) if must_finish else ()
    phases = []
    for level_set in function.level_sets:
        if level_set.feature is Feature.OSCILLATION:
            phases.append(level_set)
        elif not _is_power_of_time(function, level_set):
            found = sharp if level_set.feature.is_sharp else smooth
            with suppress(*tolerated):
                found.append(_crossings(function, level_set, span))
    with suppress(*tolerated):
        features = np.concatenate(sharp + smooth)
        smooth.append(function.crests_and_zeros(phases, features, span, MOST_CROSSINGS))
    for node in function.sampled_nodes:
        others = sorted(function.others(node))
        lines = scattered_lines(others, function.traced.points, MOST_SCATTERED_LINES)
        jumps, outline = function.sample(node, _sample_times(span), lines)
        sharp.append(jumps)
        smooth.append(outline)

    times = function.scales.times
    stops, _, is_flat = function.branch_changes(np.concatenate(sharp), span)
    if stops.size and function.lines.take_every_branch:
        stops = stops[~is_flat]
    stops = stops[stops - span[0] > ROUND_OFF * abs(times[0]) + TINY]
    limits = thinned(np.concatenate(smooth), times)
    stops.flags.writeable = limits.flags.writeable = False
    return TimeFeatures(stops, limits)


def _is_power_of_time(function: Restriction, level_set: LevelSet) -> bool:
    """Such as 1 / (1 + t), which has no bump for a step to miss."""
    is_straight = straight_line(function.graph, level_set.node, "t") is not None
    return level_set.feature is Feature.POWER_LAW and is_straight


def _crossings(function: Restriction, level_set: LevelSet, span: Interval) -> np.ndarray:
    cases = _cases(function, level_set)
    ranges = function.scales.ranges | {name: (values, values) for name, values in cases.items()}
    # Cases may all cross at one time, which no shorter span would help with.
    most = MOST_CROSSINGS + max(map(len, cases.values()), default=1)
    return crossings(function.graph, level_set, "t", span, ranges, most)


def _cases(function: Restriction, level_set: LevelSet) -> dict[str, np.ndarray]:
    """The coordinates of each line of the parameter axes, if each may have a pulse at its own time.

    Where such an axis is only a rate or a frequency, its two extremes bound all the other lines.
    """
    graph, grid = function.graph, function.scales.grid
    others = function.others(level_set.node)
    names = [name for name in grid if name in others and name not in function.scales.moving]
    if not names or math.prod(grid[name].cells for name in names) > MOST_CASES:
        return {}
    is_delayed = level_set.levels is not None and any(
        graph.nodes[k].name == "subtract"
        and "t" in graph.variables[k]
        and not graph.variables[k].isdisjoint(names)
        for k in graph.below([level_set.node])
    )
    is_jump = level_set.feature is Feature.JUMP
    if not (is_jump or is_delayed or graph.even_operands(level_set.node, "t")):
        return {}
    centers = np.meshgrid(*(grid[name].centers for name in names))
    return {name: values.ravel() for name, values in zip(names, centers, strict=True)}


def _sample_times(span: Interval) -> np.ndarray:
    """The spacing is a power of 2, so that spans of similar lengths share their samples."""
    spacing = 2.0 ** math.floor(math.log2(BRIEFEST_SAMPLED * (span[1] - span[0])))
    return np.append(np.arange(span[0], span[1] - spacing / 2, spacing), span[1])
