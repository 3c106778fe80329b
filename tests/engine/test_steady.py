"""until="steady"."""

import numpy as np
import pytest
from scipy.optimize import brentq

import fvphase as fv
from tests.measures import line_problem


def with_odes(times, start, **odes):
    return line_problem(0.0, cells=4, odes=odes, initial={"u": 1, **start}, times=times)


def test_a_population_with_a_fast_resource_comes_to_rest():
    problem = line_problem(
        lambda c: c,
        source=lambda u: -u,
        boundary=(fv.Inflow(1), "open"),
        integrals={"N": lambda u: u},
        odes={"c": lambda c, N: 1e9 * (1 / (1 + N) - c)},
        initial={"u": 0, "c": 1},
        times=[0, 1e9],
    )
    result = fv.solve(problem, until="steady")
    assert result.N[-1] == pytest.approx(brentq(lambda N: N + np.expm1(-1 - N), 0, 1), abs=2e-6)
    assert result.t[-1] < 500 and result.steps < 300


@pytest.mark.parametrize(
    ("slope", "start", "rest"),
    [
        (lambda c: (1e-8 + (c - 1) ** 2) * (3 - c), 0.0, 3),
        (lambda c: c * (1 - c), 1e-30, 1),
        (lambda c, t: (2.0 if t > 500 else 1.0) - c, 0.0, 2),
    ],
    ids=["a slow passage", "a seed", "a later change"],
)
def test_what_only_seems_to_rest(slope, start, rest):
    result = fv.solve(with_odes([0, 1e6], {"c": start}, c=slope), until="steady")
    assert result.c[-1] == pytest.approx(rest, abs=1e-6)
    assert result.t[-1] < 1e6


def test_a_slow_drift_behind_a_fast_transient():
    odes = {"a": lambda a, b: 1e9 * (b - a), "b": lambda b: 1e-3 * (2 - b)}
    result = fv.solve(with_odes([0, 1e9], {"a": 0, "b": 1}, **odes), until="steady")
    assert result.a[-1] == pytest.approx(2, abs=1e-6)


def test_an_oscillation_runs_to_the_last_time_and_warns():
    odes = {"p": lambda q: q - 2, "q": lambda p: 2 - p}
    problem = with_odes(np.linspace(0, 10 * np.pi, 21), {"p": 3, "q": 2}, **odes)
    with pytest.warns(UserWarning, match="last time, t=31.4159, before it was steady"):
        assert fv.solve(problem, until="steady").sizes["t"] == 21


def test_it_waits_for_a_listed_event():
    events = [fv.Event([300], c=lambda c: c + 1)]
    terms = {"source": lambda u, c: c - u, "odes": {"c": 0.0}, "events": events}
    problem = line_problem(0.0, cells=4, initial={"u": 0, "c": 1}, times=[0, 1e4], **terms)
    assert fv.solve(problem, until="steady").total[-1] == pytest.approx(2, abs=1e-6)


def test_dying_out_is_steady_and_a_resumed_run_ends_at_the_same_time():
    problem = line_problem(0.0, source=lambda u: -u, times=np.linspace(0, 100, 51))
    whole = fv.solve(problem, until="steady")
    assert whole.t[-1] < 40 and whole.total[-1] < 1e-6 * whole.total[0]
    first = fv.solve(problem.replace(times=problem.times[:6]))
    assert fv.resume(problem, first, until="steady").t[-1] == pytest.approx(float(whole.t[-1]))


def test_it_goes_with_accuracy():
    problem = line_problem(
        0.0, cells=20, diffusion=1.0, source=2.0, boundary="open", times=[0, 1e9]
    )
    result = fv.solve(problem, until="steady", accuracy=1e-4)
    assert result.total[-1] == pytest.approx(1 / 6, rel=1e-4)
    assert result.t[-1] < 100


def test_another_word_is_refused():
    with pytest.raises(fv.ModelError, match=r"until is 'stable'.*or 'steady'"):
        fv.solve(line_problem(0.0), until="stable")
