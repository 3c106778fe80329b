"""Copies an object whose layout only its own class knows, through the pickle protocol."""

import io
import pickle
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

_LEAVES = frozenset({int, float, bool, str, bytes, type(None), tuple, list, dict})


def pickled_copy(value: Any, is_users: Callable[[Any], bool], copy: Callable[[Any], Any]) -> Any:
    """A deep copy, in which `copy` replaces each part that is the user's.

    Unlike `copy.deepcopy`, this reaches the user's functions inside a library's object.
    It raises if any part cannot be pickled, such as a lock or an open file.
    """
    kept: list[Any] = []

    def set_aside(part: Any) -> int | None:
        if type(part) in _LEAVES or part is value:
            return None
        if is_users(part):
            kept.append(copy(part))
        elif isinstance(part, (FunctionType, type, ModuleType)):  # not all have importable names
            kept.append(part)
        else:
            return None
        return len(kept) - 1

    stream = io.BytesIO()
    writer = _Writer(stream, pickle.HIGHEST_PROTOCOL)
    writer.set_aside = set_aside
    writer.dump(value)
    stream.seek(0)
    reader = _Reader(stream)
    reader.kept = kept
    return reader.load()


class _Writer(pickle.Pickler):
    set_aside: Callable[[Any], int | None]

    def persistent_id(self, part: Any) -> int | None:
        return self.set_aside(part)


class _Reader(pickle.Unpickler):
    kept: list[Any]

    def persistent_load(self, index: int) -> Any:
        return self.kept[index]
