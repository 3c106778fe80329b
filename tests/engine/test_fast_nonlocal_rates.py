"""A fast rate through a window, a kernel, merging or splitting takes few steps."""

import numpy as np
import pytest
from measures import ledger_gap
from scipy.optimize import brentq

import fvphase as fv

TAU = 2 * np.pi
RING = fv.Grid(x=fv.Axis(0, 1, 100))


def bell(x, x_):
    return np.exp(-((x - x_) ** 2) / (2 * 0.05**2)) / (0.05 * np.sqrt(TAU))


# Each averages over its neighbourhood, and damps sin 2πx by this factor.
AVERAGES = {
    "window": (fv.Window(lambda u: u / 0.2, x=0.1), np.sinc(0.2)),
    "kernel": (fv.Kernel(bell), np.exp(-((TAU * 0.05) ** 2) / 2)),
}


@pytest.mark.parametrize("rate", [1e4, 1e6])
@pytest.mark.parametrize("name", AVERAGES)
def test_fast_dispersal_holds_a_forced_wave(name, rate):
    field, damping = AVERAGES[name]
    model = fv.Model(
        {"x": 0},
        source=lambda x, u, mean: rate * (mean - u + 0.1 * np.sin(TAU * x)) - u,
        windows={"mean": field},
        boundary={"x": "periodic"},
    )
    result = fv.solve(fv.Problem(model, RING, initial=10, times=[0, 1]))
    wave = 0.1 * rate / (rate * (1 - damping) + 1) * np.sin(TAU * result.x) * np.sinc(0.01)
    assert abs(result.u[-1] - 10 / np.e - wave).max() < 1e-2
    # The rate multiplies the error of the kernel's quadrature, which is 4e-11.
    assert result.total[-1] == pytest.approx(10 / np.e, rel=1e-5 + rate * 5e-11)
    assert result.steps < 80
    assert ledger_gap(result) < 1e-9


def test_fast_competition_through_a_window_follows_its_moving_balance():
    """Growth at the rate 1e7 (K − W), where W counts all who are near. So W keeps to K = 1 + t."""
    model = fv.Model(
        {"x": 0},
        source=lambda t, u, W: 1e7 * u * (1 + t - W),
        windows={"W": fv.Window(x=0.5)},
        boundary={"x": "periodic"},
    )
    problem = fv.Problem(model, RING, initial=lambda x: 1 + np.sin(TAU * x) / 2, times=[0, 1])
    result = fv.solve(problem)
    np.testing.assert_allclose(result.u[-1], 2 * result.u[0], rtol=1e-5)
    assert result.steps < 100


@pytest.mark.parametrize("rate", [1e4, 1e8])
def test_fast_attraction_through_a_kernel_balances_diffusion(rate):
    """Each is drawn to the mean at the rate N, so the variance settles at 1/N."""
    model = fv.Model(
        {"x": lambda pull: rate * pull},
        diffusion={"x": rate},
        windows={"pull": fv.Kernel(lambda x, x_: x_ - x)},
        boundary={"x": "closed"},
    )
    grid = fv.Grid(x=fv.Axis(0, 10, 60))
    result = fv.solve(
        fv.Problem(model, grid, initial=lambda x: np.exp(-((x - 5) ** 2)), times=[0, 1])
    )
    assert result.fv.std("x")[-1] == pytest.approx(np.pi**-0.25, rel=5e-3)
    assert result.steps < 40


@pytest.mark.parametrize("rate", [1e4, 1e6, 1e8])
def test_fast_merging_and_splitting_keep_their_balance(rate):
    """With a constant kernel K and the rate s x, dN/dt = s M − K N²/2, and u is exponential."""
    model = fv.Model(
        source=[
            fv.Aggregation("x", 2 * rate),
            fv.Breakage("x", lambda x: rate * x),
            lambda u: -u,
        ],
        integrals={"mass": lambda x, u: x * u},
    )
    grid = fv.Grid(x=fv.Axis.geometric(1e-12, 60, 130))
    result = fv.solve(fv.Problem(model, grid, initial=lambda x: np.exp(-x), times=[0, 1]))
    assert result.mass[-1] == pytest.approx(1 / np.e, rel=1e-5)
    count = brentq(lambda N: rate * (result.mass.values[-1] - N**2) - N / 2, 0, 1)
    assert result.total[-1] == pytest.approx(count, rel=1e-4)
    assert result.steps < 50


@pytest.mark.filterwarnings("ignore::fvphase.DomainWarning")
def test_shattering():
    """At the rate 1/x, mass turns to dust of no size (McGrady and Ziff 1987)."""
    model = fv.Model(
        source=fv.Breakage("x", lambda x: 1 / x), integrals={"mass": lambda x, u: x * u}
    )
    grid = fv.Grid(x=fv.Axis.geometric(1e-6, 1.1, 400))
    t = np.array([0, 1, 2, 4])
    result = fv.solve(fv.Problem(model, grid, initial=fv.Point(1, x=1), times=t))
    np.testing.assert_allclose(result.mass, np.exp(-t) * (1 + t + t**2 / 2), rtol=1e-2)
    assert result.steps < 80
