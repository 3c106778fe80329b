"""The errors and warnings that users catch."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any


class ModelError(ValueError):
    """A problem or an option is stated wrongly. It is a ValueError.

    Examples:
        >>> try:
        ...     fv.Axis(0, 1, -5)
        ... except fv.ModelError:
        ...     print("refused")
        refused
    """


class UnknownKeyword(ModelError, TypeError):
    """Also the TypeError that Python would raise."""


class DataError(ValueError):
    """A file cannot be read or written as asked. It is a ValueError.

    Examples:
        >>> try:
        ...     fv.read_table("no_such_file.csv")
        ... except fv.DataError:
        ...     print("unreadable")
        unreadable
    """


class SolverError(RuntimeError):
    """A run cannot go on, or an `accuracy` is out of reach. It is a RuntimeError.

    Args:
        message: What happened, and the remedy.
        partial: The Dataset of the outputs so far, or the most accurate result.

    Examples:
        >>> model = fv.Model(odes={"y": lambda y: y * y})  # it blows up at t = 1
        >>> grid = fv.Grid(x=fv.Axis(0, 1, 10))
        >>> try:
        ...     fv.solve(fv.Problem(model, grid, initial={"u": 1, "y": 1}, times=[0, 0.5, 2]))
        ... except fv.SolverError as error:
        ...     print(error.partial.y.values.round(3))
        [1. 2.]
    """

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class DomainWarning(UserWarning):
    """Over 0.1% of the count or mass has left by an end that the model does not state.

    Widen the axis, or state its boundary as "open". It is a UserWarning.

    Examples:
        >>> import warnings
        >>> grid = fv.Grid(x=fv.Axis(0, 1, 10))
        >>> with warnings.catch_warnings(action="ignore", category=fv.DomainWarning):
        ...     result = fv.solve(fv.Problem(fv.Model({"x": 1}), grid, initial=1, times=[0, 1]))
    """


class SlowFunctionWarning(UserWarning):
    """A user function runs in Python. It has a class so that a fit can say so once, and early."""


_held: ContextVar[list[Warning] | None] = ContextVar("held", default=None)


def suggest(name: object, known: Iterable[str]) -> str:
    """The remedy for a misspelt name: the nearest known one, and all the choices."""
    choices = list(known)
    if not choices:
        return "There are none to choose from."
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    guess = f"Did you mean {by_lower_case[nearest[0]]!r}? " if nearest else ""
    return f"{guess}Choose from: {', '.join(choices)}."


@contextmanager
def holding_warnings() -> Iterator[list[Warning]]:
    """Collect what `warn` is given. Unlike `warnings.catch_warnings`, this is thread-safe."""
    held: list[Warning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the user's line however deep in the package the caller is."""
    if (held := _held.get()) is not None:
        held.append(category(message))
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith("fvphase."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
