"""A function's graph, traced once for each set of values of the parameters that it takes."""

from collections.abc import Mapping

import numpy as np

from fvphase.analysis.graph import OPAQUE, Graph
from fvphase.analysis.memo import Memo
from fvphase.analysis.tracing.tracer import trace
from fvphase.analysis.watches import watches_of
from fvphase.problem.functions import UserFunction

ROUNDING = ("floor", "ceil", "trunc", "rint", "floor_divide")


class Traced:
    """A graph and what follows from it alone. It is shared, so add nodes only to a copy."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.opaque_nodes = [k for k, node in enumerate(graph.nodes) if node.operation is OPAQUE]
        # Functions with equal signatures do the same, unless they have opaque parts.
        self.signature = tuple(graph.nodes), graph.root
        self.watches = watches_of(graph)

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
                name in variables[k] and nodes[k].name not in ROUNDING
                for k in nodes[index].operands
            )
        ]

    def is_polynomial_in(self, name: str) -> bool:
        """Whether it is a polynomial of low degree in a variable, and so has no feature there."""
        is_watched = any(name in self.graph.variables[watch.node] for watch in self.watches)
        return not is_watched and not self.sampled_nodes(name)


def parameters_taken(function: UserFunction, parameters: Mapping[str, float]) -> dict[str, float]:
    return {name: parameters[name] for name in function.names if name in parameters}


def traced_once(
    function: UserFunction, parameters: Mapping[str, float], memo: Memo, *, named: bool = False
) -> Traced:
    """With `named`, the graph has a node for each parameter, in place of its value."""
    taken = parameters_taken(function, parameters)
    named = named and bool(taken)

    def compute() -> Traced:
        with np.errstate(all="ignore"):
            return Traced(trace(function, taken, named=named))

    return memo.get((function, "graph", named), taken, compute)
