"""What stands, in an isolated copy, for a library's object and for a call that was skipped."""

import inspect
import operator
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, Protocol

import numpy as np

from fvphase.closures import purity
from fvphase.closures.packages import in_library, package_of

_BINARY = ("add", "sub", "mul", "matmul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor")
_OTHERS = ("lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs", "invert", "getitem", "contains")
OPERATORS = {name: getattr(operator, f"__{name}__") for name in (*_BINARY, *_OTHERS)}
_CONVERSIONS: dict[str, Callable[..., Any]] = {
    "bool": bool,
    "len": len,
    "float": float,
    "int": int,
    "index": operator.index,
    "hash": hash,
}


class Isolation(Protocol):
    """The isolator, as proxies use it."""

    has_proxies: bool

    def __call__(self, value: Any) -> Any: ...

    def call(self, function: Any, arguments: tuple, options: dict[str, Any]) -> Any: ...

    def guarded(self, result: Any) -> Any: ...

    def skip(self, *arguments: Any, **options: Any) -> "Skipped": ...

    def refuse(self) -> NoReturn: ...


class Skipped:
    """The result of a call that was not made. Whatever is done with it is skipped too.

    If its value is needed, as a number or as a condition, the isolated copy has no result.
    """

    _isolator: Isolation

    def __init__(self, isolator: Isolation) -> None:
        vars(self)["_isolator"] = isolator

    def __call__(self, *arguments: Any, **options: Any) -> "Skipped":
        return self._isolator.skip(*arguments, **options)

    def __getattr__(self, name: str) -> "Skipped":
        return self._refuse() if name.startswith("__array") else self

    def __format__(self, form: str) -> str:
        return repr(self)

    def __exit__(self, *exception: Any) -> None:
        pass

    def _itself(self, *arguments: Any) -> "Skipped":
        return self

    def _refuse(self, *arguments: Any) -> NoReturn:
        self._isolator.refuse()

    __class__ = property(_refuse)  # `isinstance` asks for it


class Proxy:
    """Passes operators on to its value, and guards their results."""

    def __init__(self, value: Any, isolator: Isolation) -> None:
        vars(self).update(_value=value, _isolator=isolator)
        isolator.has_proxies = True

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self._value, dtype=dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return self._apply(getattr(ufunc, method), *inputs, **options)

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(value, self._value)

    def __format__(self, form: str) -> str:
        return format(self._value, form)

    def __str__(self) -> str:
        return str(self._value)

    def __getattr__(self, name: str) -> Any:
        raise NotImplementedError

    def _apply(self, function: Any, /, *arguments: Any, **options: Any) -> Any:
        raise NotImplementedError

    __class__ = property(lambda self: type(self._value))  # `isinstance` asks for it


class PureProxy(Proxy):
    """For a pure function, or for a copy of an object, which the function is free to change."""

    def __getattr__(self, name: str) -> Any:
        if purity.is_output_method(self._value, name):
            return self._isolator.skip()
        return self._isolator.guarded(getattr(self._value, name))

    def __setattr__(self, name: str, value: Any) -> None:
        if callable(self._value) and hasattr(self._value, "__qualname__"):  # so it is not a copy
            vars(self)[name] = value
        else:
            setattr(self._value, name, unproxied(value))

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._apply(self._value, *arguments, **options)

    def __setitem__(self, key: Any, value: Any) -> None:
        self._apply(operator.setitem, self, key, value)

    def __iter__(self) -> Iterator[Any]:
        return map(self._isolator.guarded, self._value)

    def __next__(self) -> Any:
        return self._apply(next, self)

    def __enter__(self) -> Any:
        return self._apply(self._value.__enter__)

    def __exit__(self, *exception: Any) -> Any:
        return self._value.__exit__(*exception)

    def _apply(self, function: Any, /, *arguments: Any, **options: Any) -> Any:
        by_name = {name: unproxied(value) for name, value in options.items()}
        return self._isolator.call(function, tuple(map(unproxied, arguments)), by_name)


class ReadOnlyProxy(Proxy):
    """For what may have effects, or cannot be copied. It is read, but not called or changed."""

    def __getattr__(self, name: str) -> Any:
        descriptor = inspect.getattr_static(type(self._value), name, None)
        if type(descriptor) is property and not in_library(descriptor.fget):
            return self._isolator(descriptor.fget)(self)
        found = vars(self)[name] = self._isolator(getattr(self._value, name))
        return found

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        value = self._value
        if in_library(value) and package_of(value) not in ("ctypes", "_ctypes"):
            if purity.is_query(value):
                return self._apply(value, *arguments, **options)
            return self._isolator.skip(*arguments, **options)
        if not isinstance(value, type) and inspect.isfunction(type(value).__call__):
            return self._isolator(type(value).__call__)(self, *arguments, **options)
        self._isolator.refuse()  # compiled code may return its result through an argument

    def __iter__(self) -> Iterator[Any]:
        if isinstance(self._value, Iterator):  # reading would use it up
            self._isolator.refuse()
        return map(self._isolator, self._value)

    def __exit__(self, *exception: Any) -> None:
        pass

    def _skip(self, *arguments: Any) -> Skipped:
        return self._isolator.skip()

    __setitem__ = __delitem__ = __next__ = __enter__ = _skip

    def _apply(self, function: Any, /, *arguments: Any, **options: Any) -> Any:
        values = [each._value if is_proxy(each) else each for each in arguments]
        return self._isolator(function(*values, **options))


def is_proxy(value: Any) -> bool:
    return issubclass(type(value), Proxy)


def unproxied(value: Any) -> Any:
    """The copy behind a `PureProxy`, to be handed to a pure function."""
    if type(value) is PureProxy:
        return value._value
    if type(value) in (tuple, list) and PureProxy in map(type, value):
        return type(value)(map(unproxied, value))
    return value


def _define_operators() -> None:
    def define(name: str, for_proxy: Any, for_skipped: Any) -> None:
        setattr(Proxy, f"__{name}__", for_proxy)
        setattr(Skipped, f"__{name}__", for_skipped)

    for name, function in OPERATORS.items():
        define(name, lambda a, *b, f=function: a._apply(f, a, *b), Skipped._itself)
    for name in _BINARY:
        define(f"r{name}", lambda b, a, f=OPERATORS[name]: b._apply(f, a, b), Skipped._itself)
    for name, function in _CONVERSIONS.items():
        define(name, lambda a, f=function: f(a._value), Skipped._refuse)
    for name in ("setattr", "setitem", "delitem", "enter", "next"):
        setattr(Skipped, f"__{name}__", Skipped._itself)
    Skipped.__iter__ = Skipped._refuse  # type: ignore[attr-defined]


_define_operators()
