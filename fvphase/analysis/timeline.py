"""The moments that a stepper must land on, or must not hurry past."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fvphase.analysis.crossings import Crowded, crossings, straight_line
from fvphase.analysis.intervals import Interval
from fvphase.analysis.survey import ROUND_OFF, Survey
from fvphase.analysis.watches import Kind, Watch

MOST_CROSSINGS = 20_000  # of one watch in one stretch
BRIEFEST = 1e-5  # pulse that sampling finds, as a share of the run
MOST_PROBES = 12  # for sampling
MOST_LINES = 2**16  # that are each searched for a pulse of their own
CLOSEST = 1e-8  # marks, as a share of the time elapsed


class TimeFeatures(NamedTuple):
    stop_times: np.ndarray  # jumps and kinks; at a jump, the first float of the new branch
    step_limits: np.ndarray  # around smooth features; a step may cross at most one


def time_features(survey: Survey, span: Interval, must_finish: bool) -> TimeFeatures:
    return survey.subject.remembered(("t", span), lambda: _search(survey, span, must_finish))


def _search(survey: Survey, span: Interval, is_shortest: bool) -> TimeFeatures:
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
    marks = thinned(np.unique(np.concatenate(smooth)), survey.scales.times[0])
    stops, _, is_flat = survey.breaks(np.concatenate(sharp), span)
    if stops.size and survey.probes.see_all:
        stops = stops[~is_flat]
    stops = stops[stops - span[0] > ROUND_OFF * abs(survey.scales.times[0]) + 1e-300]
    stops.flags.writeable = marks.flags.writeable = False
    return TimeFeatures(stops, marks)


def _lines(survey: Survey, watch: Watch) -> dict[str, Interval]:
    """The parameter axes as cases, where each of their lines may have a pulse at its own time."""
    grid, moving = survey.scales.grid, survey.scales.moving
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


def thinned(marks: np.ndarray, start: float) -> np.ndarray:
    gaps = np.diff(marks, prepend=start)
    return marks[gaps > CLOSEST * (marks - start) + 1e-15]
