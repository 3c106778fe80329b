"""A function as a graph of elementary operations on its arguments."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

# An operation is a ufunc, or one of these.
VARIABLE = "variable"  # data: the name
PARAMETER = "parameter"  # data: the name and the value
NUMBER = "number"  # data: the value
ABOVE = "above"  # 1 where the operand is above the level in data, and else 0
WHERE = "where"  # the second operand where the first is not 0, and else the third
TABLE = "table"  # data: a LookupTable
OPAQUE = "opaque"  # data: a function of arrays, which can only be sampled


class Node(NamedTuple):
    operation: Any
    operands: tuple[int, ...] = ()
    data: Any = None

    @property
    def name(self) -> str:
        return getattr(self.operation, "__name__", self.operation)

    def apply(self, operands: list[Any]) -> Any:
        """The result for these values of the operands. Truth values are 1.0 and 0.0."""
        if self.operation is ABOVE:
            return (operands[0] > self.data) * 1.0
        if self.operation is WHERE:
            return np.where(operands[0] != 0, operands[1], operands[2])
        if self.operation is TABLE or self.operation is OPAQUE:
            return self.data(*operands)
        result = self.operation(*operands)
        return result * 1.0 if result.dtype == bool else result


class Graph:
    """Nodes are known by their index. Each comes after its operands, and stands only once."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.variables: list[frozenset[str]] = []  # that each node depends on
        self.constants: dict[int, float] = {}  # the values of nodes that depend on none
        self.root: int | None = None  # the result, unless it has too many branches to write out
        # For a graph without a root: the last conditions that the tracer decided before it first
        # met each node, with their outcomes.
        self.guards: dict[int, list[tuple[int, bool]]] = {}
        self._index: dict[tuple, int] = {}

    def add(self, operation: Any, operands: tuple[int, ...] = (), data: Any = None) -> int:
        """The index of this node, which is added if it is new."""
        index = self._index.get((operation, operands, data))
        if index is not None:
            return index
        node = Node(operation, operands, data)
        variables = frozenset([data] if operation is VARIABLE else ())
        for operand in operands:
            variables |= self.variables[operand]
        index = len(self.nodes)
        if operation is NUMBER or operation is PARAMETER:
            self.constants[index] = data if operation is NUMBER else data[1]
        elif not variables:
            self.constants[index] = float(node.apply([self.constants[k] for k in operands]))
        self._index[node] = index
        self.nodes.append(node)
        self.variables.append(variables)
        return index

    def copy(self) -> "Graph":
        """A graph to which nodes can be added without changing this one."""
        other = Graph()
        other.nodes, other.variables = list(self.nodes), list(self.variables)
        other.constants, other._index = dict(self.constants), dict(self._index)
        other.root, other.guards = self.root, self.guards
        return other

    def number(self, value: float) -> int:
        return self.add(NUMBER, (), float(value))

    def below(self, tops: Iterable[int]) -> list[int]:
        """These nodes and all that they are made from, in order."""
        found = set(tops)
        pending = list(found)
        while pending:
            for operand in self.nodes[pending.pop()].operands:
                if operand not in found:
                    found.add(operand)
                    pending.append(operand)
        return sorted(found)

    def value(self, top: int, arguments: Mapping[str, Any]) -> Any:
        """A node's values, for arrays of arguments that broadcast."""
        values: dict[int, Any] = {}
        for index in self.below([top]):
            node = self.nodes[index]
            if index in self.constants:
                values[index] = np.float64(self.constants[index])
            elif node.operation is VARIABLE:
                values[index] = arguments[node.data]
            else:
                values[index] = node.apply([values[k] for k in node.operands])
        return values[top]

    def even_operands(self, top: int, coordinate: str) -> list[int]:
        """Each z that varies with the coordinate and enters the node as |z| or an even power.

        The node may have a turning point where such a z is 0.
        """
        found = []
        for node in (self.nodes[index] for index in self.below([top])):
            is_even = node.name == "power" and self.constants.get(node.operands[1], 1) % 2 == 0
            is_square = node.name == "multiply" and node.operands[0] == node.operands[1]
            if is_even or is_square or node.name == "absolute":
                found.append(node.operands[0])
        return [z for z in found if coordinate in self.variables[z]]
