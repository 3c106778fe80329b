"""The crests and zeros of sines, but only where a sine affects the result.

A raised cosine that lasts for one period would otherwise have crests over the whole run.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fvphase.analysis.graph import WHERE, Graph
from fvphase.analysis.symbolic.crossings import crossings, straight_line
from fvphase.analysis.symbolic.intervals import Interval, enclose_each
from fvphase.analysis.symbolic.level_sets import SINES, LevelSet


def crests_and_zeros(
    graph: Graph,
    phases: list[LevelSet],
    coordinate: str,
    bounds: np.ndarray,
    ranges: Mapping[str, Interval],
    most: int,
) -> np.ndarray:
    """`bounds` are the ends of the span and, between them, the function's other features.

    They divide the span into intervals, in each of which a sine is either active or not. Of the
    active sines with constant frequencies only the fastest counts, since it resolves the others.
    """
    intervals = bounds[:-1], np.nextafter(bounds[1:], -np.inf)
    active = _active_phases(graph, phases, {**ranges, coordinate: intervals})
    lines = {phase.node: straight_line(graph, phase.node, coordinate) for phase in phases}
    frequencies = {node: abs(line.slope) for node, line in lines.items() if line}
    is_resolved = np.zeros(bounds.size - 1, dtype=bool)
    found = [np.empty(0)]
    for phase in sorted(phases, key=lambda each: -frequencies.get(each.node, 0)):
        counts = np.broadcast_to(active[phase.node], is_resolved.shape)
        if phase.node in frequencies:
            counts = counts & ~is_resolved
            is_resolved |= counts
        changes = np.flatnonzero(np.diff(counts, prepend=False, append=False))
        if changes.size:
            spans = bounds[changes[::2]], bounds[changes[1::2]]
            found.append(crossings(graph, phase, coordinate, spans, ranges, most))
    return np.concatenate(found)


def _active_phases(
    graph: Graph, phases: list[LevelSet], ranges: Mapping[str, Interval]
) -> dict[int, Any]:
    """For each phase's node, whether a sine of it may affect the result in each interval."""
    active: dict[int, Any] = {phase.node: np.False_ for phase in phases}
    sines = [
        index
        for index, node in enumerate(graph.nodes)
        if node.name in SINES and node.operands[0] in active
    ]
    if graph.root is None:
        matters = _may_be_evaluated(graph, sines, ranges)
    else:
        matters = _may_affect(graph, graph.root, ranges)
    for index in sines:
        phase = graph.nodes[index].operands[0]
        active[phase] = active[phase] | matters.get(index, np.False_)
    return active


def _may_be_evaluated(
    graph: Graph, nodes: list[int], ranges: Mapping[str, Interval]
) -> dict[int, Any]:
    """Whether the conditions under which the tracer met each node may hold."""
    conditions = [condition for k in nodes for condition, _ in graph.guards.get(k, ())]
    ends = enclose_each(graph, graph.below(conditions), ranges)
    found: dict[int, Any] = dict.fromkeys(nodes, np.True_)
    for index in nodes:
        for condition, outcome in graph.guards.get(index, ()):
            found[index] = found[index] & _may_be(ends[condition], outcome)
    return found


def _may_affect(graph: Graph, root: int, ranges: Mapping[str, Interval]) -> dict[int, Any]:
    """Whether each node has a path to the root that no untaken branch or factor of 0 blocks."""
    order = graph.below([root])
    ends = enclose_each(graph, order, ranges)
    affects: dict[int, Any] = {**dict.fromkeys(order, np.False_), root: np.True_}
    for index in reversed(order):
        node = graph.nodes[index]
        passes: list[Any] = [np.True_] * len(node.operands)
        if node.operation is WHERE:
            condition = ends[node.operands[0]]
            passes = [np.True_, _may_be(condition, True), _may_be(condition, False)]
        elif node.name == "multiply":
            passes = [_may_be(ends[other], True) for other in reversed(node.operands)]
        for operand, is_open in zip(node.operands, passes, strict=True):
            affects[operand] = affects[operand] | (affects[index] & is_open)
    return affects


def _may_be(ends: Interval, outcome: bool) -> np.bool_:
    """Whether a number in this interval can have this truth value."""
    lower, upper = ends
    if outcome:
        return ~((lower == 0) & (upper == 0))
    return ~((lower > 0) | (upper < 0))
