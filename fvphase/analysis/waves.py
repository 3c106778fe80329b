"""The crests and nodes of sines, only where they act: a raised cosine may last for one period."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fvphase.analysis.crossings import crossings, straight_line
from fvphase.analysis.graph import WHERE, Graph
from fvphase.analysis.intervals import Interval, enclose_each
from fvphase.analysis.watches import Watch


def wave_crossings(
    graph: Graph,
    waves: list[Watch],
    coordinate: str,
    bounds: np.ndarray,
    ranges: Mapping[str, Interval],
    most: int,
) -> np.ndarray:
    """`bounds` are the ends of the span and, between them, the function's other landmarks."""
    lower, upper = bounds[:-1], np.nextafter(bounds[1:], -np.inf)
    acting = _acting(graph, waves, {**ranges, coordinate: (lower, upper)})
    lines = {wave.node: straight_line(graph, wave.node, coordinate) for wave in waves}
    found, is_free = [np.empty(0)], np.ones(lower.size, dtype=bool)
    for wave in sorted(waves, key=lambda each: -abs((lines[each.node] or (0,))[0])):
        acts = acting[wave.node] & np.ones(lower.size, dtype=bool)
        if lines[wave.node] is not None:  # the fastest of the steady waves speaks for the others
            acts, is_free = acts & is_free, is_free & ~acts
        first, last = np.flatnonzero(np.diff(acts, prepend=False, append=False)).reshape(-1, 2).T
        if first.size:
            spans = bounds[first], bounds[last]
            found.append(crossings(graph, wave, coordinate, spans, ranges, most))
    return np.concatenate(found)


def _acting(graph: Graph, waves: list[Watch], ranges: Mapping[str, Interval]) -> dict:
    """For each wave's phase, whether the wave may reach the result in each of some intervals."""
    acting: dict[int, Any] = {wave.node: np.False_ for wave in waves}
    sines = [
        k
        for k, node in enumerate(graph.nodes)
        if node.name in ("sin", "cos", "tan") and node.operands[0] in acting
    ]
    if graph.root is None:
        tests = [test for k in sines for test, _ in graph.guards.get(k, ())]
        ends = enclose_each(graph, graph.below(tests), ranges)
        reaches: dict[int, Any] = dict.fromkeys(sines, np.True_)
        for k in sines:
            for test, outcome in graph.guards.get(k, ()):
                reaches[k] = reaches[k] & _may_be(ends[test], outcome)
    else:
        reaches = _reaching(graph, graph.root, ranges)
    for k in sines:
        phase = graph.nodes[k].operands[0]
        acting[phase] = acting[phase] | reaches.get(k, np.False_)
    return acting


def _reaching(graph: Graph, root: int, ranges: Mapping[str, Interval]) -> dict:
    order = graph.below([root])
    ends = enclose_each(graph, order, ranges)
    reaches: dict[int, Any] = {**dict.fromkeys(order, np.False_), root: np.True_}
    for index in reversed(order):
        node = graph.nodes[index]
        gates: list[Any] = [np.True_] * len(node.operands)
        if node.operation is WHERE:
            gates[1:] = (_may_be(ends[node.operands[0]], outcome) for outcome in (True, False))
        elif node.name == "multiply":
            gates = [_may_be(ends[k], True) for k in reversed(node.operands)]
        for operand, gate in zip(node.operands, gates, strict=True):
            reaches[operand] = reaches[operand] | (reaches[index] & gate)
    return reaches


def _may_be(ends: Interval, outcome: bool) -> np.bool_:
    lower, upper = ends
    return ~((lower == 0) & (upper == 0)) if outcome else ~((lower > 0) | (upper < 0))
