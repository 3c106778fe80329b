"""The comparisons in a function that the curves decide, where two can enclose a brief pulse.

In `0 < t - last < 0.01`, with an ODE variable `last`, no one knows the moment before the run.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fvphase.analysis.graph import Graph
from fvphase.analysis.tracing.tracer import trace
from fvphase.analysis.watches import Kind, Watch, watches_of
from fvphase.analysis.writing import written_out
from fvphase.problem.functions import UserFunction
from fvphase.problem.problem import Problem


class Gauge(NamedTuple):
    """Something jumps as the function passes a level, or a level plus a multiple of the period."""

    function: UserFunction
    levels: np.ndarray
    period: float = 0.0


def gauges_of(problem: Problem, function: UserFunction, curves: set[str]) -> list[Gauge]:
    """None for a lone comparison, since a step that passes it ends on another branch."""
    if curves.isdisjoint(function.names):
        return []
    with np.errstate(all="ignore"):
        graph = trace(function, problem.model.parameters, named=True)
        watches = [
            watch
            for watch in watches_of(graph)
            if watch.kind is Kind.JUMP and watch.levels is not None
            if graph.variables[watch.node] & curves
            and graph.variables[watch.node] <= {"t", *curves}
        ]
        found = list(_unfolded(graph, watches))
    if sum(levels.size + (period > 0) for _, levels, period in found) < 2:
        return []
    return [Gauge(written_out(graph, z, function.label), at, period) for z, at, period in found]


def _unfolded(graph: Graph, watches: list[Watch]) -> Iterator[tuple[int, np.ndarray, float]]:
    """Each watch on a quantity that passes its levels once, and does not turn back between them."""
    for watch in watches:
        node, levels = graph.nodes[watch.node], np.asarray(watch.levels)
        levels = levels[np.diff(levels, prepend=-np.inf) > 1e-13 * np.abs(levels) + 1e-300]
        if node.name == "remainder" and (period := graph.constants.get(node.operands[1])):
            yield node.operands[0], np.union1d(levels % period, [0.0]), abs(period)
        elif node.name == "absolute":
            yield node.operands[0], np.union1d(levels, -levels), 0.0
        else:
            yield watch.node, levels, 0.0
