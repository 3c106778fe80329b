"""Random Riemann problems for random fluxes, against their exact entropy solutions."""

import numpy as np
import pytest
from riemann_solutions import entropy_solution

import fvphase as fv

LIMITERS = ["minmod", "vanleer", "mc", "koren", "superbee"]
OPTIONS = [{"scheme": "upwind"}, {"scheme": "weno5"}, *({"limiter": name} for name in LIMITERS)]
CELLS, U = 800, np.linspace(0, 1, 2001)


def velocity(x, u, a, b, c, k):
    """The flux is 0 at u = 0 and u = 1, may change sign and curvature, and jumps by k at 0."""
    if not -0.05 < u < 1.05:
        raise ValueError("called far outside the range of u")
    return (k if x > 0 else 1.0) * (1 - u) * (a + b * u + c * u * u)


def fan(f, left, right, speeds):
    """u at each x/t, where f is the flux at U."""
    return entropy_solution(speeds, lambda u: np.interp(u, U, f), left, right)


def godunov(f, left, right):
    values = np.interp(np.linspace(left, right, 1001), U, f)
    return values.min() if left <= right else values.max()


def state_at_the_jump(f, k, left, right):
    """Where the fluxes on both sides agree: the vanishing-viscosity solution (Diehl 2009)."""
    low, high = 0.0, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        is_filling = godunov(f, left, middle) > godunov(k * f, middle, right)
        low, high = (middle, high) if is_filling else (low, middle)
    return low


def random_case(seed):
    random = np.random.default_rng(seed)
    a, b, c = random.uniform(-1, 1, 3) * [1, 3, 3]
    f = U * (1 - U) * (a + b * U + c * U * U)
    return {"a": a, "b": b, "c": c}, f, *random.uniform(0, 1, 2), random.uniform(0.2, 3)


def solved(parameters, start, lower, end, boundary, options):
    model = fv.Model({"x": velocity}, boundary={"x": boundary}, parameters=parameters)
    grid = fv.Grid(x=fv.Axis(lower, 1, CELLS))
    return fv.solve(fv.Problem(model, grid, initial=start, times=[0, end]), **options).u[-1]


def assert_close(u, exact, options):
    scheme = options.get("scheme")
    assert np.abs(u.values - exact).mean() < (9e-3 if scheme == "upwind" else 3e-3)
    assert 0 <= u.min() <= u.max() <= 1 + (1e-2 if scheme == "weno5" else 1e-9)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("has_jump", [False, True])
def test_in_the_open(options, has_jump):
    for seed in range(12):
        parameters, f, left, right, k = random_case(seed)
        k = k if has_jump else 1.0
        end = 0.9 / (max(k, 1) * np.abs(np.gradient(f, U)).max())
        start = np.repeat([left, right], CELLS // 2)
        u = solved(parameters | {"k": k}, start, -1, end, "extrapolate", options)
        middle, speeds = state_at_the_jump(f, k, left, right), u.x.values / end
        halves = fan(f, left, middle, speeds), fan(k * f, middle, right, speeds)
        assert_close(u, np.where(speeds < 0, *halves), options)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("side", ["open", "closed", "value", "extrapolate"])
def test_beside_an_end(options, side):
    for seed in range(100, 106):
        parameters, f, outside, inside, _ = random_case(seed)
        if side == "closed":  # u goes to the nearest value at which nothing flows
            is_emptying = np.interp(inside, U, f) > 0
            stops = U[np.where(is_emptying, (inside > U) & (f <= 0), (inside < U) & (f >= 0))]
            outside = stops.max() if is_emptying else stops.min()
        outside = {"open": 0.0, "extrapolate": inside}.get(side, outside)
        end = 0.9 / np.abs(np.gradient(f, U)).max()
        ends = (fv.Value(outside) if side == "value" else side, "extrapolate")
        u = solved(parameters | {"k": 1.0}, inside, 0, end, ends, options)
        assert_close(u, fan(f, outside, inside, u.x.values / end), options)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("place", [0.0, 0.0013])
def test_a_fan_opens_behind_a_change_of_speed_limit(options, place):
    model = fv.Model(
        {"x": lambda x, u, place: (0.2 if x < place else 1.0) * (1 - u)},
        boundary={"x": "extrapolate"},
        parameters={"place": place},
    )
    problem = fv.Problem(model, fv.Grid(x=fv.Axis(-1, 1, 400)), initial=0.6, times=[0, 10])
    u = fv.solve(problem, **options).u[-1]
    tolerance = 8e-3 if options.get("scheme") == "upwind" else 3e-3
    assert u.sel(x=-0.1025, method="nearest") == pytest.approx(0.5256, abs=tolerance)
