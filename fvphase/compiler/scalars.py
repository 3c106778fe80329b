"""Stand-ins for the library functions that users call on one number.

numba's own versions allocate an array at every point and take seconds to compile, or do not exist.
Each stand-in is a name for numba to overload; calls with arrays still go to numba's version.
"""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from fvphase.compiler.numba_backend import reals

_REPLACED: dict[Any, Any] = {}  # SciPy's go by name, so that it is not imported

_SCALING_ERROR = 1e-15  # a few roundings, in multiplying by a power of ten
_OPTIONS: Any = {"error_model": "numpy", "forceinline": True, "no_cpython_wrapper": True}


def replacement(value: Any) -> Any:
    """The stand-in for a library's function, or else the value itself."""
    special = sys.modules.get("scipy.special")
    name = value.__name__ if isinstance(value, np.ufunc) else ""
    if name and getattr(special, name, None) is value:
        return _REPLACED.get(name, value)
    return _REPLACED.get(value, value) if callable(value) else value


def _replaces(original: Any) -> Callable[[Any], Any]:
    def register(choose: Any) -> Any:
        _REPLACED[original] = choose
        choose.stands_for_numpy = True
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
        for coefficient in reals(p):
            total = total * x + coefficient
        return total

    return on_numbers if _are_numbers(x) else None


@_replaces(np.interp)
def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    def on_numbers(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
        xs, ys = reals(xp), reals(fp)
        last = len(xs) - 1
        if last < 0 or len(ys) != len(xs):
            raise ValueError
        if x < xs[0]:
            return ys[0] + 0.0 if left is None else left + 0.0
        if x > xs[last]:
            return ys[last] + 0.0 if right is None else right + 0.0
        # Bisection for the last knot at or below x. Adding 0.0 makes a float of an integer.
        low = 0
        span = last + 1
        while span > 1:
            half = span >> 1
            low += half if xs[low + half] <= x else 0
            span -= half
        x0, y0 = xs[low] + 0.0, ys[low] + 0.0
        if x == x0:
            return y0
        high = min(low + 1, last)  # low is the last only if x is NaN
        return y0 + (ys[high] - y0) / (xs[high] - x0) * (x - x0)

    def on_arrays(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
        return np.interp(x, xp, fp)

    if _are_numbers(x):
        return on_numbers
    return on_arrays if _is_none(left) and _is_none(right) else None


@_replaces(np.select)
def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    def on_numbers(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
        choices = reals(choicelist)
        result = reals(default)
        for k in range(len(condlist) - 1, -1, -1):
            result = choices[k] if condlist[k] else result
        return result

    def on_arrays(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
        return np.select(condlist, choicelist, default)

    if not _are_pieces(condlist, choicelist):
        return on_arrays
    return on_numbers if len(condlist) == len(choicelist) else None


@_replaces(np.piecewise)
def piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    """By now the functions in `funclist` have been replaced by their values."""

    def on_numbers(x: Any, condlist: Any, funclist: Any) -> Any:
        values = reals(funclist)
        result = values[-1] if len(values) > len(condlist) else 0.0
        for k in range(len(condlist)):
            result = values[k] if condlist[k] else result
        return result

    fits = _are_pieces(condlist, funclist) and len(funclist) - len(condlist) in (0, 1)
    return on_numbers if fits and isinstance(x, types.Float) else None


def _are_pieces(conditions: Any, values: Any) -> bool:
    if not all(isinstance(items, types.BaseTuple) for items in (conditions, values)):
        return False
    are_numbers = all(isinstance(value, (types.Float, types.Integer)) for value in values)
    return are_numbers and all(isinstance(each, types.Boolean) for each in conditions)


@_replaces("erf")
def erf(x: Any) -> Any:
    def on_numbers(x: Any) -> Any:
        return math.erf(x + 0.0)

    return on_numbers if _are_numbers(x) else None


@_replaces("erfc")
def erfc(x: Any) -> Any:
    def on_numbers(x: Any) -> Any:
        return math.erfc(x + 0.0)

    return on_numbers if _are_numbers(x) else None


@_replaces("expit")
def expit(x: Any) -> Any:
    def on_numbers(x: Any) -> Any:
        return 1 / (1 + math.exp(0.0 - x))

    return on_numbers if _are_numbers(x) else None


@_replaces("gamma")
def gamma(x: Any) -> Any:
    def on_numbers(x: Any) -> Any:
        if x <= 0 and x == np.floor(x):
            return math.copysign(np.inf, x) if x == 0 else np.nan
        return math.gamma(x + 0.0)

    return on_numbers if _are_numbers(x) else None


def log(x: Any, base: Any) -> Any:
    def on_numbers(x: Any, base: Any) -> Any:
        return math.log(x) / math.log(base)

    return on_numbers if _are_numbers(x, base) else None


def rounded(number: Any, ndigits: Any) -> Any:
    def on_floats(number: Any, ndigits: Any) -> Any:
        scaled = abs(number) * 10.0**ndigits
        if abs(scaled - np.floor(scaled) - 0.5) <= _SCALING_ERROR * scaled:
            raise ArithmeticError  # Python settles a near tie by the exact decimal digits
        return round(number, ndigits)

    def on_integers(number: Any, ndigits: Any) -> Any:
        if ndigits < 0:
            raise ArithmeticError
        return number

    if isinstance(number, types.Integer):
        return on_integers
    return on_floats if isinstance(number, types.Float) else None


vars(log)["stands_for_math"] = True
for _stand_in in (log, rounded):
    overload(_stand_in, jit_options=_OPTIONS)(_stand_in)
