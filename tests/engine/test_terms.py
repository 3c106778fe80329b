"""Boundaries, sources, diffusion and windows, each against what it promises."""

import numpy as np
import pytest
from measures import box, hump, ledger_gap, line_problem, stretched

import fvphase as fv

stage_schemes = pytest.mark.parametrize("scheme", ["upwind", "muscl", "weno5"])
every_scheme = pytest.mark.parametrize("scheme", ["upwind", "muscl", "weno5", "remap"])


@every_scheme
def test_an_unstated_open_end_warns_once_and_a_stated_one_does_not(scheme):
    with pytest.warns(fv.DomainWarning, match="left the grid along 'x'") as caught:
        fv.solve(line_problem(1.0, times=(0, 0.7, 0.8, 2)), scheme=scheme)
    assert len(caught) == 1
    result = fv.solve(line_problem(1.0, times=(0, 2), boundary="open"), scheme=scheme)
    assert result.outflow[-1] == pytest.approx(float(result.total[0]), rel=1e-9)
    assert result.inflow[-1] == 0


@every_scheme
@pytest.mark.parametrize("direction", [1.0, -1.0])
def test_a_closed_end_gathers_everything(scheme, direction):
    result = fv.solve(line_problem(direction, times=(0, 2), boundary="closed"), scheme=scheme)
    gathered = result.u[-1, -1 if direction > 0 else 0] * 0.01
    assert gathered == pytest.approx(float(result.total[0]), rel=1e-9)
    assert result.outflow[-1] == 0


def test_an_extrapolated_end_feeds_the_grid():
    result = fv.solve(line_problem(2.0, initial=3.0, boundary="extrapolate"))
    assert result.u[-1].values == pytest.approx(3, rel=1e-14)
    assert [result.inflow[-1], result.outflow[-1]] == pytest.approx([6, 6], rel=1e-13)


@pytest.mark.filterwarnings("ignore:.*piling up")
@stage_schemes
@pytest.mark.parametrize("velocity", [0.0, -1.0, 0.3, lambda x: x, lambda u: 0.1 + 0.1 * u])
@pytest.mark.parametrize("end", [0, 1])
def test_what_enters_is_what_was_asked_for(scheme, velocity, end):
    sides = ["open", "open"]
    sides[end] = fv.Inflow(lambda t, a: a * t * t)
    problem = fv.Problem(
        fv.Model({"x": velocity}, boundary={"x": tuple(sides)}),
        fv.Grid(a=fv.Axis(0, 2, 3), x=stretched(0, 1, 12)),
        initial=0,
        times=[0, 1],
    )
    result = fv.solve(problem, scheme=scheme)
    assert result.inflow[-1] == pytest.approx(2 / 3, rel=1e-13)
    assert ledger_gap(result) < 1e-13
    assert result.u.min() >= 0


def test_births_that_depend_on_an_integral_grow_exponentially():
    problem = line_problem(
        0.1, integrals={"P": lambda u: u}, boundary=(fv.Inflow(lambda P: 2 * P), "closed")
    )
    result = fv.solve(problem)
    assert result.total[-1] / result.total[0] == pytest.approx(np.exp(2), rel=3e-6)


@every_scheme
@pytest.mark.parametrize("initial", [hump, box])
def test_a_high_death_rate_is_followed_accurately(scheme, initial):
    problem = line_problem(
        0.1, source=lambda u: -2000 * u, initial=initial, times=(0, 0.002, 0.01, 1)
    )
    result = fv.solve(problem, scheme=scheme)
    expected = np.exp(-2000 * problem.times[:3])
    assert (result.total[:3] / result.total[0]).values == pytest.approx(expected, rel=3e-5)
    assert result.u.min() >= 0
    assert ledger_gap(result) < 1e-13


def test_a_source_alone_needs_no_moving_axis():
    model = fv.Model({}, source=lambda a, u: a * u)
    problem = fv.Problem(model, fv.Grid(a=fv.Axis(-1, 1, 8)), initial=1, times=[0, 1])
    for scheme in ("muscl", "weno5", "remap"):
        result = fv.solve(problem, scheme=scheme)
        assert result.u[-1].values == pytest.approx(np.exp(result.a.values), rel=5e-6)


@stage_schemes
def test_diffusion_adds_variance_along_any_axis(scheme):
    model = fv.Model({}, diffusion={"y": lambda a: 0.001 * a}, boundary={"y": "closed"})
    grid = fv.Grid(y=fv.Axis(0, 1, 100), a=fv.Axis(0, 2, 4))
    problem = fv.Problem(model, grid, initial=lambda y: hump(y, 0.5), times=[0, 1])
    variance = fv.solve(problem, scheme=scheme).fv.std("y") ** 2
    assert variance[1] - variance[0] == pytest.approx(0.002, rel=1e-6)


def window_values(window, grid, density, **terms):
    """What a source sees of a window, read from the growth of u over a moment."""
    model = fv.Model({"x": 0.0}, windows={"W": window}, source=lambda W: W, **terms)
    result = fv.solve(fv.Problem(model, grid, initial=density, times=[0, 1e-8]))
    return (result.u[1] - result.u[0]).values / 1e-8


def overlaps(axis, start, stop, shifts=(0,)):
    """The length of each cell (column) that lies in each cell's box (row)."""
    low, high = axis.centers[:, None] + start, axis.centers[:, None] + stop
    return sum(
        np.maximum(np.minimum(high, axis.edges[1:] + s) - np.maximum(low, axis.edges[:-1] + s), 0)
        for s in shifts
    )


@pytest.mark.parametrize("reach", [(-0.13, 0.13), (0, np.inf), (-np.inf, -0.2), (0.001, 0.002)])
def test_a_window_weighs_cut_cells(reach):
    x, a = stretched(0, 1, 600), fv.Axis.geometric(1, 3, 7)
    u = np.random.default_rng(0).random((600, 7))
    found = window_values(fv.Window(lambda x, u: x * u, x=reach, a=0.4), fv.Grid(x=x, a=a), u)
    expected = overlaps(x, *reach) @ (x.centers[:, None] * u) @ overlaps(a, -0.4, 0.4).T
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("reach", [(-0.3, 0.3), (0.6, 1.2), (0, np.inf)])
def test_a_window_wraps_on_a_periodic_axis(reach):
    x, u = stretched(0, 1, 30), np.random.default_rng(0).random(30)
    found = window_values(fv.Window(x=reach), fv.Grid(x=x), u, boundary={"x": "periodic"})
    expected = overlaps(x, reach[0], min(reach[1], reach[0] + 1), (-1, 0, 1, 2)) @ u
    assert found == pytest.approx(expected, abs=1e-7)


def test_integrals_may_use_earlier_ones():
    integrals = {
        "P": lambda u: u,
        "mean": lambda x, u, P: x * u / P,
        "variance": lambda x, u, P, mean: (x - mean) ** 2 * u / P,
    }
    problem = line_problem(lambda x, mean: mean - x, integrals=integrals, cells=400)
    result = fv.solve(problem, scheme="weno5")
    assert result["mean"].values == pytest.approx(0.3, rel=1e-8)
    assert result.variance.values == pytest.approx(0.07**2 / 2 * np.exp([0, -2]), rel=2e-5)
