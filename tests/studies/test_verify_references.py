"""What the levels are compared with must neither hide a flaw, nor invent one, nor take long."""

import numpy as np
import pytest

import fvphase as fv
from fvphase.studies.verification import affordable_ensembles

GRID = fv.Grid(x=fv.Axis(0, 10, 80))
AREA = 0.6 * np.sqrt(np.pi)


def bump(x):
    return np.exp(-(((x - 3) / 0.6) ** 2))


def test_a_slow_ensemble_is_given_up(monkeypatch):
    monkeypatch.setattr(affordable_ensembles, "MOST_WORK", 1e6)
    steps, watched = [], affordable_ensembles.watched_ensemble
    monkeypatch.setattr(
        affordable_ensembles,
        "watched_ensemble",
        lambda problem, size, watch: watched(problem, size, lambda n: steps.append(n) or watch(n)),
    )
    model = fv.Model({"x": 1.0}, source=lambda x, u: -200 * u * (5.03 < x < 5.035))
    problem = fv.Problem(model, GRID, initial=bump, times=[0, 4])
    assert affordable_ensembles.two_ensembles(problem, quiet=True) is None
    assert 0 < len(steps) < 15


def test_an_exact_spike_far_narrower_than_a_cell_is_found():
    problem = fv.Problem(
        fv.Model({"x": lambda x: 3.07 - x}),
        fv.Grid(x=fv.Axis(0, 6, 60)),
        initial=bump,
        times=[0, 3, 8],
        exact=lambda x, t: np.exp(t) * bump(3.07 + (x - 3.07) * np.exp(t)),
    )
    assert fv.verify(problem).passed
    wrong = problem.replace(exact=lambda x, t: 1.005 * problem.exact(x, t))
    assert fv.verify(wrong).outcome == "failed"


def test_the_error_of_the_cells_is_not_blamed_on_the_tolerance():
    model = fv.Model({"x": 1.0}, integrals={"N": lambda u: u}, source=lambda u, N: (2 - N) * u)
    report = fv.verify(fv.Problem(model, GRID, initial=bump, times=[0, 1, 3]), scheme="remap")
    assert report.passed, report.verdict


@pytest.mark.parametrize(("height", "outcome"), [(1, "passed"), (1.005, "failed")])
def test_a_parameter_axis_that_shifts_u_excuses_no_gap_in_the_count(height, outcome):
    rate = 0.2 * AREA * np.expm1(3) / 3
    problem = fv.Problem(
        fv.Model(
            {"x": lambda c, b: c * b},
            integrals={"N": lambda u: u},
            odes={"c": lambda c, N: -0.2 * c * N},
        ),
        fv.Grid(x=fv.Axis(0, 10, 60), b=fv.Axis(0, 1, 24)),
        initial={"u": lambda x, b: bump(x) * np.exp(3 * b), "c": 3.0},
        times=[0, 2],
        exact=lambda x, b, t: height * np.exp(3 * b) * bump(x + 3 * b * np.expm1(-rate * t) / rate),
    )
    assert fv.verify(problem).outcome == outcome
