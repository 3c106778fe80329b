"""A node of a graph as a plain Python function."""

import math
from typing import Any

import numpy as np

from fvphase.analysis.graph import ABOVE, NUMBER, PARAMETER, TABLE, VARIABLE, Graph
from fvphase.analysis.tables import LookupTable
from fvphase.problem.functions import UserFunction

_FORMS = {
    "add": "({} + {})",
    "subtract": "({} - {})",
    "multiply": "({} * {})",
    "divide": "({} / {})",
    "floor_divide": "({} // {})",
    "remainder": "({} % {})",
    "power": "({} ** {})",
    "negative": "(-{})",
    "absolute": "abs({})",
    "maximum": "max({}, {})",
    "minimum": "min({}, {})",
    "equal": "(1.0 if {} == {} else 0.0)",
    "where": "({1} if {0} != 0 else {2})",
    "erf": "_math.erf({})",
    "erfc": "_math.erfc({})",
    "gamma": "_math.gamma({})",
    "expit": "(1 / (1 + _np.exp(-{})))",
}
PARTS_OF_A_SPLINE = 32  # straight ones between two knots, since numba cannot call a spline


def to_python(graph: Graph, top: int, label: str) -> UserFunction:
    """A lambda of the variables and parameters that the node takes, which numba can compile."""
    scope: dict[str, Any] = {"_math": math, "_np": np, "__name__": __name__}
    names: list[str] = []
    texts: dict[int, str] = {}

    def as_global(value: Any) -> str:
        name = f"_value{len(scope)}"
        scope[name] = value
        return name

    for index in graph.below([top]):
        node = graph.nodes[index]
        operands: list[str] = [texts[k] for k in node.operands]
        if node.operation is VARIABLE or node.operation is PARAMETER:
            text = node.data if node.operation is VARIABLE else node.data[0]
            names.append(text)
        elif node.operation is NUMBER:
            text = f"({node.data!r})" if math.isfinite(node.data) else as_global(node.data)
        elif node.operation is ABOVE:
            text = f"(1.0 if {operands[0]} > {as_global(node.data)} else 0.0)"
        elif node.operation is TABLE:
            knots, values = map(as_global, _as_arrays(node.data))
            text = f"_np.interp({operands[0]}, {knots}, {values})"
        elif node.name in _FORMS:
            text = _FORMS[node.name].format(*operands)
        else:
            text = f"{as_global(node.data or node.operation)}({', '.join(operands)})"
        texts[index] = text
    function = eval(f"lambda {', '.join(names)}: {texts[top]}", scope)
    return UserFunction(label, function, tuple(names))


def _as_arrays(table: LookupTable) -> tuple[np.ndarray, np.ndarray]:
    """Knots and values between which linear interpolation reproduces the table."""
    knots = table.knots
    if table.jumps:
        knots = np.unique([np.nextafter(knots, -np.inf), knots, np.nextafter(knots, np.inf)])
    elif not _is_piecewise_linear(table):
        knots = np.unique(np.linspace(knots[:-1], knots[1:], PARTS_OF_A_SPLINE + 1))
    return knots, table(knots)


def _is_piecewise_linear(table: LookupTable) -> bool:
    at_middles = table((table.knots[1:] + table.knots[:-1]) / 2)
    return np.allclose(at_middles, (table.values[1:] + table.values[:-1]) / 2, rtol=1e-12, atol=0)
