"""What leaves by an end, as a curve."""

import numpy as np
import pytest
from measures import hump, ledger_gap, line_problem, stretched

import fvphase as fv

ABOVE = ("closed", fv.Outflow("rate"))


@pytest.mark.parametrize(("scheme", "bound"), [("muscl", 3e-3), ("weno5", 2e-5)])
def test_it_is_the_flux_that_the_velocity_carries(scheme, bound):
    times = np.linspace(0, 0.5, 21)
    problem = line_problem(2.0, cells=400, times=times, boundary=ABOVE)
    result = fv.solve(problem, scheme=scheme)
    assert result.rate.values == pytest.approx(2 * hump(1 - 2 * times), abs=2 * bound)


def test_first_passage_between_two_bounds():
    model = fv.Model(
        {"x": 1.0},
        diffusion={"x": 0.5},
        boundary={"x": (fv.Outflow("below"), fv.Outflow("above"))},
        odes={"wrong": lambda below: below, "right": lambda above: above},
    )
    start = {"u": fv.Point(1, x=0), "wrong": 0, "right": 0}
    result = fv.solve(
        fv.Problem(model, fv.Grid(x=fv.Axis(-1, 1, 100)), initial=start, times=[0, 12])
    )
    assert result.right[-1] == pytest.approx(1 / (1 + np.exp(-2)), abs=5e-5)
    assert (result.wrong + result.right).values == pytest.approx(result.outflow.values, abs=1e-13)


@pytest.mark.parametrize("across", [{}, {"y": fv.Axis(0, 1, 50)}])
def test_implicit_steps_lose_nothing_while_it_rises_from_zero(across):
    model = fv.Model(
        diffusion=dict.fromkeys(["x", *across], 0.5),
        boundary={"x": ABOVE, **dict.fromkeys(across, "closed")},
        source=fv.Point(lambda rate: rate, x=0),
        odes={"spikes": lambda rate: rate},
    )
    grid = fv.Grid(x=fv.Axis(-1, 1, 40 if across else 800), **across)
    start = {"u": fv.Point(1, x=0), "spikes": 0}
    result = fv.solve(fv.Problem(model, grid, initial=start, times=[0, 100]))
    assert result.steps < 2000  # explicit ones would be over 100,000
    assert result.rate[-1] == pytest.approx(1 / 3, rel=1e-3 if across else 2e-6)
    assert result.total[-1] == pytest.approx(1, abs=1e-11)
    assert result.spikes[-1] == pytest.approx(float(result.outflow[-1]), rel=1e-13)
    assert ledger_gap(result) < 1e-13


@pytest.mark.parametrize(
    "terms",
    [
        {"velocity": lambda x, t: 1 + x * t, "diffusion": 0.01, "axis": stretched},
        {
            "velocity": lambda u: u / (u * u + (1 - u) ** 2),
            "initial": lambda x: 0.9 * x,
            "times": [0, 2],
        },
        {"velocity": lambda N: 1 + N, "integrals": {"N": lambda x, u: x * u}},
        {"velocity": lambda near: 1 + near, "windows": {"near": fv.Window(x=0.1)}},
        {"velocity": lambda rate: 1 + 0.5 * rate, "diffusion": lambda rate: 0.002 * (1 + rate)},
        {"velocity": 1.0, "cells": 1100},
    ],
)
def test_what_leaves_comes_back_to_round_off(terms):
    source = fv.Point(lambda rate: rate, x=0.123)
    result = fv.solve(line_problem(**{"cells": 40, **terms}, boundary=ABOVE, source=source))
    assert result.outflow[-1] > 0.9 * result.total[0]
    assert result.total[-1] == pytest.approx(float(result.total[0]), rel=1e-12)
    assert result.u.min() >= 0


def test_a_velocity_may_take_the_outflow_that_it_makes():
    problem = line_problem(lambda rate: 1 - 3 * rate, initial=1, times=[0, 0.1], boundary=ABOVE)
    assert fv.solve(problem).rate.values == pytest.approx(1 / 4, rel=1e-12)


