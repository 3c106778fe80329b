"""Whether a function is linear in some of its arguments."""

from collections.abc import Collection

import numpy as np

from fvphase.analysis.graph import VARIABLE, WHERE, Graph
from fvphase.analysis.tracing.tracer import trace
from fvphase.problem.functions import UserFunction
from fvphase.problem.problem import Problem

NOT_POLYNOMIAL = 2


def is_affine(problem: Problem, function: UserFunction, names: Collection[str]) -> bool:
    """Whether it is surely a + Σ bₖ nameₖ, where a and each b take none of these names."""
    with np.errstate(all="ignore"):
        graph = trace(function, problem.model.parameters)
    return graph.root is not None and _degree(graph, graph.root, names) <= 1


def _degree(graph: Graph, top: int, names: Collection[str]) -> int:
    degrees: dict[int, int] = {}
    for index in graph.below([top]):
        operation, operands, data = graph.nodes[index]
        of = [degrees[operand] for operand in operands]
        if operation is VARIABLE:
            degrees[index] = int(data in names)
        elif not any(of):
            degrees[index] = 0
        elif operation in (np.add, np.subtract, np.negative) or (operation is WHERE and not of[0]):
            degrees[index] = max(of)
        elif operation is np.multiply or (operation is np.divide and not of[1]):
            degrees[index] = sum(of)
        else:
            degrees[index] = NOT_POLYNOMIAL
    return degrees[top]
