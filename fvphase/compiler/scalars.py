"""Stand-ins for NumPy functions that users call on one number.

numba's own versions allocate an array at every point and take seconds to compile, or do not exist.
Each stand-in is a name for numba to overload; calls with arrays still go to numba's version.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

REPLACED: dict[Any, Any] = {}

_OPTIONS: Any = {"error_model": "numpy", "forceinline": True, "no_cpython_wrapper": True}


def _replaces(original: Any) -> Callable[[Any], Any]:
    def register(choose: Any) -> Any:
        REPLACED[original] = choose
        return overload(choose, jit_options=_OPTIONS)(choose)

    return register


def _are_numbers(*arguments: Any) -> bool:
    return all(isinstance(a, (types.Float, types.Integer, types.Boolean)) for a in arguments)


def _is_none(argument: Any) -> bool:
    return argument is None or isinstance(argument, (types.NoneType, types.Omitted))


@_replaces(np.where)
def where(condition: Any, x: Any, y: Any) -> Any:
    def on_numbers(condition: Any, x: Any, y: Any) -> Any:
        return x if condition else y

    def on_arrays(condition: Any, x: Any, y: Any) -> Any:
        return np.where(condition, x, y)

    return on_numbers if _are_numbers(condition, x, y) else on_arrays


@_replaces(np.clip)
def clip(a: Any, a_min: Any = None, a_max: Any = None) -> Any:
    def on_numbers(a: Any, a_min: Any = None, a_max: Any = None) -> Any:
        raised = a if a_min is None else np.maximum(a, a_min)
        return raised if a_max is None else np.minimum(raised, a_max)

    def on_arrays(a: Any, a_min: Any = None, a_max: Any = None) -> Any:
        return np.clip(a, a_min, a_max)

    return on_numbers if _are_numbers(a) else on_arrays


@_replaces(np.heaviside)
def heaviside(x1: Any, x2: Any) -> Any:
    def on_numbers(x1: Any, x2: Any) -> Any:
        return 1.0 if x1 > 0 else 0.0 if x1 < 0 else x2 if x1 == 0 else np.nan

    return on_numbers if _are_numbers(x1, x2) else None


@_replaces(np.polyval)
def polyval(p: Any, x: Any) -> Any:
    def on_numbers(p: Any, x: Any) -> Any:
        total = 0.0
        for coefficient in _table(p):
            total = total * x + coefficient
        return total

    return on_numbers if _are_numbers(x) else None


@_replaces(np.interp)
def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    def on_numbers(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
        xs, ys = _table(xp), _table(fp)
        last = len(xs) - 1
        if last < 0 or len(ys) != len(xs):
            raise ValueError
        if x < xs[0]:
            return ys[0] + 0.0 if left is None else left + 0.0
        if x > xs[last]:
            return ys[last] + 0.0 if right is None else right + 0.0
        low, span = 0, last + 1
        while span > 1:
            half = span >> 1
            low += half if xs[low + half] <= x else 0
            span -= half
        x0, y0 = xs[low] + 0.0, ys[low] + 0.0
        if x == x0:
            return y0
        high = low + (low < last)  # low is the last only if x is NaN
        return y0 + (ys[high] - y0) / (xs[high] - x0) * (x - x0)

    def on_arrays(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
        return np.interp(x, xp, fp)

    if _are_numbers(x):
        return on_numbers
    return on_arrays if _is_none(left) and _is_none(right) else None


def _type_table(typing_context: Any, numbers: Any) -> Any:
    """The sequence in a form that can be indexed: a tuple like (0, 0.5) becomes all floats."""
    is_tuple = isinstance(numbers, types.BaseTuple)
    if is_tuple and not _are_numbers(*numbers):
        return None
    result = types.UniTuple(types.float64, len(numbers)) if is_tuple else numbers

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not is_tuple:
            context.nrt.incref(builder, numbers, arguments[0])
            return arguments[0]
        items = zip(cgutils.unpack_tuple(builder, arguments[0]), numbers, strict=True)
        floats = [context.cast(builder, item, kind, types.float64) for item, kind in items]
        return context.make_tuple(builder, result, floats)

    return result(numbers), generate


_table: Any = intrinsic(_type_table)
