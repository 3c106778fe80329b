"""Thresholds, narrow features and jumps that lie inside a cell count in full."""

import math

import numpy as np
import pytest
from measures import hump, ledger_gap, line_problem
from scipy.optimize import brentq

import fvphase as fv

stage_schemes = pytest.mark.parametrize("scheme", ["upwind", "muscl", "weno5"])
every_scheme = pytest.mark.parametrize("scheme", ["upwind", "muscl", "weno5", "remap"])


def go(model, start, times, scheme="muscl", **axes):
    problem = fv.Problem(model, fv.Grid(**axes), initial=start, times=times)
    result = fv.solve(problem, scheme=scheme)
    assert ledger_gap(result) < 1e-12
    return result


FEEDS = {  # each has the integral 1
    "box": lambda x: 50.0 if 2 < x < 2.02 else 0.0,
    "a hundredth of a cell": lambda x: 1000.0 * (abs(x - 2.0377) < 0.0005),
    "bump": lambda x: math.exp(-(((x - 2.013) / 0.001) ** 2)) / 0.001 / math.sqrt(math.pi),
    "table": lambda x: np.interp(x, [2.01, 2.02, 2.03], [0, 100, 0]),
    "steep at an end": lambda x: math.exp(-x / 0.3) / 0.3,
    "moving": lambda x, t: 50.0 if abs(x - 2 - t) < 0.01 else 0.0,
    "with deaths": lambda x, u, mu: 50.0 * (2 < x < 2.02) - mu * u,
}


@stage_schemes
@pytest.mark.parametrize("feed", FEEDS.values(), ids=FEEDS)
def test_a_narrow_source_produces_its_integral(scheme, feed):
    model = fv.Model({"x": 1.0}, source=feed, parameters={"mu": 0.0})
    result = go(model, 0.0, [0, 1], scheme, x=fv.Axis(0, 10, 100))
    assert result.total[-1] == pytest.approx(1, rel=1e-4)
    assert result.u.min() >= 0


SPOTS = {
    "box": lambda x, y: 1e5 if 0.311 < x < 0.321 and 0.52 < y < 0.521 else 0.0,
    "strip": lambda y: 1e3 if 0.52 < y < 0.521 else 0.0,
    "blob": lambda x, y: math.exp(-((x - 0.31) ** 2 + (y - 0.52) ** 2) / 1e-6) / 1e-6 / math.pi,
    "disc": lambda x, y: ((x - 0.31) ** 2 + (y - 0.52) ** 2 < 1e-4) / 1e-4 / math.pi,
    "half": lambda x, y: 1 / 0.405 if x + y < 0.9 else 0.0,
}


@pytest.mark.parametrize("scheme", ["muscl", "weno5"])
@pytest.mark.parametrize("spot", SPOTS.values(), ids=SPOTS)
def test_a_narrow_source_on_two_moving_axes(scheme, spot):
    model = fv.Model({"x": 0.1, "y": 0.1}, source=spot, boundary={"x": "closed", "y": "closed"})
    result = go(model, 0.0, [0, 1], scheme, x=fv.Axis(0, 1, 21), y=fv.Axis(0, 1, 13))
    assert result.total[-1] == pytest.approx(1, rel=1e-3)


def test_a_narrow_source_or_inflow_along_a_parameter_axis():
    feed = SPOTS["strip"]
    model = fv.Model({"x": 0.1}, source=feed, boundary={"x": (fv.Inflow(feed), "closed")})
    result = go(model, 0.0, [0, 1], x=fv.Axis(0, 1, 21), y=fv.Axis(0, 1, 13))
    assert [result.produced[-1], result.inflow[-1]] == pytest.approx([1, 1], rel=1e-9)


def test_a_parameter_axis_of_kinds_keeps_its_centres():
    model = fv.Model({}, source=lambda k, u: -u if k >= 3 else 0.0)
    result = go(model, 1.0, [0, 1], k=fv.Axis(-0.5, 5.5, 6))
    assert result.u[-1].values == pytest.approx([1, 1, 1, *[math.exp(-1)] * 3], rel=1e-5)