@pytest.mark.parametrize(("axis", "scheme"), [("x", "muscl"), ("y", "muscl"), ("y", "weno5")])
def test_it_sums_over_the_other_axes_on_any_number_of_threads(axis, scheme):
    other = {"x": "y", "y": "x"}[axis]
    model = fv.Model(
        {"x": lambda y, k: -k * (1 + y), "y": lambda x, k: -k * (1 + x)},
        boundary={axis: (fv.Outflow("rate"), "closed"), other: "closed"},
        odes={"gone": lambda rate: rate},
    )
    grid = fv.Grid(x=fv.Axis(0, 1, 40), k=fv.Axis(0, 2, 4), y=stretched(0, 1, 30))
    problem = fv.Problem(model, grid, initial={"u": 1, "gone": 0}, times=[0, 0.05])
    one, two = (fv.solve(problem, scheme=scheme, threads=threads) for threads in (1, 2))
    assert one.rate[0] == pytest.approx(3, rel=1e-13)
    assert one.gone[-1] == pytest.approx(float(one.outflow[-1]), rel=1e-13)
    assert one.equals(two)


def test_maturation_feeds_another_density():
    model = fv.Model(
        {"age": 1.0},
        densities=["young", "old"],
        boundary={
            "age": {
                "young": ("closed", fv.Outflow("maturing")),
                "old": (fv.Inflow(lambda maturing: maturing), "closed"),
            }
        },
    )
    start = {"young": lambda age: hump(age), "old": 0}
    problem = fv.Problem(model, fv.Grid(age=fv.Axis(0, 1, 200)), initial=start, times=[0, 0.6, 1.2])
    result = fv.solve(problem)
    gained, lost = result.inflow.sel(density="old"), result.outflow.sel(density="young")
    assert gained.values == pytest.approx(lost.values, rel=1e-13)
    assert result.fv.mean("age").sel(density="old")[-1] == pytest.approx(0.5, abs=1e-4)
    saved = fv.solve(problem.replace(times=[0, 0.6]))
    assert fv.resume(problem, saved).equals(result)


def test_it_adds_up_the_densities_of_a_system():
    model = fv.Model(
        {"x": lambda a, b, near: 1 - 0.2 * (a + b) + near},
        densities=["a", "b"],
        windows={"near": fv.Window(lambda a: a, x=0.1)},
        boundary={"x": ABOVE},
        odes={"gone": lambda rate: rate},
    )
    start = {"a": 1, "b": 1, "gone": 0}
    result = fv.solve(
        fv.Problem(model, fv.Grid(x=fv.Axis(0, 1, 100)), initial=start, times=[0, 0.2])
    )
    assert result.rate[0] == pytest.approx(2 * 0.7, rel=1e-3)
    assert result.gone[-1] == pytest.approx(float(result.outflow[-1].sum()), rel=1e-13)


def test_until_may_take_it():
    problem = line_problem(1.0, cells=400, boundary=ABOVE)
    result = fv.solve(problem, until=lambda rate: rate - 0.5)
    assert result.rate[-1] == pytest.approx(0.5, rel=1e-9)
    assert result.t[-1] == pytest.approx(0.7 - 0.07 * np.sqrt(np.log(2)), abs=1e-4)
    assert ledger_gap(result) < 1e-14


def test_mistakes():
    with pytest.raises(fv.ModelError, match="nothing moves along its axis"):
        fv.Model({"x": 1}, boundary={"y": fv.Outflow("rate")})
    with pytest.raises(fv.ModelError, match="'outflow' is reserved"):
        line_problem(1.0, boundary=fv.Outflow("outflow"))
    with pytest.raises(fv.ModelError, match="may not depend on 'rate', which is an outflow"):
        line_problem(1.0, boundary=ABOVE, integrals={"N": lambda rate: rate})
    problem = line_problem(1.0, boundary=ABOVE)
    with pytest.raises(fv.ModelError, match=r"'remap' cannot .* Outflow 'rate'"):
        fv.solve(problem, scheme="remap")
    with pytest.raises(fv.ModelError, match=r"Outflow\('rate'\)"):
        fv.ensemble(problem)
    with pytest.raises(fv.DataError, match="the outflows were"):
        fv.resume(line_problem(1.0, boundary=(fv.Outflow("rate"), "open")), fv.solve(problem))
