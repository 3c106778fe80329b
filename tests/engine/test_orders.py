"""The measured order of each scheme and each term, on uniform and stretched grids."""

from functools import partial

import numpy as np
import pytest
from measures import averages, hump, ledger_gap, line_problem, order, relative_error, stretched
from scipy.integrate import solve_ivp

import fvphase as fv

pi = np.pi
on_both_grids = pytest.mark.parametrize("axis", [fv.Axis, stretched])


def wave(x):
    return 1.5 + np.sin(2 * pi * x)


def measured_order(make, exact, axis, cells, **options):
    def error(cells):
        problem = make(cells=cells, axis=axis)
        result = fv.solve(problem, **options)
        assert ledger_gap(result) < 1e-13
        return relative_error(result, averages(exact, problem.grid["x"]))

    return order(error, cells)


def stretch_of_coupled_case():
    """With v = c x and c' = -20 c N, all sizes grow by e^ξ, where ξ' = 1 - 20 N0 (e^ξ - 1)."""
    n0 = 0.3 * 0.07 * np.sqrt(pi)
    path = solve_ivp(
        lambda t, y: 1 - 20 * n0 * np.expm1(y), (0, 0.6), [0.0], rtol=1e-13, atol=0.1e-13
    )
    return np.exp(path.y[0, -1])


def grown(factor):
    return lambda x: hump(x / factor) / factor


TRANSPORT = {
    "growth": (partial(line_problem, lambda x: x, times=(0, 0.5)), grown(np.exp(0.5))),
    "leftward": (
        partial(line_problem, lambda t: -0.6 * t, initial=lambda x: hump(x, 0.7)),
        lambda x: hump(x, 0.4),
    ),
    "coupled": (
        partial(
            line_problem,
            lambda x, c: c * x,
            integrals={"N": lambda x, u: x * u},
            odes={"c": lambda c, N: -20 * c * N},
            initial={"u": lambda x: hump(x), "c": 1},
            times=(0, 0.6),
        ),
        grown(stretch_of_coupled_case()),
    ),
    "deaths": (
        partial(line_problem, 0.3, source=lambda x, u: -5 * x * u),
        lambda x: hump(x - 0.3) * np.exp(-5 * (x - 0.15)),
    ),
}


@on_both_grids
@pytest.mark.parametrize("case", TRANSPORT)
@pytest.mark.parametrize(
    ("scheme", "cells", "least", "most"),
    [("upwind", 800, 0.94, 1.0), ("muscl", 200, 2.2, 3.1), ("weno5", 200, 4.9, 5.15)],
)
def test_order_of_each_scheme(scheme, cells, least, most, case, axis):
    assert least < measured_order(*TRANSPORT[case], axis, cells, scheme=scheme) < most


@on_both_grids
@pytest.mark.parametrize("case", TRANSPORT)
def test_order_of_remap(case, axis):
    def moved(cells, axis):  # by a fraction of a cell that does not change with the cells
        return TRANSPORT[case][0](cells=cells + 1 if axis is fv.Axis else cells, axis=axis)

    rate = measured_order(moved, TRANSPORT[case][1], axis, 100, scheme="remap", rtol=1e-10)
    assert rate > 4.2


@on_both_grids
@pytest.mark.parametrize(
    ("limiter", "least"),
    [("minmod", 1.85), ("vanleer", 2.0), ("mc", 1.95), ("koren", 2.3), ("superbee", 1.88)],
)
def test_order_of_each_limiter(limiter, least, axis):
    make = partial(line_problem, 1.0, initial=wave, boundary="periodic", times=(0, 0.73))
    assert measured_order(make, lambda x: wave(x - 0.73), axis, 200, limiter=limiter) > least


def burgers_before_the_shock(x):
    u = wave(x)
    for _ in range(100):
        u = wave(x - 0.1 * u)
    return u


def window_case():
    """For u = wave(x - t), a window of half-width a gives 3a + sin(2πa)/π · sin(2π(x - t))."""

    def window(x, t):
        return 0.3 + np.sin(0.2 * pi) / pi * np.sin(2 * pi * (x - t))

    return partial(
        line_problem,
        lambda x, t, W: 1 + W - window(x, t),
        source=lambda x, t, u, W: u * (window(x, t) - W),
        windows={"W": fv.Window(x=0.1)},
        initial=wave,
        boundary="periodic",
        times=(0, 0.3),
    )


def all_terms_case():
    """A manufactured solution u = e^(t - x), with every term at once."""

    def velocity(x, t, W):  # W = e^t (e^-x - e^-1), so this is 1 for the exact solution
        return 1 + W - np.exp(t) * (np.exp(-x) - np.exp(-1))

    return partial(
        line_problem,
        velocity,
        diffusion=0.02,
        source=lambda u, x, t, c: 0.98 * c * np.exp(-x) - u,
        windows={"W": fv.Window(x=(0, np.inf))},
        integrals={"N": lambda u: u},
        odes={"c": lambda N: N / (1 - np.exp(-1))},
        boundary=(fv.Inflow(lambda c: 1.02 * c), fv.Value(lambda x, t: np.exp(t - x))),
        initial={"u": lambda x: np.exp(-x), "c": 1},
        times=(0, 0.5),
    )


