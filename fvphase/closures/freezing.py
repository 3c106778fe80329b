"""Copies of functions that no later change to the user's variables can affect."""

import builtins
import functools
import math
import sys
from types import FunctionType, ModuleType
from typing import Any

from fvphase.closures.packages import in_library, is_compiled_function, is_installed, package_of
from fvphase.closures.reads import captured, names_in
from fvphase.closures.walker import Walker
from fvphase.closures.wrappers import Wrapper, Wrapping

# Their objects are where output goes, so a copy would lose it.
_OUTPUT_PACKAGES = ("logging", "loguru", "matplotlib", "rich", "structlog", "tqdm")


class Freezer(Walker):
    """`freeze = Freezer()`, and then `freeze(function)`. What functions share stays shared.

    The copy has the same signature, name and results, and compiles to the same code. What it
    changes, such as a counter, changes only in the copy. These are shared with the original:

    - what cannot be copied, such as a lock, an open file, a logger, a generator or any other
      object with a `__del__`;
    - the modules, functions and classes of installed packages, though their objects are copied;
    - classes of exceptions, so that the caller can catch them, and classes with a metaclass of
      their own, such as enums.
    """

    is_lazy = False
    most_functions = math.inf  # it never enters a package

    def __init__(self) -> None:
        super().__init__()
        self._imported: dict[str, Any] = {}
        self.builtins = {**vars(builtins), "__import__": functools.partial(_import, self._imported)}

    def is_users(self, value: Any) -> bool:
        return not in_library(value) and not is_installed(value)

    def new_copy(self, value: Any) -> Any:
        kind = value if isinstance(value, type) else type(value)
        owns_resource = hasattr(kind, "__del__")
        return value if owns_resource else super().new_copy(value)

    def library_value(self, value: Any) -> Any:
        if isinstance(value, FunctionType):
            return self.with_copied_closure(value)
        if isinstance(value, type) or is_compiled_function(value):
            return value
        return value if package_of(value) in _OUTPUT_PACKAGES else self.pickled(value)

    def uncopyable(self, value: Any) -> Any:
        """An instance can still be copied when its class is shared."""
        if self.is_users(value) and not isinstance(value, type) and not is_compiled_function(value):
            try:
                return self.pickled(value)
            except Exception:
                return value
        return value

    def users_class(self, kind: type) -> Any:
        return kind if issubclass(kind, BaseException) else super().users_class(kind)

    def wrapper(self, value: Any, wrapper: Wrapper) -> Any:
        if wrapper.kind is Wrapping.NUMBA:
            read = (each for _, _, each in captured(wrapper.function))
            if all(isinstance(each, ModuleType) and not self.is_users(each) for each in read):
                return value  # nothing in it can change, and a copy would be compiled again
        return super().wrapper(value, wrapper)

    def module(self, module: ModuleType) -> Any:
        if not self.is_users(module):
            return module
        copy = self.scope(vars(module))

        def store(name: str, value: Any) -> None:
            is_copy = value is not vars(module).get(name) or name in self.names
            if is_copy or name not in vars(copy):
                vars(copy)[name] = value
            if is_copy:
                copy._copied.add(name)

        found = {k: v for k, v in vars(module).items() if k[:2] != "__" or k == "__getattr__"}
        self.follow_attributes(found, store)
        return copy

    def function(self, function: FunctionType, scope: dict[str, Any] | None = None) -> Any:
        package = function.__globals__.get("__package__")
        for imported in names_in(function.__code__).imports:
            # The code does not show here whether the import is relative.
            for name in (imported, imported.partition(".")[0], package, f"{package}.{imported}"):
                if name in sys.modules:
                    self._imported[name] = self.copy(sys.modules[name])
        return super().function(function, scope)


def _import(copies: dict[str, Any], *arguments: Any, **options: Any) -> Any:
    """An `import` inside a frozen function gives the frozen module."""
    module = builtins.__import__(*arguments, **options)
    return copies.get(module.__name__, module)
