"""Whether a function is linear in some of its arguments, or 0 wherever they are."""

from collections.abc import Collection, Mapping

import numpy as np

from fvphase.analysis.graph import VARIABLE, WHERE, Graph
from fvphase.analysis.samples.points import MULTIPLES, ProbePoints
from fvphase.analysis.symbolic.intervals import Interval, enclose
from fvphase.analysis.symbolic.trace import Trace

NONLINEAR = 2  # stands for any degree but 0 and 1, and for what is no polynomial
SAMPLES, SAMPLED_DECADES = 64, 12  # the decades are those of the other state variables
DENSITIES = np.array([1, 0, 1e-30, 1e-6, 3, 1e6, 1e30])  # multiples of the density's size
TOLERANCE = 1e-12  # relative: the round-off of a long expression


def degrees_in(trace: Trace, names: Collection[str]) -> set[int] | None:
    """The degrees of the function's terms in these variables, or None if the graph cannot tell.

    They are {1} for `-k * u`, {0, 1} for `1 - u`, and none for the number 0.
    """
    graph = trace.graph
    if graph.root is None or any(graph.variables[k] & set(names) for k in trace.opaque_nodes):
        return None
    degrees: dict[int, set[int]] = {}
    for index in graph.below([graph.root]):
        if graph.variables[index].isdisjoint(names):
            value = graph.constants.get(index, 1.0)
            is_no_term = value == 0 or np.isnan(value)  # NaN stands for a branch that raises
            degrees[index] = set() if is_no_term else {0}
        else:
            degrees[index] = _degrees_of(graph, index, degrees)
    return degrees[graph.root]


def _degrees_of(graph: Graph, index: int, known: Mapping[int, set[int]]) -> set[int]:
    operation, operands, _ = graph.nodes[index]
    of = [known[operand] for operand in operands]
    if operation is VARIABLE:
        return {1}
    if operation in (np.add, np.subtract, np.negative):
        return set().union(*of)
    if operation is WHERE and of[0] <= {0}:
        return of[1] | of[2]
    if operation is np.multiply:
        return {min(a + b, NONLINEAR) for a in of[0] for b in of[1]}
    if operation is np.divide and of[1] == {0}:
        return of[0]
    if operation is np.power and graph.constants.get(operands[1]) == 1:
        return of[0]
    return {NONLINEAR}


def seems_proportional(points: ProbePoints, parameters: Mapping[str, float]) -> bool:
    """Whether it is proportional to its density at scattered points, with states of all sizes."""
    function = points.function
    point = points.scattered(points.variables, SAMPLES, SAMPLED_DECADES)
    u = points.size("u") * DENSITIES[:, None]
    values = points.values_or_nan({**point, **parameters, **function.own(u)})
    return bool(np.allclose(values, values[0] * DENSITIES[:, None], TOLERANCE, atol=1e-300))


def switched_on(parameters: Mapping[str, float]) -> dict[str, float]:
    """The parameters, with another value for each that is 0."""
    return {name: value or MULTIPLES.item(0) for name, value in parameters.items()}


def is_moment(points: ProbePoints, axis: str, power: float) -> bool:
    """Whether it is a constant times x^power times the density, along a typical line."""
    x = points.scales.grid[axis].centers
    u = points.size("u") * np.array([[1e-3], [1.0], [1e3]])
    densities = dict.fromkeys(filter(points.is_density, points.variables), u)
    values = points.values_or_nan(points.typical() | {axis: x} | densities)
    ratios = values / ((x / x[-1]) ** power * u)
    return bool(ratios[0, 0] != 0 and np.allclose(ratios, ratios[0, 0], TOLERANCE, atol=0))


def vanishes_without(trace: Trace, names: Collection[str], ranges: Mapping[str, Interval]) -> bool:
    """Whether interval arithmetic proves the function to be 0 wherever these variables are."""
    graph, zero = trace.graph, np.float64(0)
    if graph.root is None or trace.opaque_nodes:
        return False
    ranges = {**ranges, **dict.fromkeys(names, (zero, zero))}
    lower, upper = enclose(graph, graph.below([graph.root]), ranges)
    return bool(lower == 0 == upper)
