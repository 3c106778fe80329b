import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq

import fvphase as fv
from fvphase.analysis import analysis_of

X = fv.Axis(0, 10, 100)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(3)
ROOT_PI = math.sqrt(math.pi)


def stated(source, velocity=1, **terms):
    model = fv.Model({"x": velocity, "y": 1}, source=source, odes={"L": 0}, **terms)
    return fv.Problem(model, fv.Grid(x=X, y=X), initial={"u": 0, "L": 1}, times=(0, 5))


def cuts(source, axis="x", **terms):
    problem = stated(source, **terms)
    return analysis_of(problem, problem._terms.densities[0].source).breakpoints(axis)


def rule(found, axis="x", span=(0, 10), **others):
    """Gauss's nodes and weights on the pieces that the points and the switches make."""
    points = np.union1d(X.edges, found.points)
    points = points[(span[0] <= points) & (points <= span[1])]
    for switch in found.switches:
        signs = np.sign(switch.over(others | {axis: points}))
        roots = [
            brentq(
                lambda z, f=switch: f.at(others | {axis: z}), points[k], points[k + 1], xtol=1e-14
            )
            for k in np.flatnonzero(signs[1:] * signs[:-1] < 0)
        ]
        points = np.union1d(points, roots)
    half = np.diff(points)[:, None] / 2
    return (points[:-1, None] + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()


def integral(function, found, **others):
    nodes, weights = rule(found, **others)
    others.pop("span", None)
    return np.dot(weights, [function(x, **others) for x in nodes])


W = 1e-3
FEATURES = {
    "box": (lambda x: 1.0 if 2.03 < x < 2.03 + W else 0.0, W),
    "box from an edge": (lambda x: 50.0 if 2 < x < 2.02 else 0.0, 1),
    "abs": (lambda x: 1.0 * (abs(x - 2.031) < W), 2 * W),
    "comb": (lambda x: 1.0 * (x % 0.7 < W), 15 * W),
    "gaussian": (lambda x: math.exp(-(((x - 2.031) / W) ** 2)), ROOT_PI * W),
    "gaussian on an edge": (lambda x: math.exp(-(((x - 2) / W) ** 2)), ROOT_PI * W),
    "gaussian of half a cell": (lambda x: math.exp(-(((x - 2.03) / 0.04) ** 2)), ROOT_PI * 0.04),
    "far narrower": (lambda x: math.exp(-(((x - 2.031) / 1e-7) ** 2)), ROOT_PI * 1e-7),
    "layer at an end": (lambda x: math.exp(-x / W), W),
    "lorentzian": (lambda x: 1 / (W**2 + (x - 5.01) ** 2), (math.atan(5010) + math.atan(4990)) / W),
    "fronts": (lambda x: np.tanh((x - 2.05) / W) - np.tanh((x - 2.06) / W), 0.02),
    "steep hill": (
        lambda x: 2.03**300 / (2.03**300 + x**300),
        2.03 * (math.pi / 300) / math.sin(math.pi / 300),
    ),
    "tent": (lambda x: max(0, 1 - abs(x - 2.031) / W), W),
    "table": (lambda x: np.interp(x, [2.03, 2.031, 2.033], [0, 1, 0]), 1.5 * W),
    "half disc": (lambda x: math.sqrt(max(0, W**2 - (x - 2.031) ** 2)), math.pi * W**2 / 2),
    "raised cosine": (
        lambda x: 1 + math.cos(math.pi * (x - 2.031) / W) if abs(x - 2.031) < W else 0,
        2 * W,
    ),
    "ripple": (lambda x: math.sin(100 * x) ** 2, 5 - math.sin(2000) / 400),
    "untraceable box": (lambda x: 1.0 * (2.03 < complex(x).real < 2.03 + W), W),
    "untraceable bump": (lambda x: math.exp(-((complex(x - 2.031).real / W) ** 2)), ROOT_PI * W),
}


@pytest.mark.parametrize(("function", "exact"), FEATURES.values(), ids=FEATURES)
def test_a_narrow_feature_counts_in_full(function, exact):
    found = cuts(function)
    assert integral(function, found) == pytest.approx(exact, rel=1e-4)
    assert not found.switches
    assert not found.unresolved.size
    assert not np.isin(found.points, X.edges).any()
    assert np.histogram(found.points, X.edges)[0].max() < 40


@pytest.mark.parametrize(
    "function",
    [
        lambda x, u: u * x * (1 - x) ** 3,
        lambda x: math.exp(-(((x - 3) / 0.3) ** 2)),
        lambda x, u: -2 * u / x,
        lambda x: math.log(x),
        lambda x: x ** (2 / 3),
        lambda x, t: math.sin(x - t),
        lambda x, L: x / (L + x) * math.exp(-L * x),
        lambda x, L: max(0, x - L),
        lambda x, L: x - L if x > L else 0.0,
        lambda x, t: math.exp(-((x - t) ** 2)),
        lambda x, u: u if u > x else 0.0,
        lambda x: 1.0 if x == 2.03 else 0.0,
    ],
)
def test_what_the_cells_resolve_is_left_alone(function):
    assert not any(map(len, cuts(function)))


def test_a_strong_singularity_at_an_end_is_graded():
    def function(x):
        return x**-0.5

    assert integral(function, cuts(function)) == pytest.approx(2 * math.sqrt(10), rel=1e-3)


def test_jumps_are_told_from_kinks_and_snap_to_edges():
    found = cuts(lambda x, u: u * (0.0 if x < 0.3 else 1.0 if x < 4.05 else x - 3.05) + (x > 7.77))
    np.testing.assert_allclose(found.jumps, [0.3, 7.77], rtol=1e-15)
    assert found.jumps[0] == X.edges[3]
    np.testing.assert_allclose(found.points, [4.05, 7.77], rtol=1e-15)


def test_the_inverse_of_a_velocity_is_integrated_too():
    def velocity(x):
        return 1 / (1 + 1000 * math.exp(-(((x - 2.031) / W) ** 2)))

    problem = stated(None, velocity)
    found = analysis_of(problem, problem._terms.densities[0].velocity["x"]).breakpoints("x")
    assert integral(lambda x: 1 / velocity(x), found, span=(2, 3)) == pytest.approx(
        1 + ROOT_PI, 1e-4
    )


def test_the_inverse_is_not_followed_where_a_velocity_is_all_but_zero():
    problem = stated(None, lambda x: 1 / (1 + math.exp((x - 5) / 0.01)))
    found = analysis_of(problem, problem._terms.densities[0].velocity["x"]).breakpoints("x")
    assert 4.5 < found.points.min() < found.points.max() < 5.5


def test_a_front_in_the_middle_of_a_cell_has_the_right_first_moment():
    def front(x):
        return math.tanh((x - 2.05) / W)

    moment = integral(lambda x: (x - 2.05) * front(x), cuts(front), span=(1.99, 2.11))
    assert moment == pytest.approx(0.05**2 - (math.pi * W) ** 2 / 12, rel=1e-3)


def test_a_position_is_tried_on_the_axis_wherever_it_starts():
    model = fv.Model({"x": 1}, source=lambda x, L: math.exp(-(((x - L) / W) ** 2)), odes={"L": 50})
    grid = fv.Grid(x=fv.Axis(100, 110, 100))
    problem = fv.Problem(model, grid, initial={"u": 0, "L": 0}, times=(0, 5))
    switches = analysis_of(problem, problem._terms.densities[0].source).breakpoints("x").switches
    assert switches[0].at({"x": 104, "L": 104}) == 0


def test_a_feature_that_acts_only_briefly_or_elsewhere_is_cut_for():
    def source(x, y, t):
        is_on = 3 < t < 3.001 and 7.01 < y < 7.011
        return math.exp(-(((x - 2.031) / W) ** 2)) if is_on else 0.0

    assert integral(source, cuts(source), y=7.0105, t=3.0005) == pytest.approx(ROOT_PI * W, 1e-4)


MOVING = {
    "threshold": (lambda x, L, t: 1.0 * (x < L), 3.21),
    "zone": (lambda x, L, t: 1.0 * (abs(x - L) < W), 2 * W),
    "two thresholds": (lambda x, L, t: 1.0 if t < x < t + W else 0.0, W),
    "comb": (lambda x, L, t: 1.0 if (x - t) % 2 < W else 0.0, 5 * W),
    "spike": (lambda x, L, t: np.interp(x - t, [0, W, 3 * W], [0, 1, 0]), 1.5 * W),
    "by a table": (lambda x, L, t: 1.0 * (x < np.interp(t, [0, 5], [1, 11])), 1 + 2 * 1.234),
    "gaussian": (lambda x, L, t: math.exp(-(((x - t) / W) ** 2)), ROOT_PI * W),
    "scaled after": (lambda x, L, t: math.exp(-((x - L) ** 2) / W**2), ROOT_PI * W),
    "front": (lambda x, L, t: 1 - math.tanh((x - L) / W), 2 * 3.21),
    "layer at an end": (lambda x, L, t: 1 - math.tanh(x / (W * L)), 3.21 * W * math.log(2)),
    "tent": (lambda x, L, t: max(0, 1 - abs(x - L) / W), W),
}


@pytest.mark.parametrize(("function", "exact"), MOVING.values(), ids=MOVING)
def test_switches_locate_a_moving_feature(function, exact):
    found = cuts(function)
    assert integral(function, found, L=3.21, t=1.234) == pytest.approx(exact, rel=1e-4)
    assert not found.unresolved.size


def test_a_switch_reads_the_parameters_so_that_one_serves_for_all_their_values():
    (switch,) = cuts(lambda x, L, k: 1.0 * (x > L * math.exp(k)), parameters={"k": 1.0}).switches
    assert switch.at({"x": 6, "L": 3, "k": math.log(2)}) == pytest.approx(0, abs=1e-14)


def squared_distance(x, y):
    return (x - 2.031) ** 2 + (y - 2.052) ** 2


SHAPES = {
    "small disc": (lambda x, y: 1.0 * (squared_distance(x, y) < W**2), math.pi * W**2),
    "large disc": (lambda x, y: 1.0 * (math.hypot(x - 2.031, y - 2.052) < 0.3), math.pi * 0.09),
    "square": (lambda x, y: 1.0 * (max(abs(x - 2.031), abs(y - 2.052)) < W), 4 * W**2),
    "blob": (lambda x, y: math.exp(-squared_distance(x, y) / W**2), math.pi * W**2),
    "dome": (lambda x, y: max(0, 1 - squared_distance(x, y) / W**2), math.pi * W**2 / 2),
    "triangle": (lambda x, y: 1.0 * (x + y < 0.95), 0.95**2 / 2),
}


@pytest.mark.parametrize(("function", "exact"), SHAPES.values(), ids=SHAPES)
def test_a_shape_in_two_axes(function, exact):
    along_x, along_y = cuts(function), cuts(function, "y")
    nodes, weights = rule(along_y._replace(switches=()), "y", span=(0, 2.5))
    chords = [integral(function, along_x, span=(0, 2.5), y=y) for y in nodes]
    assert np.dot(weights, chords) == pytest.approx(exact, rel=3e-4)
    assert not any(itertools.chain(along_x.unresolved, along_y.unresolved))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: math.sin(1e6 * x),
        lambda x, t: sum(1.0 * (x > t + k / 3) for k in range(12)),
        lambda x, t: 1.0 * (complex(x).real > t),
    ],
)
def test_what_cannot_be_resolved_is_doubted(function):
    assert cuts(function).unresolved.size


@pytest.mark.parametrize(
    ("source", "vanishes"),
    [
        (lambda x, u, L: -u * math.exp(x * L) + u**2 / (1 + u), True),
        (lambda t, u: -6 * u if t % 1 < 0.1 else 0.0, True),
        (lambda u: math.sin(u), True),
        (0, True),
        (lambda x, u: u + (2.03 < x < 2.0301), False),
        (lambda u, L: u + max(0, L - 1e9), False),
        (lambda u, t: u + math.sin(t), False),
        (lambda u, t: u + (t % 24 > 23), False),
        (lambda x: x, False),
        (lambda u: complex(u).real, False),
    ],
)
def test_a_source_vanishes_only_if_that_is_sure(source, vanishes):
    problem = stated(source)
    assert (
        analysis_of(problem, problem._terms.densities[0].source).vanishes_without(["u"]) is vanishes
    )
