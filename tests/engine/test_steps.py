"""The solver owns the step: cases where the CFL condition alone would fail, and the options."""

import numpy as np
import pytest
from measures import box, hump, line_problem

import fvphase as fv

every_scheme = pytest.mark.parametrize("scheme", ["upwind", "muscl", "weno5", "remap"])


def travelled(result):
    mean = result.fv.mean("x")
    return float(mean[-1] - mean[0])


@every_scheme
@pytest.mark.parametrize(
    ("velocity", "distance"),
    [
        (lambda t: 0.6 * t, 0.3),
        (lambda t: 1.0 if t > 0.77 else 0.0, 0.23),
        (lambda t: 5.0 if 0.41 < t < 0.45 else 0.0, 0.2),
        (lambda t: 0.2 * np.sin(64 * np.pi * t) ** 2, 0.1),
    ],
    ids=["zero at first", "switched on", "a pulse", "zero at every sample"],
)
def test_velocities_that_change_with_time(velocity, distance, scheme):
    result = fv.solve(line_problem(velocity, cells=200), scheme=scheme)
    assert travelled(result) == pytest.approx(distance, abs=3e-5)
    assert result.u.min() >= 0


@every_scheme
def test_a_fast_ode_variable_sets_the_step(scheme):
    problem = line_problem(
        lambda c: 20 * c,
        odes={"c": lambda c: -100 * c},
        initial={"u": lambda x: hump(x), "c": 1},
        times=(0, 0.03, 0.2),
        cells=200,
    )
    result = fv.solve(problem, scheme=scheme)
    assert result.c.values == pytest.approx(np.exp(-100 * problem.times), rel=2e-5)
    assert travelled(result) == pytest.approx(0.2, abs=2e-5)


@pytest.mark.parametrize("scheme", ["muscl", "weno5", "remap"])
def test_rtol_sets_the_error_in_time(scheme):
    problem = line_problem(
        0.0, odes={"p": lambda q: 9 * q, "q": lambda p: -9 * p}, initial={"u": 1, "p": 0, "q": 1}
    )
    for rtol in (1e-4, 1e-7, 1e-10):
        assert abs(fv.solve(problem, scheme=scheme, rtol=rtol).p[-1] - np.sin(9)) < 10 * rtol


@every_scheme
def test_an_ode_driven_by_round_off_does_not_stall(scheme):
    problem = line_problem(
        lambda x: 0.5 - x,
        integrals={"M": lambda x, u: (x - 0.5) * u},
        odes={"y": lambda M: M},
        initial={"u": lambda x: hump(x, 0.5), "y": 0},
    )
    result = fv.solve(problem, scheme=scheme)
    assert abs(result.y[-1]) < 1e-15
    assert result.steps < 150


@every_scheme
def test_outputs_land_exactly_and_max_step_holds(scheme):
    times = 1e6 + np.array([0.1, 0.1 + 1e-7, 1 / 3, 0.7])
    result = fv.solve(line_problem(0.01, times=times), scheme=scheme, max_step=0.001)
    assert np.array_equal(result.t, times)
    assert result.steps == 1 + 234 + 367


def test_cfl_scales_the_step():
    problem = line_problem(1.0, boundary="periodic", initial=box)
    steps = [fv.solve(problem, cfl=cfl, rtol=1e-3).steps for cfl in (0.25, 0.5, 1)]
    assert steps == pytest.approx([400, 200, 100], abs=2)


@every_scheme
def test_until_ends_the_run_at_the_sign_change(scheme):
    problem = line_problem(
        0.1,
        cells=200,
        odes={"c": lambda c: -c},
        initial={"u": lambda x: hump(x), "c": 1},
        times=(0, 0.5, 3, 4),
    )
    result = fv.solve(problem, scheme=scheme, until=lambda c: c - 0.25)
    assert result.t.values == pytest.approx([0, 0.5, np.log(4)], rel=2e-6)
    assert result.c[-1] == pytest.approx(0.25, rel=1e-11)
    assert travelled(result) == pytest.approx(0.1 * np.log(4), abs=3e-5)


@pytest.mark.parametrize(
    ("until", "times"),
    [
        (lambda t: t - 0.5, [0, 0.5]),
        (lambda t: t - 2, [0, 0.5, 1]),
        (lambda t: t * (0.7 - t), [0, 0.5, 0.7]),
        (lambda t: (t - 0.6) * (t - 0.7), [0, 0.5, 0.6]),
    ],
    ids=["on an output", "never", "zero at the start", "twice in a CFL step"],
)
def test_until_in_awkward_places(until, times):
    result = fv.solve(line_problem(1e-3, times=(0, 0.5, 1)), until=until)
    assert result.t.values == pytest.approx(times, abs=1e-11)


