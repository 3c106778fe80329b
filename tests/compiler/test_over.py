"""`at` and `over` give what plain Python gives at each point, and `over` is sparing with calls."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats
from scipy.interpolate import CubicSpline, RegularGridInterpolator, interp1d

from fvphase.problem.functions import UserFunction

X = np.linspace(0, 4, 41)
SPLINE = CubicSpline([0, 1, 2, 4], [0, 1, 0, 2])
HOLDER = SimpleNamespace(curves={"growth": interp1d([0, 4], [1, 3])})
SURFACE = RegularGridInterpolator(([0, 4], [0, 4]), [[0.0, 1.0], [2.0, 5.0]])
FORTY_ONE = np.arange(41.0)


def masked(x):
    u = np.zeros_like(x)
    u[(x > 1) & (x < 2)] = 3
    return u


def guarded(x):
    if np.any(x < 0):
        raise ValueError
    x -= 1
    return x


def catches_division(x):
    try:
        return 1 / (x - 1)
    except ZeroDivisionError:
        return 7.0


def catches_everything(x):
    try:
        return math.sqrt(3 - x)
    except Exception:
        return 0.0


IN_ONE_CALL = {
    "counted": lambda x: (x > 1) + (x > 2) - (x > 3) + -(x > 0.5),
    "NumPy's booleans": lambda x: 1.0 * ((np.sqrt(x) > 1) + (x > 2)),
    "inverted": lambda x: ~(x > 1) + 10 * ~(np.sqrt(x) > 1),
    "powers of integers": lambda x: 10 ** (30 * (x > 1)) + 2 ** -(x > 2),
    "tables": lambda x: np.interp(x, [0, 2], [1, 5]) + np.polyval([1, 2], x) + special.erf(x),
    "choices": lambda x: np.where(x > 1, x, 0) + np.select([x < 1, x < 2], [x, 5], -1),
    "piecewise": lambda x: np.piecewise(x, [x < 2, x < 1], [lambda x: x**2, 3, np.sin]),
    "masked": masked,
    "guarded": guarded,
    "spline": lambda x: SPLINE(x) * HOLDER.curves["growth"](x) + SURFACE((x, 1.0)),
    "distributions": lambda x: stats.norm.pdf(x, 1, scale=2) + stats.gamma(2).cdf(np.asarray(x)),
}
POINT_BY_POINT = {
    "maximum of a list": lambda x: (x > 1) * (x < 2) * np.max([0.1 * x, 0.01 * x**2]),
    "maximum of a spline": lambda x: (x > 1) * (x < 2) * np.max(SPLINE(x)),
    "as long as the line": lambda x: np.sum(x * FORTY_ONE),
    "mean": lambda x: x - np.mean(x),
    "isinstance": lambda x: 0 * x if isinstance(x, float) else -x,
    "isscalar": lambda x: 0 * x if np.isscalar(x) else -x,
    "branch": lambda x: x if x < 1 else max(x, 2),
    "catches division": catches_division,
    "catches everything": catches_everything,
}


@pytest.mark.parametrize("is_start", [False, True])
@pytest.mark.parametrize("name", IN_ONE_CALL | POINT_BY_POINT)
def test_over_is_plain_python_at_each_point(name, is_start):
    function, calls = (IN_ONE_CALL | POINT_BY_POINT)[name], iter(range(1000))

    def counted(x):
        next(calls)
        return function(x)

    plain = np.float64 if is_start and name == "inverted" else float
    found = UserFunction("f", counted, ("x",), is_start).over({"x": X})
    np.testing.assert_allclose(found, [float(function(plain(x))) for x in X], rtol=1e-14)
    assert (next(calls) < 8) == (name in IN_ONE_CALL)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: 1 / x, math.inf),
        (lambda x: (x - 1) ** 0.5, math.nan),
        (lambda x: (x + 10) ** 400, math.inf),
        (lambda x: ((x > -1) + (x > -2)) / (1 + 1 / (1 / x)), 2),
        (lambda x: (x < 1).astype(float) + x.clip(2, 3), 3),
    ],
)
def test_where_floats_fail(function, expected):
    bound = UserFunction("f", function, ("x",))
    np.testing.assert_equal([bound.at({"x": 0}), bound.over({"x": X})[0]], [expected] * 2)


def test_a_mask_in_a_start_leaves_comparisons_counting():
    start = UserFunction("f", lambda x: ((x > 1) + (x > 2)) * ~(x > 3), ("x",), True)
    assert start.over({"x": [0.5, 1.5, 2.5, 3.5]}).tolist() == [0, 1, 2, 0]


def test_a_start_may_need_arrays():
    def start(x):
        u = np.zeros(len(x))
        u[x > 1] = x[x > 1]
        return u

    found = UserFunction("f", start, ("x",), True).over({"x": X})
    np.testing.assert_array_equal(found, X * (X > 1))


def test_the_result_is_a_new_array_of_the_whole_shape():
    found = UserFunction("f", lambda x, y: x, ("x", "y")).over({"x": X, "y": X[:2, None]})
    np.testing.assert_array_equal(found, [X, X])
    assert not np.shares_memory(UserFunction("f", lambda x: x, ("x",)).over({"x": X}), X)
