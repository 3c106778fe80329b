"""A symbol stands for a number, and records each operation on it as a node of a graph."""

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any, NoReturn, Protocol

import numpy as np

from fvphase.analysis import tables
from fvphase.analysis.graph import ABOVE, TABLE, WHERE, Graph

# A list that is written inside a function is indexed by trying each index. This many hold the
# hours of a day, with midnight at both ends.
LONGEST_LITERAL = 25
AS_TEXT = "<symbol>"


class Untraceable(BaseException):
    """Not an Exception, so that the user's own `except` lets it pass."""


class Recorder(Protocol):
    """The tracer, as symbols use it."""

    graph: Graph
    has_text: bool  # whether a symbol has become text, on which the result might depend

    @property
    def has_branched(self) -> bool: ...

    def decide(self, condition: int) -> bool: ...

    def give_up(self) -> NoReturn: ...

    def expect_index_error(self) -> None: ...


class Symbol:
    """`index` is its node in the graph. `_add_operators` gives it arithmetic and comparisons."""

    __slots__ = ("index", "recorder")
    shape = ()
    ndim = 0
    size = 1

    def __init__(self, recorder: Recorder, index: int) -> None:
        self.recorder = recorder
        self.index = index

    def make(self, operation: Any, *operands: Any, data: Any = None) -> "Symbol":
        indices = tuple([self.index_of(operand) for operand in operands])
        return Symbol(self.recorder, self.recorder.graph.add(operation, indices, data))

    def index_of(self, value: Any) -> int:
        if isinstance(value, np.ndarray) and not value.shape:
            value = value.item()
        if type(value) is Symbol:
            return value.index
        if not isinstance(value, (float, int, numbers.Real, np.bool_)):
            self.recorder.give_up()
        return self.recorder.graph.number(float(value))

    def __bool__(self) -> bool:
        return self.recorder.decide(self.index)

    def __float__(self) -> float:
        value = self.recorder.graph.constants.get(self.index)
        return self.recorder.give_up() if value is None else value

    def __index__(self) -> int:
        """As the index of a literal list, it is each small number in turn."""
        if self.index in self.recorder.graph.constants:
            return int(float(self))
        for k in range(LONGEST_LITERAL):
            if self == k:
                return k
        self.recorder.expect_index_error()
        return LONGEST_LITERAL

    def __hash__(self) -> int:
        return hash(float(self))

    def __format__(self, form: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        self.recorder.has_text = True
        return AS_TEXT

    def __round__(self, digits: int | None = None) -> Any:
        if not digits:
            return np.rint(self)
        return np.rint(apply(np.multiply, self, 10.0**digits)) / 10.0**digits

    def __divmod__(self, other: Any) -> Any:
        return apply(np.floor_divide, self, other), apply(np.remainder, self, other)

    def __getattr__(self, name: str) -> Any:
        """NumPy calls `exp` and the like as methods of the items of an array of objects."""
        function: Any = _FUNCTIONS.get(name) or vars(np).get(name)
        if not isinstance(function, np.ufunc) and name not in _FUNCTIONS:
            raise AttributeError(name)
        return functools.partial(function, self)

    def astype(self, kind: Any) -> Any:
        return apply(np.trunc, self) if np.dtype(kind).kind in "iu" else self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.nout != 1:
            self.recorder.give_up()
        return apply(ufunc, *operands)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function.__name__ not in _FUNCTIONS:
            self.recorder.give_up()
        return _FUNCTIONS[function.__name__](*arguments, **options)


def symbol_among(values: Any) -> Any:
    return next((value for value in values if type(value) is Symbol), None)


def apply(ufunc: np.ufunc, *operands: Any) -> Any:
    """The ufunc of symbols and numbers, or item by item if an operand is an array."""
    symbol = None
    for operand in operands:
        if type(operand) is Symbol:
            symbol = operand
        elif isinstance(operand, (np.ndarray, list, tuple)) and np.ndim(operand):
            arrays = [np.asarray(each, dtype=object) for each in operands]
            return np.frompyfunc(functools.partial(apply, ufunc), len(arrays), 1)(*arrays)
    if symbol is None:
        return ufunc(*operands)
    rewrite = _REWRITES.get(ufunc.__name__)
    return rewrite(*operands) if rewrite else symbol.make(ufunc, *operands)


def where(test: Any, yes: Any, no: Any) -> Any:
    if type(test) is not Symbol:
        return yes if test else no
    return test.make(WHERE, test, yes, no)


def looked_up(table: tables.LookupTable, z: Symbol) -> Symbol:
    return z.make(TABLE, z, data=table)


def _greater(a: Any, b: Any) -> Any:
    """Every comparison becomes ABOVE: a > b is 1 - (b > a⁻), for the float a⁻ just below a."""
    if type(b) is not Symbol:
        return a.make(ABOVE, a, data=float(b))
    if type(a) is not Symbol:
        return 1 - b.make(ABOVE, b, data=math.nextafter(a, -math.inf))  # type: ignore[operator]
    return a.make(ABOVE, a - b, data=0.0)  # type: ignore[operator]


def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    xp, fp = np.array(xp, dtype=float), np.array(fp, dtype=float)
    left, right, period = (None if v is None else float(v) for v in (left, right, period))
    knots = xp if period is None else np.append(xp % period, [0, period])
    jumps_at_an_end = left not in (None, fp[0]) or right not in (None, fp[-1])
    jumps = jumps_at_an_end or bool(np.any(np.diff(xp) == 0))
    table = tables.LookupTable(
        knots, lambda z: np.interp(z, xp, fp, left, right, period), jumps=jumps
    )
    return looked_up(table, x if period is None else x % period)


def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    knots = np.array(a, dtype=float)
    knots = knots if side == "right" else np.nextafter(knots, np.inf)
    return looked_up(tables.steps(knots, np.arange(knots.size + 1)), v)


def _clip(a: Any, a_min: Any = None, a_max: Any = None) -> Any:
    a = a if a_min is None else apply(np.maximum, a, a_min)
    return a if a_max is None else apply(np.minimum, a, a_max)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for test, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(test, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    tests = [condlist] if type(condlist) is Symbol else list(condlist)
    choices = [each(x) if callable(each) else each for each in funclist]
    return _select(tests[::-1], choices[: len(tests)][::-1], *choices[len(tests) :])


def _itself(a: Any) -> Any:
    return a


# Ufuncs that are written in terms of others, so that the analysis has fewer to know.
_REWRITES: dict[str, Callable[..., Any]] = {
    "greater": _greater,
    "less": lambda a, b: _greater(b, a),
    "greater_equal": lambda a, b: 1 - _greater(b, a),
    "less_equal": lambda a, b: 1 - _greater(a, b),
    "not_equal": lambda a, b: 1 - (a == b),
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: where(a, b != 0, 0)),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: where(a, 1, b != 0)),
    **dict.fromkeys(("logical_xor", "bitwise_xor"), lambda a, b: (a != 0) != (b != 0)),
    **dict.fromkeys(("logical_not", "invert"), lambda a: a == 0),
    **dict.fromkeys(("positive", "conjugate"), _itself),
    "sign": lambda a: (a > 0) - (a < 0),
    "copysign": lambda a, b: where(b < 0, -abs(a), abs(a)),
    "heaviside": lambda a, b: where(a > 0, 1, where(a < 0, 0, b)),
    "fabs": abs,
    "fmax": np.maximum,
    "fmin": np.minimum,
    "fmod": lambda a, b: where(a < 0, -(-a % abs(b)), a % abs(b)),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "float_power": np.power,
    "hypot": lambda a, b: np.sqrt(a * a + b * b),
    "isnan": lambda a: False,
    "isinf": lambda a: False,
    "isfinite": lambda a: True,
}
# NumPy's functions that are not ufuncs, as they act on one number.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": where,
    "interp": _interp,
    "searchsorted": searchsorted,
    "digitize": lambda x, bins, right=False: searchsorted(bins, x, "left" if right else "right"),
    "clip": _clip,
    "select": _select,
    "piecewise": _piecewise,
    "polyval": lambda p, x: functools.reduce(lambda total, c: total * x + c, p, 0.0),
    "sinc": lambda x: where(x == 0, 1, np.sin(np.pi * x) / (np.pi * x)),
    "isclose": lambda a, b, rtol=1e-5, atol=1e-8: abs(a - b) <= atol + rtol * abs(b),
    "zeros_like": lambda a, dtype=None: 0.0,
    "ones_like": lambda a, dtype=None: 1.0,
    "full_like": lambda a, fill_value, dtype=None: fill_value,
    **dict.fromkeys(("round", "around"), lambda a, decimals=0: round(a, decimals)),
    **dict.fromkeys(("sum", "max", "min", "any", "all", "real", "item", "squeeze"), _itself),
}


def _add_operators() -> None:
    arithmetic: dict[str, np.ufunc]
    others: dict[str, np.ufunc]
    arithmetic = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide}
    arithmetic |= {"floordiv": np.floor_divide, "mod": np.remainder, "pow": np.power}
    arithmetic |= {"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor}
    others = {"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal}
    others |= {"eq": np.equal, "ne": np.not_equal, "neg": np.negative, "pos": np.positive}
    others |= {"abs": np.absolute, "invert": np.invert}
    others |= {"floor": np.floor, "ceil": np.ceil, "trunc": np.trunc}
    for name, ufunc in (arithmetic | others).items():
        setattr(Symbol, f"__{name}__", lambda *operands, f=ufunc: apply(f, *operands))
    for name, ufunc in arithmetic.items():
        setattr(Symbol, f"__r{name}__", lambda b, a, f=ufunc: apply(f, a, b))


_add_operators()
