"""A run that cannot start, or cannot go on, says what is wrong and what to do."""

import math
import subprocess
import sys

import numpy as np
import pytest
from measures import hump, line_problem
from scipy.interpolate import CubicSpline

import fvphase as fv

both_steppers = pytest.mark.parametrize("scheme", ["muscl", "remap"])
TIMES = (0, 0.25, 0.5, 1.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sheme": "muscl"}, "'sheme'.*Did you mean 'scheme'"),
        ({"times": [0, 2]}, "problem.replace"),
        ({"scheme": "weno"}, "'weno'.*Did you mean 'weno5'"),
        ({"limiter": "van leer"}, "Did you mean 'vanleer'"),
        ({"scheme": "weno5", "limiter": "mc"}, "takes none"),
        ({"cfl": 1.5}, "cfl is 1.5"),
        ({"cfl": "big"}, "cfl is 'big'"),
        ({"rtol": 0}, "rtol is 0"),
        ({"max_step": -1}, "max_step is -1"),
        ({"threads": 0}, "threads is 0"),
        ({"keep": ["totl"]}, "Did you mean 'total'"),
        ({"until": 0.5}, "until is 0.5"),
        ({"until": lambda u: u}, "may not depend on 'u'"),
        ({"until": lambda t: t > 0.5}, "True or False"),
        ({"comm": 2}, "comm is 2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_options(options, message):
    with pytest.raises(fv.ModelError, match=message):
        fv.solve(line_problem(0.1), **options)


@both_steppers
@pytest.mark.parametrize(
    ("velocity", "message"),
    [
        (lambda x: None, "velocity of 'x' returned None"),
        (lambda x: np.array([x, x]), "returned an array"),
        (lambda x: x * 1j, "complex"),
        (lambda x: np.nan if x > 0.5 else 0.0, r"velocity of 'x' is nan at t=0, x=0\.51"),
        (lambda x: -1 / x, "-inf at t=0, x=0.*Start 'x' a little above 0"),
    ],
    ids=["None", "array", "complex", "NaN", "infinite at an end"],
)
def test_a_function_that_is_wrong_from_the_start_leaves_a_file_alone(
    velocity, message, scheme, tmp_path
):
    (out := tmp_path / "out.nc").write_text("earlier work")
    with pytest.raises(fv.ModelError, match=message):
        fv.solve(line_problem(velocity), scheme=scheme, out=out)
    assert out.read_text() == "earlier work"


def test_a_term_cannot_look_along_the_line():
    with pytest.raises(IndexError) as caught:
        fv.solve(line_problem(0.1, integrals={"N": lambda u: u - u[0]}))
    assert "integrand of 'N'" in caught.value.__notes__[0]
    with pytest.raises(fv.ModelError, match="returned an array"):
        fv.solve(line_problem(lambda u: np.cumsum(u)))


def test_an_initial_state_that_is_not_finite():
    with pytest.raises(fv.ModelError, match=r"initial u is nan in the cell at x=0\.005"):
        fv.solve(line_problem(0.1, initial=lambda x: np.sqrt(x - 0.5)))


def breaks(t, x=1.0):
    return math.sqrt(0.6 - t) * 0.01 if x > 0.7 else 0.0


@pytest.mark.parametrize(
    ("terms", "label"),
    [
        ({"velocity": breaks}, "velocity of 'x'"),
        ({"source": breaks}, "source"),
        ({"diffusion": lambda t: 1e-4 * (0.6 - t)}, "diffusion along 'x'"),
        ({"boundary": (fv.Inflow(lambda t: breaks(t)), "open")}, "Inflow at the lower end of 'x'"),
        ({"odes": {"c": lambda t: breaks(t)}, "initial": {"u": 1, "c": 1}}, "ODE for 'c'"),
        ({"velocity": lambda N: 0 * N, "integrals": {"N": breaks}}, "integrand of 'N'"),
        ({"velocity": lambda W: 0 * W, "windows": {"W": fv.Window(breaks, x=0.1)}}, "window 'W'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_function_that_fails_midway_says_which_and_when(terms, label):
    with pytest.raises(fv.SolverError, match=rf"{label} is .* at t=0\.6\b") as caught:
        fv.solve(line_problem(**{"velocity": 0.0, "times": TIMES, **terms}))
    assert caught.value.partial.t.values.tolist() == [0, 0.25, 0.5]


@both_steppers
@pytest.mark.parametrize("threads", [1, 2])
def test_an_exception_in_user_code_reaches_the_user(scheme, threads):
    def velocity(x, t):
        if t > 0.3 and x > 0.9:
            raise LookupError("no data so late")
        return 0.1

    with pytest.raises(LookupError, match="no data so late") as caught:
        fv.solve(line_problem(velocity, cells=5000), scheme=scheme, threads=threads)
    assert "velocity of 'x'" in caught.value.__notes__[0]


@both_steppers
def test_an_ode_that_blows_up(scheme):
    problem = line_problem(0.0, odes={"c": lambda c: c * c}, initial={"u": 1, "c": 1}, times=TIMES)
    with pytest.raises(fv.SolverError, match=r"t=(1\b|0\.9999).*blows up") as caught:
        fv.solve(problem, scheme=scheme)
    assert caught.value.partial.c.values == pytest.approx([1, 4 / 3, 2], rel=1e-5)


@both_steppers
def test_a_pole_in_time_is_not_stepped_over(scheme):
    problem = line_problem(0.0, odes={"c": lambda t: (t - 0.7) ** -2}, initial={"u": 1, "c": 1})
    with pytest.raises(fv.SolverError, match=r"t=0\.7"):
        fv.solve(problem, scheme=scheme)


def test_a_density_that_blows_up():
    with pytest.raises(fv.SolverError, match=r"t=(1\b|0\.9999).*blows up"):
        fv.solve(line_problem(0.0, source=lambda u: u * u, initial=1, times=TIMES))


SPINNING = {
    "odes": {"c": lambda d: 1e13 * d, "d": lambda c: -1e13 * c},
    "initial": {"u": 1, "c": 1, "d": 0},
}


@pytest.mark.parametrize(
    ("terms", "options", "cause"),
    [
        ({"velocity": 1e12, "boundary": "periodic"}, {"scheme": "weno5"}, "velocity of 'x'.*CFL"),
        (SPINNING, {}, "ODE for"),
        ({}, {"max_step": 1e-13}, "max_step=1e-13"),
    ],
    ids=["velocity", "oscillation", "max_step"],
)
def test_a_run_that_would_never_end_says_what_limits_it(terms, options, cause):
    with pytest.raises(fv.SolverError, match=f"never reach t=1.*({cause})"):
        fv.solve(line_problem(**{"velocity": 0.0, **terms}), **options)


@both_steppers
def test_what_cannot_be_compiled_runs_in_python_with_one_warning(scheme):
    spline = CubicSpline([0, 0.5, 1], [0, 0.25, 0.5])

    def measured_growth(x):
        return spline(x)

    with pytest.warns(UserWarning, match=r"velocity of 'x', measured_growth\(x\)") as caught:
        slow = fv.solve(line_problem(measured_growth), scheme=scheme)
    assert len(caught) == 1
    fast = fv.solve(line_problem(lambda x: x / 2), scheme=scheme)
    assert slow.u.values == pytest.approx(fast.u.values, abs=1e-12)


@pytest.mark.parametrize(
    "initial",
    [lambda x: hump(x, 0.5, 0.003), lambda a: hump(a, 0.47, 0.03), lambda x: hump(x, 7)],
    ids=["a moving axis", "a parameter axis", "beyond the grid"],
)
def test_an_unresolved_start_warns_once(initial):
    grid = fv.Grid(x=fv.Axis(0, 1, 50), a=fv.Axis(0, 1, 10))
    with pytest.warns(UserWarning, match="does not resolve") as caught:
        fv.solve(fv.Problem(fv.Model({"x": 0}), grid, initial=initial, times=[0, 1]))
    assert len(caught) == 1


CAPPED = """
import resource, numpy as np, fvphase as fv
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
model, axis = fv.Model({"x": 1}), fv.Axis(0, 1, 1000)
for attempt in (
    lambda: fv.Axis(0, 1, 10**10),
    lambda: fv.solve(fv.Problem(model, fv.Grid(x=axis, a=axis, b=axis), initial=1, times=[0, 1])),
    lambda: fv.solve(fv.Problem(model, fv.Grid(x=axis, a=axis), initial=1, times=range(1000))),
):
    try:
        attempt()
    except fv.ModelError as error:
        print(error)
"""


@pytest.mark.linux
def test_what_cannot_fit_in_memory_is_refused_with_its_size():
    run = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True, check=True)
    axis, grid, outputs = run.stdout.splitlines()
    assert "180.0 GB" in axis
    assert "1,000,000,000 cells needs 8.0 GB" in grid
    assert "1,000 outputs" in outputs
    assert "out=" in outputs
