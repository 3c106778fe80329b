"""A Point, as a start and as a source."""

from contextlib import nullcontext

import numpy as np
import pytest
from measures import ledger_gap, stretched
from scipy.special import erf

import fvphase as fv


def moments(result, axis):
    counts = result.fv.marginal(axis) * result[f"{axis}_width"]
    return counts.sum(axis).values, (counts * result[axis]).sum(axis).values


@pytest.mark.parametrize("place", [0.1, 0.25, 0.3, 0.4321, 0.9])
@pytest.mark.parametrize("axis", [fv.Axis(0, 1, 10), stretched(0, 1, 13)])
@pytest.mark.parametrize("velocity", [{"x": 0}, {}])
def test_the_amount_and_its_mean_place_are_kept(velocity, axis, place):
    model = fv.Model(velocity, source=fv.Point(lambda t: 2 * t, x=place))
    problem = fv.Problem(model, fv.Grid(x=axis), initial=fv.Point(3, x=place), times=[0, 2])
    result = fv.solve(problem)
    count, moment = moments(result, "x")
    assert count == pytest.approx([3, 7], rel=1e-13)
    assert moment / count == pytest.approx(place, rel=1e-13)
    assert result.u.min() >= 0
    assert ledger_gap(result) < 1e-14


@pytest.mark.parametrize(
    ("boundary", "place", "shares"),
    [
        ("closed", 0.0, [1, 0, 0, 0]),
        ("closed", 3.9, [0, 0, 0, 1]),
        ("periodic", 0.0, [0.5, 0, 0, 0.5]),
        ("periodic", 3.75, [0.25, 0, 0, 0.75]),
        ("periodic", -2.5, [0, 1, 0, 0]),
    ],
)
def test_beside_an_end(boundary, place, shares):
    model, grid = fv.Model({"x": 0}, boundary={"x": boundary}), fv.Grid(x=fv.Axis(0, 4, 4))
    with pytest.warns(match="the cells put it at") if boundary == "closed" else nullcontext():
        result = fv.solve(fv.Problem(model, grid, initial=fv.Point(1, x=place), times=[0, 1]))
    assert result.u[0].values == pytest.approx(shares, abs=1e-15)


@pytest.mark.parametrize(
    "where", [{"x": 0.33}, {"y": 0.61}, {"k": 0.4}, {"x": 0.33, "y": 0.61, "k": 0.4}]
)
def test_it_is_per_unit_of_the_axes_that_it_leaves_out(where):
    point = fv.Point(lambda x, y, k: x * y * k, **where)
    grid = fv.Grid(x=stretched(0, 1, 12), k=fv.Axis(0, 1, 5), y=fv.Axis(0, 1, 7))
    model = fv.Model({"x": 0, "y": 0}, source=point)
    result = fv.solve(fv.Problem(model, grid, initial=point, times=[0, 1]))
    amount = np.prod([where.get(name, 0.5) for name in grid])
    assert result.total.values == pytest.approx([amount, 2 * amount], rel=1e-13)
    for name, place in where.items():
        count, moment = moments(result, name)
        assert moment / count == pytest.approx(place, rel=1e-13)


def test_a_place_follows_the_parameters():
    model = fv.Model({"x": 0}, source=fv.Point(1, x=lambda a: 2 * a), parameters={"a": 0.1})
    grid = fv.Grid(x=fv.Axis(0, 1, 20))
    problem = fv.Problem(model, grid, initial=fv.Point(1, x="a"), times=[0, 1])
    result = fv.solve(problem.replace(parameters={"a": 0.33}))
    assert moments(result, "x")[1] == pytest.approx([0.33, 0.99], rel=1e-13)


