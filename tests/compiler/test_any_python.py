"""Whatever a user writes gives what Python gives, compiled where that can be done."""

import functools
import math
import types
from collections import namedtuple
from dataclasses import dataclass

import numba
import numpy as np
import pandas as pd
import pytest
from compiler.lines import bind, call, make
from scipy import special
from scipy.interpolate import CubicSpline

from fvphase.compiler.line import OK

POINTS = np.concatenate([np.linspace(0, 3, 37), [0.123, 2.999]])
XS = np.array([0.25, 0.5, 1.0, 1.0, 2.5])
YS = np.array([3, 1, 4, 1, 5])
LISTED = [2, 0.5, 7, 1]
MIXED = (1, 0.5, -2)
LONG = tuple(range(2000))
MATRIX = np.asfortranarray(np.arange(12.0).reshape(4, 3))
STRIDED = np.arange(8, dtype=">f4")[::2]
TEN, MINUS_THREE, SEVENTY, AVOGADRO = 10, -3, 70, 6 * 10**23
RATES = {"k": 2.0, "stages": {1: 0.5, 2: XS}, "law": lambda x: 3 * x, "name": "yeast"}
BY_STAGE = {0: 1.0, 1: 2.0, 2: 4.0, 3: 8.0}
A, B, ZERO, ROWS = [0.1, 0.2], [0.3, 0.4], [0.0], [XS, 2 * XS]
FLAGS, BYTES = np.array([True, True]), np.array([1, 200], np.uint8)
SPLINE = CubicSpline([0, 1, 2, 3], [0, 1, 0, 2])
TABLE = pd.DataFrame({"size": [0.0, 1.0, 3.0], "rate": [1.0, 2.0, 0.0]})
RECORD = namedtuple("Record", "rate count")(0.5, 3)
SETTINGS = types.SimpleNamespace(inner=types.SimpleNamespace(rate=2.5), form="linear", log={})
OWN_MODULE = types.ModuleType("kinetics")
exec("RATE = 3.0\ndef growth(x):\n    return RATE * x", vars(OWN_MODULE))


def hill(x, half=1.0, *, power=2, scale):
    return scale * x**power / (half**power + x**power)


def rate_of(p):
    return p["k"]


def steps(x):
    return (x > 2) + (x > 3)


def nested(x):
    return hill(x, scale=2) + hill(x, 0.5, scale=1, power=3)


def branches(x):
    if x < 1:
        rate = 0
    elif x >= 1:
        rate = 0.5 * x
    return rate


def guarded(x):
    if x < 0:
        raise ValueError(f"{x} is negative; see {RATES}")
    x -= 1
    return x


def with_inner(x):
    def square(y):
        return y * y

    for k, coefficient in enumerate(MIXED):
        last = coefficient * x**k
    return square(last)


def with_defaults(x, table=XS, shape=nested, *, on=True):
    return table[1] * shape(x) if on else 0


@numba.njit
def jitted(x):
    return 2 * x


@numba.vectorize
def vectorized(x):
    return x + 1


@functools.cache
def memoised(x):
    return x * x


@dataclass
class Growth:
    rate: float

    @property
    def double(self):
        return 2 * self.rate

    @staticmethod
    def shape(x):
        return x / (1 + x)

    def speed(self, x, floor=0.25):
        return floor + self.double * self.shape(x)

    def __call__(self, x):
        return self.speed(x) - self.rate

    def recursive(self, x):
        return 1.0 if x < 1 else x * self.recursive(x - 1)


class Constants:
    rate = 1.5


GROWTH, TWIN = Growth(3), Growth(3)
LOOK_UP = functools.partial(np.interp, xp=XS, fp=YS)
STEP = np.vectorize(branches)

