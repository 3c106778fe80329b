"""A copy of a function and of every value that it can read, which compares by value.

The snapshot is both the key of the cache and the only input of the compiler, so compiled code
cannot depend on anything that the key leaves out.
"""

import enum
import functools
import sys
from collections import OrderedDict
from collections.abc import Hashable, Iterable
from contextlib import suppress
from types import BuiltinFunctionType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fvphase.compiler import bytecode
from fvphase.compiler.constants import entry_name

_LIBRARIES = sys.stdlib_module_names | {"numba", "numpy", "pandas", "scipy", "xarray"}
_NUMBERS = (int, float, np.integer, np.floating)
_SCALARS = {int, float, bool, str, type(None)}  # a subclass may have its own arithmetic
_LIBRARY_SCALARS = (np.integer, np.floating, np.bool_, np.str_, enum.IntEnum, enum.StrEnum)
_LONGEST_TUPLE = 32  # longer ones compile much faster as arrays
# Attributes can lead on for ever (`table.T.T.T`) or to a whole application.
_DEEPEST = 12
_MOST_NODES = 2000
_MOST_ENTRIES = 256


class Kind(enum.IntEnum):
    CONSTANT = enum.auto()  # data: the type, the repr and (unless it is a float) the value
    ARRAY = enum.auto()  # data: the items' types if it was a list, the shape, dtype and bytes
    TUPLE = enum.auto()  # data: the fields of a named tuple; links: the items
    FUNCTION = enum.auto()  # data: a bytecode.Code; links: globals, cells and defaults
    PARTIAL = enum.auto()  # links: the function, then arguments by position or by name
    DICT = enum.auto()  # data: why it may not compile; links: entries
    OBJECT = enum.auto()  # data: why it may not compile; links: attributes
    UNKNOWN = enum.auto()  # data: why it does not compile


class Node(NamedTuple):
    kind: Kind
    data: Any = None
    links: tuple[tuple[Any, int], ...] = ()  # each with the index of another node


Snapshot: TypeAlias = tuple[Node, ...]  # the first node is the function itself


def snapshot(function: Any) -> Snapshot:
    walk = _Walk()
    try:
        walk.add(function, "self", 0)
        walk.follow_attributes()
    except Exception:  # looking at an object can run any code of its class
        return (Node(Kind.UNKNOWN, "it uses an object that cannot be inspected"),)
    return tuple(walk.nodes)