def test_until_sees_integrals_and_a_distant_last_time():
    problem = line_problem(0.1, integrals={"N": lambda x, u: x * u}, times=(0, 1e12), cells=200)
    count = 0.07 * np.sqrt(np.pi)
    result = fv.solve(problem, until=lambda N: N / count - 0.5)
    assert result.t[-1] == pytest.approx(2, abs=2e-4)


def test_keep_stores_only_what_is_named():
    problem = line_problem(0.1, integrals={"N": lambda x, u: x * u})
    whole, curves = fv.solve(problem), fv.solve(problem, keep=["N", "total"])
    assert set(curves.data_vars) == {"N", "total"}
    assert np.array_equal(curves.N, whole.N)


@pytest.mark.parametrize("scheme", ["muscl", "weno5"])
def test_an_emptied_grid_keeps_its_long_steps(scheme):
    problem = line_problem(1.0, boundary="open", source=lambda u: -0.1 * u, times=(0, 10))
    assert fv.solve(problem, scheme=scheme).steps < 1400  # the CFL condition asks for 1,112


@pytest.mark.parametrize("scheme", ["muscl", "weno5", "remap"])
@pytest.mark.parametrize("days_between", [1, 32])
def test_a_forcing_that_keeps_time_with_the_outputs_is_seen(scheme, days_between):
    problem = line_problem(
        0.0,
        cells=4,
        odes={"light": lambda t: np.sin(2 * np.pi * t) ** 2},
        initial={"u": 1, "light": 1},
        times=np.arange(0, 129, days_between),
    )
    assert fv.solve(problem, scheme=scheme).light[-1] == pytest.approx(65, rel=2e-4)


def test_until_on_any_output_time():
    times = np.linspace(0.1, 0.8, 30)
    for stop in times[1:]:
        problem = line_problem(0.3, times=times, parameters={"stop": stop})
        assert fv.solve(problem, until=lambda t, stop: t - stop).t[-1] == stop


def test_steps_that_grow_with_time_are_no_stall():
    problem = line_problem(
        lambda t: 10 / t, boundary="periodic", cells=300, initial=1, times=(1e-6, 1e6)
    )
    assert fv.solve(problem).total[-1] == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("slope", [lambda t: t**2, lambda t: 2 * max(t - 0.3, 0) ** 5 / 0.7**6])
def test_a_variable_may_start_from_rest(slope):
    problem = line_problem(0.0, odes={"y": slope}, initial={"u": 1, "y": 0})
    assert fv.solve(problem).y[-1] == pytest.approx(1 / 3, rel=1e-6)


@pytest.mark.parametrize("scheme", ["muscl", "remap"])
@pytest.mark.parametrize("days_between", [5, 30, 360])
def test_daylight_is_not_stepped_over(scheme, days_between):
    problem = line_problem(
        lambda t: 0.002 * max(np.sin(2 * np.pi * t), 0), times=np.arange(0, 361, days_between)
    )
    assert travelled(fv.solve(problem, scheme=scheme)) == pytest.approx(0.72 / np.pi, rel=5e-3)


@pytest.mark.parametrize("scheme", ["muscl", "remap"])
@pytest.mark.parametrize("power", [1 / 3, 1 / 2, 2 / 3])
def test_a_variable_may_run_out(scheme, power):
    problem = line_problem(
        0.0,
        odes={"c": lambda c, p: -(max(c, 0.0) ** p)},
        parameters={"p": power},
        initial={"u": 1, "c": 1},
        times=(0, 1, 4),
    )
    expected = [1, power ** (1 / (1 - power)), 0]
    assert fv.solve(problem, scheme=scheme).c.values == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("scheme", ["upwind", "muscl", "weno5"])
def test_cfl_keeps_its_meaning_when_nothing_moves(scheme):
    """A stage is half a step, so the largest safe step at a death rate of 100 is 0.02."""
    model = fv.Model({}, source=lambda u: -100 * u)
    problem = fv.Problem(model, fv.Grid(a=fv.Axis(0, 1, 4)), initial=1, times=[0, 1])
    assert fv.solve(problem, scheme=scheme, cfl=0.25, rtol=0.5).steps == pytest.approx(200, abs=1)
