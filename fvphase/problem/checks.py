"""Checks shared by everything that takes a user's numbers and names."""

import functools
import inspect
import keyword
import math
import numbers
import reprlib
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar, cast

import numpy as np

from fvphase.errors import ModelError, UnknownKeyword, suggest

F = TypeVar("F", bound=Callable[..., Any])


class Immutable:
    """Attributes are set once, by `_set`, and cannot be changed afterwards."""

    def _set(self, **attributes: Any) -> None:
        for value in attributes.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(attributes)

    def _copy_with(self, **attributes: Any) -> Self:
        """A shallow copy with some attributes changed, and nothing checked."""
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__, **attributes)
        return copy

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(
            f"{type(self).__name__} is immutable, so {name!r} cannot be changed. "
            "Build a new one, or use problem.replace(...)."
        )

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)


def suggests_keywords(method: F) -> F:
    """Answer a misspelt keyword with the nearest right one."""
    known = [name for name in inspect.signature(method).parameters if name not in ("self", "cls")]
    label = method.__qualname__.removesuffix(".__init__")

    @functools.wraps(method)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in known:
                raise UnknownKeyword(f"{label} takes no {name!r}. {suggest(name, known)}")
        return method(*arguments, **keywords)

    return cast(F, checked)


def brief(value: object) -> str:
    """A value as it is quoted in a message."""
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def is_number(value: object) -> bool:
    """Whether this is one real number, in any of Python's, NumPy's or xarray's forms."""
    if isinstance(value, numbers.Real):
        return True
    return getattr(value, "shape", None) == () and np.asarray(value).dtype.kind in "biuf"


def finite_number(value: Any, what: str) -> float:
    if not is_number(value) or not math.isfinite(value):
        raise ModelError(f"{what} is {brief(value)}. Give a finite real number.")
    return float(value)


def positive_integer(value: Any, what: str) -> int:
    whole = is_number(value) and not isinstance(value, bool) and float(value).is_integer()
    if not whole or value < 1:
        raise ModelError(f"{what} is {brief(value)}. Give a whole number of at least 1.")
    return int(value)


def real_array(values: Any, what: str) -> np.ndarray:
    """A private float64 copy of the values, all of which must be finite."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.empty(0, dtype=object)
    if array.dtype.kind not in "biuf":
        raise ModelError(f"{what} is {brief(values)}. Give an array of real numbers.")
    array = np.array(array, dtype=float, order="C")
    if np.ma.is_masked(values):
        array[np.ma.getmaskarray(values)] = np.nan
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0]
        raise ModelError(
            f"{what} holds {array[tuple(index)]} at index {index.tolist()}. "
            "Every value must be finite."
        )
    return array


def increasing(values: Any, what: str) -> np.ndarray:
    """At least two finite numbers, each greater than the last."""
    array = real_array(values, what)
    if array.ndim != 1 or array.size < 2:
        raise ModelError(f"{what} is {brief(values)}. Give a list of at least two numbers.")
    rises = array[1:] > array[:-1]
    if not rises.all():
        index = int(np.argmin(rises)) + 1
        raise ModelError(
            f"{what} must increase, but {array[index]} at index {index} follows "
            f"{array[index - 1]}. Sort the values and remove repeats."
        )
    return array


def check_name(name: object, kind: str) -> None:
    """A name must be usable as the argument of a function and as a NetCDF variable."""
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
        raise ModelError(
            f"The {kind} name {name!r} cannot be a function's argument. "
            "Use letters, digits and underscores, and no Python keyword."
        )
    if (as_parsed := unicodedata.normalize("NFKC", name)) != name:
        raise ModelError(f"Python reads the {kind} name {name!r} as {as_parsed!r}. Use that.")


def named(mapping: Any, what: str, kind: str) -> dict[str, Any]:
    """A private copy of a dict by name. None stands for an empty one."""
    if mapping is None:
        return {}
    if not isinstance(mapping, Mapping):
        raise ModelError(
            f"{what} is {brief(mapping)}. Give a dict by {kind} name, such as {{'x': ...}}."
        )
    for name in mapping:
        check_name(name, kind)
    return dict(mapping)


def instance(value: Any, kind: type, what: str) -> None:
    if not isinstance(value, kind):
        raise ModelError(f"{what} is {brief(value)}. Give a fvphase.{kind.__name__}.")
