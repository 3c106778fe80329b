"""The tables of docs/functions.md are true, and whole runs keep Python's meaning."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from compiler.lines import call, make
from scipy import special
from scipy.interpolate import CubicSpline

import fvphase as fv

PAGE = (Path(__file__).parents[2] / "docs" / "functions.md").read_text(encoding="utf-8")
SCOPE = {
    **{"math": math, "np": np, "special": special, "RATES": {"k": 2.0, "j": 3.0}},
    **{"A": [1.0, 4.0, 2.0], "TABLE": np.array([0.0, 1.0, 3.0])},
    **{"spline": CubicSpline([0, 1, 3], [0, 1, 0]), "frame": pd.DataFrame({"rate": [2.0]})},
}
GRID = fv.Grid(x=fv.Axis(0, 10, 200))


def examples(heading):
    section = PAGE.split(f"### {heading}\n")[1].split("###")[0]
    rows = [line for line in section.splitlines() if line.startswith("|")]
    assert rows
    return re.findall("`(.*?)`", "".join(rows))


@pytest.mark.parametrize(
    ("source", "compiled"),
    [(source, True) for source in examples("Compiled")]
    + [(source, False) for source in examples("Run in Python")],
)
def test_the_tables_are_true(source, compiled):
    function, points = eval(f"lambda x: {source}", SCOPE), [0.3, 1.2, 2.7]
    line = make(function)
    assert line.compiled == compiled, line.reason
    np.testing.assert_allclose(call(line, points)[1], [float(function(x)) for x in points], 1e-14)


def left_after(model, start, method=fv.solve):
    total = method(fv.Problem(model, GRID, initial=start, times=[0, 1])).total.values
    return total[-1] / total[0]


@pytest.mark.filterwarnings("ignore:.*cannot be compiled")
@pytest.mark.parametrize("method", [fv.solve, fv.ensemble])
def test_a_maximum_is_of_one_point(method):
    model = fv.Model({"x": 0}, source=lambda x, u: -u * np.max([0.1 * x, 0.01 * x**2]))
    exact = 10 * (math.exp(-0.5) - math.exp(-0.6))
    assert left_after(model, lambda x: 5 < x < 6, method) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("method", [fv.solve, fv.ensemble])
def test_comparisons_count(method):
    model = fv.Model({"x": lambda x: 1.0 * ((x > 1) + (x > 2))})
    bump = fv.Problem(model, GRID, initial=lambda x: np.exp(-3 * (x - 4.5) ** 2), times=[0, 1])
    mean = method(bump).fv.mean("x")
    assert float(mean[-1] - mean[0]) == pytest.approx(2, abs=2e-3)


@pytest.mark.filterwarnings("ignore:.*cannot be compiled")
def test_an_earlier_run_changes_nothing():
    first, second = [0.1, 0.2], [0.3, 0.4]

    def source(u, h):
        return -h * max(first + second) * u

    for h in (0, 1):
        model = fv.Model({"x": 0}, source=source, parameters={"h": h})
        assert left_after(model, 1.0) == pytest.approx(math.exp(-0.4 * h), rel=1e-4)