class _Walk:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._seen: dict[tuple[int, bool], tuple[int, Any]] = {}  # holds values, so ids stay theirs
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
        self.nodes.append(Node(Kind.UNKNOWN, "it reads too many objects"))
        if depth <= _DEEPEST and index <= _MOST_NODES:
            node = None if as_self else self._describe(value, name, depth + 1)
            if node is None:
                node = Node(Kind.OBJECT, _doubt(value, name))
                self._objects.append((index, value, depth + 1, set()))
            self.nodes[index] = node
        return index

    def follow_attributes(self) -> None:
        """Objects get passed around, so take from each every attribute that any code names."""
        size = 0
        while size < len(self._attributes):
            size = len(self._attributes)
            for index, value, depth, taken in self._objects:  # grows on the way
                names = sorted(self._attributes - taken)
                taken.update(names)
                if links := self._link(_attributes(value, names), depth):
                    node = self.nodes[index]
                    self.nodes[index] = Node(node.kind, node.data, node.links + links)

    def _describe(self, value: Any, name: str, depth: int) -> Node | None:
        """The node of anything but a plain holder of attributes."""
        if isinstance(value, ModuleType):
            return None
        if type(value) is np.ufunc:  # the commonest, so first
            return Node(Kind.CONSTANT, (np.ufunc, "", value))
        if isinstance(value, FunctionType) and not _in_library(value.__globals__.get("__name__")):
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
                return Node(Kind.DICT, _uses(value, name), links)
        if isinstance(value, functools.partial):
            bound = [*enumerate(value.args), *value.keywords.items()]
            return Node(Kind.PARTIAL, None, self._link([(name, value.func), *bound], depth))
        if isinstance(value, MethodType):
            function = self.add(value.__func__, name, depth)
            owner = self.add(value.__self__, name, depth, as_self=True)
            return Node(Kind.PARTIAL, None, ((name, function), (0, owner)))
        if _is_library_constant(value):
            return Node(Kind.CONSTANT, (type(value), "", value))
        if not callable(value) or isinstance(value, type):
            return None
        if not _in_library(type(value).__module__):
            return self._describe(value.__call__, name, depth)
        inner = _unwrapped(value)
        return None if inner is None else self._describe(inner, name, depth)

    def _function(self, function: FunctionType, depth: int) -> Node:
        code = bytecode.read(function.__code__)
        if code.obstacle:
            return Node(Kind.UNKNOWN, code.obstacle)
        self._attributes.update(code.attributes)
        scope = function.__globals__
        found = [("global", name, scope[name]) for name in code.globals if name in scope]
        for name, cell in zip(code.code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # an empty cell
                found.append(("cell", name, cell.cell_contents))
        if function.__defaults__ or function.__kwdefaults__:
            last_first = code.code.co_varnames[: code.code.co_argcount][::-1]
            defaults = zip(last_first, (function.__defaults__ or ())[::-1], strict=False)
            found += [("default", *item) for item in defaults]
            found += [("default", *item) for item in (function.__kwdefaults__ or {}).items()]
        links = [((where, name), self.add(value, name, depth)) for where, name, value in found]
        return Node(Kind.FUNCTION, code, tuple(links))

    def _sequence(self, items: list | tuple, name: str, depth: int) -> Node:
        is_record = hasattr(items, "_fields")
        is_long, types = len(items) > _LONGEST_TUPLE and not is_record, set(map(type, items))
        if is_long or (isinstance(items, list) and np.ndarray not in types):
            with suppress(ValueError, TypeError):  # ragged
                if (array := np.array(items)).dtype.kind in "biuf":
                    return _array(array, name, _item_types(items))
        if is_long:
            return Node(Kind.UNKNOWN, _uses(items, name))
        if not is_record and len(types) > 1 and all(issubclass(t, _NUMBERS) for t in types):
            # numba cannot loop over mixed types.
            items = [np.float64(i) if isinstance(i, np.generic) else float(i) for i in items]
        links = self._link([("item", item) for item in items], depth)
        return Node(Kind.TUPLE, getattr(items, "_fields", None), links)

    def _link(self, items: Iterable[tuple[Any, Any]], depth: int) -> tuple[tuple[Any, int], ...]:
        return tuple([(name, self.add(value, str(name), depth)) for name, value in items])


def _constant(value: Any) -> Node:
    # By repr, since 0.0 == -0.0 and nan != nan.
    if isinstance(value, (float, np.floating)):
        kind = np.float64 if isinstance(value, np.floating) else float
        return Node(Kind.CONSTANT, (kind, repr(float(value)), None))
    return Node(Kind.CONSTANT, (type(value), "", value))


def _item_types(items: Any) -> frozenset[type]:
    found = frozenset(map(type, items))
    if found.isdisjoint((list, tuple)):
        return found
    rows = [_item_types(row) for row in items if type(row) in (list, tuple)]
    return found.union(*rows) - {list, tuple}


def _array(array: np.ndarray, name: str, items: frozenset[type] | None = None) -> Node:
    if array.dtype.kind not in "biufc":
        return Node(Kind.UNKNOWN, f"it uses `{name}`, an array of {array.dtype}")
    if not array.shape:
        return _constant(array[()])
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    return Node(Kind.ARRAY, (items, array.shape, array.dtype, array.tobytes()))


def _attributes(value: Any, names: list[str]) -> list[tuple[str, Any]]:
    if isinstance(value, ModuleType):  # getattr would import lazy submodules, or warn
        return [(name, vars(value)[name]) for name in names if name in vars(value)]
    found = []
    for name in names:
        with suppress(Exception):  # a property can raise anything
            found.append((name, getattr(value, name)))
    return found


def _in_library(module: Any) -> bool:
    return isinstance(module, str) and module.partition(".")[0] in _LIBRARIES


def _is_library_constant(value: Any) -> bool:
    """Whether it holds none of the user's data, so that numba can be handed the thing itself."""
    if isinstance(value, BuiltinFunctionType):
        return value.__self__ is None or isinstance(value.__self__, ModuleType)
    if isinstance(value, type):
        return _in_library(value.__module__)
    simple = (FunctionType, type(np.where), np.dtype, complex, range, enum.Enum)
    return isinstance(value, simple) and isinstance(value, Hashable)


def _unwrapped(value: Any) -> Any:
    """The function inside a wrapper that makes no difference at one point."""
    if isinstance(value, np.vectorize):
        return None if value.otypes else value.pyfunc
    if hasattr(value, "cache_info"):
        return value.__wrapped__
    # numba.vectorize holds a dispatcher, and numba.njit is one.
    return getattr(getattr(value, "_dispatcher", value), "py_func", None)


def _doubt(value: Any, name: str) -> str:
    """Only attributes are compiled, and some objects are there to be called or indexed."""
    if isinstance(value, ModuleType):
        return ""
    for_attributes = not callable(value) and not hasattr(value, "__getitem__")
    if for_attributes or isinstance(value, type) or not _in_library(type(value).__module__):
        return ""
    return _uses(value, name)


def _uses(value: Any, name: str) -> str:
    return f"it uses `{name}` ({type(value).__name__})"
