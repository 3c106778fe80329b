"""What stands for a user's constants in compiled code, and what they were in Python."""

import enum
from types import ModuleType
from typing import Any

import numpy as np


class MayBe(enum.Flag):
    """What a value, or an item of it, may be when the function runs in Python."""

    NOTHING = 0
    PYTHON = enum.auto()  # a number of Python's
    NUMPY = enum.auto()  # a number, an array or a function of NumPy's
    PYTHON_BOOL = enum.auto()
    NUMPY_BOOL = enum.auto()
    INVERTED = enum.auto()  # ~True, which is -2 in Python and False in numba
    LIST = enum.auto()  # a list that is compiled as an array
    OBJECT = enum.auto()  # an object of which only the attributes are compiled
    CONVERTER = enum.auto()  # a function that gives Python's numbers, whatever it takes
    TEST = enum.auto()  # the function `bool`, which every `if` calls


class ListAsArray(np.ndarray):
    """A list of numbers as an array."""

    item_types: frozenset[type]


class Untyped:
    """Has no numba type, so code that uses it does not compile and other code does."""


class DictAsModule(ModuleType):
    """A dict, with an attribute for each entry."""

    get = None  # a call to it is replaced by its result


def entry_name(key: Any) -> str:
    """Equal for keys that a dict takes as equal, such as 1 and 1.0."""
    if isinstance(key, (int, float, np.number)):
        return f"[{int(key) if float(key).is_integer() else float(key)}]"
    return f"[{str(key)!r}]" if isinstance(key, str) else "[]"


def of_type(kind: type) -> MayBe:
    if issubclass(kind, (np.generic, np.ndarray)):
        return MayBe.NUMPY | (MayBe.NUMPY_BOOL if kind is np.bool_ else MayBe.NOTHING)
    return MayBe.PYTHON | (MayBe.PYTHON_BOOL if kind is bool else MayBe.NOTHING)
