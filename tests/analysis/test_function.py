"""One analysis of each function: how often it is made, and that units do not matter to it."""

import copy
import math
from collections import Counter

import numpy as np
import pytest

import fvphase as fv
from fvphase.analysis import analysis_of, with_analyses
from fvphase.analysis.symbolic import trace as tracing

GRID = fv.Grid(x=fv.Axis(0, 10, 50))
UNITS = [1e-12, 1e-7, 1e-3, 1, 1e6, 1e12]


def bell(x, mean=3.0, sd=0.5):
    return np.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))


def stated(source, initial=1.0, velocity=1, **terms):
    model = fv.Model({"x": velocity}, source=source, **terms)
    return fv.Problem(model, GRID, initial=initial, times=[0, 1])


def of_source(problem):
    return analysis_of(problem, problem._terms.densities[0].source)


def with_values(problem, **parameters):
    """A copy that shares the problem's bound functions and its analyses."""
    other = copy.copy(problem)
    other._set(model=problem.replace(parameters=parameters).model)
    return other


def test_each_function_is_traced_once_in_a_solve(monkeypatch):
    counts, trace = Counter(), tracing.trace

    def counted(function, *arguments, **keywords):
        counts[function.label] += 1
        return trace(function, *arguments, **keywords)

    monkeypatch.setattr(tracing, "trace", counted)
    problem = stated(
        lambda x, t, u, k: -k * u * (x > 5.03) * (t > 0.5),
        initial={"u": bell, "c": 1},
        velocity=lambda x, c: c * np.sqrt(1 + x),
        odes={"c": lambda c, k: -k * c},
        parameters={"k": 0.5},
    )
    fv.solve(problem)
    assert {"the source", "the velocity of 'x'"} <= set(counts)
    assert set(counts.values()) == {1}


def test_a_second_solve_sees_a_changed_closure():
    threshold = [2.03]
    problem = stated(lambda x: 1.0 * (x < threshold[0]), initial=0, velocity=0)
    assert fv.solve(problem).total[-1] == pytest.approx(2.03)
    threshold[0] = 7.11
    assert fv.solve(problem).total[-1] == pytest.approx(7.11)


def test_an_answer_is_kept_until_a_parameter_that_it_depends_on_changes():
    problem = with_analyses(stated(lambda x, u, a: -u * (x > a), parameters={"a": 2.03, "b": 1}))
    first = of_source(problem).breakpoints("x")
    assert of_source(with_values(problem, b=2)).breakpoints("x") is first
    assert of_source(with_values(problem, a=4.07)).breakpoints("x").jumps == pytest.approx([4.07])


def test_an_answer_follows_a_parameter_that_only_scales_the_start():
    # The threshold is seen only by trying densities near it, since the function is not traced.
    problem = with_analyses(
        stated(lambda u: -min(complex(u).real, 1e40), initial=lambda K: K, parameters={"K": 1})
    )
    assert of_source(problem).is_proportional()
    assert not of_source(with_values(problem, K=1e20)).is_proportional()


FEEDS = {
    "narrow": lambda x: bell(x, 5.02, 1e-2),
    "far narrower": lambda x: bell(x, 5.02, 1e-7),
    "untraceable": lambda x: 50.0 * (5.02 < complex(x).real < 5.04),
}


@pytest.mark.parametrize("feed", FEEDS.values(), ids=FEEDS)
@pytest.mark.parametrize("K", UNITS)
def test_a_narrow_feed_is_found_in_any_units(K, feed):
    model = fv.Model(
        diffusion={"x": 1},
        boundary={"x": "closed"},
        source=lambda x, u: K * feed(x) - 0.1 * u,
    )
    result = fv.solve(fv.Problem(model, GRID, initial=0, times=[0, 1]))
    # The total N obeys dN/dt = K - N / 10.
    assert result.total[-1] / K == pytest.approx(10 * (1 - math.exp(-0.1)), rel=3e-4)


@pytest.mark.parametrize("K", UNITS)
@pytest.mark.parametrize(
    "terms",
    [
        lambda K: {"source": lambda u: -u, "initial": lambda x: K * np.exp(-((x - 3.1) ** 2))},
        lambda K: {"source": lambda u: 100 * (K - u), "initial": 0},
        lambda K: {"source": 0, "initial": 0, "boundary": {"x": (fv.Value(K), "open")}},
        lambda K: {
            "source": 0,
            "initial": 0,
            "velocity": 50,
            "boundary": {"x": (fv.Inflow(50 * K), "open")},
        },
    ],
)
def test_the_typical_density_is_what_the_problem_reaches(terms, K):
    problem = stated(**terms(K))
    analysis = analysis_of(problem, problem._terms.densities[0].velocity["x"])
    assert 0.5 <= analysis.typical_density() / K <= 2


@pytest.mark.parametrize("K", UNITS)
def test_an_integral_is_estimated_from_the_start(K):
    problem = stated(lambda N: N, initial=lambda x: K * bell(x), integrals={"N": lambda u: u})
    assert of_source(problem).values_along("x", np.ones(1)) == pytest.approx(K, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (lambda x, u: -np.exp(x) * u / 2, True),
        (lambda x, u: -u if x > 3 else 0, True),
        (lambda x, u: -u * float(str(x)), True),
        (lambda u: -float(str(u)), True),
        (lambda x, u: -u if x >= 0 else 1 / 0, True),
        (lambda u: 1 - u, False),
        (lambda u: -(float(str(u)) ** 2), False),
        (lambda x, u: -u * u if 5.02 < x < 5.021 else -u, False),
        (lambda u, crowding: -u - crowding * u * u, False),
    ],
)
def test_whether_a_source_is_proportional_to_its_density(source, expected):
    assert of_source(stated(source, parameters={"crowding": 0})).is_proportional() is expected


def test_the_midpoint_rule_fails_only_for_a_shape_that_an_end_may_cut_off():
    # Its error is h²/24 times the slope at the end: up to 0.16% here, and none for a whole bell.
    assert not of_source(stated(lambda x: bell(x, 5))).midpoint_rule_fails("x")
    assert of_source(stated(lambda x: bell(x, 9.5))).midpoint_rule_fails("x")
    assert of_source(stated(lambda x, t: bell(x, 5 + t))).midpoint_rule_fails("x")
