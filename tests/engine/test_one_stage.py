"""One-stage steps keep the control of errors in time, and serve several axes."""

import numpy as np
import pytest
from measures import averages, box, hump, ledger_gap, line_problem, relative_error

import fvphase as fv


@pytest.mark.parametrize("cells", [100, 400, 1600])
def test_births_and_deaths_are_held_to_rtol_at_any_pace(cells):
    problem = line_problem(
        1.0,
        cells=cells,
        source=lambda t, u: -(1 + np.sin(3 * t)) * u,
        integrals={"P": lambda u: u},
        odes={"born": lambda P: 2 * P},
        boundary=(fv.Inflow(lambda P: 2 * P), "closed"),
        initial={"u": lambda x: hump(x), "born": 0.0},
    )
    result = fv.solve(problem)
    expected = np.exp(1 + (np.cos(3) - 1) / 3)
    assert result.total[-1] / result.total[0] == pytest.approx(expected, rel=3e-5)
    assert result.born[-1] == pytest.approx(float(result.inflow[-1]), rel=1e-5)
    assert ledger_gap(result) < 1e-13


@pytest.mark.parametrize(
    ("velocity", "distance"),
    [(lambda c: c, 0.4 * np.expm1(1) / np.e), (lambda c: 2 * c * c, 0.16 * -np.expm1(-2))],
    ids=["linear in a curve", "not linear"],
)
def test_a_velocity_that_follows_a_curve(velocity, distance):
    start = {"u": lambda x: hump(x), "c": 0.4}
    result = fv.solve(line_problem(velocity, cells=800, odes={"c": lambda c: -c}, initial=start))
    assert result.fv.mean("x").diff("t")[0] == pytest.approx(distance, abs=3e-7)


def test_a_shock_whose_flux_changes_with_time():
    problem = line_problem(
        lambda t, u: 3 * t * t * u / 2,
        cells=1000,
        initial=lambda x: 1.0 * (x < 0.2),
        boundary="extrapolate",
    )
    result = fv.solve(problem)
    assert result.total[-1] == pytest.approx(0.7, rel=1e-8)
    assert relative_error(result, 1.0 * (result.x.values < 0.7)) < 6e-4


def rotation(cells, start):
    model = fv.Model({"x": lambda y: -y, "y": lambda x: x}, boundary={"x": "open", "y": "open"})
    axis = fv.Axis(-1, 1, cells)
    return fv.Problem(model, fv.Grid(x=axis, y=axis), initial=start, times=[0, np.pi])


def test_auto_turns_a_hump_with_quartics():
    problem = rotation(120, lambda x, y: hump(x, 0.5, 0.14) * hump(y, 0, 0.14))
    result, axis = fv.solve(problem, scheme="auto"), problem.grid["x"]
    parts = (averages(lambda x, c=c: hump(x, c, 0.14), axis) for c in (-0.5, 0))
    assert result.scheme == "quartic"
    assert relative_error(result, np.outer(*parts)) < 7e-4
    assert ledger_gap(result) < 1e-14


@pytest.mark.parametrize("scheme", ["muscl", "quartic"])
def test_a_turning_box_keeps_its_bounds(scheme):
    result = fv.solve(rotation(60, lambda x, y: box(x) * box(y)), scheme=scheme)
    assert 0 <= result.u.min() <= result.u.max() <= 1 + 1e-9
    assert result.fv.mean("x")[-1] == pytest.approx(-0.3, abs=2e-3)


def test_shocks_on_two_axes_resume_as_they_run():
    model = fv.Model(
        {"x": lambda u: u * u, "y": lambda u: 1 - u}, boundary={"x": "periodic", "y": "periodic"}
    )
    grid = fv.Grid(x=fv.Axis(0, 1, 30), y=fv.Axis(0, 1, 40))
    problem = fv.Problem(
        model, grid, initial=lambda x, y: 2 * box(x) * box(y) - 1, times=[0, 0.05, 0.1]
    )
    first = fv.solve(problem.replace(times=[0, 0.05]))
    assert np.array_equal(fv.resume(problem, first).u, fv.solve(problem).u)