def test_two_death_rates_in_one_cell_of_a_parameter_axis_warn():
    model = fv.Model({"x": 0.0}, source=lambda a, u: -u if a > 0.33 else 0.0)
    with pytest.warns(UserWarning, match=r"a=0\.33, the source changes inside a cell") as caught:
        go(model, 1.0, [0, 1], x=fv.Axis(0, 1, 9), a=fv.Axis(0, 1, 10))
    assert len(caught) == 1


@pytest.mark.parametrize("scheme", ["muscl", "weno5"])
def test_infant_deaths_inside_the_first_cell(scheme):
    model = fv.Model(
        {"a": 1},
        source=lambda a, u: -(0.06 if a < 1 else 0.004) * u,
        boundary={"a": (fv.Inflow(1), "open")},
    )
    result = go(model, 0.0, [0, 300], scheme, a=fv.Axis(0, 100, 20))
    assert result.u[-1].sel(a=22.5) == pytest.approx(math.exp(-0.06 - 0.004 * 21.5), rel=3e-3)


@pytest.mark.parametrize("scheme", ["muscl", "weno5", "remap"])
@pytest.mark.parametrize("outputs", [1, 40])
def test_all_pass_through_a_narrow_zone_of_deaths(scheme, outputs):
    problem = line_problem(
        0.5,
        source=lambda x, u: -250 * u if 0.5031 < x < 0.5032 else 0.0,
        initial=lambda x: hump(x, 0.25, 0.05),
        times=np.linspace(0, 1, outputs + 1),
    )
    total = fv.solve(problem, scheme=scheme).total
    assert total[-1] / total[0] == pytest.approx(math.exp(-0.05), rel=1.3e-3)


@pytest.mark.parametrize("scheme", ["muscl", "weno5"])
def test_an_age_of_maturity_inside_a_cell_gives_lotkas_rate(scheme):
    model = fv.Model(
        {"a": 1},
        integrals={"B": lambda a, u: 0.2 * u if a > 14.3 else 0.0},
        boundary={"a": (fv.Inflow(lambda B: B), "open")},
    )
    total = go(model, 1.0, [0, 500, 600], scheme, a=fv.Axis(0, 40, 40)).total
    rate = brentq(lambda r: 0.2 * (np.exp(-14.3 * r) - np.exp(-40 * r)) / r - 1, 0.01, 1)
    assert np.log(total[2] / total[1]) / 100 == pytest.approx(rate, rel=3e-4)


@every_scheme
def test_a_threshold_that_moves_or_differs_by_line(scheme):
    model = fv.Model(
        {"x": 0.0},
        integrals={"A": lambda x, L, u: u * (x > L), "B": lambda x, m, u: u * (x > m)},
        odes={"L": 0.1},
    )
    axes = {"x": fv.Axis(0, 1, 7), "m": fv.Axis(0, 0.5, 5)}
    result = go(model, {"u": 2.0, "L": 0.2}, [0, 1, 2], scheme, **axes)
    assert result.A.values == pytest.approx([0.8, 0.7, 0.6], rel=1e-8)
    assert result.B.values == pytest.approx(0.75, rel=1e-8)


@pytest.mark.parametrize(("start", "stop"), [(0.5, 0.52), (0.5013, 0.5014), (0.334, 2)])
def test_diffusion_through_layers_in_series(start, stop):
    model = fv.Model(
        {},
        diffusion={"x": lambda x: 0.01 if start < x < stop else 1.0},
        boundary={"x": (fv.Value(1.0), fv.Value(0.0))},
    )
    thickness = min(stop, 1) - start
    result = go(model, 0.0, [0, 100, 101], x=fv.Axis(0, 1, 25))
    assert result.outflow.diff("t")[-1] == pytest.approx(1 / (1 + 99 * thickness), rel=1e-6)


@stage_schemes
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(("start", "stop"), [(0.5, 0.52), (0.5013, 0.5014), (0.334, 2), (0.4, 2)])
def test_the_time_in_transit_through_a_slow_zone(scheme, direction, start, stop):
    """At rest, the count is the flow times that time."""
    slow = 0.01 if stop - start < 0.01 else 0.2
    model = fv.Model(
        {"x": lambda x, s, a, b, slow: s * (slow if a < s * x < b else 1.0)},
        boundary={"x": (fv.Inflow(1.0), "open")[::direction]},
        parameters={"s": direction, "a": start, "b": stop, "slow": slow},
    )
    result = go(model, 0.0, [0, 20], scheme, x=fv.Axis(*sorted([0, direction]), 50))
    assert result.total[-1] == pytest.approx(1 + (1 / slow - 1) * (min(stop, 1) - start), rel=1e-5)


