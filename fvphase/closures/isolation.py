"""Copies of a function that can be called at any point, with no effect that the user can see.

The copy changes only copies of the user's objects. Of the libraries, it calls only what `purity`
lists. Every other call, such as `print`, `log.info`, `open` or `np.save`, is skipped and gives a
`Skipped`. So a function that reports on itself still gives its value.
"""

import builtins
import enum
import importlib.util
import io
import numbers
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from types import BuiltinMethodType, CodeType, FunctionType, GeneratorType, MethodType
from typing import Any, NoReturn

import numpy as np

from fvphase.closures import purity
from fvphase.closures.array_output import without_array_output
from fvphase.closures.packages import LIBRARIES, in_library, is_compiled_function, package_of
from fvphase.closures.proxies import PureProxy, ReadOnlyProxy, Skipped, is_proxy, unproxied
from fvphase.closures.reads import names_in
from fvphase.closures.silence import THIS_THREAD, silenced_warnings
from fvphase.closures.walker import IMMUTABLE, Walker
from fvphase.closures.wrappers import Wrapper, Wrapping


class NeedsOriginal(BaseException):
    """The result depends on a call that was skipped. The user's `except Exception` lets it pass."""


class FunctionExited(Exception):
    """The function called `sys.exit` at a point where it was only being probed."""


class Isolator(Walker):
    # The functions of these packages are called without a proxy, which is faster.
    direct_packages: tuple[str, ...] = ("builtins", "_operator", "math", "cmath")
    pure_builtins: Mapping[str, Any] = purity.BUILTINS

    def __init__(self) -> None:
        super().__init__()
        self.has_refused = False  # kept apart from the exception, which a bare `except` swallows
        self.is_complete = True
        self.has_proxies = False
        self._skipped = Skipped(self)
        self.builtins = dict.fromkeys(vars(builtins), self._skipped)
        self.builtins.update(self.pure_builtins)
        self.builtins.update(exit=sys.exit, quit=sys.exit, __import__=self._import)

    def __call__(self, value: Any) -> Any:
        try:
            return super().__call__(value)
        except Exception:
            self.is_complete = False
            self.refuse()

    def call(self, function: Any, arguments: tuple, options: dict[str, Any]) -> Any:
        """Call a pure function of a library's."""
        return self.guarded(function(*arguments, **options))

    def skip(self, *arguments: Any, **options: Any) -> Skipped:
        if FunctionType in map(type, (*arguments, *options.values())):
            self.refuse()  # the call may do the user's own work, as a pool of threads does
        return self._skipped

    def refuse(self) -> NoReturn:
        self.has_refused = True
        raise NeedsOriginal

    def guarded(self, result: Any) -> Any:
        """What a pure function or a copied object gave, which needs no copying itself."""
        kind = type(result)
        if kind in IMMUTABLE or is_proxy(result) or kind is Skipped:
            return result
        if kind is tuple:
            return tuple(map(self.guarded, result))
        if kind is GeneratorType:
            return map(self.guarded, result)
        if kind in (MethodType, BuiltinMethodType) or is_compiled_function(result):
            return PureProxy(result, self)
        if kind is np.ndarray or package_of(kind) == "builtins" or not in_library(kind):
            return result
        return self._pure_object(result) if purity.is_pure(result) else ReadOnlyProxy(result, self)

    def may_import(self, name: str) -> bool:
        """The first import of one of the user's modules would run its code."""
        return name in sys.modules or name.partition(".")[0] in LIBRARIES

    def new_copy(self, value: Any) -> Any:
        if issubclass(type(value), io.IOBase):  # a notebook's `sys.stdout` has a class of its own
            return self._skipped
        return super().new_copy(value)

    def library_value(self, value: Any) -> Any:
        if value is sys.exit or value is os._exit:
            return sys.exit  # which only raises
        if not purity.is_pure(value):
            return ReadOnlyProxy(value, self)
        is_table = package_of(value) in purity.TABLE_PACKAGES
        if isinstance(value, type):
            return PureProxy(value, self) if is_table else value
        if isinstance(value, FunctionType) or is_compiled_function(value):
            is_direct = package_of(value) in self.direct_packages or type(value) is type(np.where)
            copy = self.with_copied_closure(value)
            return copy if is_direct or copy is not value else PureProxy(value, self)
        return self._pure_object(self.pickled(value))

    def library_method(self, method: Any) -> Any:
        owner = self.copy(method.__self__)
        if type(owner) is ReadOnlyProxy:
            return ReadOnlyProxy(method, self)
        if owner is self._skipped or method.__name__ in purity.ARRAY_OUTPUTS:
            return self._skipped
        return getattr(owner, method.__name__)

    def uncopyable(self, value: Any) -> Any:
        kind = value if isinstance(value, type) else type(value)
        if issubclass(kind, enum.Enum) and not self._has_own_methods(kind):
            return value
        return ReadOnlyProxy(value, self)

    def unread(self, value: Any) -> Any:
        return self._skipped

    def users_class(self, kind: type) -> Any:
        """A subclass would inherit its base's methods unguarded."""
        for base in filter(in_library, kind.__mro__):
            if not purity.is_pure(base) or package_of(base) in purity.TABLE_PACKAGES:
                return self.uncopyable(kind)
        return super().users_class(kind)

    def wrapper(self, value: Any, wrapper: Wrapper) -> Any:
        if wrapper.kind is not Wrapping.NUMBA:
            return super().wrapper(value, wrapper)
        # Compiled code cannot change its globals, and its only output is `print`.
        prints = "print" in names_in(wrapper.function.__code__).globals
        return self.copy(wrapper.function) if prints else value

    def code(self, code: CodeType) -> CodeType:
        return without_array_output(code, self.skip)

    def _pure_object(self, copy: Any) -> Any:
        """Numbers and dates stay as they are, because compiled functions check their types."""
        is_plain = isinstance(copy, (numbers.Number, np.dtype)) or package_of(copy) == "datetime"
        return copy if is_plain else PureProxy(copy, self)

    def _has_own_methods(self, kind: type) -> bool:
        members = (
            each for base in kind.__mro__ if self.is_users(base) for each in vars(base).values()
        )
        functions = (getattr(each, "fget", getattr(each, "__func__", each)) for each in members)
        return any(isinstance(each, FunctionType) and self.is_users(each) for each in functions)

    def _import(
        self, name: str, scope: Any = None, local: Any = None, parts: Any = (), level: int = 0
    ) -> Any:
        package = scope["__package__"] if level else None
        if not self.may_import(importlib.util.resolve_name("." * level + name, package)):
            return self._skipped
        return self(builtins.__import__(name, scope, local, parts, level))


