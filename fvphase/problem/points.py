"""An array that behaves as one number, so that one call of a function serves many points.

A `PointArray` allows only operations that act on each point alone, and gives what Python would give
at that point. Anything else, such as a sum, an index or an `if` on which the points differ, makes
the call invalid, and the function is then called at each point.
"""

import inspect
import operator
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow")
_MAY_RAISE = (operator.truediv, operator.floordiv, operator.mod, operator.pow)
_KEEP_INTEGERS = (operator.add, operator.sub, operator.mul, operator.floordiv, operator.mod)
_EXACT_INTEGERS = 2**53  # floats hold every integer below this
# NumPy's elementwise functions that are not ufuncs, each with the arguments that are tables.
_TABLES: dict[Any, tuple[int | str, ...]] = {
    np.interp: (1, 2, "xp", "fp"),
    np.polyval: (0,),
    np.searchsorted: (0,),
    np.digitize: (1, "bins"),
    **dict.fromkeys((np.clip, np.round, np.around, np.sinc, np.isclose, np.real, np.i0), ()),
    **dict.fromkeys((np.where, np.select, np.nan_to_num, np.copy), ()),
    **dict.fromkeys((np.zeros_like, np.ones_like, np.full_like), ()),
}


class NotElementwise(Exception):
    pass


class ArrayCall:
    """One call of a function on `PointArray`s. With `has_masks`, `~(x > 1)` is `not x > 1`."""

    def __init__(self, *, as_numpy: bool = False, has_masks: bool = False) -> None:
        self._as_numpy = as_numpy
        self.has_masks = has_masks
        self.is_invalid = False  # kept apart from the exception, which the function may catch
        self.inverts_mask = False

    def values(self, function: Callable[..., Any], arrays: Mapping[str, np.ndarray]) -> Any:
        """What the function gives at each point, or None if one call is not enough."""
        scalar = np.float64 if self._as_numpy else float
        arguments = {
            name: PointArray(array, not self._as_numpy, self) if array.ndim else scalar(array)
            for name, array in arrays.items()
        }
        try:
            result = np.asarray(self.numbers(function(**arguments)))
        except Exception:
            return None  # a real error is raised again by the call for its point
        return None if self.is_invalid or result.dtype.kind not in "biuf" else result

    def refuse(self) -> NoReturn:
        self.is_invalid = True
        raise NotElementwise

    def numbers(self, value: Any) -> Any:
        """The array or the number behind a value that is one number at each point."""
        if type(value) is PointArray:
            return value._values
        is_zero_dimensional = type(value) is np.ndarray and not value.ndim
        if is_zero_dimensional or isinstance(value, (int, float, np.generic)):
            return value
        self.refuse()

    def apply(self, function: Any, *arguments: Any, **options: Any) -> Any:
        """Call an elementwise function on arrays, and give its result as a `PointArray`."""
        try:
            result = function(*arguments, **options)
        except Exception:
            self.refuse()  # it may have failed for some of the points only
        if type(result) is tuple:
            return tuple(PointArray(part, False, self) for part in result)
        return PointArray(np.asarray(result), False, self)


class PointArray:
    """`is_python` tells Python's numbers from NumPy's, for which True + True is True."""

    __slots__ = ("_call", "_is_python", "_values")

    def __init__(self, values: np.ndarray, is_python: bool, call: ArrayCall) -> None:
        self._values = values
        self._is_python = is_python
        self._call = call

    def __bool__(self) -> bool:
        true_points = np.count_nonzero(self._values)
        if 0 < true_points < self._values.size:
            self._call.refuse()
        return bool(true_points)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or ufunc.signature or options:
            self._call.refuse()
        return self._call.apply(ufunc, *map(self._call.numbers, inputs))

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        call = self._call
        if function in (np.any, np.all) and len(arguments) == 1 and not options:
            return call.apply(np.not_equal, self._values, 0)
        if function is np.piecewise:
            return _piecewise(call, *arguments, **options)
        is_search = function is np.where and len(arguments) != 3
        if function not in _TABLES or is_search or {"out", "shape", "copy"} & set(options):
            call.refuse()

        def unwrap(key: int | str, value: Any) -> Any:
            if key in _TABLES[function]:
                return np.asarray(value)  # refuses any `PointArray` in it
            if value is None or type(value) in (str, type):
                return value
            if function is np.select and type(value) in (list, tuple):
                return [call.numbers(item) for item in value]
            return call.numbers(value)

        by_name = {key: unwrap(key, value) for key, value in options.items()}
        return call.apply(function, *(unwrap(*item) for item in enumerate(arguments)), **by_name)

    def __setitem__(self, mask: Any, value: Any) -> None:
        """As in `u = np.zeros_like(x)` and then `u[x > 1] = 2`."""
        chosen = np.asarray(self._call.numbers(mask))
        new = self._call.numbers(value)
        if self._is_python or chosen.dtype != bool:
            self._call.refuse()
        self._values = np.where(chosen, new, self._values).astype(self._values.dtype)

    def __getattr__(self, name: str) -> Any:
        if self._is_python or name not in ("astype", "clip"):
            self._call.refuse()
        if name == "clip":
            return lambda *bounds, **options: np.clip(self, *bounds, **options)
        return lambda kind: self._call.apply(self._values.astype, kind)

    def __invert__(self) -> "PointArray":
        if self._call.has_masks and self._is_python and self._values.dtype == bool:
            self._call.inverts_mask = True
            return PointArray(~self._values, True, self._call)
        return _unary(operator.invert, self)

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        self._call.refuse()

    __class__ = property(_refuse)  # isinstance asks for it


