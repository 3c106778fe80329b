"""Versions of Python's and NumPy's functions that accept symbols as well as numbers."""

import bisect
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fvphase.analysis.tracing.containers import with_symbolic_lookup
from fvphase.analysis.tracing.symbols import Symbol, apply, searchsorted, symbol_among


def _either(plain: Callable[..., Any], symbolic: Callable[..., Any]) -> Callable[..., Any]:
    def stand_in(*arguments: Any, **options: Any) -> Any:
        has_symbol = symbol_among(arguments) is not None
        return (symbolic if has_symbol else plain)(*arguments, **options)

    return stand_in


def _extreme(plain: Callable[..., Any], ufunc: np.ufunc) -> Callable[..., Any]:
    def stand_in(*arguments: Any, **options: Any) -> Any:
        items = list(arguments[0] if len(arguments) == 1 else arguments)
        if options or symbol_among(items) is None:
            return plain(items, **options)
        return functools.reduce(functools.partial(apply, ufunc), items)

    return stand_in


def _conversion(kind: type, symbolic: Callable[..., Any]) -> type:
    """A stand-in for `float` or `int`. It is a class, so that it also serves as a dtype."""

    class Conversion(type):
        dtype: Any = np.dtype(kind)

        def __call__(cls, *arguments: Any) -> Any:
            return _either(kind, symbolic)(*arguments)

        def __instancecheck__(cls, value: Any) -> bool:
            return isinstance(value, kind) or (kind is float and type(value) is Symbol)

    return Conversion(kind.__name__, (), {})


def _special(name: str, z: Any) -> Any:
    import scipy.special

    return getattr(scipy.special, name)(z)


def _as_array(plain: Callable[..., Any]) -> Callable[..., Any]:
    def stand_in(value: Any, *arguments: Any, **options: Any) -> Any:
        if type(value) is Symbol:
            return value
        return with_symbolic_lookup(plain(value, *arguments, **options))

    return stand_in


def _stand_ins() -> dict[Any, Any]:
    same = "exp expm1 exp2 log2 log10 log1p sqrt cbrt sin cos tan sinh cosh tanh fabs fmod"
    same += " copysign hypot isnan isinf isfinite radians degrees floor ceil trunc"
    symbolic = {getattr(math, name): getattr(np, name) for name in same.split()}
    for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2"):
        symbolic[getattr(math, f"a{name}")] = getattr(np, f"arc{name}")
    for name in ("erf", "erfc", "gamma"):
        symbolic[getattr(math, name)] = functools.partial(_special, name)
    symbolic |= {
        math.pow: np.power,
        math.log: lambda z, base=None: np.log(z) if base is None else np.log(z) / np.log(base),
        math.lgamma: functools.partial(_special, "gammaln"),
        bisect.bisect_left: searchsorted,
        bisect.bisect_right: functools.partial(searchsorted, side="right"),
        np.isscalar: lambda z: True,
    }
    return {
        **{plain: _either(plain, each) for plain, each in symbolic.items()},
        **{plain: _as_array(plain) for plain in (np.array, np.asarray, np.atleast_1d)},
        **{kind: _conversion(kind, lambda z: z) for kind in (float, np.float64)},
        **{kind: _conversion(kind, np.trunc) for kind in (int, np.int64)},
        max: _extreme(max, np.maximum),
        min: _extreme(min, np.minimum),
    }


# By the id of what each stands for, since not every value can be hashed.
STAND_INS = {id(plain): stand_in for plain, stand_in in _stand_ins().items()}
