"""A copy of a function and of every value that it can read, which compares by value.

The snapshot is both the key of the cache and the only input of the compiler, so compiled code
cannot depend on anything that the key leaves out.
"""

import enum
import functools
from collections import OrderedDict
from collections.abc import Hashable, Iterable
from contextlib import suppress
from types import BuiltinFunctionType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fvphase.closures.isolation import IsolatedFunction, Isolator
from fvphase.closures.packages import in_library
from fvphase.closures.reads import captured, names_in
from fvphase.closures.walker import IMMUTABLE
from fvphase.closures.wrappers import Wrapping, unwrap
from fvphase.compiler import bytecode
from fvphase.compiler.constants import entry_name

_NUMBERS = (int, float, np.integer, np.floating)
_SCALARS = {int, float, bool, str, type(None)}  # a subclass may have its own arithmetic
_LIBRARY_SCALARS = (np.integer, np.floating, np.bool_, np.str_, enum.IntEnum, enum.StrEnum)
_LONGEST_TUPLE = 32  # longer ones compile much faster as arrays
# A snapshot is taken before each run, so its size is bounded. Attributes can lead on for ever, as
# in `table.T.T.T`, or to a whole application. A function that uses what is left out runs in Python.
_DEEPEST = 12
_MOST_NODES = 2000
_MOST_ENTRIES = 256  # of one dict


class ValueKind(enum.IntEnum):
    CONSTANT = enum.auto()  # data: the type, the repr and (unless it is a float) the value
    ARRAY = enum.auto()  # data: the items' types if it was a list, the shape, dtype and bytes
    TUPLE = enum.auto()  # data: the fields of a named tuple; links: the items
    FUNCTION = enum.auto()  # data: a bytecode.CodeSummary; links: globals, cells and defaults
    PARTIAL = enum.auto()  # links: the function, then arguments by position or by name
    DICT = enum.auto()  # data: why it may not compile; links: entries
    OBJECT = enum.auto()  # data: why it may not compile; links: attributes
    UNKNOWN = enum.auto()  # data: why it does not compile


class ValueNode(NamedTuple):
    kind: ValueKind
    data: Any = None
    links: tuple[tuple[Any, int], ...] = ()  # each with the index of another node


Snapshot: TypeAlias = tuple[ValueNode, ...]  # the first node is the function itself


def snapshot(function: Any) -> Snapshot:
    walk = _Walk()
    try:
        walk.add(function, "self", 0)
        walk.follow_attributes()
    except Exception:  # looking at an object can run any code of its class
        return (ValueNode(ValueKind.UNKNOWN, "it uses an object that cannot be inspected"),)
    return tuple(walk.nodes)


class _Walk:
    def __init__(self) -> None:
        self.nodes: list[ValueNode] = []
        # By id. It holds the values too, so that their ids are not reused.
        self._seen: dict[tuple[int, bool], tuple[int, Any]] = {}
        # Each object's index, the object, its depth, and the attributes that have been taken.
        self._objects: list[tuple[int, Any, int, set[str]]] = []
        self._attributes: set[str] = set()

    def add(self, value: Any, name: str, depth: int, as_self: bool = False) -> int:
        """The index of the value's node. `as_self` asks for a callable object's attributes."""
        index = len(self.nodes)
        if type(value) in _SCALARS or isinstance(value, _LIBRARY_SCALARS):
            self.nodes.append(_constant(value))  # equal numbers may or may not be one object
            return index
        if (id(value), as_self) in self._seen:
            return self._seen[id(value), as_self][0]
        self._seen[id(value), as_self] = index, value
        self.nodes.append(ValueNode(ValueKind.UNKNOWN, "it reads too many objects"))
        if depth <= _DEEPEST and index <= _MOST_NODES:
            node = None if as_self else self._describe(value, name, depth + 1)
            if node is None:
                node = ValueNode(ValueKind.OBJECT, _likely_obstacle(value, name))
                self._objects.append((index, value, depth + 1, set()))
            self.nodes[index] = node
        return index

    def follow_attributes(self) -> None:
        """Take from each object every attribute that any code names, as objects get passed on."""
        size = 0
        while size < len(self._attributes):
            size = len(self._attributes)
            for index, value, depth, taken in self._objects:  # `_link` appends to it
                names = sorted(self._attributes - taken)
                taken.update(names)
                if links := self._link(_attributes(value, names), depth):
                    node = self.nodes[index]
                    self.nodes[index] = ValueNode(node.kind, node.data, node.links + links)

    def _describe(self, value: Any, name: str, depth: int) -> ValueNode | None:
        """The value's node, or None if only its attributes can be compiled."""
        if isinstance(value, ModuleType):
            return None
        if type(value) is np.ufunc:  # the commonest, so first
            return ValueNode(ValueKind.CONSTANT, (np.ufunc, "", value))
        if isinstance(value, FunctionType) and not in_library(value):
            return self._function(value, depth)
        if type(value) is np.ndarray:
            return _array(value, name)
        if type(value) in (list, tuple) or (isinstance(value, tuple) and hasattr(value, "_fields")):
            return self._sequence(value, name, depth)
        if type(value) in (dict, OrderedDict, MappingProxyType) and len(value) <= _MOST_ENTRIES:
            keys = [key for key in value if type(key) in (str, int, float, bool)]
            if len(keys) == len(value):
                links = tuple(
                    [(entry_name(k), self.add(value[k], f"{name}[{k!r}]", depth)) for k in keys]
                )
                return ValueNode(ValueKind.DICT, _uses(value, name), links)
        if wrapper := unwrap(value):
            if wrapper.kind is Wrapping.PARTIAL:
                bound = [*enumerate(wrapper.arguments), *wrapper.keywords.items()]
                links = self._link([(name, wrapper.function), *bound], depth)
                return ValueNode(ValueKind.PARTIAL, None, links)
            if wrapper.kind is Wrapping.METHOD:
                function = self.add(wrapper.function, name, depth)
                owner = self.add(wrapper.arguments[0], name, depth, as_self=True)
                return ValueNode(ValueKind.PARTIAL, None, ((name, function), (0, owner)))
            converts_result = wrapper.kind is Wrapping.VECTORIZE and value.otypes
            return None if converts_result else self._describe(wrapper.function, name, depth)
        if _is_library_constant(value):
            return ValueNode(ValueKind.CONSTANT, (type(value), "", value))
        if callable(value) and not isinstance(value, type) and not in_library(type(value)):
            return self._describe(value.__call__, name, depth)
        return None

    def _function(self, function: FunctionType, depth: int) -> ValueNode:
        code = bytecode.read(function.__code__)
        if code.obstacle:
            return ValueNode(ValueKind.UNKNOWN, code.obstacle)
        self._attributes.update(names_in(function.__code__).attributes)
        links = [
            ((where, name), self.add(value, name, depth))
            for where, name, value in captured(function)
        ]
        return ValueNode(ValueKind.FUNCTION, code, tuple(links))

    def _sequence(self, items: list | tuple, name: str, depth: int) -> ValueNode:
        is_record = hasattr(items, "_fields")
        is_long = len(items) > _LONGEST_TUPLE and not is_record
        types = set(map(type, items))
        if is_long or (isinstance(items, list) and np.ndarray not in types):
            with suppress(ValueError, TypeError):  # ragged
                if (array := np.array(items)).dtype.kind in "biuf":
                    return _array(array, name, _item_types(items))
        if is_long:
            return ValueNode(ValueKind.UNKNOWN, _uses(items, name))
        if not is_record and len(types) > 1 and all(issubclass(t, _NUMBERS) for t in types):
            # numba cannot loop over mixed types.
            items = [np.float64(i) if isinstance(i, np.generic) else float(i) for i in items]
        links = self._link([("item", item) for item in items], depth)
        fields = getattr(items, "_fields", None)
        return ValueNode(ValueKind.TUPLE, None if fields is None else tuple(fields), links)

    def _link(self, items: Iterable[tuple[Any, Any]], depth: int) -> tuple[tuple[Any, int], ...]:
        return tuple([(name, self.add(value, str(name), depth)) for name, value in items])