class IsolatedFunction:
    """Gives what the function gives now, with no warning, exit, output or change to any object.

    The exception is a point where the value itself depends on something that is not known to be
    pure, such as a file or a compiled extension. There the original is called.
    """

    def __init__(self, function: Callable[..., Any], isolator: Isolator) -> None:
        self._original = function
        self._isolator = isolator
        with suppress(NeedsOriginal):  # then the isolator is not complete
            self._copy = isolator(function)

    def __call__(self, /, **arguments: Any) -> Any:
        return self.call(arguments)

    def call(self, arguments: Mapping[str, Any]) -> Any:
        if not THIS_THREAD.is_silent:
            with silenced_warnings():
                return self.call(arguments)
        isolator = self._isolator
        isolator.has_refused = False
        if isolator.is_complete:
            try:
                result = self._copy(**arguments)
                if not isolator.has_refused:
                    return result if type(result) is float else self._checked(result)
            except NeedsOriginal:
                pass
            except SystemExit as error:
                raise FunctionExited(error.code) from error
            except Exception as error:
                if not isolator.has_refused and not _may_be_due_to_proxy(
                    isolator, error, arguments
                ):
                    raise
        try:
            return self._original(**arguments)
        except SystemExit as error:
            raise FunctionExited(error.code) from error

    def _checked(self, result: Any) -> Any:
        if type(result) in (Skipped, ReadOnlyProxy):
            raise NeedsOriginal
        return unproxied(result)


def _may_be_due_to_proxy(
    isolator: Isolator, error: Exception, arguments: Mapping[str, Any]
) -> bool:
    """With arrays, these errors are to be expected, and the caller then tries numbers."""
    are_numbers = all(issubclass(type(each), float) for each in arguments.values())
    if isinstance(error, AttributeError) and not is_proxy(error.obj):
        return False
    return isolator.has_proxies and are_numbers and isinstance(error, (TypeError, AttributeError))
