"""A user's function of one point, and the names that it depends on."""

import inspect
import math
import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from fvphase.closures.isolation import IsolatedFunction
from fvphase.errors import ModelError
from fvphase.problem import checks
from fvphase.problem.libraries import ElementwiseIsolator, with_elementwise_libraries
from fvphase.problem.points import ArrayCall

Function: TypeAlias = Callable[..., Any] | float
_Arrays: TypeAlias = dict[str, np.ndarray]


# An initial density may be written for arrays, and be very slow point by point. For more points
# than this it is called with real arrays, and a few of the values are checked one by one.
FEW_POINTS = 100
SPOT_CHECKS = 8
# The relative difference allowed in such a check. It allows for arrays in single precision.
AGREEMENT = 1e-6


def _ieee_method(name: str) -> Any:
    def method(self: float, *other: Any) -> Any:
        result = getattr(np.float64(self), name)(*other)
        is_python = not any(isinstance(value, np.generic | np.ndarray) for value in other)
        return _IeeeFloat(result) if is_python and isinstance(result, float) else result

    return method


_OPERATIONS = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow")
_METHODS = ["__neg__", "__abs__", *(f"__{r}{name}__" for name in _OPERATIONS for r in ("", "r"))]
# A float for which 1/0, overflow and roots of negative numbers are infinite or NaN, as they are
# in compiled code. Unlike NumPy's, its comparisons give Python's booleans.
_IeeeFloat = type("float", (float,), {name: _ieee_method(name) for name in _METHODS})
# Tried in turn where Python's floats give no real number. NumPy's have methods such as `clip`.
_FALLBACK_TYPES = (_IeeeFloat, np.float64)


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A function, or a number that stands for one, bound to the names of a problem."""

    label: str  # as messages name it: "the velocity of 'n'"
    function: Function
    names: tuple[str, ...]  # the arguments that the problem supplies
    may_need_arrays: bool = False  # true for `initial` and `exact`, which may be written for them
    density: str = "u"  # the one that it acts on, which is what `u` stands for in it

    @property
    def takes_u(self) -> bool:
        """Whether it takes the density that it acts on, under either name."""
        return "u" in self.names or self.density in self.names

    def own(self, u: Any) -> dict[str, Any]:
        """The arguments that give this value to the density that it acts on."""
        return {"u": u, self.density: u}

    def isolated(self) -> "UserFunction":
        """A copy for probing at points that the run may never reach.

        It gives the values that the function gives now, but does not log, warn, write, exit or
        change the user's objects.
        """
        if not callable(self.function) or isinstance(self.function, IsolatedFunction):
            return self
        return replace(self, function=IsolatedFunction(self.function, ElementwiseIsolator()))

    def at(self, values: Mapping[str, Any]) -> float:
        """The value at one point: what the function gives for Python's floats."""
        with np.errstate(all="ignore"):
            return self._at({name: float(values[name]) for name in self.names})

    def over(self, values: Mapping[str, Any]) -> np.ndarray:
        """What `at` gives at each point of arrays that broadcast, in one call if that is safe."""
        arrays = {name: np.asarray(values[name], dtype=float) for name in self.names}
        shape = np.broadcast(*arrays.values()).shape
        if not shape:
            return np.asarray(self.at(arrays))
        if 0 in shape:
            return np.empty(shape)
        with np.errstate(all="ignore"):
            result = self._in_one_call(arrays, shape)
            if result is None:
                columns = (np.broadcast_to(a, shape).flat for a in arrays.values())
                rows = zip(*(map(float, column) for column in columns), strict=True)
                each = (dict(zip(arrays, row, strict=True)) for row in rows)
                result = np.fromiter(map(self._at, each), float).reshape(shape)
        return result

    def call(self, arguments: Mapping[str, Any]) -> Any:
        """Whatever the function returns, unchecked."""
        if type(self.function) is IsolatedFunction:  # spares a copy of the arguments
            return self.function.call(arguments)
        return self.function(**arguments) if callable(self.function) else self.function

    def _at(self, point: dict[str, float], kinds: tuple[type, ...] = _FALLBACK_TYPES) -> float:
        """If the call gives no real number, it is repeated with arguments of each of `kinds`."""
        try:
            result = self.call(point)
            if isinstance(result, float) or not (kinds and np.iscomplexobj(result)):
                return self._number(result)
        except (ArithmeticError, AttributeError, TypeError):
            if not kinds:
                raise
        return self._at({name: kinds[0](value) for name, value in point.items()}, kinds[1:])

    def _in_one_call(self, arrays: _Arrays, shape: tuple[int, ...]) -> np.ndarray | None:
        """The values, or None if the function has to be called at each point."""
        function: Any = self.function
        # In an initial density, `~(x > 1)` means NumPy's "not". Python's ~True would be -2.
        call = ArrayCall(has_masks=self.may_need_arrays)
        result = call.values(function, arrays)
        if result is None:
            with suppress(Exception):  # copying an object can run any code of its class
                function = with_elementwise_libraries(function)
                call = ArrayCall(has_masks=call.has_masks)
                result = call.values(function, arrays)
        if result is None and self.may_need_arrays and math.prod(shape) > FEW_POINTS:
            return self._on_arrays(arrays, shape)
        if result is None and (call.inverts_mask or self._rejects_floats(_point(arrays, shape, 0))):
            if self.may_need_arrays:
                return self._on_arrays(arrays, shape)
            result = ArrayCall(as_numpy=True).values(function, arrays)
        if result is None:
            return None
        if result.shape != shape or any(result is array for array in arrays.values()):
            result = np.broadcast_to(result, shape).astype(float)
        # Check one point alone. A `PointArray` cannot detect `type(x)`, or random numbers.
        with suppress(Exception):
            index = int(np.argmax(result))
            alone = self._at(_point(arrays, shape, index))
            if call.inverts_mask or not _differ(alone, result.flat[index]):
                return result.astype(float, copy=False)
        return None

    def _rejects_floats(self, point: dict[str, float]) -> bool:
        try:
            self._number(self.call({name: _IeeeFloat(value) for name, value in point.items()}))
        except Exception:
            return True
        return False

    def _on_arrays(self, arrays: _Arrays, shape: tuple[int, ...]) -> np.ndarray | None:
        try:
            # Copies, because the function is free to write `x -= 1`.
            result = np.asarray(self.call({name: a.copy()[()] for name, a in arrays.items()}))
        except Exception:
            return None
        if result.shape != shape or result.dtype.kind not in "biuf":
            return None
        # Check a few points alone, since code such as `x.max()` is not elementwise.
        nonzero = np.flatnonzero(result)
        checked = {0, int(np.argmax(result)), int(np.argmin(np.isfinite(result)))}
        checked.update(nonzero[:: nonzero.size // SPOT_CHECKS + 1].tolist())
        for index in checked:
            point = {name: np.float64(v) for name, v in _point(arrays, shape, index).items()}
            with suppress(Exception):
                if _differ(self._number(self.call(point)), result.flat[index]):
                    return None
        return result.astype(float, copy=False)

    def _number(self, result: Any) -> float:
        if isinstance(result, float) or checks.is_number(result):
            return float(result)
        if result is None:
            found = "None"
            remedy = "End every branch with `return` and a number."
        elif np.iscomplexobj(result):
            found = f"the complex number {result}"
            remedy = "Return a real number."
        else:
            kind = "an array" if isinstance(result, np.ndarray) else f"a {type(result).__name__}"
            found = f"{kind}, {checks.brief(result)}"
            remedy = "It describes one point, so return one real number."
        raise ModelError(f"{sentence(self.label)} returned {found}. {remedy}")


def _point(arrays: _Arrays, shape: tuple[int, ...], index: int) -> dict[str, float]:
    """The arguments at a flat index into the shape to which the arrays broadcast."""
    place = np.unravel_index(index, shape)
    return {
        name: array.item(*map(operator.mod, place[len(shape) - array.ndim :], array.shape))
        for name, array in arrays.items()
    }


def _differ(alone: float, together: float) -> bool:
    return abs(alone - together) > AGREEMENT * abs(alone)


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
