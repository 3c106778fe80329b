"""What only the remap does: long steps, and refusing the models that it cannot solve."""

import numpy as np
import pytest
from measures import averages, box, hump, ledger_gap, line_problem, relative_error, stretched

import fvphase as fv


def remap(problem, **options):
    return fv.solve(problem, scheme="remap", **options)


def test_steps_follow_rtol_and_not_the_grid():
    def steps(cells, rtol):
        problem = line_problem(
            lambda x, c: c * x,
            cells=cells,
            integrals={"N": lambda x, u: x * u},
            odes={"c": lambda c, N: -60 * c * N},
            initial={"u": lambda x: hump(x), "c": 1},
        )
        return remap(problem, rtol=rtol).steps

    assert steps(200, 1e-6) == steps(3200, 1e-6) < 12
    assert steps(3200, 1e-9) > 3 * steps(3200, 1e-6)


@pytest.mark.parametrize("axis", [fv.Axis, stretched])
@pytest.mark.parametrize(("outputs", "overshoot"), [(2, 1e-13), (38, 1e-13), (300, 2e-5)])
def test_jumps_do_not_ring(axis, outputs, overshoot):
    """After hundreds of remaps the box has become a smooth hump, whose peak is not clipped."""
    problem = line_problem(
        -3.3, axis=axis, initial=box, boundary="periodic", times=np.linspace(0, 1, outputs)
    )
    result = remap(problem)
    assert 0 <= result.u.min() <= result.u.max() <= 1 + overshoot
    assert ledger_gap(result) < 1e-14


def test_many_turns_of_a_periodic_axis_in_one_step():
    problem = line_problem(100.3, cells=1100, boundary="periodic")
    result = remap(problem)
    assert result.steps == 1
    assert relative_error(result, averages(lambda x: hump(x, 0.6), problem.grid["x"])) < 2e-8


def test_what_leaves_an_open_end_does_not_return_when_the_flow_turns():
    problem = line_problem(lambda t: 0.7 * np.pi * np.cos(np.pi * t), boundary="open", cells=200)
    result = remap(problem)
    expected = averages(hump, problem.grid["x"]) * (result.x.values < 0.3)
    assert relative_error(result, expected) < 1e-5


def test_what_met_a_closed_end_leaves_it_together():
    problem = line_problem(lambda t: 0.702 * np.pi * np.cos(np.pi * t), boundary="closed")
    u = remap(problem).u[-1].values
    expected = averages(hump, problem.grid["x"])
    assert u[29] == pytest.approx(expected[29:].sum(), rel=1e-6)
    assert not u[30:].any()


@pytest.mark.parametrize("times", [(0, 3), (0, 0.3, 3)])
def test_deaths_stop_at_the_exit(times):
    problem = line_problem(1.0, source=lambda u: -2 * u, boundary="open", times=times)
    result = remap(problem)
    survivors = np.exp(-2 * 0.7 + 0.07**2)  # the mean of exp(-2 (1 - x)) over the hump
    assert result.outflow[-1] / result.total[0] == pytest.approx(survivors, rel=1e-6)
    assert ledger_gap(result) < 1e-14


def test_deaths_that_vary_within_a_stretched_cell_shorten_the_step():
    problem = line_problem(
        lambda x: x, source=lambda x, u: -5 * x * u, initial=1, boundary="open", times=(0, 6)
    )
    exact = averages(lambda x: np.exp(-6 + 5 * x * np.expm1(-6)), problem.grid["x"])
    assert relative_error(remap(problem), exact) < 2e-5


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"velocity": lambda u: u}, "depends on u"),
        ({"velocity": lambda W: W, "windows": {"W": fv.Window(x=0.1)}}, "the window 'W'"),
        ({"diffusion": 0.1}, "diffusion"),
        ({"boundary": (fv.Inflow(1), "open")}, "Inflow"),
        ({"boundary": "extrapolate"}, "extrapolate"),
        ({"source": 1.0}, "not proportional to u"),
        ({"source": lambda u: -u * u}, "not proportional to u"),
        ({"source": lambda u: 1 - u}, "not proportional to u"),
    ],
)
def test_refusals_say_why_and_what_to_use(terms, reason):
    with pytest.raises(fv.ModelError, match=f"{reason}.*scheme='muscl'"):
        remap(line_problem(**{"velocity": 0.1, **terms}))


def test_two_moving_axes_are_refused():
    grid = fv.Grid(x=fv.Axis(0, 1, 8), y=fv.Axis(0, 1, 8))
    with pytest.raises(fv.ModelError, match=r"2 axes \(x, y\)"):
        remap(fv.Problem(fv.Model({"x": 1, "y": 1}), grid, initial=1, times=[0, 1]))


def test_a_source_that_stops_being_linear_is_not_passed_over():
    problem = line_problem(0.1, source=lambda t, u: -u + (1.0 if t > 0.5 else 0.0))
    with pytest.raises(fv.SolverError, match="not proportional to u"):
        remap(problem)


def test_a_jump_in_the_velocity_is_traced_exactly():
    problem = line_problem(lambda x: 1.0 if x < 0.5 else 0.5, cells=400, times=(0, 0.4))
    exact = averages(
        lambda x: np.where(x < 0.5, hump(x - 0.4), 2 * hump(2 * x - 0.9)), problem.grid["x"]
    )
    assert relative_error(remap(problem), exact) < 2e-5


def test_a_jump_in_the_death_rate_is_traced_exactly():
    problem = line_problem(
        0.5,
        source=lambda x, u: -3.0 * u if x > 0.5 else 0.0,
        cells=200,
        initial=lambda x: hump(x, 0.2, 0.05),
    )
    exact = averages(
        lambda x: hump(x, 0.7, 0.05) * np.exp(-6 * np.maximum(x - 0.5, 0)), problem.grid["x"]
    )
    assert relative_error(remap(problem), exact) < 1e-5


@pytest.mark.parametrize("end", [3, 4.5, 5, 6])
def test_a_long_substep_does_not_pass_for_leaving_the_grid(end):
    model = fv.Model({"x": lambda x: x}, boundary={"x": "open"})
    grid = fv.Grid(x=fv.Axis.geometric(0.01, 1e5, 140))
    start = lambda x: np.exp(-2 * np.log(x) ** 2) / x  # noqa: E731
    result = fv.solve(fv.Problem(model, grid, initial=start, times=[0, end]), scheme="remap")
    mean = result.fv.mean("x")
    assert result.total[-1] == pytest.approx(float(result.total[0]), rel=1e-12)
    assert mean[-1] / mean[0] == pytest.approx(np.exp(end), rel=1e-5)


def test_a_huge_trial_rate_on_a_tiny_density_is_still_proportional():
    """Selection moves the mean of a normal trait by its variance, 1/8, in each unit of time."""

    def start(x, a):
        return np.exp(-4 * (x - 3) ** 2 - 4 * (a - 3) ** 2) * 4 / np.pi

    model = fv.Model(
        {"x": lambda a: 0.1 * a},
        source=lambda a, u, mean: (a - mean) * u,
        integrals={"mean": lambda a, u: a * u},
    )
    grid = fv.Grid(x=fv.Axis(0, 50, 200), a=fv.Axis(0, 12, 60))
    result = fv.solve(fv.Problem(model, grid, initial=start, times=[0, 20]), scheme="remap")
    assert result["mean"][-1] == pytest.approx(3 + 20 / 8, rel=1e-7)
