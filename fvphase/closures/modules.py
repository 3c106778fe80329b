"""What stands for a module in the copy of a function."""

from collections.abc import Callable
from types import ModuleType
from typing import Any


class ModuleCopy(ModuleType):
    """Its `__dict__` is also the globals of the copies of the module's functions."""

    __slots__ = ("_copied", "_fetch")

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._copied: set[str] = set()  # the attributes that the walker must not copy again
        self._fetch: Callable[[str], Any] | None = None  # gives an attribute on its first use

    def __getattr__(self, name: str) -> Any:
        if self._fetch is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        value = self._fetch(name)
        setattr(self, name, value)
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name not in self.__slots__:
            self._copied.add(name)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._copied.update(attributes)

    def __reduce__(self) -> tuple:
        """By value. A module is otherwise pickled as its name, which would find the original."""
        copied = {
            name: value
            for name, value in vars(self).items()
            if name in self._copied or isinstance(value, (int, float, str, type(None)))
        }
        return ModuleCopy, (self.__name__,), copied
