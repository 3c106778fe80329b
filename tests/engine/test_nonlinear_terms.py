"""A D or an Inflow that takes u, and sinks that empty a cell."""

import math

import numpy as np
import pytest

import fvphase as fv
from tests.measures import averages, ledger_gap, line_problem, relative_error

both_schemes = pytest.mark.parametrize("scheme", ["muscl", "weno5"])


def assert_solves(problem, exact, error, **options):
    result = fv.solve(problem, **options)
    assert relative_error(result, averages(exact, problem.grid["x"])) < error
    assert ledger_gap(result) < 1e-13
    assert result.u.min() >= 0
    return result


@pytest.mark.parametrize(("scheme", "error"), [("muscl", 8e-5), ("weno5", 1.2e-5)])
def test_the_porous_medium_equation(scheme, error):
    def barenblatt(x, t):
        return np.maximum(t ** (-1 / 3) * (1 - x**2 / (6 * t ** (2 / 3))), 0)

    model = fv.Model(diffusion={"x": lambda u: u}, boundary={"x": "closed"})
    grid = fv.Grid(x=fv.Axis(-6, 6, 200))
    problem = fv.Problem(model, grid, initial=lambda x: barenblatt(x, 1), times=[1, 8])
    assert assert_solves(problem, lambda x: barenblatt(x, 8), error, scheme=scheme).steps < 120


def test_settling_with_compression():
    """The bed bears its weight above u = 0.2, and at rest has u′ = −2u."""
    problem = line_problem(
        lambda u: -((1 - u) ** 2),
        cells=200,
        diffusion=lambda u: 0.5 * (1 - u) ** 2 if u > 0.2 else 0.0,
        boundary="closed",
        initial=0.1,
        times=[0, 20],
    )
    assert_solves(problem, lambda x: 0.4 * np.exp(-2 * x) * (x < np.log(2) / 2), 4e-3)


def test_a_negative_d_is_named_with_its_u():
    with pytest.raises(fv.ModelError, match=r"diffusion along 'x' is -0\.5 at .*u=1"):
        fv.solve(line_problem(0.0, diffusion=lambda u: 0.5 - u, boundary="closed", initial=1))


@both_schemes
@pytest.mark.parametrize("h", [1, 1e6])
def test_a_wall_that_absorbs_in_part(h, scheme):
    ends = fv.Value(1), fv.Inflow(lambda u, h: -h * u)
    problem = line_problem(
        0.0, diffusion=1.0, boundary=ends, parameters={"h": h}, initial=0, times=[0, 100]
    )
    result = assert_solves(problem, lambda x: 1 - h / (1 + h) * x, 1e-10, scheme=scheme)
    assert result.steps < 300


def test_a_wall_hands_one_density_to_another():
    ends = {"A": ("closed", fv.Inflow(lambda u: -u)), "B": ("closed", fv.Inflow(lambda A: A))}
    model = fv.Model(densities=["A", "B"], diffusion={"x": 1}, boundary={"x": ends})
    grid = fv.Grid(x=fv.Axis(0, 1, 100))
    result = fv.solve(fv.Problem(model, grid, initial={"A": 1, "B": 0}, times=[0, 50]))
    assert result.total[-1].values == pytest.approx([0, 1], abs=1e-4)


@both_schemes
@pytest.mark.parametrize(("rate", "count", "error"), [(0.5, 0.75, 1e-9), (2, 0.25, 1.2e-4)])
def test_a_fixed_rate_while_anything_is_left(rate, count, error, scheme):
    problem = line_problem(
        1.0,
        source=lambda u, rate: -rate if u > 0 else 0.0,
        boundary=(fv.Inflow(1), "open"),
        parameters={"rate": rate},
        initial=0,
        times=[0, 2],
    )
    result = fv.solve(problem, scheme=scheme)
    assert result.total[-1] == pytest.approx(count, abs=error)
    assert result.u.min() >= 0 and ledger_gap(result) < 1e-13


@both_schemes
@pytest.mark.parametrize(
    ("source", "counts"),
    [(lambda u: -math.sqrt(u), [1, 0.5625, 0, 0]), (lambda u: 1 - 2 * (u > 0), [1, 0.5, 0, 0])],
    ids=["a root", "more than the supply"],
)
def test_every_cell_empties_at_once(source, counts, scheme):
    problem = line_problem(0.0, source=source, initial=1, times=[0, 0.5, 2, 3])
    result = fv.solve(problem, scheme=scheme)
    assert result.total.values == pytest.approx(counts, abs=1e-6)
    assert result.u.min() >= 0 and ledger_gap(result) < 1e-13


@pytest.mark.parametrize(
    ("source", "power", "error"),
    [(lambda u: -8.0 * (u > 0), 2, 3e-5), (lambda u: -48 * math.sqrt(u), 4, 7e-5)],
    ids=["a fixed rate", "a root"],
)
def test_diffusion_leaves_a_dead_core(source, power, error):
    terms = {"diffusion": 1.0, "source": source, "boundary": (fv.Value(1), "closed")}
    problem = line_problem(0.0, cells=400, initial=1, times=[0, 100], **terms)
    assert assert_solves(problem, lambda x: np.maximum(1 - 2 * x, 0) ** power, error).steps < 500


@pytest.mark.parametrize("diffusion", [0.0, 1.0])
def test_another_density_gains_only_what_there_was(diffusion):
    model = fv.Model(
        densities=["A", "B"],
        diffusion={"x": diffusion},
        boundary={"x": "closed"},
        source={"A": lambda A: -1.0 * (A > 0), "B": lambda A: 1.0 * (A > 0)},
    )
    grid = fv.Grid(x=fv.Axis(0, 1, 100))
    result = fv.solve(fv.Problem(model, grid, initial={"A": lambda x: x, "B": 0}, times=[0, 2]))
    assert result.total[-1].values == pytest.approx([0, 0.5], abs=1e-12)
    assert result.A.min() >= 0


def test_a_source_that_takes_from_empty_cells_still_makes_u_negative():
    problem = line_problem(0.0, source=-1.0, diffusion=1.0, boundary="closed", initial=0.5)
    assert fv.solve(problem).u[-1].values == pytest.approx(-0.5)