@pytest.mark.parametrize(
    ("point", "message"),
    [
        (lambda: fv.Point(1), "has no place"),
        (lambda: fv.Point(1, y=0.5), "names the axis 'y', which the grid lacks"),
        (lambda: fv.Point(1, x=1.5), "is 1.5, but that axis runs from 0 to 1"),
        (lambda: fv.Point(1, x="a"), "'a', which is not a parameter"),
        (lambda: fv.Point(1, x=lambda t: t), "may not depend on 't'"),
        (lambda: fv.Point(lambda u: u, x=0.5), "Declare an integral of u"),
        (lambda: fv.Point([1, 2], x=0.5), "Give a function or a number"),
    ],
)
def test_mistakes(point, message):
    with pytest.raises(fv.ModelError, match=message):
        fv.Problem(fv.Model(source=point()), fv.Grid(x=fv.Axis(0, 1, 4)), initial=0, times=[0, 1])


def test_it_warns_where_the_cells_are_too_wide_beside_an_absorbing_end():
    model, grid = fv.Model(diffusion={"x": 1}, boundary={"x": "open"}), fv.Grid(x=fv.Axis(0, 1, 10))
    with pytest.warns(UserWarning, match="is 0.99, only 0.01 from an end that absorbs"):
        fv.solve(fv.Problem(model, grid, initial=fv.Point(1, x=0.99), times=[0, 0.1]))


def drifting(place, diffusion=0.01, **terms):
    model = fv.Model({"x": 0.3}, diffusion={"x": diffusion}, **terms)
    grid = fv.Grid(x=fv.Axis(-1, 2, 40))
    return fv.Problem(model, grid, initial=fv.Point(1, x=place), times=[0, 1])


@pytest.mark.parametrize("place", [0.2, 0.2012, 0.2137, 0.26])
def test_accuracy_refines_the_point_itself(place):
    problem = drifting(place)
    result = fv.solve(problem, accuracy=1e-3)
    counts = np.diff(erf((problem.grid["x"].edges - place - 0.3) / 0.2)) / 2
    assert np.abs(result.u[-1] * result.x_width - counts).sum() < 1e-3
    assert result.refinement < 50  # to resolve the start itself would take over 200


@pytest.mark.parametrize(
    ("terms", "norm"),
    [
        ({}, "L1"),
        ({"diffusion": 0}, "cumulative"),
        ({"events": [fv.Event([1], u=fv.Point(1, x=0.313))]}, "cumulative"),
    ],
)
def test_verify_knows_whether_it_has_spread(terms, norm):
    report = fv.verify(drifting(0.2137, **terms).replace(grid=fv.Grid(x=fv.Axis(-1, 2, 100))))
    assert (report.outcome, report.norm) == ("passed", norm)


def test_fit_finds_a_place_from_an_outflow():
    problem = drifting("start", 0.2, parameters={"start": 1.13}, boundary={"x": fv.Outflow("rate")})
    problem = problem.replace(times=np.linspace(0, 2, 9))
    observed = fv.solve(problem)[["rate"]]
    found = fv.fit(problem.replace(parameters={"start": 0.7}), observed, {"start": (0, 1.5)})
    assert found.parameters["start"] == pytest.approx(1.13, rel=1e-5)


@pytest.mark.parametrize(
    ("terms", "initial"),
    [
        ({"source": [fv.Aggregation("x", 1.0), fv.Point(1, x=1)]}, 0),
        ({"velocity": {"x": lambda x: x}}, fv.Point(1, x=1)),
        ({"events": [fv.Event([0.5], u=fv.Point(1, x=1))]}, 0),
    ],
)
def test_a_point_that_the_cells_must_move_gets_a_warning(terms, initial):
    grid = fv.Grid(x=fv.Axis.geometric(1, 1024, 20))
    with pytest.warns(UserWarning, match="is 1, but the cells put it at 1.207"):
        fv.solve(fv.Problem(fv.Model(**terms), grid, initial=initial, times=[0, 1]))


def test_a_source_at_the_end_that_it_grows_from_is_an_inflow():
    model = fv.Model({"x": 1}, source=fv.Point(2, x=0), boundary={"x": "open"})
    result = fv.solve(fv.Problem(model, fv.Grid(x=fv.Axis(0, 1, 10)), initial=0, times=[0, 5]))
    assert result.u[-1, 4:].values == pytest.approx(2, rel=1e-2)
