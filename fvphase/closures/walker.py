"""Copies a function with all that it can read: globals, cells, defaults, objects and helpers.

The user's functions, classes, instances and containers are copied here. A subclass says what
becomes of the rest. Of an object, a class or a module, only the attributes that some copied code
names are followed, because an object can lead on to a whole application.

Each copy is first made empty and filled later, so cycles and long chains need no recursion.
"""

import builtins
import functools
import sys
import threading
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from types import (
    CellType,
    CodeType,
    FunctionType,
    MappingProxyType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, ClassVar

import numpy as np

from fvphase.closures import classes
from fvphase.closures.modules import ModuleCopy
from fvphase.closures.packages import in_library, is_compiled_function
from fvphase.closures.pickling import pickled_copy
from fvphase.closures.reads import names_in
from fvphase.closures.wrappers import Wrapper, Wrapping, rewrap, unwrap

# Values of these exact types cannot change, and lead to nothing that can.
IMMUTABLE = frozenset(
    {int, float, complex, bool, str, bytes, range, slice, object, type(None), type(...), np.ufunc}
    | set(np.sctypeDict.values()) - {np.void, np.object_}
)
SEQUENCES = (list, deque)
SETS = (set, frozenset)
DICTS = (dict, OrderedDict, defaultdict, Counter)
# Code that uses one of these can read a global, or an attribute, that it does not name.
_READ_ANY_GLOBAL = frozenset({"eval", "exec", "globals"})
_READ_ANY_ATTRIBUTE = _READ_ANY_GLOBAL | {
    *("getattr", "hasattr", "vars", "__dict__", "__getattribute__", "attrgetter", "methodcaller"),
    *("asdict", "astuple", "deepcopy"),
}

_Store = Callable[[str, Any], None]


class TooManyFunctions(Exception):
    pass


class Walker:
    """`walker(value)` is the copy. Values that several calls reach are copied once."""

    builtins: Mapping[str, Any] = vars(builtins)
    container_types: ClassVar[Mapping[type, type]] = {}  # subclasses to use for the copies
    is_lazy = True  # whether a method may be copied at its first use, since most are never used
    # Far more than any model has. It stops a walk that has strayed into a large package.
    most_functions: float = 1000

    def __init__(self) -> None:
        self.names: set[str] = set()  # of the attributes that the copied code reads
        self.assigns = False  # whether that code assigns to anything but its own variables
        # By id. It holds the originals too, so that their ids are not reused.
        self._copies: dict[int, tuple[Any, Any]] = {}
        self._unfilled: list[Callable[[], None]] = []
        self._unhashed: list[Callable[[], None]] = []  # keys can be hashed only once they are full
        self._unread: list[tuple[dict[str, Any], _Store]] = []
        self._reads_any_attribute = False
        self._functions = 0
        self._lock = threading.RLock()  # a module's attributes are copied while the copy runs

    def __call__(self, value: Any) -> Any:
        if type(value) in IMMUTABLE:
            return value
        with self._lock:
            copy = self.copy(value)
            self._fill()
        return copy

    # What a subclass may change.

    def is_users(self, value: Any) -> bool:
        return not in_library(value)

    def library_value(self, value: Any) -> Any:
        """For a function, a class or an object of a library's."""
        return value

    def library_method(self, method: Any) -> Any:
        owner = self.copy(method.__self__)
        return method if owner is method.__self__ else getattr(owner, method.__name__)

    def uncopyable(self, value: Any) -> Any:
        return value

    def unread(self, value: Any) -> Any:
        """For an attribute that no code names."""
        return value

    def wrapper(self, value: Any, wrapper: Wrapper) -> Any:
        return rewrap(value, wrapper, self.copy)

    def code(self, code: CodeType) -> CodeType:
        return code

    def module(self, module: ModuleType) -> Any:
        """Its attributes are copied on first use, since libraries import their parts lazily."""
        copy = self.scope(vars(module))
        copy._fetch = lambda name: self(getattr(module, name))
        return copy

    def array(self, array: np.ndarray) -> Any:
        copy = array.copy(order="K")
        if array.dtype == object:
            for index, item in np.ndenumerate(array):
                copy[index] = self.copy(item)
        return copy.view(self.container_types.get(np.ndarray, np.ndarray))

    # The walk.

    def copy(self, value: Any) -> Any:
        """The copy, which may stay empty until the walk ends."""
        if type(value) in IMMUTABLE:
            return value
        if id(value) not in self._copies:
            try:
                copy = self.new_copy(value)
            except TooManyFunctions:
                raise
            except Exception:  # pickling runs the code of the value's class
                copy = self.uncopyable(value)
            self._copies.setdefault(id(value), (value, copy))
        return self._copies[id(value)][1]

    def new_copy(self, value: Any) -> Any:
        kind = type(value)
        if kind is FunctionType:
            return self.function(value) if self.is_users(value) else self.library_value(value)
        if issubclass(kind, ModuleType):
            return self.module(value)
        if kind is np.ndarray:
            return self.array(value)
        if kind in (tuple, MappingProxyType, *SEQUENCES, *SETS, *DICTS):
            return self.container(value)
        if kind is SimpleNamespace:
            namespace = SimpleNamespace()
            self.follow_attributes(vars(value), vars(namespace).__setitem__)
            return namespace
        wrapper = unwrap(value)
        if self._is_library_method(value, wrapper):
            return self.library_method(value)
        if wrapper is not None:
            return self.wrapper(value, wrapper)
        if not self.is_users(value):
            return self.library_value(value)
        return self.users_class(value) if issubclass(kind, type) else self.instance(value)

    def function(self, function: FunctionType, scope: dict[str, Any] | None = None) -> Any:
        """The copy has copies of its globals, unless it is given a `scope`."""
        self._functions += 1
        if self._functions > self.most_functions:
            raise TooManyFunctions
        if scope is None:
            scope = self._globals_of(function)
        cells = tuple(map(self._cell, function.__closure__ or ()))
        copy = FunctionType(self.code(function.__code__), scope, function.__name__, None, cells)
        self._copies[id(function)] = function, copy
        for name in ("__qualname__", "__module__", "__doc__"):
            setattr(copy, name, getattr(function, name))
        with suppress(NameError):  # from Python 3.14, annotations are evaluated on first use
            copy.__annotations__ = function.__annotations__
        if function.__defaults__:
            copy.__defaults__ = tuple(map(self.copy, function.__defaults__))
        if function.__kwdefaults__:
            copy.__kwdefaults__ = {k: self.copy(v) for k, v in function.__kwdefaults__.items()}
        if vars(function):
            self.follow_attributes(vars(function), vars(copy).__setitem__)
        return copy

    def with_copied_closure(self, function: Any) -> Any:
        """A library's function, copied if a decorator or a factory made it for the user."""
        if type(function) is not FunctionType or not function.__closure__:
            return function
        found: Any = sys.modules.get(function.__module__)
        if found is not None and not self.is_users(found):
            for name in function.__qualname__.split("."):
                found = getattr(found, name, None)
        return function if found is function else self.function(function, function.__globals__)

    def scope(self, original: dict[str, Any]) -> ModuleCopy:
        """The copy of a module's globals, which starts with none of its variables."""
        key = -id(original)  # the dict may also be reached as an ordinary value
        if key not in self._copies:
            copy = ModuleCopy(str(original.get("__name__")))
            vars(copy).update(__builtins__=self.builtins, __package__=original.get("__package__"))
            self._copies[key] = original, copy
        return self._copies[key][1]

    def container(self, value: Any) -> Any:
        original = type(value)
        kind = self.container_types.get(original, original)
        if original is MappingProxyType:
            return MappingProxyType(self.copy(dict(value)))
        if original in (tuple, frozenset):
            items = self._items(value)
            if original is frozenset and items is not value:
                self._fill()
            return kind(items)
        copy = kind(maxlen=value.maxlen) if original is deque else kind()
        if original is defaultdict:
            copy.default_factory = self.copy(value.default_factory)
        if original in SEQUENCES:
            self._unfilled.append(lambda: copy.extend(self._items(value)))
        else:
            self._unfilled.append(lambda: self._fill_hashed(value, copy))
        return copy

    def users_class(self, kind: type) -> Any:
        if not classes.can_be_copied(kind):
            return self.uncopyable(kind)
        bases = tuple(self.copy(b) if self.is_users(b) else b for b in kind.__bases__)
        if not all(issubclass(type(base), type) for base in bases):
            return self.uncopyable(kind)
        copy = classes.empty_class(kind, bases)
        store = functools.partial(type.__setattr__, copy)
        attributes = {}
        for name, value in classes.class_attributes(kind).items():
            if self._is_machinery(name, value):
                store(name, value)
            elif self.is_lazy and type(value) is FunctionType:
                store(name, classes.LazyMethod(copy, name, functools.partial(self, value)))
            else:
                attributes[name] = value
        self.follow_attributes(attributes, store, every=self._extends_library(kind))
        return copy

    def instance(self, value: Any) -> Any:
        kind = self.copy(type(value))
        has_copied_class = kind is not type(value) and issubclass(type(kind), type)
        if not has_copied_class or is_compiled_function(value):
            return self.uncopyable(value)
        if isinstance(value, tuple):
            return tuple.__new__(kind, self._items(value))
        if self._extends_library(type(value)):
            return self.pickled(value)
        copy: Any = object.__new__(kind)
        store = functools.partial(classes.set_instance_attribute, copy)
        self.follow_attributes(classes.instance_attributes(value), store)
        return copy

    def pickled(self, value: Any) -> Any:
        return pickled_copy(value, self.is_users, self.copy)

    def follow_attributes(
        self, found: Mapping[str, Any], store: _Store, every: bool = False
    ) -> None:
        """Store a copy of each attribute as soon as some code names it."""
        unread = {}
        for name, value in found.items():
            if type(value) in IMMUTABLE:
                store(name, value)
            elif every or _is_special(name):  # Python or a library reads it
                self._unfilled.append(functools.partial(self._store_copy, store, name, value))
            else:
                store(name, self.unread(value))
                unread[name] = value
        self._unread.append((unread, store))

    def _fill(self) -> None:
        while True:
            if self._unfilled:
                self._unfilled.pop()()
            elif not self._follow_named_attributes():
                if not self._unhashed:
                    return
                self._unhashed.pop()()

    def _follow_named_attributes(self) -> bool:
        """Whether any attribute was newly named."""
        for unread, store in self._unread:
            for name in list(unread) if self._reads_any_attribute else self.names & unread.keys():
                task = functools.partial(self._store_copy, store, name, unread.pop(name))
                self._unfilled.append(task)
        return bool(self._unfilled)

    def _store_copy(self, store: _Store, name: str, value: Any) -> None:
        store(name, self._attribute(name, value))

    def _attribute(self, name: str, value: Any) -> Any:
        kind = type(value)
        if kind in (staticmethod, classmethod):
            return kind(self.copy(value.__func__))
        if kind is property:
            return property(*map(self.copy, (value.fget, value.fset, value.fdel)))
        if kind is functools.partialmethod:
            keywords = {key: self.copy(each) for key, each in value.keywords.items()}
            return kind(self.copy(value.func), *self._items(value.args), **keywords)
        if kind is functools.cached_property:
            cached = functools.cached_property(self.copy(value.func))
            cached.attrname = name
            return cached
        return self.copy(value)

    def _globals_of(self, function: FunctionType) -> dict[str, Any]:
        used, original = names_in(function.__code__), function.__globals__
        self.names |= used.attributes
        self.assigns |= used.assigns
        if not _READ_ANY_ATTRIBUTE.isdisjoint(used.globals | used.attributes):
            self._reads_any_attribute = True
        names: Iterable[str] = used.globals
        if not _READ_ANY_GLOBAL.isdisjoint(used.globals):
            names = used.globals | {name for name in original if not name.startswith("_")}
        module = self.scope(original)
        store = vars(module).__setitem__
        for name in names:
            if name in original and name not in module._copied:
                module._copied.add(name)
                task = functools.partial(self._store_copy, store, name, original[name])
                self._unfilled.append(task)
        return vars(module)

    def _cell(self, cell: CellType) -> CellType:
        if id(cell) not in self._copies:
            copy = CellType()
            self._copies[id(cell)] = cell, copy
            store = functools.partial(setattr, copy)
            with suppress(ValueError):  # an empty cell
                task = functools.partial(
                    self._store_copy, store, "cell_contents", cell.cell_contents
                )
                self._unfilled.append(task)
        return self._copies[id(cell)][1]

    def _items(self, items: Any) -> Any:
        return items if IMMUTABLE.issuperset(map(type, items)) else [*map(self.copy, items)]

    def _fill_hashed(self, value: Any, copy: Any) -> None:
        keys = self._items(value)
        if isinstance(value, set):
            self._unhashed.append(lambda: copy.update(keys))
            return
        entries = list(zip(keys, self._items(value.values()), strict=True))

        def fill() -> None:
            for key, item in entries:
                copy[key] = item

        if keys is value:
            fill()
        else:
            self._unhashed.append(fill)

    def _is_library_method(self, value: Any, wrapper: Wrapper | None) -> bool:
        if wrapper is not None:
            return wrapper.kind is Wrapping.METHOD and not self.is_users(wrapper.function)
        if not is_compiled_function(value) and type(value).__name__ != "method-wrapper":
            return False
        owner = getattr(value, "__self__", None)
        return owner is not None and not isinstance(owner, ModuleType)

    def _is_machinery(self, name: str, value: Any) -> bool:
        """Whether Python or a library put it in the class, as for a dataclass or a named tuple."""
        function = value.__func__ if type(value) in (staticmethod, classmethod) else value
        if type(function) is FunctionType:
            return not self.is_users(function) and name.startswith("_")
        return type(value).__name__ == "_tuplegetter" or (_is_special(name) and not callable(value))

    def _extends_library(self, kind: type) -> bool:
        return not all(self.is_users(b) or classes.is_stateless(b) for b in kind.__mro__)


def _is_special(name: Any) -> bool:
    return not isinstance(name, str) or (name.startswith("__") and name.endswith("__"))
