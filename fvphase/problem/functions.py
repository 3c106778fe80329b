"""A user's function of one point, and the names that it depends on."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from fvphase.errors import ModelError
from fvphase.problem import checks

Function: TypeAlias = Callable[..., Any] | float


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A function, or a number that stands for one, bound to the names of a problem."""

    label: str  # as messages name it: "the velocity of 'n'"
    function: Function
    names: tuple[str, ...]  # the arguments that the problem supplies
    may_need_arrays: bool = False  # only `initial` and `exact` are promised them

    def at(self, values: Mapping[str, Any]) -> float:
        """The value at one point. NumPy scalars make 1/0 infinite, as in compiled code."""
        with np.errstate(all="ignore"):
            return self._number(self.call({name: np.float64(values[name]) for name in self.names}))

    def over(self, values: Mapping[str, Any]) -> np.ndarray:
        """The values over arrays that broadcast, in one call if the function allows it."""
        arrays = {name: np.asarray(values[name], dtype=float) for name in self.names}
        points = np.broadcast_arrays(*arrays.values())
        shape = points[0].shape if points else ()
        if not shape:
            return np.asarray(self.at(arrays))
        with np.errstate(all="ignore"):
            result = self._in_one_call(arrays, points)
            if result is None:
                each = zip(*(array.flat for array in points), strict=True)
                calls = (self.call(dict(zip(arrays, point, strict=True))) for point in each)
                result = np.fromiter(map(self._number, calls), float).reshape(shape)
        return result

    def call(self, arguments: Mapping[str, Any]) -> Any:
        """Whatever the function returns, unchecked."""
        return self.function(**arguments) if callable(self.function) else self.function

    def _in_one_call(self, arrays: dict[str, np.ndarray], points: Any) -> np.ndarray | None:
        try:
            # Copies, because a function of scalars is free to write `x -= 1`.
            copies = {name: array.copy()[()] for name, array in arrays.items()}
            result = np.asarray(self.call(copies))
        except Exception:
            return None  # a real error is raised again by the call for its point
        if result.shape != points[0].shape or result.dtype.kind not in "biuf" or not result.size:
            return None
        # `np.sum(x)` or `x.max()` takes an array without complaint, but means something else.
        for index in {0, result.size // 3, int(np.argmax(result))}:
            point = {name: array.flat[index] for name, array in zip(arrays, points, strict=True)}
            try:
                alone = self._number(self.call(point))
            except Exception:
                return result.astype(float, copy=False) if self.may_need_arrays else None
            if abs(alone - result.flat[index]) > 1e-6 * abs(alone):
                return None
        return result.astype(float, copy=False)

    def _number(self, result: Any) -> float:
        if isinstance(result, float) or checks.is_number(result):
            return float(result)
        if result is None:
            found, remedy = "None", "End every branch with `return` and a number."
        elif np.iscomplexobj(result):
            found, remedy = f"the complex number {result}", "Return a real number."
        else:
            kind = "an array" if isinstance(result, np.ndarray) else f"a {type(result).__name__}"
            found = f"{kind}, {checks.brief(result)}"
            remedy = "It describes one point, so return one real number."
        raise ModelError(f"{sentence(self.label)} returned {found}. {remedy}")


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def function_or_number(value: Any, label: str) -> Function:
    if callable(value):
        return value
    if not checks.is_number(value):
        raise ModelError(f"{label} is {checks.brief(value)}. Give a function or a number.")
    return checks.finite_number(value, label)


def arguments(function: Function, label: str) -> dict[str, bool]:
    """The function's argument names, each with whether it has a default."""
    if not callable(function):
        return {}
    remedy = "Wrap it so that its arguments have names, as in `lambda x: f(x)`."
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise ModelError(
            f"The arguments of {label}, {describe(function)}, cannot be read. {remedy}"
        ) from None
    named = {
        argument.name: argument.default is not argument.empty
        for argument in found
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
    }
    for argument in found:
        needs_position = argument.kind is argument.POSITIONAL_ONLY
        if needs_position or (argument.name not in named and not named):
            raise ModelError(f"{sentence(label)} takes {argument} without a name. {remedy}")
    return named


def describe(function: Any) -> str:
    """A short form for a repr: `growth(n, c)`, or the number."""
    if not callable(function):
        return repr(function)
    name = getattr(function, "__name__", type(function).__name__).replace("<lambda>", "f")
    try:
        return f"{name}({', '.join(inspect.signature(function).parameters)})"
    except (TypeError, ValueError):
        return name
