"""Comparisons that depend on curves: integrals, outflows and ODE variables.

In `0 < t - last < 0.01`, with an ODE variable `last`, the times of the pulse are not known before
the run. The stepper follows `t - last` instead, so that no step passes both levels.
"""

from collections.abc import Set
from typing import NamedTuple

import numpy as np

from fvphase.analysis.graph import Graph
from fvphase.analysis.symbolic.level_sets import Feature, LevelSet, is_distinct
from fvphase.analysis.symbolic.to_python import to_python
from fvphase.analysis.symbolic.trace import Trace
from fvphase.analysis.traced_function import TracedFunction
from fvphase.problem.functions import UserFunction


class CurveThreshold(NamedTuple):
    """Something jumps as the function passes a level, or a level plus a multiple of the period."""

    function: UserFunction
    levels: np.ndarray
    period: float = 0.0


def curve_thresholds(traced: TracedFunction, curves: Set[str]) -> tuple[CurveThreshold, ...]:
    """A single level needs none: a step that passes it ends on another branch, and so sees it."""
    if not _comparisons(traced.trace, curves):
        return ()
    trace = traced.trace_with_parameters
    found = [_monotone_form(trace.graph, each) for each in _comparisons(trace, curves)]
    is_periodic = any(period for _, _, period in found)
    if not is_periodic and sum(levels.size for _, levels, _ in found) < 2:
        return ()
    return tuple(
        CurveThreshold(to_python(trace.graph, node, traced.function.label), levels, period)
        for node, levels, period in found
    )


def _comparisons(trace: Trace, curves: Set[str]) -> list[LevelSet]:
    """Those that take a curve, and nothing else but t."""
    variables = trace.graph.variables
    return [
        each
        for each in trace.level_sets
        if each.feature is Feature.JUMP and each.levels is not None
        if variables[each.node] & curves and variables[each.node] <= {"t", *curves}
    ]


def _monotone_form(graph: Graph, comparison: LevelSet) -> tuple[int, np.ndarray, float]:
    """A node, its levels and their period.

    |z| and z % p turn back while z goes on, so their levels are stated as levels of z.
    """
    node = graph.nodes[comparison.node]
    levels = np.asarray(comparison.levels)
    levels = levels[is_distinct(levels)]
    if node.name == "remainder" and (period := graph.constants.get(node.operands[1])):
        return node.operands[0], np.union1d(levels % period, [0.0]), abs(period)
    if node.name == "absolute":
        return node.operands[0], np.union1d(levels, -levels), 0.0
    return comparison.node, levels, 0.0