def _unary(operation: Any, points: PointArray) -> PointArray:
    if not points._is_python:
        return points._call.apply(operation, points._values)
    values = points._values.astype(int) if points._values.dtype == bool else points._values
    return PointArray(operation(values), True, points._call)


def _binary(operation: Any, call: ArrayCall, left: Any, right: Any) -> PointArray:
    operands = call.numbers(left), call.numbers(right)
    if not (_is_python(left) and _is_python(right)):
        return call.apply(operation, *operands)
    if operation.__name__ not in _ARITHMETIC:
        return PointArray(call.apply(operation, *operands)._values, True, call)
    result = operation(*(np.asarray(operand, float)[()] for operand in operands))
    if operation in _MAY_RAISE and _may_be_caught() and not np.isfinite(result).all():
        call.refuse()
    if operation in _KEEP_INTEGERS and all(np.asarray(a).dtype.kind != "f" for a in operands):
        if not (np.abs(result) < _EXACT_INTEGERS).all():
            call.refuse()
        result = result.astype(int)
    return PointArray(result, True, call)


def _is_python(value: Any) -> bool:
    if type(value) is PointArray:
        return value._is_python
    return not isinstance(value, (np.generic, np.ndarray))


def _may_be_caught() -> bool:
    """Whether the user's code has a `try`, which could catch Python's error for 1/0."""
    frame = inspect.currentframe()
    while frame and frame.f_code is not ArrayCall.values.__code__:
        is_ours = str(frame.f_globals.get("__name__")).startswith("fvphase.")
        if frame.f_code.co_exceptiontable and not is_ours:
            return True
        frame = frame.f_back
    return False


def _piecewise(call: ArrayCall, x: Any, condlist: Any, funclist: Any) -> PointArray:
    """Each piece is worked out everywhere, and kept where its condition is the last that holds."""
    conditions = [np.asarray(call.numbers(condition), bool) for condition in condlist]
    at = call.apply(np.asarray, call.numbers(x))
    pieces = [call.numbers(piece(at) if callable(piece) else piece) for piece in funclist]
    otherwise = pieces.pop() if len(pieces) == len(conditions) + 1 else 0
    chosen = call.apply(np.select, conditions[::-1], pieces[::-1], otherwise)
    return chosen.astype(at._values.dtype)


def _define_operators() -> None:
    def define(name: str, method: Any) -> None:
        setattr(PointArray, f"__{name}__", method)

    for name in (*_ARITHMETIC, "and", "or", "xor", "lt", "le", "gt", "ge", "eq", "ne"):
        operation = getattr(operator, f"__{name}__")
        define(name, lambda a, b, operation=operation: _binary(operation, a._call, a, b))
        if name in (*_ARITHMETIC, "and", "or", "xor"):
            define(f"r{name}", lambda a, b, operation=operation: _binary(operation, a._call, b, a))
    for name in ("neg", "pos", "abs"):
        operation = getattr(operator, name)
        define(name, lambda a, operation=operation: _unary(operation, a))
    conversions = ("array", "float", "int", "index", "complex", "hash", "repr", "format")
    others = ("round", "trunc", "floor", "ceil", "divmod", "rdivmod", "lshift", "rshift")
    for name in (*conversions, *others, "rlshift", "rrshift"):
        define(name, PointArray._refuse)


_define_operators()
