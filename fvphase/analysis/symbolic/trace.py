"""A function's graph, traced once for each set of values of the parameters that it takes."""

from collections.abc import Mapping

import numpy as np

from fvphase.analysis.graph import OPAQUE, Graph
from fvphase.analysis.memo import Memo
from fvphase.analysis.symbolic.level_sets import ROUNDING_OPERATIONS, level_sets_of
from fvphase.analysis.tracing.tracer import trace
from fvphase.problem.functions import UserFunction


class Trace:
    """A graph and what follows from it alone. It is shared, so add nodes only to a copy."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.opaque_nodes = [k for k, node in enumerate(graph.nodes) if node.operation is OPAQUE]
        # Two functions whose complete graphs have equal signatures do the same.
        self.signature = tuple(graph.nodes), graph.root
        self.level_sets = level_sets_of(graph)

    @property
    def is_complete(self) -> bool:
        """Whether the graph is one expression that says all there is to the function."""
        return self.graph.root is not None and not self.opaque_nodes

    def sampled_nodes(self, name: str) -> list[int]:
        """The opaque nodes that can change at any value of a variable.

        One that takes only a rounded number changes only where that does, which the graph shows.
        """
        nodes, variables = self.graph.nodes, self.graph.variables
        return [
            index
            for index in self.opaque_nodes
            if any(
                name in variables[k] and nodes[k].name not in ROUNDING_OPERATIONS
                for k in nodes[index].operands
            )
        ]

    def is_polynomial_in(self, name: str) -> bool:
        """Whether it is a polynomial of low degree in a variable, and so has no feature there."""
        has_level_set = any(name in self.graph.variables[each.node] for each in self.level_sets)
        return not has_level_set and not self.sampled_nodes(name)


def parameters_taken(function: UserFunction, parameters: Mapping[str, float]) -> dict[str, float]:
    return {name: parameters[name] for name in function.names if name in parameters}


def trace_once(
    function: UserFunction, parameters: Mapping[str, float], memo: Memo, *, named: bool = False
) -> Trace:
    """With `named`, the graph has a node for each parameter, in place of its value."""
    taken = parameters_taken(function, parameters)
    named = named and bool(taken)

    def compute() -> Trace:
        with np.errstate(all="ignore"):
            return Trace(trace(function, taken, named=named))

    return memo.get((function, "graph", named), taken, compute)
