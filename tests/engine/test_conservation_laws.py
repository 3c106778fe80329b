"""Entropy solutions of Riemann problems, and a flow on two axes.

Traffic, Buckley–Leverett and the swirl are from the examples of clawpack/pyclaw and
clawpack/riemann_book.
"""

import numpy as np
import pytest
from measures import ledger_gap, relative_error
from riemann_solutions import entropy_solution

import fvphase as fv

OPTIONS = [{}, {"limiter": "mc"}, {"limiter": "superbee"}, {"scheme": "weno5"}]


def riemann(velocity, left, right, end, cells, **options):
    problem = fv.Problem(
        fv.Model({"x": velocity}, boundary={"x": "extrapolate"}),
        fv.Grid(x=fv.Axis(-1, 1, cells)),
        initial=lambda x: np.where(x < 0, left, right),
        times=[0, end],
    )
    return fv.solve(problem, **options)


def osher(velocity, left, right, speeds):
    return entropy_solution(speeds, lambda u: u * velocity(u), left, right)


def buckley_leverett(u):
    return u / (u * u + 0.5 * (1 - u) ** 2)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_traffic_opens_its_transonic_rarefaction(options):
    result = riemann(lambda u: 1 - u, 0.75, 0.1, 0.8, 400, **options)
    assert relative_error(result, np.clip((1 - result.x.values / 0.8) / 2, 0.1, 0.75)) < 8e-4


def test_upwind_leaves_no_standing_jump():
    result = riemann(lambda u: 1 - u, 0.75, 0.1, 0.8, 400, scheme="upwind")
    assert abs(np.diff(result.u[-1])).max() < 0.015


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_buckley_leverett_has_the_published_shock(options):
    result = riemann(buckley_leverett, 1, 0, 0.5, 3200, **options)
    u, x = result.u[-1].values, result.x.values
    front = np.argmax(u < 0.5 / np.sqrt(3))
    assert abs(x[front] - 0.5 * (1 + np.sqrt(3)) / 2) < 2 * (x[1] - x[0])
    # A wrong weak solution has a plateau here, about 0.01 too high.
    behind = slice(front - 25, front - 12)
    assert (u[behind] < osher(buckley_leverett, 1, 0, x[behind] / 0.5) + 0.001).all()
    assert u[front - 20] == pytest.approx(1 / np.sqrt(3), abs=0.005)
    assert 0 <= u.min() <= u.max() <= 1 + 1e-6


NON_CONVEX = {
    "cubic": (lambda u: u * u, 1, -1, 0.25),
    "quartic, falling": (lambda u: (u**3 - 5 * u) / 4, 2, -2, 0.25),
    "quartic, rising": (lambda u: (u**3 - 5 * u) / 4, -3, 3, 0.04),
    "two inflections": (lambda u: 4 * u / (4 * u * u + (1 - u) ** 2), -3, 3, 0.3),
}


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("case", NON_CONVEX)
def test_non_convex_fluxes_converge_to_the_entropy_solution(case, options):
    velocity, left, right, end = NON_CONVEX[case]
    errors = []
    for cells in (100, 1600):
        result = riemann(velocity, left, right, end, cells, **options)
        errors.append(relative_error(result, osher(velocity, left, right, result.x.values / end)))
    assert errors[1] < min(errors[0] / 4, 1.3e-3)


@pytest.mark.parametrize(("scheme", "bound"), [("muscl", 0.02), ("weno5", 0.003)])
def test_the_swirl_returns_to_its_start(scheme, bound):
    pi = np.pi
    model = fv.Model(
        {
            "x": lambda x, y, t: -(np.sin(pi * x) ** 2) * np.sin(2 * pi * y) * np.cos(pi * t / 2),
            "y": lambda x, y, t: np.sin(pi * y) ** 2 * np.sin(2 * pi * x) * np.cos(pi * t / 2),
        }
    )
    problem = fv.Problem(
        model,
        fv.Grid(x=fv.Axis(0, 1, 100), y=fv.Axis(0, 1, 100)),
        initial=lambda x, y: np.exp(-((x - 0.5) ** 2 + (y - 0.7) ** 2) / 0.02),
        times=[0, 1, 2],
    )
    result = fv.solve(problem, scheme=scheme)
    assert relative_error(result.isel(t=[1]), result.u[0].values) > 1
    assert relative_error(result, result.u[0].values) < bound
    assert result.u.min() >= 0
    assert ledger_gap(result) < 1e-14
