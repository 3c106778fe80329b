"""Interval arithmetic: bounds on a node's values while its variables range over intervals.

The bounds are not rounded outward, and are too wide where a variable occurs twice, as in x - x.
An operation without an entry in `_RULES` is taken to be monotone.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from fvphase.analysis.graph import VARIABLE, Graph, Node

Interval: TypeAlias = tuple[Any, Any]  # the least and the greatest: numbers, or arrays of them
ANYTHING: Interval = (np.float64(-np.inf), np.float64(np.inf))
_DOMAINS = {
    **dict.fromkeys(("sqrt", "log", "log2", "log10"), (0, np.inf)),
    **dict.fromkeys(("arcsin", "arccos", "arctanh"), (-1, 1)),
    "log1p": (-1, np.inf),
}


def enclose(graph: Graph, order: list[int], ranges: Mapping[str, Interval]) -> Interval:
    """The range of the last node of `order`, which lists all that it is made from."""
    return enclose_each(graph, order, ranges)[order[-1]]


def enclose_each(
    graph: Graph, order: list[int], ranges: Mapping[str, Interval]
) -> dict[int, Interval]:
    """The range of every node of `order`. A variable without a range can have any value."""
    found: dict[int, Interval] = {}
    for index in order:
        node = graph.nodes[index]
        if index in graph.constants:
            value = np.float64(graph.constants[index])
            found[index] = value, value
        elif node.operation is VARIABLE:
            found[index] = ranges.get(node.data, ANYTHING)
        else:
            rule = _RULES.get(node.name, _monotone)
            found[index] = rule(node, *(found[operand] for operand in node.operands))
    return found


def _is_one_value(a: Interval) -> bool:
    """Whether both ends are one object, as those of a constant are."""
    return a[0] is a[1]


def _hull(first: Any, second: Any) -> Interval:
    return np.fmin(first, second), np.fmax(first, second)


def _monotone(node: Node, *operands: Interval) -> Interval:
    """Exact for what is monotone in all its operands at once, and a guess for anything else."""
    ends = [[operand[end] for operand in operands] for end in (0, 1)]
    if node.name in _DOMAINS:
        ends = [[np.clip(end[0], *_DOMAINS[node.name])] for end in ends]
    return _hull(node.apply(ends[0]), node.apply(ends[1]))


def _corners(operation: Callable[..., Any], a: Interval, b: Interval) -> Interval:
    """Exact for an operation that is monotone in each operand while the other is fixed."""
    lower, upper = _hull(operation(a[0], b[0]), operation(a[1], b[0]))
    if _is_one_value(b):
        return lower, upper
    others = _hull(operation(a[0], b[1]), operation(a[1], b[1]))
    return np.fmin(lower, others[0]), np.fmax(upper, others[1])


def _multiply(node: Node, a: Interval, b: Interval) -> Interval:
    if node.operands[0] == node.operands[1]:
        lower, upper = _absolute(node, a)
        return lower * lower, upper * upper
    lower, upper = _corners(np.multiply, a, b)
    is_zero = ((a[0] == 0) & (a[1] == 0)) | ((b[0] == 0) & (b[1] == 0))  # even times infinity
    return np.where(is_zero, 0, lower), np.where(is_zero, 0, upper)


def _floor_divide(a: Any, b: Any) -> Any:
    return np.where(np.isinf(a), a / b, a // b)


def _divide(node: Node, a: Interval, b: Interval) -> Interval:
    lower, upper = _corners(np.divide if node.name == "divide" else _floor_divide, a, b)
    if _is_one_value(b):
        return lower, upper
    has_pole = (b[0] < 0) & (b[1] >= 0) & ((a[0] != 0) | (a[1] != 0))
    return np.where(has_pole, -np.inf, lower), np.where(has_pole, np.inf, upper)


def _absolute(node: Node, a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _power(node: Node, a: Interval, b: Interval) -> Interval:
    is_whole_number = _is_one_value(b) and not np.ndim(b[0]) and b[0] % 1 == 0
    if not is_whole_number:  # so the base cannot be negative
        return _corners(np.power, (np.maximum(a[0], 0), np.maximum(a[1], 0)), b)
    if b[0] % 2 == 0:
        return _corners(np.power, _absolute(node, a), b)
    lower, upper = _corners(np.power, a, b)
    has_pole = (b[0] < 0) & (a[0] < 0) & (a[1] >= 0)
    return np.where(has_pole, -np.inf, lower), np.where(has_pole, np.inf, upper)


def _remainder(node: Node, a: Interval, b: Interval) -> Interval:
    lower, upper = _corners(np.remainder, a, b)
    first, last = _corners(_floor_divide, a, b)
    wraps = first != last
    return np.where(wraps, np.minimum(b[0], 0), lower), np.where(wraps, np.maximum(b[1], 0), upper)


def _sine(node: Node, a: Interval) -> Interval:
    lower, upper = _hull(node.operation(a[0]), node.operation(a[1]))
    crest = 0.25 if node.name == "sin" else 0.0
    # In periods after a crest: crests are at whole numbers, and troughs halfway between.
    first, last = a[0] / (2 * np.pi) - crest, a[1] / (2 * np.pi) - crest
    return (
        np.where(np.floor(first + 0.5) != np.floor(last + 0.5), -1, lower),
        np.where(np.floor(first) != np.floor(last), 1, upper),
    )


def _equal(node: Node, a: Interval, b: Interval) -> Interval:
    always = (a[0] == b[1]) & (a[1] == b[0])
    possibly = (a[0] <= b[1]) & (b[0] <= a[1])
    return np.where(always, 1.0, 0.0), np.where(possibly, 1.0, 0.0)


def _where(node: Node, test: Interval, a: Interval, b: Interval) -> Interval:
    always = (test[0] > 0) | (test[1] < 0)
    never = (test[0] == 0) & (test[1] == 0)
    return (
        np.where(always, a[0], np.where(never, b[0], np.fmin(a[0], b[0]))),
        np.where(always, a[1], np.where(never, b[1], np.fmax(a[1], b[1]))),
    )


_RULES: dict[str, Callable[..., Interval]] = {
    "add": lambda node, a, b: (a[0] + b[0], a[1] + b[1]),
    "subtract": lambda node, a, b: (a[0] - b[1], a[1] - b[0]),
    "multiply": _multiply,
    "divide": _divide,
    "floor_divide": _divide,
    "remainder": _remainder,
    "power": _power,
    "absolute": _absolute,
    "cosh": lambda node, a: _monotone(node, _absolute(node, a)),
    "sin": _sine,
    "cos": _sine,
    "equal": _equal,
    "where": _where,
    "table": lambda node, a: node.data.range_over(*a),
}