def test_the_remap_does_not_leap_a_narrow_slow_zone():
    problem = line_problem(
        lambda x: 0.005 if 0.5013 < x < 0.5014 else 0.5, initial=lambda x: hump(x, 0.25, 0.05)
    )
    assert fv.solve(problem, scheme="remap").fv.mean("x")[-1] == pytest.approx(0.7401, abs=1e-5)


@pytest.mark.parametrize("place", [0.5, 0.513])
def test_a_jump_in_the_drift_with_diffusion(place):
    model = fv.Model(
        {"x": lambda x, a: 1.0 if x < a else 3.0},
        diffusion={"x": 1.0},
        boundary={"x": "closed"},
        parameters={"a": place},
    )
    u = go(model, 1.0, [0, 3], x=fv.Axis(0, 1, 50)).u[-1]
    assert u[-2] / u[1] == pytest.approx(math.exp(place - 0.03 + 3 * (0.97 - place)), rel=2e-3)


@pytest.mark.parametrize("scheme", ["muscl", "weno5"])
@pytest.mark.parametrize("zone", [(0.5, 0.52), (0.5, 0.503), (0.507, 0.509)], ids=str)
@pytest.mark.parametrize("share", [0.0, 0.5])
def test_a_bottleneck_of_one_cell_or_less_passes_its_capacity(scheme, zone, share):
    model = fv.Model(
        {"x": lambda x, u, a, b, k: (k if a < x < b else 1.0) * (1 - u)},
        boundary={"x": (fv.Value(0.4), "extrapolate")},
        parameters={"a": zone[0], "b": zone[1], "k": share},
    )
    result = go(model, 0.4, [0, 8, 9], scheme, x=fv.Axis(0, 1, 50))
    assert result.outflow.diff("t")[-1] == pytest.approx(share / 4, abs=1e-6)


DEADLY = {  # each with its velocity, and ∫ rate / speed
    "box": (lambda x, u: -200 * u * (5.03 < x < 5.035), 1.0, 1.0),
    "across an edge": (lambda x, u: -100 * u * (4.99 < x < 5.02), 1.0, 3.0),
    "two cells wide": (lambda x, u: -10 * u * (5.03 < x < 5.23), 1.0, 2.0),
    "bump": (lambda x, u: -1e3 * u * math.exp(-(((x - 5.03) / 0.003) ** 2)), 1.0, 3 * np.pi**0.5),
    "slow": (
        lambda x, u: -10 * u * (5.03 < x < 5.035),
        lambda x: 0.05 if 5.03 < x < 5.035 else 1.0,
        1.0,
    ),
}


@stage_schemes
@pytest.mark.parametrize("zone", DEADLY.values(), ids=DEADLY)
def test_a_thin_deadly_zone_kills_as_a_thick_one_would(scheme, zone):
    source, velocity, depth = zone
    model = fv.Model({"x": velocity}, source=source, boundary={"x": "closed"})
    total = go(model, lambda x: hump(x, 2, 0.4), [0, 12], scheme, x=fv.Axis(0, 10, 100)).total
    assert total[-1] / total[0] == pytest.approx(math.exp(-depth), rel=5e-3)


def test_a_thin_zone_that_cannot_be_followed_warns():
    problem = line_problem(1.0, source=lambda x, u: 2000 * u * (0.503 < x < 0.504), boundary="open")
    with pytest.warns(UserWarning, match=r"x=0\.5035, the source is strong in a zone"):
        fv.solve(problem.replace(times=[0, 0.01]))


def test_the_remap_crosses_a_thin_deadly_zone_in_long_steps_or_warns():
    model = fv.Model({"x": 1.0}, source=DEADLY["box"][0])
    start, axis = lambda x: hump(x, 3, 0.6), fv.Axis(0, 10, 200)
    total = go(model, start, [0, 2, 4], "remap", x=axis).total
    assert total[-1] / total[0] == pytest.approx(math.exp(-1), rel=1e-2)
    with pytest.warns(UserWarning, match="the source is strong in a zone"):
        go(model, start, np.linspace(0, 0.1, 5), "remap", x=axis)
