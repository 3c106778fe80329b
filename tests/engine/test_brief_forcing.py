"""A dose, a season or a spike is felt in full, however brief it is and whatever the outputs."""

import math

import numpy as np
import pytest
from measures import hump, ledger_gap, line_problem

import fvphase as fv

every_scheme = pytest.mark.parametrize("scheme", ["upwind", "muscl", "weno5", "remap"])
AT, WIDTH = 0.6180339, 1e-5
KNOTS, HEIGHTS = [0, AT, AT + WIDTH / 2, AT + WIDTH, 1], [0, 0, 2 / WIDTH, 0, 0]
PULSES = {  # each has the integral 1
    "comparison": lambda t: 1 / WIDTH if AT <= t < AT + WIDTH else 0.0,
    "bump": lambda t: math.exp(-(((t - AT) / WIDTH * 4) ** 2)) * 4 / WIDTH / math.sqrt(math.pi),
    "table": lambda t: np.interp(t, KNOTS, HEIGHTS),
}
every_pulse = pytest.mark.parametrize("pulse", PULSES.values(), ids=PULSES)


@pytest.mark.parametrize("scheme", ["upwind", "muscl", "weno5"])
@pytest.mark.parametrize("times", [24 * np.arange(31), [0, 720]], ids=["daily", "once"])
def test_a_daily_dose_enters_in_full(scheme, times):
    dose = fv.Inflow(lambda t: 2.0 if 8 <= t % 24 < 8.5 else 0.0)
    problem = line_problem(0.001, boundary=(dose, "open"), initial=0.0, times=times)
    result = fv.solve(problem, scheme=scheme)
    assert result.inflow[-1] == pytest.approx(30, rel=1e-11)
    assert ledger_gap(result) < 1e-13


@every_scheme
@every_pulse
def test_a_pulse_of_deaths_on_part_of_an_axis(scheme, pulse):
    problem = line_problem(
        0.0, source=lambda x, t, u: -pulse(t) * u if 0.5 < x < 0.6 else 0.0, initial=1.0
    )
    survivors = fv.solve(problem, scheme=scheme).u[-1]
    assert survivors.sel(x=0.555, method="nearest") == pytest.approx(math.exp(-1), rel=1e-4)
    assert survivors.sel(x=0.2, method="nearest") == pytest.approx(1, rel=1e-12)


@every_scheme
@every_pulse
def test_a_pulse_in_a_velocity_and_in_an_ode(scheme, pulse):
    problem = line_problem(
        lambda t: 0.1 + 0.1 * pulse(t),
        odes={"dose": lambda t: pulse(t)},
        initial={"u": lambda x: hump(x), "dose": 0.0},
        cells=200,
    )
    result = fv.solve(problem, scheme=scheme)
    assert result.dose[-1] == pytest.approx(1, rel=1e-5)
    assert result.fv.mean("x")[-1] == pytest.approx(0.5, abs=3e-5)


@pytest.mark.parametrize("scheme", ["muscl", "remap"])
def test_forcing_over_thousands_of_periods(scheme):
    problem = line_problem(
        0.0,
        cells=4,
        odes={"light": lambda t: max(math.sin(2 * math.pi * t), 0.0)},
        initial={"u": 1, "light": 0},
        times=(0, 3000),
    )
    assert fv.solve(problem, scheme=scheme).light[-1] == pytest.approx(3000 / math.pi, rel=1e-3)


def test_a_run_that_is_resumed_between_doses_repeats_an_unbroken_one():
    dose = fv.Inflow(lambda t, P: P + (2.0 if t % 0.3 < 0.01 else 0.0))
    problem = line_problem(
        0.5, boundary=(dose, "open"), integrals={"P": lambda u: u}, times=(0, 0.4, 1)
    )
    first = fv.solve(problem.replace(times=[0, 0.4]))
    assert np.array_equal(fv.resume(problem, first).u, fv.solve(problem).u)


@pytest.mark.parametrize("scheme", ["muscl", "remap"])
@pytest.mark.parametrize(
    ("dose", "total"),
    [
        (lambda t, clock: 1e4 if 0 < t - 0.5 * clock - 0.3 < 0.5e-4 else 0.0, 1),
        (lambda clock: 1e4 * (abs(clock - 0.618) < 0.5e-4), 1),
        (lambda clock: 1e4 if 0.11 < clock % 0.3 < 0.1101 else 0.0, 3),
    ],
    ids=["after a curve", "near a level", "every so often"],
)
def test_a_pulse_whose_moment_a_curve_decides(scheme, dose, total):
    start = {"u": 1, "clock": 0, "taken": 0}
    problem = line_problem(0.0, odes={"clock": 1.0, "taken": dose}, initial=start)
    assert fv.solve(problem, scheme=scheme).taken[-1] == pytest.approx(total, rel=2e-4)
