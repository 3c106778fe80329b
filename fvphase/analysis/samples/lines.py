"""Lines along one coordinate on which to evaluate a function: values of its other arguments."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fvphase.analysis.graph import OPAQUE, Graph
from fvphase.analysis.samples.points import OFF_CENTER, ProbePoints, latin_hypercube
from fvphase.analysis.symbolic.crossings import TooManyCrossings, crossings
from fvphase.analysis.symbolic.level_sets import Feature, LevelSet

# These bound the cost: the values of one variable, and their combinations.
MOST_VALUES, MOST_LINES = 256, 512
MOST_SCATTERED_LINES = 12  # for an untraced function, which is called at every sample of each line
STATE_RANGE = 1e30  # times a state variable's size: how far its thresholds are looked for
# Thresholds in t are looked for over this many first output intervals, or to the end if that is
# later. So a run that is extended within that time has the same lines.
TIME_RANGE = 2**20
SHORTER_RANGES = 64.0 ** -np.arange(12)  # tried in turn while a range has too many crossings
NEAR_LOWER_END = 1e-3  # of a cell: where a power of an axis has most of its levels, to no purpose


class SampleLines(NamedTuple):
    values: dict[str, np.ndarray]  # of each other argument, with one for each line
    size: int
    take_every_branch: bool  # that the other arguments can choose

    def columns(self, dimensions: int) -> dict[str, np.ndarray]:
        """The values, shaped to broadcast before an array of points with so many dimensions."""
        return {name: v.reshape(-1, *[1] * dimensions) for name, v in self.values.items()}


def lines_through_branches(
    coordinate: str, graph: Graph, level_sets: list[LevelSet], points: ProbePoints
) -> SampleLines:
    """Every combination of a few ordinary values and of values between each variable's features.

    So a feature along the coordinate is seen even if it exists only briefly, or only in a corner.
    """
    scales = points.scales
    take_every_branch = not any(
        variables - {coordinate} and (node.operation is OPAQUE or node.name == "equal")
        for node, variables in zip(graph.nodes, graph.variables, strict=True)
    )
    choices = {}
    for name in points.variables:
        if name == coordinate:
            continue
        own = [each for each in level_sets if name in graph.variables[each.node]]
        joint = [each for each in own if len(graph.variables[each.node]) > 1]
        values = points.ordinary(name)
        if name not in scales.ranges:
            own = [each for each in own if each.feature.is_sharp]  # only a branch can hide a term
            may_be_position = joint and name not in scales.windows and coordinate in scales.grid
            if may_be_position:  # as L is in `x < L`
                values = np.append(values, points.ordinary(coordinate))
        between, is_whole = _between_features(name, graph, own, points)
        if not is_whole or any(each.feature is not Feature.POWER_LAW for each in joint):
            take_every_branch = False
        choices[name] = np.unique(points.allowed(name, np.append(values, between)))
    return _combined(choices, take_every_branch)


def scattered_lines(names: list[str], points: ProbePoints, most: int) -> SampleLines:
    """For a function of which nothing is known but these other arguments."""
    if not names:
        return SampleLines({}, 1, True)
    takes_coordinates = any(name in points.scales.ranges for name in names)
    size = most if takes_coordinates else 2
    return SampleLines(points.scattered(names, size), size, False)


def with_emptied(lines: SampleLines, densities: Collection[str]) -> SampleLines:
    """The lines, followed by the distinct copies of them on which these densities are 0."""
    emptied = lines.values | dict.fromkeys(densities, np.zeros(lines.size))
    copies = np.unique(list(emptied.values()), axis=1)
    values = {
        name: np.append(lines.values[name], row) for name, row in zip(emptied, copies, strict=True)
    }
    return SampleLines(values, lines.size + copies.shape[1], lines.take_every_branch)


def _combined(choices: dict[str, np.ndarray], take_every_branch: bool) -> SampleLines:
    """All combinations of the variables' values, or a Latin hypercube sample of too many."""
    counts = [values.size for values in choices.values()]
    size = math.prod(counts)
    if size <= MOST_LINES:
        picks = np.indices(counts).reshape(len(counts), size)
    else:
        size = MOST_LINES
        take_every_branch = False
        picks = (latin_hypercube(size, len(counts)) * np.array(counts)[:, None]).astype(int)
    values = {name: choices[name][pick] for name, pick in zip(choices, picks, strict=True)}
    return SampleLines(values, size, take_every_branch)


def _between_features(
    name: str, graph: Graph, level_sets: list[LevelSet], points: ProbePoints
) -> tuple[np.ndarray, bool]:
    """A value of one variable between each two of its crossings, and whether none was left out."""
    scales = points.scales
    unit = 1.0 if name in scales.ranges else points.size(name)
    lower, upper = scales.ranges.get(name, (-STATE_RANGE * unit, STATE_RANGE * unit))
    if name == "t":
        upper = max(scales.times[-1], lower + TIME_RANGE * (scales.times[1] - lower))
    found = [np.empty(0)]
    is_whole = True
    for level_set in level_sets:
        for end in lower + (upper - lower) * SHORTER_RANGES:
            try:
                span = lower, end
                found.append(crossings(graph, level_set, name, span, scales.ranges, MOST_VALUES))
                break
            except TooManyCrossings:
                is_whole = False
    places = np.unique(np.concatenate(found))
    if name in scales.grid:
        places = places[places - lower > NEAR_LOWER_END * scales.grid[name].widths[0]]
    if not places.size:
        return places, is_whole
    first = max(lower, places[0] - max(abs(places[0]), unit))
    last = min(upper, places[-1] + max(abs(places[-1]), unit))
    places = np.concatenate([[first], places, [last]])
    between = (1 - OFF_CENTER) * places[:-1] + OFF_CENTER * places[1:]
    if between.size <= MOST_VALUES:
        return between, is_whole
    if name == "t":  # the earliest, which do not depend on how long the run is
        return between[:MOST_VALUES], False
    return between[:: between.size // MOST_VALUES], False
