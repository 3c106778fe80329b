"""Only occupied cells are stepped, at their own pace, and a tail that comes to matter is kept."""

import numpy as np
import pytest
from measures import hump, ledger_gap, line_problem
from scipy.special import erfc

import fvphase as fv


def with_and_without(problem, step):
    """A source of zero changes nothing but keeps every cell stepped. Both take the same steps."""
    terms = {name: getattr(problem.model, name) for name in ("integrals", "odes", "boundary")}
    everywhere = problem.replace(model=fv.Model(problem.model.velocity, **terms, source=0.0))
    options = {"scheme": "upwind", "max_step": step, "rtol": 1e-6}
    return fv.solve(problem, **options), fv.solve(everywhere, **options)


def test_an_empty_fast_corner_does_not_set_the_step():
    problem = line_problem(lambda x: x, cells=2000, initial=lambda x: hump(x, 0.03, 0.005))
    result = fv.solve(problem)
    assert result.steps < 350  # the last cell would ask for 2,222
    assert result.fv.mean("x")[-1] == pytest.approx(0.03 * np.e, rel=2e-5)
    assert ledger_gap(result) < 1e-14


@pytest.mark.parametrize(
    "integrand",
    [lambda x, u: x**40 * u, lambda x, u: np.exp(200 * x) * u, lambda u: u**0.1],
    ids=["a high moment", "an exponential weight", "a root"],
)
def test_an_integral_that_weighs_the_tail(integrand):
    problem = line_problem(
        0.1, cells=300, initial=lambda x: hump(x, 0.1, 0.05), integrals={"Q": integrand}
    )
    resting, stepped = with_and_without(problem, 0.005)
    assert resting.Q.values == pytest.approx(stepped.Q.values, rel=1e-9)


def test_a_source_may_multiply_a_far_tail():
    problem = line_problem(
        0.01, cells=2000, initial=lambda x: hump(x, 0.1, 0.05), source=lambda x, u: 400 * x * u
    )
    result = fv.solve(problem)
    assert result.fv.mean("x")[-1] == pytest.approx(0.11 + 400 * 0.05**2 / 2, abs=1e-4)


def test_a_nearly_empty_line_is_followed_as_closely_as_a_full_one():
    model = fv.Model({"x": lambda a, P: 0.3 + 0 * a * P}, integrals={"P": lambda u: u})
    grid = fv.Grid(x=fv.Axis(0, 1, 200), a=fv.Axis(0, 2, 2))
    start = lambda x, a: hump(x, 0.3, 0.03) * np.where(a > 1, 1e-100, 1)  # noqa: E731
    u = fv.solve(fv.Problem(model, grid, initial=start, times=[0, 1])).u[-1]
    assert 1e100 * u[:, 1].values == pytest.approx(u[:, 0].values, abs=1e-12)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("cells", [300, 3000])
def test_an_inflow_fills_an_empty_grid(direction, cells):
    ends = (fv.Inflow(lambda t: 1.0 * (t > 0.2)), "open")[::direction]
    problem = line_problem(0.5 * direction, boundary=ends, initial=0.0, cells=cells)
    resting, stepped = with_and_without(problem, 0.5 / cells)
    assert resting.u.values == pytest.approx(stepped.u.values, abs=1e-12)
    assert fv.solve(problem).fv.mean("x")[-1] == pytest.approx(0.5 - 0.3 * direction, abs=1e-4)


def test_an_occupied_part_may_wrap_around():
    problem = line_problem(
        1.0, boundary="periodic", cells=1500, initial=lambda x: hump(x, 0.3, 0.02), times=(0, 1)
    )
    u = fv.solve(problem).u
    assert abs(u[-1] - u[0]).sum() < 4e-4 * u[0].sum()


def test_what_trails_a_bulk_that_leaves_is_followed():
    start = lambda x: np.exp(50 * (x - 1))  # noqa: E731
    problem = line_problem(1.0, cells=1600, boundary="open", initial=start, times=(0, 0.9))
    expected = (np.exp(-45) - np.exp(-50)) / 50
    assert fv.solve(problem).total[-1] == pytest.approx(expected, rel=1e-4, abs=0)


def bell(x):
    return np.exp(-4 * (x - 3) ** 2) * 2 / np.sqrt(np.pi)


def test_a_bulk_may_turn_round_and_leave():
    velocity = lambda t: 1.0 if t < 1 else -1.0  # noqa: E731
    model = fv.Model({"x": velocity}, boundary={"x": "open"})
    problem = fv.Problem(model, fv.Grid(x=fv.Axis(0, 10, 1600)), initial=bell, times=[0, 8])
    assert fv.solve(problem).total[-1] == pytest.approx(erfc(6) / 2, rel=1e-2, abs=0)


def test_an_event_may_keep_only_the_tail():
    def start(x):
        return 1e15 if 1 < x < 2 else 1.0 if 5 < x < 6 else 0.0

    sieve = fv.Event([5.0], u=lambda x, u: u if x > 8 else 0.0)
    model = fv.Model({"x": lambda x: 0.2 * x}, events=[sieve])
    problem = fv.Problem(model, fv.Grid(x=fv.Axis(0, 40, 1600)), initial=start, times=[0, 6])
    assert fv.solve(problem).total[-1] == pytest.approx(1, rel=1e-9)


def test_an_outflow_may_measure_only_the_tail():
    model = fv.Model({"x": lambda x: 0.2 * x}, boundary={"x": ("closed", fv.Outflow("left"))})
    problem = fv.Problem(model, fv.Grid(x=fv.Axis(0, 7.5, 1600)), initial=bell, times=[0, 1])
    expected = (erfc(2 * (7.5 * np.exp(-0.2) - 3)) - erfc(9)) / 2
    assert fv.solve(problem).outflow[-1] == pytest.approx(expected, rel=1e-2, abs=0)
