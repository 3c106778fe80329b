"""The level sets at which a function may jump, have a kink or change quickly.

Every such feature comes from one operation, while its operand is near certain values: `abs(z)` has
a kink at z = 0, and `tanh(z)` changes while |z| is small. So a feature is found, however narrow it
is, by finding where z takes those values. Polynomials of low degree have no features.
"""

import enum
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from fvphase.analysis.graph import ABOVE, TABLE, Graph

ROUND_OFF = 1e-13  # numbers that differ by less than this fraction are taken to be one
TINY = 1e-300  # and so are those that differ by less than this, such as 0 and the next float
ROUNDING_OPERATIONS = ("floor", "ceil", "trunc", "rint", "floor_divide")
SINES = ("sin", "cos", "tan")


class Feature(enum.Enum):
    JUMP = enum.auto()
    KINK = enum.auto()
    TRANSITION = enum.auto()  # exp, tanh and the like change most while their operand is near 0
    POWER_LAW = enum.auto()  # 1/z, log z and roots change as z changes by a factor
    BEND = enum.auto()  # a smooth feature at known levels, as of a table or a high power
    OSCILLATION = enum.auto()  # a sine, which has a crest or a zero at each level

    @property
    def is_sharp(self) -> bool:
        return self in (Feature.JUMP, Feature.KINK)


class LevelSet(NamedTuple):
    """The points at which a node comes to exceed one of `levels`.

    Without `levels`, those at which it reaches a multiple of `spacing`.
    """

    feature: Feature
    node: int
    levels: np.ndarray | None = None
    spacing: float = 0.0

    def band(self, values: np.ndarray) -> np.ndarray:
        """For each value of the node, the number of the band between levels in which it lies."""
        if self.levels is None:
            return np.floor(values / self.spacing)
        return np.searchsorted(self.levels, values)


def zeros_of(node: int, feature: Feature = Feature.JUMP) -> LevelSet:
    return LevelSet(feature, node, np.zeros(1))


def both_signs(levels: np.ndarray) -> np.ndarray:
    return np.concatenate([-levels[::-1], levels])


def is_distinct(ordered: np.ndarray) -> np.ndarray:
    """Whether each number differs from the one before by more than round-off."""
    return np.diff(ordered, prepend=-np.inf) > ROUND_OFF * np.abs(ordered) + TINY


# Each level is about twice the last, out to where exp(-z) is lost in the round-off of 1.
_TRANSITION_LEVELS = both_signs(np.array([0.5, 2, 5, 10, 18, 36]))
# A large factor can lift an exponential's tail, so its levels go on to where it underflows.
_EXPONENT_LEVELS = np.union1d(_TRANSITION_LEVELS, both_signs(np.array([72, 144, 288, 750])))
_ARCTAN_LEVELS = both_signs(3.0 ** np.arange(10))  # it nears its limits only as 1/z does
_POWER_LAW_LEVELS = both_signs(4.0 ** np.arange(-120, 500))  # from 1e-72 to 1e300
# An exponential runs through all of those, and has levels of its own, so it needs few of them.
_FEW_POWER_LAW_LEVELS = both_signs(4.0 ** np.arange(-4, 7))
_HIGH_POWER = 5  # from which z^p is treated as exp(p log z), with a transition at |z| = 1
_FEATURELESS = {
    *("add", "subtract", "multiply", "negative", "radians", "degrees", "deg2rad", "rad2deg"),
    *("equal", "where", "variable", "opaque"),
}


def level_sets_of(graph: Graph) -> list[LevelSet]:
    """Those of every operation that the result is made from. Some add a node to the graph."""
    found: list[LevelSet] = []
    thresholds = defaultdict(list)
    used = range(len(graph.nodes)) if graph.root is None else graph.below([graph.root])
    for index in used:
        node = graph.nodes[index]
        if node.operation is ABOVE:
            thresholds[node.operands[0]].append(node.data)
        elif node.name not in _FEATURELESS and graph.variables[index]:
            found += _of_operation(graph, index)
    found += [LevelSet(Feature.JUMP, z, np.unique(levels)) for z, levels in thresholds.items()]
    return [level_set for level_set in found if graph.variables[level_set.node]]


def _of_operation(graph: Graph, index: int) -> list[LevelSet]:
    node = graph.nodes[index]
    name, z = node.name, node.operands[0]
    if node.operation is TABLE:
        table = node.data
        just_below = np.nextafter(table.corners, -np.inf)
        if table.jumps:  # the knot itself may belong to either side
            return [LevelSet(Feature.JUMP, z, np.union1d(just_below, table.corners))]
        return [LevelSet(Feature.KINK, z, just_below), LevelSet(Feature.BEND, z, table.bends)]
    if name in ROUNDING_OPERATIONS:
        return [LevelSet(Feature.JUMP, index, spacing=1.0)]
    if name == "remainder":
        return [LevelSet(Feature.JUMP, graph.add(np.floor_divide, node.operands), spacing=1.0)]
    if name in ("maximum", "minimum"):
        return [zeros_of(graph.add(np.subtract, node.operands), Feature.KINK)]
    if name == "absolute":
        return [zeros_of(z, Feature.KINK)]
    if name in SINES:
        return [LevelSet(Feature.OSCILLATION, z, spacing=np.pi / 2)]
    if name == "divide":
        return [_power_law_in(graph, node.operands[1])]
    if name in ("log", "log2", "log10", "log1p", "sqrt", "cbrt"):
        return [_power_law_in(graph, z)]
    if name == "power":
        return _of_power(graph, z, node.operands[1])
    if name == "arctan":
        return [LevelSet(Feature.TRANSITION, z, _ARCTAN_LEVELS)]
    levels = _EXPONENT_LEVELS if name == "exp" else _TRANSITION_LEVELS
    return [LevelSet(Feature.TRANSITION, operand, levels) for operand in node.operands]


def _power_law_in(graph: Graph, z: int) -> LevelSet:
    operations = {graph.nodes[k].name for k in graph.below([z]) if graph.variables[k]}
    is_exponential = not operations.isdisjoint({"exp", "cosh", "sinh"})
    levels = _FEW_POWER_LAW_LEVELS if is_exponential else _POWER_LAW_LEVELS
    return LevelSet(Feature.POWER_LAW, z, levels)


def _of_power(graph: Graph, base: int, exponent: int) -> list[LevelSet]:
    power = graph.constants.get(exponent)
    if power is None:
        log_of_result = graph.add(np.multiply, (exponent, graph.add(np.log, (base,))))
        transition = LevelSet(Feature.TRANSITION, log_of_result, _EXPONENT_LEVELS)
        return [transition, _power_law_in(graph, base)]
    is_polynomial = power >= 0 and power % 1 == 0
    found = [] if is_polynomial else [_power_law_in(graph, base)]
    if abs(power) >= _HIGH_POWER:
        levels = both_signs(np.exp(_TRANSITION_LEVELS / abs(power)))
        found.append(LevelSet(Feature.BEND, base, levels))
    return found
