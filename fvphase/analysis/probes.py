"""Values of a function's other arguments at which to look along one coordinate."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fvphase.analysis.crossings import Crowded, crossings
from fvphase.analysis.graph import OPAQUE, Graph
from fvphase.analysis.intervals import Interval
from fvphase.analysis.watches import Kind, Watch
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem

SHARES = np.array([0.031, 0.27, 0.53, 0.71, 0.97])  # of a range; no round number is special
STATES = np.array([0.37, 1.9])
MOST_VALUES, MOST_PROBES = 256, 512  # of one variable, and combinations


class Probes(NamedTuple):
    values: dict[str, np.ndarray]  # each has `count` of them
    count: int  # type: ignore[assignment]
    see_all: bool  # whether they take every branch that the other arguments can choose

    def columns(self, dimensions: int) -> dict[str, np.ndarray]:
        return {name: v.reshape(-1, *[1] * dimensions) for name, v in self.values.items()}


def probes_beside(
    coordinate: str,
    names: list[str],
    graph: Graph,
    watches: list[Watch],
    problem: Problem,
    ranges: Mapping[str, Interval],
) -> Probes:
    """Combinations of values from between the places where each other variable has a feature."""
    see_all = not any(
        variables - {coordinate} and (node.operation is OPAQUE or node.name == "equal")
        for node, variables in zip(graph.nodes, graph.variables, strict=True)
    )
    choices = {}
    for name in names:
        if name == coordinate:
            continue
        own = [watch for watch in watches if name in graph.variables[watch.node]]
        joint = [watch for watch in own if len(graph.variables[watch.node]) > 1]
        values = _ordinary(name, problem)
        is_state = name not in ranges and name not in problem.model.windows
        if joint and is_state and coordinate in problem.grid:
            values = np.append(values, _ordinary(coordinate, problem))  # it may be a position
        if name not in ranges:  # a smooth function of the state hides nothing
            own = [watch for watch in own if watch.kind.is_sharp]
        between, is_whole = _between_features(name, graph, own, problem, ranges)
        see_all &= is_whole and not any(watch.kind is not Kind.SCALE for watch in joint)
        choices[name] = _on_lines(name, np.append(values, between), problem)
    sizes = [values.size for values in choices.values()]
    count = math.prod(sizes)
    if count <= MOST_PROBES:
        picks = np.indices(sizes).reshape(len(sizes), count)
    else:
        count, see_all = MOST_PROBES, False
        picks = (_spread(count, len(sizes)) * np.array(sizes)[:, None]).astype(int)
    return Probes(
        {n: v[k] for (n, v), k in zip(choices.items(), picks, strict=True)}, count, see_all
    )


def scattered(coordinate: str, names: list[str], problem: Problem, most: int) -> Probes:
    """For a function of which nothing is known."""
    count = most if any(name in problem.grid or name == "t" for name in names) else 2
    count = count if names else 1
    values = {}
    for name, shares in zip(names, _spread(count, len(names)), strict=True):
        if name in problem.grid:
            edges = problem.grid[name].edges
            evenly = np.interp(shares * (edges.size - 1), np.arange(edges.size), edges)
            values[name] = _on_lines(name, evenly, problem, distinct=False)
        elif name == "t":
            values[name] = problem.times[0] + shares * (problem.times[-1] - problem.times[0])
        else:
            values[name] = shares
    return Probes(values, count, not names)


def _spread(count: int, dimensions: int) -> np.ndarray:
    """Points in the unit cube, evenly spaced along each of its edges."""
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1)
    return (orders + 0.47) / count


def _ordinary(name: str, problem: Problem) -> np.ndarray:
    if name != "t" and name not in problem.grid:
        return STATES
    lower, upper = problem.times[:2] if name == "t" else problem.grid[name].edges[[0, -1]]
    return lower + SHARES * (upper - lower)


def _on_lines(name: str, values: np.ndarray, problem: Problem, distinct: bool = True) -> np.ndarray:
    """A parameter axis takes only the values at its centres."""
    if name in problem.grid and name not in moving_axes(problem.model):
        axis = problem.grid[name]
        values = axis.centers[np.searchsorted(axis.edges[1:-1], values)]
    return np.unique(values) if distinct else values


def _between_features(
    name: str, graph: Graph, watches: list[Watch], problem: Problem, ranges: Mapping[str, Interval]
) -> tuple[np.ndarray, bool]:
    """A value between each two features of one variable, and whether none was left out."""
    lower, upper = ranges.get(name, (-1e30, 1e30))
    if name == "t":  # far ahead, so that a longer run has the same probes
        upper = max(problem.times[-1], lower + 2**20 * (problem.times[1] - lower))
    found, is_whole = [np.empty(0)], True
    for watch in watches:
        for end in lower + (upper - lower) / 64.0 ** np.arange(12):
            try:
                found.append(crossings(graph, watch, name, (lower, end), ranges, MOST_VALUES))
                break
            except Crowded:
                is_whole = False
    places = np.unique(np.concatenate(found))
    if name in problem.grid:  # powers of it crowd towards an end
        places = places[places - lower > 1e-3 * problem.grid[name].widths[0]]
    if not places.size:
        return places, is_whole
    margins = np.maximum(np.abs(places[[0, -1]]), 1)
    ends = max(lower, places[0] - margins[0]), min(upper, places[-1] + margins[1])
    places = np.concatenate([ends[:1], places, ends[1:]])
    between = 0.53 * places[:-1] + 0.47 * places[1:]
    if between.size <= MOST_VALUES:
        return between, is_whole
    return between[:MOST_VALUES] if name == "t" else between[:: between.size // MOST_VALUES], False
