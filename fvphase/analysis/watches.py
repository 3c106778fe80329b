"""The quantities inside a function whose passing of certain levels makes a feature."""

import enum
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from fvphase.analysis.graph import ABOVE, TABLE, Graph


class Kind(enum.Enum):
    JUMP = enum.auto()
    KINK = enum.auto()
    SWELL = enum.auto()  # exp, tanh and the like change most while their argument is near 0
    SCALE = enum.auto()  # 1/z and log z change as z changes by a factor
    WAVE = enum.auto()

    @property
    def is_sharp(self) -> bool:
        return self in (Kind.JUMP, Kind.KINK)


class Watch(NamedTuple):
    """Something happens as a node comes to exceed one of `levels`, or reaches a multiple."""

    kind: Kind
    node: int
    levels: np.ndarray | None = None
    spacing: float = 0.0

    @property
    def is_sine(self) -> bool:
        return self.kind is Kind.WAVE and self.levels is None

    def rank(self, values: np.ndarray) -> np.ndarray:
        """How many levels lie below each value."""
        if self.levels is None:
            return np.floor(values / self.spacing)
        return np.searchsorted(self.levels, values)


def _both_signs(levels: np.ndarray) -> np.ndarray:
    return np.concatenate([-levels[::-1], levels])


_ZERO = np.zeros(1)
_SWELLS = _both_signs(np.array([0.5, 2, 5, 10, 18, 36]))
_EXPONENTS = np.union1d(_SWELLS, _both_signs(np.array([72.0, 144, 288, 750])))
_SCALES = _both_signs(4.0 ** np.arange(-120, 500))
_FEW_SCALES = _both_signs(4.0 ** np.arange(-4, 7))
_HIGH_POWER = 5
_SMOOTH = {"add", "subtract", "multiply", "negative", "equal", "where", "radians", "degrees"}
_SMOOTH |= {"deg2rad", "rad2deg", "variable", "opaque"}


def watches_of(graph: Graph) -> list[Watch]:
    """The watches of all that the result is made from, innermost first."""
    found: list[Watch] = []
    thresholds = defaultdict(list)
    for index in range(len(graph.nodes)) if graph.root is None else graph.below([graph.root]):
        node = graph.nodes[index]
        if node.operation is ABOVE:
            thresholds[node.operands[0]].append(node.data)
        elif node.name not in _SMOOTH and graph.variables[index]:
            found += _watches_at(graph, index)
    found += [Watch(Kind.JUMP, z, np.unique(levels)) for z, levels in thresholds.items()]
    return [watch for watch in found if graph.variables[watch.node]]


def _watches_at(graph: Graph, index: int) -> list[Watch]:
    node = graph.nodes[index]
    name, z = node.name, node.operands[0]
    if node.operation is TABLE:
        table = node.data
        corners = np.nextafter(table.corners, -np.inf)
        if table.jumps:  # the knot itself may belong to either side
            return [Watch(Kind.JUMP, z, np.union1d(corners, table.corners))]
        return [Watch(Kind.KINK, z, corners), Watch(Kind.WAVE, z, table.bends)]
    if name in ("floor", "ceil", "trunc", "rint", "floor_divide"):
        return [Watch(Kind.JUMP, index, spacing=1.0)]
    if name == "remainder":
        return [Watch(Kind.JUMP, graph.add(np.floor_divide, node.operands), spacing=1.0)]
    if name in ("maximum", "minimum"):
        return [Watch(Kind.KINK, graph.add(np.subtract, node.operands), _ZERO)]
    if name == "absolute":
        return [Watch(Kind.KINK, z, _ZERO)]
    if name in ("sin", "cos", "tan"):
        return [Watch(Kind.WAVE, z, spacing=np.pi / 2)]
    if name == "divide":
        return [_scales_of(graph, node.operands[1])]
    if name in ("log", "log2", "log10", "log1p", "sqrt", "cbrt"):
        return [_scales_of(graph, z)]
    if name == "power":
        return _watches_of_power(graph, z, node.operands[1])
    if name == "arctan":
        return [Watch(Kind.SWELL, z, _both_signs(3.0 ** np.arange(10)))]
    levels = _EXPONENTS if name == "exp" else _SWELLS
    return [Watch(Kind.SWELL, operand, levels) for operand in node.operands]


def _scales_of(graph: Graph, z: int) -> Watch:
    # An exponential runs through every scale, and has a watch of its own.
    names = {graph.nodes[k].name for k in graph.below([z]) if graph.variables[k]}
    return Watch(Kind.SCALE, z, _FEW_SCALES if names & {"exp", "cosh", "sinh"} else _SCALES)


def _watches_of_power(graph: Graph, base: int, exponent: int) -> list[Watch]:
    power = graph.constants.get(exponent)
    if power is None:
        logarithm = graph.add(np.multiply, (exponent, graph.add(np.log, (base,))))
        return [Watch(Kind.SWELL, logarithm, _EXPONENTS), _scales_of(graph, base)]
    found = [] if power >= 0 and power % 1 == 0 else [_scales_of(graph, base)]
    if abs(power) >= _HIGH_POWER:
        found.append(Watch(Kind.WAVE, base, _both_signs(np.exp(_SWELLS / abs(power)))))
    return found
