"""Axes, grids, models and problems: what they hold, and the mistakes that they refuse."""

import cloudpickle
import numpy as np
import pytest
import xarray as xr
from measures import averages, hump, line_problem
from scipy.special import erf

import fvphase as fv
from fvphase.problem.averaging import cell_averages

AXIS = fv.Axis(0, 1, 10)
GRID = fv.Grid(x=AXIS)


def stated(model=None, grid=GRID, initial=1, times=(0, 1), **terms):
    return fv.Problem(model or fv.Model({"x": 1}, **terms), grid, initial=initial, times=times)


def test_axes_give_edges_centers_and_widths():
    axis = fv.Axis.geometric(1, 8, 3)
    assert axis.edges == pytest.approx([1, 2, 4, 8])
    assert axis.centers == pytest.approx([1.5, 3, 6])
    assert fv.Axis.from_edges([0, 1, 3]).widths.tolist() == [1, 2]
    assert fv.Grid(b=axis, a=AXIS).shape == (3, 10)


def test_a_problem_is_immutable_readable_and_picklable():
    problem = line_problem(
        lambda x, k, W: k * W,
        parameters={"k": 0.1},
        windows={"W": fv.Window(x=0.1)},
        boundary=(fv.Inflow(lambda t: t), "open"),
    )
    with pytest.raises(AttributeError, match="immutable"):
        problem.times = [0, 2]
    with pytest.raises(TypeError):
        problem.model.parameters["k"] = 1
    with pytest.raises(ValueError, match="read-only"):
        problem.grid["x"].edges[0] = 1
    assert "f(x, k, W)" in repr(problem)
    assert "Axis(0, 1, 100)" in repr(problem)
    assert fv.solve(cloudpickle.loads(cloudpickle.dumps(problem))).identical(fv.solve(problem))


def test_replace_merges_parameters_and_drops_an_exact_that_no_longer_holds():
    problem = stated(parameters={"a": 1, "b": 2}).replace(exact=lambda x, t: x - t)
    changed = problem.replace(parameters={"b": 3}, times=[0, 5], grid=fv.Grid(x=fv.Axis(0, 1, 5)))
    assert dict(changed.model.parameters) == {"a": 1, "b": 3}
    assert changed.exact is problem.exact
    for change in ({"initial": 2}, {"model": problem.model}, {"times": [0.5, 1]}):
        assert problem.replace(**change).exact is None


MISTAKES = {
    r"cells is 0\b": lambda: fv.Axis(0, 1, 0),
    "cells is -3": lambda: fv.Axis(0, 1, -3),
    "cells is 2.5": lambda: fv.Axis(0, 1, 2.5),
    "from 1 to 0": lambda: fv.Axis(1, 0, 5),
    "upper end is inf": lambda: fv.Axis(0, np.inf, 5),
    "geometric axis is 0": lambda: fv.Axis.geometric(0, 1, 5),
    "1.0 at index 2 follows 1.0": lambda: fv.Axis.from_edges([0, 1, 1]),
    "times must increase": lambda: stated(times=[0, 2, 1]),
    "times holds nan": lambda: stated(times=[0, np.nan]),
    "at least two": lambda: stated(times=3),
    "'gama'.*Did you mean 'gamma'": lambda: stated(
        fv.Model({"x": lambda gama: gama}, parameters={"gamma": 1})
    ),
    "axis 'X'.*Did you mean 'x'": lambda: stated(fv.Model({"X": 1})),
    "'closd'.*Did you mean 'closed'": lambda: stated(boundary={"x": "closd"}),
    "'periodic' alone": lambda: stated(boundary={"x": ("periodic", "open")}),
    "'x' is used twice": lambda: stated(parameters={"x": 1}),
    "'total' is reserved": lambda: stated(integrals={"total": lambda u: u}),
    "'x_width' is reserved": lambda: stated(parameters={"x_width": 1}),
    "'c' has no initial value": lambda: stated(odes={"c": 1}),
    "ODE for 'c' may not depend on 'u'": lambda: stated(odes={"c": lambda u: u}),
    "Value at the lower end of 'x' may not depend on 'u'": lambda: stated(
        boundary={"x": fv.Value(lambda u: u)}
    ),
    "not declared before": lambda: stated(integrals={"A": lambda B: B, "B": lambda u: u}),
    r"shape \(3,\).*shape \(10,\)": lambda: stated(initial=[1, 2, 3]),
    r"nan at index \[4\]": lambda: stated(initial=np.where(np.arange(10) == 4, np.nan, 1)),
    "dimensions": lambda: stated(initial=xr.DataArray(np.ones(10), dims="y")),
    "reach along 'x' is -1": lambda: fv.Window(x=-1),
    "'params'.*Did you mean 'parameters'": lambda: fv.Model({}, params={}),
    "'unit'.*Did you mean 'units'": lambda: fv.Axis.geometric(1, 2, 3, unit="m"),
    "no parameter 'q'": lambda: stated().replace(parameters={"q": 1}),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_named(message):
    with pytest.raises(fv.ModelError, match=message):
        MISTAKES[message]()


def test_an_argument_with_a_default_keeps_it():
    result = fv.solve(line_problem(lambda speed=0.2: speed, cells=200))
    assert result.fv.mean("x")[-1] == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize(
    ("function", "primitive"),
    [
        (lambda x: 1.0 if x < 0.337 else 0.0, lambda x: np.minimum(x, 0.337)),
        (lambda x: hump(x, 0.52, 0.01), lambda x: 0.005 * np.sqrt(np.pi) * erf((x - 0.52) / 0.01)),
    ],
    ids=["a jump, for scalars only", "a spike"],
)
def test_cell_averages_resolve_what_the_grid_does_not(function, primitive):
    found = cell_averages(stated(initial=function)._density_starts["u"], GRID, ["x"], {})
    assert found == pytest.approx(np.diff(primitive(AXIS.edges)) / 0.1, abs=1e-6)


def test_u_is_an_average_along_moving_axes_and_a_point_value_along_the_rest():
    problem = stated(fv.Model({"x": 0}), fv.Grid(a=AXIS, x=AXIS), lambda x, a: np.exp(x) * a**2)
    expected = np.outer(AXIS.centers**2, averages(np.exp, AXIS))
    assert fv.solve(problem).u[0].values == pytest.approx(expected, rel=1e-10)


def test_any_real_array_works_and_is_left_alone():
    grid = fv.Grid(x=AXIS, a=fv.Axis(0, 1, 3))
    model = fv.Model({"x": 1}, boundary={"x": "periodic"})
    plain = np.arange(30.0).reshape(10, 3)
    frozen = plain.copy()
    frozen.flags.writeable = False
    forms = [plain.astype(int), plain.astype("f4"), plain.tolist(), np.asfortranarray(plain)]
    forms += [frozen, xr.DataArray(plain.T, dims=("a", "x"))]
    expected = fv.solve(stated(model, grid, plain))
    for form in forms:
        assert fv.solve(stated(model, grid, form, np.array([0, 1], "i2"))).identical(expected)
    assert plain.flags.writeable
    assert np.array_equal(plain.ravel(), np.arange(30))