COMPILED = {
    "no arguments": lambda: 3,
    "bool": lambda x: x > 1,
    "max and min": lambda x: max(1 - x, 0) + min(2, x, 2.5),
    "math": lambda x: math.exp(-x) + np.sin(np.pi * x) + math.floor(x) + abs(x - 1) + round(x),
    "powers": lambda x: (x + 1) ** -2 + x**0 + x**15 + x**16 + x**0.3 + 2**x + (x + 1) ** x,
    "integer powers": lambda x: x * TEN**MINUS_THREE + pow(TEN, MINUS_THREE) + 2**SEVENTY / 1e21,
    "large integers": lambda x: x * AVOGADRO / 2**70,
    "branches": branches,
    "raise": guarded,
    "inner function and loop": with_inner,
    "helpers": nested,
    "defaults": with_defaults,
    "jitted": jitted,
    "wrapped helpers": lambda x: jitted(x) + vectorized(x) + memoised(x) + STEP(x),
    "partial": functools.partial(hill, scale=3, half=2),
    "partial by position": functools.partial(lambda k, x: k * x, 4),
    "partial of NumPy": lambda x: LOOK_UP(x),
    "method": GROWTH.speed,
    "callable object": GROWTH,
    "attributes": lambda x: SETTINGS.inner.rate * x + Constants.rate + RECORD.rate + RECORD[1],
    "own module": lambda x: OWN_MODULE.growth(x) + OWN_MODULE.RATE,
    "no source": eval("lambda x: 1 + x", {}),
    "sequences": lambda x: LISTED[int(x)] + LONG[int(100 * x)] + MIXED[-1] + len(LISTED),
    "array layouts": lambda x: MATRIX[int(x), 1] + STRIDED[int(x)],
    "interp": lambda x: np.interp(x, XS, YS),
    "interp beyond the data": lambda x: np.interp(x, XS, YS, left=-1, right=9.5),
    "interp on literals": lambda x: np.interp(x, [0.5, 1, 2], (1, x, 0)),
    "interp on columns": lambda x: np.interp(x, TABLE.index.values, TABLE.rate.values),
    "where": lambda x: np.where(x > 1, x, 0),
    "clip": lambda x: np.clip(x, 1, 2.5) + np.clip(x, None, 1) + np.clip(x, 2, None),
    "dicts": lambda x: RATES["k"] * RATES["law"](x) + RATES["stages"][2][1] + BY_STAGE[1.0],
    "dict as an argument": lambda x, p=RATES: rate_of(p) * x,
    "get": lambda x: RATES.get("k", 0) * x + RATES.get("absent", 5),
    "special": lambda x: special.erf(x) + special.erfc(2 * x) + special.expit(x),
    "gamma": lambda x: special.gamma(x + 0.5),
    "select": lambda x: np.select([x < 1, x < 2], [x, 5], -1) + np.select([x > 1], [2]),
    "piecewise": lambda x: np.piecewise(x, [x < 2, x < 1], [lambda y: y * x, 3, np.sin]),
    "piecewise with gaps": lambda x: np.piecewise(x, [x < 1, x > 2], [branches, -1]),
    "logarithm to a base": lambda x: math.log(x + 1, 2) + math.log(x + 2),
    "decimals": lambda x: round(x + 0.001, 1),
    "counted comparisons": lambda x: np.exp(-x) * ((x > 1) + (x > 2) + steps(math.exp(x))),
    "masks": lambda x: ((x > 1) & ~(x > 2)) + 2.0 * ~(np.sin(x) > 0.5) + FLAGS[0] * (x > 1) * x,
    "lists as tables": lambda x: max(A) + sum(B) + np.sum(A * XS[:2]) + (x in ZERO) + A[1:][0],
    "list of arrays": lambda x: np.sum(ROWS[int(x > 1)] * x),
    "comprehension": lambda x: sum([a * x for a in A]) + np.sum(np.array([x, 1.0])),
    "isinstance of an argument": lambda x: x if isinstance(x, float) else 0.0,
    "heaviside and polyval": lambda x: np.heaviside(x - 1, 0.5) + np.polyval([2, 0.5, 1], x),
}


def with_try(x):
    try:
        return math.sqrt(x - 1)
    except Exception:
        return 0.0


def factorial(x):
    return 1.0 if x < 1 else x * factorial(x - 1)


def apply(function, x):
    return function(x)


def applies(x):
    return apply(branches, x)


def passes_on(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return function(*args, **kwargs)

    return wrapper


IN_PYTHON = {
    "changing key": (lambda x: BY_STAGE[int(x)], "`BY_STAGE` (dict)"),
    "joined lists": (lambda x: x * max(A + B), "whole list"),
    "repeated list": (lambda x: (A * 2)[int(x)], "whole list"),
    "truth of a list": (lambda x: x if ZERO else 0.0, "whole list"),
    "truth of a default": (lambda x, table=ZERO: x if table else 0.0, "whole list"),
    "isinstance": (lambda x: x if isinstance(A, list) else 0.0, "`isinstance`"),
    "equal objects": (lambda x: x if GROWTH == TWIN else 0.0, "objects"),
    "boolean elements": (lambda x: x * (FLAGS[0] + FLAGS[1]), "NumPy's booleans"),
    "NumPy's booleans in a helper": (lambda x: steps(np.exp(x)), "NumPy's booleans"),
    "inverted comparison": (lambda x: ~(x > 1), "write `not`"),
    "spline": (lambda x: SPLINE(x), "`SPLINE` (CubicSpline)"),
    "spline itself": (SPLINE, "CubicSpline"),
    "table": (lambda x: np.interp(x, TABLE["size"], TABLE["rate"]), "`TABLE` (DataFrame)"),
    "special function": (lambda x: special.j0(x), "j0"),
    "unsupported form": (lambda x: np.interp(x, XS, YS, period=7), "this use of `interp`"),
    "try": (with_try, "`try`"),
    "generator": (lambda x: sum(x**k for k in range(3)), "generator"),
    "recursion": (factorial, "`factorial`"),
    "recursive method": (GROWTH.recursive, "recursive"),
    "helper inside itself": (lambda x: apply(applies, x), "recursive"),
    "decorated": (passes_on(branches), "**"),
}


def assert_as_python(line, function):
    expected = [bind(function).at({"x": x}) for x in POINTS]
    status, found = call(line, POINTS)
    assert status == OK
    np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=2e-15)


@pytest.mark.parametrize("name", COMPILED)
def test_compiles(name):
    line = make(COMPILED[name])
    assert (line.compiled, line.reason) == (True, "")
    assert_as_python(line, COMPILED[name])
    assert not line._code.fallback.was_called


@pytest.mark.parametrize("name", IN_PYTHON)
def test_runs_in_python_and_says_why(name, capfd, recwarn):
    function, reason = IN_PYTHON[name]
    line = make(function)
    assert not line.compiled
    assert reason in line.reason
    assert len(line.reason) < 80
    assert_as_python(line, function)
    assert capfd.readouterr() == ("", "")
    assert not recwarn.list


@pytest.mark.parametrize(
    "function",
    [
        lambda x: BYTES[0] - BYTES[1] * int(x > 1),
        lambda x: round(x / 5, 1),
        lambda x: max(np.sqrt(x - 1), 0.0) != 0 and min(1.0, np.sqrt(x - 1)),
    ],
    ids=["narrow integers", "ties in rounding", "NaN in max and min"],
)
def test_the_corners_of_arithmetic(function):
    line = make(function)
    assert line.compiled
    assert_as_python(line, function)


def test_state_is_left_to_python():
    calls = 0

    def counting(x):
        nonlocal calls
        calls += 1
        return x

    line = make(counting)
    call(line, [1.0])
    assert (line.compiled, calls) == (False, 1)
