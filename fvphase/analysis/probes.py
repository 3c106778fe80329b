"""Values of a function's other arguments at which to look along one coordinate."""

import math
from typing import NamedTuple

import numpy as np

from fvphase.analysis.crossings import Crowded, crossings
from fvphase.analysis.graph import OPAQUE, Graph
from fvphase.analysis.sample_points import SamplePoints, latin_hypercube
from fvphase.analysis.watches import Kind, Watch

MOST_VALUES, MOST_PROBES = 256, 512  # of one variable, and combinations


class Probes(NamedTuple):
    values: dict[str, np.ndarray]  # each has `count` of them
    count: int  # type: ignore[assignment]
    see_all: bool  # whether they take every branch that the other arguments can choose

    def columns(self, dimensions: int) -> dict[str, np.ndarray]:
        return {name: v.reshape(-1, *[1] * dimensions) for name, v in self.values.items()}


def probes_beside(
    coordinate: str, graph: Graph, watches: list[Watch], points: SamplePoints
) -> Probes:
    """Combinations of values from between the places where each other variable has a feature."""
    see_all = not any(
        variables - {coordinate} and (node.operation is OPAQUE or node.name == "equal")
        for node, variables in zip(graph.nodes, graph.variables, strict=True)
    )
    choices, scales = {}, points.scales
    for name in points.variables:
        if name == coordinate:
            continue
        own = [watch for watch in watches if name in graph.variables[watch.node]]
        joint = [watch for watch in own if len(graph.variables[watch.node]) > 1]
        values = points.ordinary(name)
        is_state = name not in scales.ranges and name not in scales.windows
        if joint and is_state and coordinate in scales.grid:
            values = np.append(values, points.ordinary(coordinate))  # it may be a position
        if name not in scales.ranges:  # a smooth function of the state hides nothing
            own = [watch for watch in own if watch.kind.is_sharp]
        between, is_whole = _between_features(name, graph, own, points)
        see_all &= is_whole and not any(watch.kind is not Kind.SCALE for watch in joint)
        choices[name] = np.unique(points.allowed(name, np.append(values, between)))
    sizes = [values.size for values in choices.values()]
    count = math.prod(sizes)
    if count <= MOST_PROBES:
        picks = np.indices(sizes).reshape(len(sizes), count)
    else:
        count, see_all = MOST_PROBES, False
        picks = (latin_hypercube(count, len(sizes)) * np.array(sizes)[:, None]).astype(int)
    return Probes(
        {n: v[k] for (n, v), k in zip(choices.items(), picks, strict=True)}, count, see_all
    )


def scattered(names: list[str], points: SamplePoints, most: int) -> Probes:
    """For a function of which nothing is known."""
    count = most if any(name in points.scales.ranges for name in names) else 2
    count = count if names else 1
    return Probes(points.scattered(names, count), count, not names)


def _between_features(
    name: str, graph: Graph, watches: list[Watch], points: SamplePoints
) -> tuple[np.ndarray, bool]:
    """A value between each two features of one variable, and whether none was left out."""
    scales, ranges = points.scales, points.scales.ranges
    unit = 1.0 if name in ranges else points.size(name)
    lower, upper = ranges.get(name, (-1e30 * unit, 1e30 * unit))
    if name == "t":  # far ahead, so that a longer run has the same probes
        upper = max(scales.times[-1], lower + 2**20 * (scales.times[1] - lower))
    found, is_whole = [np.empty(0)], True
    for watch in watches:
        for end in lower + (upper - lower) / 64.0 ** np.arange(12):
            try:
                found.append(crossings(graph, watch, name, (lower, end), ranges, MOST_VALUES))
                break
            except Crowded:
                is_whole = False
    places = np.unique(np.concatenate(found))
    if name in scales.grid:  # powers of it crowd towards an end
        places = places[places - lower > 1e-3 * scales.grid[name].widths[0]]
    if not places.size:
        return places, is_whole
    margins = np.maximum(np.abs(places[[0, -1]]), unit)
    ends = max(lower, places[0] - margins[0]), min(upper, places[-1] + margins[1])
    places = np.concatenate([ends[:1], places, ends[1:]])
    between = 0.53 * places[:-1] + 0.47 * places[1:]
    if between.size <= MOST_VALUES:
        return between, is_whole
    return between[:MOST_VALUES] if name == "t" else between[:: between.size // MOST_VALUES], False