def _constant(value: Any) -> ValueNode:
    # By repr, since 0.0 == -0.0 and nan != nan.
    if isinstance(value, (float, np.floating)):
        kind = np.float64 if isinstance(value, np.floating) else float
        return ValueNode(ValueKind.CONSTANT, (kind, repr(float(value)), None))
    return ValueNode(ValueKind.CONSTANT, (type(value), "", value))


def _item_types(items: Any) -> frozenset[type]:
    found = frozenset(map(type, items))
    if found.isdisjoint((list, tuple)):
        return found
    rows = [_item_types(row) for row in items if type(row) in (list, tuple)]
    return found.union(*rows) - {list, tuple}


def _array(array: np.ndarray, name: str, items: frozenset[type] | None = None) -> ValueNode:
    if array.dtype.kind not in "biufc":
        return ValueNode(ValueKind.UNKNOWN, f"it uses `{name}`, an array of {array.dtype}")
    if not array.shape:
        return _constant(array[()])
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    return ValueNode(ValueKind.ARRAY, (items, array.shape, array.dtype, array.tobytes()))


def _attributes(value: Any, names: list[str]) -> list[tuple[str, Any]]:
    if isinstance(value, ModuleType):  # getattr would import lazy submodules, or warn
        return [(name, vars(value)[name]) for name in names if name in vars(value)]
    found = []
    for name in names:
        with suppress(Exception):  # a property can raise anything
            found.append((name, _attribute(value, name)))
    return found


def _attribute(value: Any, name: str) -> Any:
    """A property is tried on an isolated copy, since the run may never read it.

    A result that is neither immutable nor an array is then read again, from the original.
    """
    if type(getattr(type(value), name, None)) is property and not in_library(value):
        getter = functools.partial(getattr(type(value), name).fget, value)
        found = IsolatedFunction(getter, Isolator())()
        if type(found) in IMMUTABLE or type(found) is np.ndarray:
            return found
    return getattr(value, name)


def _is_library_constant(value: Any) -> bool:
    """Whether it holds none of the user's data, so that numba can be handed the thing itself."""
    if isinstance(value, BuiltinFunctionType):
        return value.__self__ is None or isinstance(value.__self__, ModuleType)
    if isinstance(value, type):
        return in_library(value)
    simple = (FunctionType, type(np.where), np.dtype, complex, range, enum.Enum)
    return isinstance(value, simple) and isinstance(value, Hashable)


def _likely_obstacle(value: Any, name: str) -> str:
    """Why it may not compile: only attributes do, and this object may be called or indexed."""
    if isinstance(value, ModuleType):
        return ""
    for_attributes = not callable(value) and not hasattr(value, "__getitem__")
    if for_attributes or isinstance(value, type) or not in_library(type(value)):
        return ""
    return _uses(value, name)


def _uses(value: Any, name: str) -> str:
    return f"it uses `{name}` ({type(value).__name__})"
