"""The comparisons in a function that the curves decide, where two can enclose a brief pulse.

In `0 < t - last < 0.01`, with an ODE variable `last`, no one knows the moment before the run.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fvphase.analysis.graph import Graph
from fvphase.analysis.survey import Subject
from fvphase.analysis.traced import Traced
from fvphase.analysis.watches import Kind, Watch
from fvphase.analysis.writing import written_out
from fvphase.problem.functions import UserFunction


class CurveThreshold(NamedTuple):
    """Something jumps as the function passes a level, or a level plus a multiple of the period."""

    function: UserFunction
    levels: np.ndarray
    period: float = 0.0


def curve_thresholds(subject: Subject, curves: set[str]) -> tuple[CurveThreshold, ...]:
    """None for a lone comparison, since a step that passes it ends on another branch."""
    if not _comparisons(subject.traced, curves):
        return ()
    traced = subject.traced_by_name
    found = list(_unfolded(traced.graph, _comparisons(traced, curves)))
    if sum(levels.size + (period > 0) for _, levels, period in found) < 2:
        return ()
    return tuple(
        CurveThreshold(written_out(traced.graph, node, subject.function.label), levels, period)
        for node, levels, period in found
    )


def _comparisons(traced: Traced, curves: set[str]) -> list[Watch]:
    variables = traced.graph.variables
    return [
        watch
        for watch in traced.watches
        if watch.kind is Kind.JUMP and watch.levels is not None
        if variables[watch.node] & curves and variables[watch.node] <= {"t", *curves}
    ]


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
