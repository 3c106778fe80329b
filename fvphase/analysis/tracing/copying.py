"""A copy of a function, and of what it reads, that accepts symbols where it expects numbers.

The user's own objects are left as they are, whatever the function does to the copies.
"""

import builtins
import enum
import functools
import sys
from contextlib import suppress
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from fvphase.analysis.graph import OPAQUE
from fvphase.analysis.tables import Table
from fvphase.analysis.tracing import containers
from fvphase.analysis.tracing.sampling import elementwise
from fvphase.analysis.tracing.stand_ins import STAND_INS
from fvphase.analysis.tracing.symbols import (
    Symbol,
    looked_up,
)

_LIBRARIES = sys.stdlib_module_names | {"numba", "numpy", "pandas", "scipy", "xarray"}
_PLAIN = (int, float, str, bytes, range, slice, np.generic, np.ufunc, enum.Enum, Symbol, type(None))


def in_library(module: Any) -> bool:
    return isinstance(module, str) and module.partition(".")[0] in _LIBRARIES


class Copier:
    def __init__(self) -> None:
        self._copies: dict[int, tuple[Any, Any]] = {}  # holds the originals, so ids stay theirs

    def __call__(self, value: Any) -> Any:
        if isinstance(value, _PLAIN):
            return value
        if id(value) in STAND_INS:
            return STAND_INS[id(value)]
        if id(value) not in self._copies:
            self._copies[id(value)] = value, self._copy(value)
        return self._copies[id(value)][1]

    def _copy(self, value: Any) -> Any:
        if isinstance(value, FunctionType) and not in_library(value.__globals__.get("__name__")):
            return self._function(value)
        if isinstance(value, ModuleType):
            return _Proxy(value, self)
        if type(value) in containers.KINDS:
            return containers.copy(value, self)
        if isinstance(value, functools.partial):
            keywords = {name: self(each) for name, each in value.keywords.items()}
            return functools.partial(self(value.func), *map(self, value.args), **keywords)
        if isinstance(value, MethodType) and not in_library(value.__func__.__module__):
            return MethodType(self(value.__func__), self(value.__self__))
        if isinstance(value, (type, tuple, type(np.where))):
            return value
        if isinstance(value, np.vectorize):
            return self(value.pyfunc)
        if callable(value) and hasattr(value, "cache_info"):
            return self(value.__wrapped__)
        if type(value).__module__.startswith("numba"):
            return self(getattr(value, "_dispatcher", value).py_func)
        return _Proxy(value, self)

    def _function(self, function: FunctionType) -> FunctionType:
        scope: dict[str, Any] = {"__builtins__": _BUILTINS}
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = FunctionType(
            _with_containers(function.__code__), scope, function.__name__, None, cells
        )
        self._copies[id(function)] = function, copy  # it may call itself
        for name in _names(function.__code__) & function.__globals__.keys():
            scope[name] = self(function.__globals__[name])
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # an empty cell
                cell.cell_contents = self(original.cell_contents)
        if function.__defaults__:
            copy.__defaults__ = tuple(map(self, function.__defaults__))
        if function.__kwdefaults__:
            copy.__kwdefaults__ = {name: self(v) for name, v in function.__kwdefaults__.items()}
        return copy


@functools.lru_cache(maxsize=512)
def _names(code: CodeType) -> frozenset[str]:
    inner = [_names(each) for each in code.co_consts if isinstance(each, CodeType)]
    return frozenset(code.co_names).union(*inner)


def _with_containers(code: CodeType) -> CodeType:
    """The code with copies of its literal sets, as in `day in {1, 2}`."""
    if not any(isinstance(each, frozenset) for each in code.co_consts):
        return code
    copies = [
        containers.copy(c, lambda item: item) if isinstance(c, frozenset) else c
        for c in code.co_consts
    ]
    return code.replace(co_consts=tuple(copies))


class _Proxy:
    """Stands for a module or an object. A library's call on a symbol becomes one node."""

    def __init__(self, value: Any, copier: Copier) -> None:
        vars(self).update(_value=value, _copier=copier)

    def __getattr__(self, name: str) -> Any:
        return self._copier(getattr(self._value, name))

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        value = self._value
        if not in_library(type(value).__module__):
            return self._copier(value.__call__)(*arguments, **options)
        if len(arguments) == 1 and not options and type(arguments[0]) is Symbol:
            table = _interpolator(value)
            if table is not None:
                return looked_up(table, arguments[0])
        return self._copier(_library_call(value, arguments, options))

    def __getitem__(self, key: Any) -> Any:
        if not in_library(type(self._value).__module__) or type(key) is not Symbol:
            return self.__getattr__("__getitem__")(key)
        value = self._value
        each = elementwise(lambda k: value[int(k) if k % 1 == 0 else k], takes_arrays=False)
        return key.make(OPAQUE, key, data=each)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self._value, dtype=dtype)

    def __iter__(self) -> Any:
        return map(self._copier, self._value)

    def __len__(self) -> int:
        return len(self._value)

    def __bool__(self) -> bool:
        return bool(self._value)

    def __eq__(self, other: Any) -> Any:
        return self._value == _original(other)

    def __hash__(self) -> int:
        return hash(self._value)


def _original(value: Any) -> Any:
    return value._value if type(value) is _Proxy else value


def _library_call(function: Any, arguments: tuple, options: dict[str, Any]) -> Any:
    given = [*map(_original, arguments), *map(_original, options.values())]
    places = [k for k, each in enumerate(given) if type(each) is Symbol]

    def call(*values: Any) -> Any:
        filled = list(given)
        for k, value in zip(places, values, strict=True):
            filled[k] = value
        return function(
            *filled[: len(arguments)], **dict(zip(options, filled[len(arguments) :], strict=True))
        )

    if not places:
        return call()
    symbols = [given[k] for k in places]
    return symbols[0].make(OPAQUE, *symbols, data=elementwise(call))


def _interpolator(value: Any) -> Table | None:
    """One of SciPy's interpolators in one variable, as a table."""
    if not type(value).__module__.startswith("scipy.interpolate"):
        return None
    knots: Any = value.get_knots() if hasattr(value, "get_knots") else getattr(value, "x", None)
    knots = getattr(value, "t", None) if knots is None else knots
    if np.ndim(knots) != 1 or getattr(value, "extrapolate", None) == "periodic":
        return None
    kind, first, last = getattr(value, "_kind", ""), knots[0], knots[-1]
    if kind.startswith("nearest"):
        knots = np.append(knots, (knots[1:] + knots[:-1]) / 2)
    jumps = kind.startswith(("nearest", "previous", "next")) or getattr(value, "k", 1) == 0
    jumps = jumps or getattr(getattr(value, "_spline", None), "k", 1) == 0
    if getattr(value, "bounds_error", False):
        return Table(knots, lambda z: value(np.clip(z, first, last)), jumps=jumps)
    return Table(knots, value, jumps=jumps)


_BUILTINS = {name: STAND_INS.get(id(value), value) for name, value in vars(builtins).items()}
_BUILTINS["isinstance"] = lambda value, kind: isinstance(_original(value), kind)
_BUILTINS["__import__"] = lambda *arguments: Copier()(builtins.__import__(*arguments))
