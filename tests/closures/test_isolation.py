"""An isolated copy gives the values of the original, and a pure function is traced."""

import argparse
import collections
import configparser
import ctypes
import dataclasses
import datetime
import enum
import fractions
import functools
import json
import math
import operator
import os
import re
import statistics
import typing

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from compiler.lines import bind
from compiler.test_any_python import COMPILED, IN_PYTHON
from scipy import constants, integrate, optimize, stats
from scipy.interpolate import CubicSpline

from fvphase.analysis.graph import OPAQUE
from fvphase.analysis.tracing.tracer import trace

DAYS = pd.date_range("2020-01-01", periods=5)
DAILY = pd.Series([1.0, 4.0, 2.0, 8.0, 5.0], index=DAYS)
FRAME = pd.DataFrame({"size": [0.0, 1.0, 4.0], "info": [1.0, 2.0, 0.0], "to_sea": 0.5})
FIELD = xr.DataArray([1.0, 3.0], coords={"z": [0.0, 4.0]})
OPTIONS, CONFIG = argparse.Namespace(rate=2.0), configparser.ConfigParser()
CONFIG.read_string("[model]\nrate = 2.5")
ORDERED, COUNTS = collections.OrderedDict({1: 3.0}), collections.Counter({1: 4})
NORMAL, SPLINE = stats.norm(1, 2), CubicSpline([0, 1, 4], [0, 1, 0])
START, THIRD = datetime.date(2020, 1, 30), fractions.Fraction(1, 3)
MASKED, POLYNOMIAL = np.ma.array([1.0, 9.0], mask=[0, 1]), np.polynomial.Polynomial([1, 2])
T = typing.TypeVar("T")


class Season(enum.IntEnum):
    WET = 2

    @property
    def rain(self):
        return 3.0 * self.value


class Registered(type):
    pass


class Settings(metaclass=Registered):
    rate = 2.0

    def __call__(self, x):
        return self.rate * x


@dataclasses.dataclass(frozen=True)
class Law(typing.Generic[T]):
    rate: float = 1.0
    table: list = dataclasses.field(default_factory=list)

    @functools.cached_property
    def double(self):
        return 2 * self.rate


class Triangle(stats.rv_continuous):
    def _pdf(self, x):
        return x / 8


@functools.singledispatch
def dispatched(x):
    return 2 * x


SETTINGS, LAW, TRIANGLE = Settings(), Law(3.0), Triangle(a=0, b=4)
TRACED = {
    "columns": lambda x: np.interp(x, FRAME["size"], FRAME["info"]) * FRAME.to_sea.mean(),
    "values": lambda x: DAILY.to_numpy()[int(x)] + DAILY.tolist()[int(x)] + DAILY.iloc[int(x)],
    "rows": lambda x: sum(row["info"] * x for _, row in FRAME.iterrows()),
    "xarray": lambda x: float(FIELD.sel(z=4.0)) * x,
    "interpolation": lambda x: FIELD.interp(z=x).item(),
    "options": lambda x: OPTIONS.rate * x + vars(OPTIONS).get("other", 0),
    "configuration": lambda x: float(CONFIG["model"]["rate"]) * CONFIG.getfloat("model", "rate"),
    "environment": lambda x: x if os.environ.get("FVPHASE_UNSET") is None else 0.0,
    "mappings": lambda x: ORDERED.get(int(x), 0.0) + COUNTS[int(x)],
    "distributions": lambda x: NORMAL.pdf(x) + stats.gamma(2).cdf(x) + TRIANGLE.pdf(1.0),
    "standard library": lambda x: x * statistics.mean(json.loads("[1, 2]")) + float(THIRD),
    "text": lambda x: x * len(re.sub("a", "", "banana")) * constants.g,
    "math": lambda x: math.remainder(x, 2) + operator.mul(x, 2) + math.fsum([1, 2]),
    "NumPy": lambda x: (
        POLYNOMIAL(x) + MASKED.sum() + np.linalg.norm(np.r_[3, 4]) + np.finfo("d").eps
    ),
    "enum": lambda x: Season.WET.rain * x + Season.WET,
    "metaclass": lambda x: SETTINGS(x) + Settings.rate,
    "dataclass": lambda x: LAW.double * x + dataclasses.replace(LAW, rate=5).rate + Law().rate,
    "decorator": lambda x: dispatched(x),
    "derivative": lambda x: SPLINE.derivative()(x),
}
SAMPLED = {
    "dates": lambda x: DAILY.asof(DAYS[0] + pd.Timedelta(days=x)),
    "calendar": lambda x: (START + datetime.timedelta(days=x)).month,
    "arithmetic on a table": lambda x: np.exp(-x * DAILY).iloc[1] + (x < DAILY).sum(),
    "mixture": lambda x: np.sum(stats.norm.pdf(x, [1.0, 2.0])),
    "quadrature": lambda x: integrate.quad(lambda s: s * x, 0, 1)[0],
    "root": lambda x: optimize.brentq(lambda s: s**3 - x, 0, 9),
}
EVERY = TRACED | SAMPLED | COMPILED | {name: each[0] for name, each in IN_PYTHON.items()}
POINTS = np.array([0.25, 1.5, 2.75])


@pytest.mark.parametrize("name", EVERY)
def test_the_copy_gives_the_same_values_without_the_original(name):
    calls, function = [], EVERY[name]

    def counted(x):
        calls.append(x)
        return function() if name == "no arguments" else function(x)

    found = bind(counted).isolated().over({"x": POINTS})
    assert not calls
    np.testing.assert_allclose(found, [bind(counted).at({"x": x}) for x in POINTS], rtol=1e-15)


@pytest.mark.parametrize("name", TRACED | SAMPLED)
def test_the_graph_gives_the_same_values(name):
    function = EVERY[name]
    graph = trace(bind(lambda x: function(x) if x > 0.1 else 0.0), {})
    assert (graph.nodes[graph.root].operation is OPAQUE) == (name in SAMPLED)
    expected = [function(x) for x in POINTS]
    np.testing.assert_allclose(graph.value(graph.root, {"x": POINTS}), expected, rtol=1e-14)


def test_compiled_code_may_answer_through_an_argument():
    def function(x):
        source, out = np.array([x]), np.zeros(1)
        ctypes.memmove(out.ctypes.data, source.ctypes.data, 8)
        return out[0]

    assert bind(function).isolated().at({"x": 1.5}) == 1.5
