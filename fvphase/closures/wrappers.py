"""Objects that wrap a Python function: partials, methods, `vectorize`, caches and numba's."""

import enum
import functools
from collections.abc import Callable
from types import FunctionType, MethodType
from typing import Any, NamedTuple

import numpy as np

from fvphase.closures.packages import package_of

_Cache = type(functools.cache(abs))


class Wrapping(enum.Enum):
    PARTIAL = enum.auto()
    METHOD = enum.auto()
    VECTORIZE = enum.auto()
    CACHE = enum.auto()
    NUMBA = enum.auto()


class Wrapper(NamedTuple):
    """At one point, the wrapper gives `function(*arguments, ..., **keywords)`."""

    kind: Wrapping
    function: Any
    arguments: tuple
    keywords: dict[str, Any]


def unwrap(value: Any) -> Wrapper | None:
    kind = type(value)
    if issubclass(kind, functools.partial):
        return Wrapper(Wrapping.PARTIAL, value.func, value.args, value.keywords)
    if kind is MethodType:
        return Wrapper(Wrapping.METHOD, value.__func__, (value.__self__,), {})
    if kind is np.vectorize:
        return Wrapper(Wrapping.VECTORIZE, value.pyfunc, (), {})
    if kind is _Cache:
        return Wrapper(Wrapping.CACHE, value.__wrapped__, (), {})
    if kind is not FunctionType and package_of(kind) == "numba":
        # `numba.njit` gives a dispatcher, and `numba.vectorize` an object that holds one.
        function = getattr(getattr(value, "_dispatcher", value), "py_func", None)
        if function is not None:
            return Wrapper(Wrapping.NUMBA, function, (), {})
    return None


def rewrap(original: Any, wrapper: Wrapper, copy: Callable[[Any], Any]) -> Any:
    """A wrapper like the original, around copies of its function and its arguments."""
    function = copy(wrapper.function)
    arguments = [copy(value) for value in wrapper.arguments]
    match wrapper.kind:
        case Wrapping.PARTIAL:
            keywords = {name: copy(value) for name, value in wrapper.keywords.items()}
            partial = functools.partial(function, *arguments, **keywords)
            vars(partial).update(vars(original))  # such as a `__name__`
            return partial
        case Wrapping.METHOD:
            return MethodType(function, *arguments)
        case Wrapping.VECTORIZE:
            options = {
                name: getattr(original, name) for name in ("otypes", "excluded", "signature")
            }
            return np.vectorize(function, **options)
        case Wrapping.CACHE:
            return _cached(function, original.cache_parameters())
    import numba

    if hasattr(original, "_dispatcher"):
        return numba.vectorize(function)
    return numba.jit(function, locals=original.locals, **original.targetoptions)


def _cached(function: Any, options: dict[str, Any]) -> Any:
    cached: Any = functools.lru_cache(**options)(function)
    # A cache is otherwise pickled by its name, which leads to the original.
    cached.__reduce_ex__ = lambda protocol: (_cached, (function, options))
    return cached