# Each case has its least order with MUSCL and with WENO5.
TERMS = {
    "inflow": (
        partial(
            line_problem,
            lambda x: 1 + x,
            initial=lambda x: (2 - np.sin(3 * np.log1p(x))) / (1 + x),
            boundary=(fv.Inflow(lambda t: 2 + np.sin(3 * t)), "open"),
        ),
        lambda x: (2 + np.sin(3 - 3 * np.log1p(x))) / (1 + x),
        (2.3, 3.6),
    ),
    "value": (
        partial(
            line_problem,
            -1.0,
            initial=lambda x: 2 + np.sin(3 * x),
            boundary=fv.Value(lambda x, t: 2 + np.sin(3 * (x + t))),
        ),
        lambda x: 2 + np.sin(3 * (x + 1)),
        (2.3, 3.6),
    ),
    "diffusion": (
        partial(line_problem, 1.0, initial=wave, boundary="periodic", diffusion=0.01),
        lambda x: 1.5 + np.sin(2 * pi * x) * np.exp(-0.04 * pi**2),
        (2.0, 1.97),
    ),
    "absorbing ends": (
        partial(
            line_problem, 0.0, initial=lambda x: np.sin(pi * x), boundary="open", diffusion=0.01
        ),
        lambda x: np.sin(pi * x) * np.exp(-0.01 * pi**2),
        (1.97, 1.97),
    ),
    "nonlinear flux": (
        partial(line_problem, lambda u: u / 2, initial=wave, boundary="periodic", times=(0, 0.1)),
        burgers_before_the_shock,
        (2.3, 4.7),
    ),
    "nonlinear source": (
        partial(line_problem, 1.0, initial=wave, boundary="periodic", source=lambda u: -u * u),
        lambda x: wave(x) / (1 + wave(x)),
        (2.0, 4.3),
    ),
    "window": (window_case(), lambda x: wave(x - 0.3), (1.95, 1.9)),
    "all together": (all_terms_case(), lambda x: np.exp(0.5 - x), (1.9, 1.9)),
}


@on_both_grids
@pytest.mark.parametrize("case", TERMS)
@pytest.mark.parametrize("scheme", ["muscl", "weno5"])
def test_order_of_each_term(scheme, case, axis):
    make, exact, least = TERMS[case]
    # WENO5 is so accurate here that a moving boundary value's third-order error in time would show.
    cfl = 0.1 if (scheme, case) == ("weno5", "value") else None
    assert measured_order(make, exact, axis, 100, scheme=scheme, cfl=cfl) > least[scheme == "weno5"]


@on_both_grids
@pytest.mark.parametrize(("scheme", "least"), [("muscl", 1.9), ("weno5", 3.9)])
def test_order_on_two_moving_axes(scheme, least, axis):
    """MUSCL takes the axes in turn, which is second order and no more."""

    def exact(x, y, t):
        start = y - t / 2
        shift = (np.cos(2 * pi * start) - np.cos(2 * pi * y)) / pi
        growth = (np.sin(2 * pi * y) - np.sin(2 * pi * start)) / pi
        return (2 + np.sin(2 * pi * (x - shift))) * np.exp(growth)

    model = fv.Model(
        {"x": lambda y: np.sin(2 * pi * y), "y": 0.5},
        source=lambda y, u: np.cos(2 * pi * y) * u,
        boundary={"x": "periodic", "y": "periodic"},
    )

    def error(cells):
        side = axis(0, 1, cells)
        start = partial(exact, t=0)
        problem = fv.Problem(
            model, fv.Grid(x=side, y=side), initial=lambda x, y: start(x, y), times=[0, 0.3]
        )
        along_y = lambda x: averages(lambda y: exact(x[..., None, None], y, 0.3), side)  # noqa: E731
        expected = averages(lambda x: np.moveaxis(along_y(x), -1, 0), side).T
        return relative_error(fv.solve(problem, scheme=scheme), expected)

    coarse, fine = error(40), error(80)
    assert np.log2(coarse / fine) > least
    assert fine < (2.6e-4 if axis is fv.Axis else 4.5e-4)


@pytest.mark.parametrize(("scheme", "least"), [("muscl", 1.98), ("weno5", 4.5), ("remap", 4.5)])
def test_integrals_match_the_schemes_order(scheme, least):
    def error(cells):
        problem = line_problem(
            0.0, cells=cells, initial=wave, boundary="periodic", integrals={"Q": lambda u: u * u}
        )
        return abs(float(fv.solve(problem, scheme=scheme).Q[0]) - 2.75)

    assert order(error, 20) > least
