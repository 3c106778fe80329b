import math
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr

import fvphase as fv
from fvphase.problem.averaging import cell_averages
from fvphase.problem.model import moving_axes
from fvphase.problem.regridding import volumes

LINE = fv.Grid(x=fv.Axis(0, 1, 200))


def bump(x, center=0.3, spread=0.04):
    return np.exp(-(((x - center) / spread) ** 2) / 2) / (spread * math.sqrt(2 * math.pi))


def on_line(velocity, end, exact=None, *, initial=bump, **terms):
    model = fv.Model({"x": velocity}, **terms)
    return fv.Problem(model, LINE, initial=initial, times=np.linspace(0, end, 3), exact=exact)


def error(problem, result):
    values = {**problem.model.parameters, "t": problem.times[-1]}
    exact = cell_averages(problem._exact["u"], problem.grid, moving_axes(problem.model), values)
    size = volumes(problem.grid)
    return np.sum(np.abs(result.u.values[-1] - exact) * size) / np.sum(np.abs(exact) * size)


def assert_ledger_closes(problem, result):
    close = {"rtol": 0, "atol": 1e-12 * result.total.values.max()}
    counted = (result.u * volumes(problem.grid)).sum(list(problem.grid))
    np.testing.assert_allclose(counted, result.total, **close)
    ledger = result.total[0] + result.inflow - result.outflow + result.produced
    np.testing.assert_allclose(ledger, result.total, **close)
    assert result.u.min() >= 0


def test_competition_matches_the_reduced_odes_and_is_laid_out_like_a_result(tmp_path):
    problem = fv.Problem(
        fv.Model(
            {"n": lambda n, beta, c: beta * n * c},
            integrals={"N": lambda n, u: n * u},
            odes={"c": lambda c, N, gamma: -gamma * c * N},
            parameters={"gamma": 0.005},
        ),
        fv.Grid(n=fv.Axis(0, 300, 300), beta=fv.Axis(0, 60, 60)),
        initial={"u": lambda n, beta: np.exp(-((n - 15) ** 2 + (beta - 20) ** 2) / 100), "c": 1},
        times=[0, 0.03, 0.0655],
    )
    result = fv.ensemble(problem)
    # What is left is the error of the sum over 60 values of beta.
    np.testing.assert_allclose(result.c, [1, 0.40488137, 0.098841826], rtol=3e-5)
    np.testing.assert_allclose(result.N, [4714.8804, 7165.1382, 8465.8831], rtol=3e-5)
    assert result.u.dims == ("t", "n", "beta")
    assert list(result) == ["u", "N", "c", "total", "inflow", "outflow", "produced"]
    assert result.t.values.tolist() == [0, 0.03, 0.0655]
    assert_ledger_closes(problem, result)
    result.to_netcdf(tmp_path / "ensemble.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "ensemble.nc"), result)


@pytest.mark.parametrize(("length", "height"), [(1, 1), (1e-9, 1e24)])
def test_parameter_axes_hold_the_value_at_the_centre_in_any_units(length, height):
    def exact(a, x, b, t):
        shrink = np.exp(-a * b * t)
        return height * a**2 * shrink * bump(x / length * shrink)

    problem = fv.Problem(
        fv.Model({"x": lambda a, x, b: a * b * x}),
        fv.Grid(
            a=fv.Axis(-1, 1, 4),
            x=fv.Axis.geometric(0.01 * length, 2 * length, 150),
            b=fv.Axis(0, 1, 2),
        ),
        initial=lambda a, x, b: exact(a, x, b, 0),
        times=[0, 1],
        exact=exact,
    )
    assert error(problem, fv.ensemble(problem)) < 1e-7


def test_a_larger_ensemble_is_more_accurate():
    problem = on_line(lambda x: -x, 1, lambda x, t: np.exp(t) * bump(x * np.exp(t)))
    small, large = (fv.ensemble(problem, size=size) for size in (60, 1000))
    assert [small.attrs["size"], large.attrs["size"]] == pytest.approx([60, 1000], rel=0.1)
    assert error(problem, large) < error(problem, small) / 1000 < 1e-5


def test_an_initial_array_is_kept_and_read_as_a_smooth_state():
    array = np.diff(ndtr((LINE["x"].edges - 0.3) / 0.04)) * 200
    problem = on_line(0.3123, 1, lambda x, t: bump(x - 0.3123 * t), initial=array)
    result = fv.ensemble(problem)
    np.testing.assert_allclose(result.u[0], array, atol=1e-11)
    assert error(problem, result) < 3e-5


def test_deaths_and_an_open_end_share_the_losses():
    problem = on_line(
        1.0,
        1.0,
        lambda x, t: bump(x - t) * np.exp(-2 * t),
        source=lambda u: -2 * u,
        boundary={"x": "open"},
    )
    result = fv.ensemble(problem)
    # Who starts at x leaves at t = 1 − x, if alive.
    left = math.exp(-2 * 0.7 + 2 * 0.04**2)
    np.testing.assert_allclose(result.outflow[-1], left, rtol=1e-4)
    np.testing.assert_allclose(result.produced[-1], left - 1, rtol=1e-4)
    assert_ledger_closes(problem, result)


def test_deaths_may_depend_on_size_and_on_the_count():
    def exact(x, t):
        return bump(x * np.exp(-t)) * np.exp(-t - 9 * x * (1 - np.exp(-t)))

    by_size = on_line(lambda x: x, 0.6, exact, source=lambda x, u: -9 * x * u)
    assert error(by_size, fv.ensemble(by_size)) < 1e-7
    crowded = on_line(0.1, 2, source=lambda u, P: (3 - P) * u, integrals={"P": lambda u: u})
    result = fv.ensemble(crowded)
    np.testing.assert_allclose(result.P, 3 / (1 + 2 * np.exp(-3 * result.t)), rtol=1e-7)


def test_what_has_left_does_not_return_with_the_flow():
    def exact(x, t):
        start = x - 0.7 * np.sin(t)
        return np.where(start < 0.3, bump(start), 0)

    problem = on_line(lambda t: 0.7 * np.cos(t), 3, exact)
    result = fv.ensemble(problem)
    assert error(problem, result) < 1e-6
    assert result.outflow[-1] == pytest.approx(0.5, abs=1e-6)
    assert_ledger_closes(problem, result)


def test_those_who_leave_stop_driving_the_odes():
    terms = {"integrals": {"P": lambda u: u}, "odes": {"lived": lambda P: P}}
    result = fv.ensemble(on_line(1.0, 1.2, initial={"u": bump, "lived": 0}, **terms))
    assert result.lived[-1] == pytest.approx(0.7, rel=1e-6)


def test_a_closed_end_holds_everyone_until_the_flow_turns():
    terms = {"boundary": {"x": "closed"}, "integrals": {"X": lambda x, u: x * u}}
    problem = on_line(lambda t: np.cos(t), 2.5, **terms)
    result = fv.ensemble(problem)
    assert result.u[1, -1] == pytest.approx(200)
    assert result.X[-1] == pytest.approx(math.sin(2.5), rel=1e-6)
    assert result.outflow[-1] == 0
    assert_ledger_closes(problem, result)


def test_a_periodic_axis_wraps_positions_and_arguments():
    # One lap at the speed 2 + sin(2πx) takes 1/√3.
    problem = on_line(
        lambda x: -2 - np.sin(2 * np.pi * x) if 0 <= x <= 1 else math.nan,
        2 / math.sqrt(3),
        lambda x: np.cos(2 * np.pi * x),
        initial=lambda x: np.cos(2 * np.pi * x),
        boundary={"x": "periodic"},
    )
    assert error(problem, fv.ensemble(problem, size=200)) < 1e-5


def test_integrals_need_not_be_linear_in_u():
    integrals = {
        "P": lambda u: u,
        "mean": lambda x, u, P: x * u / P,
        "variance": lambda x, u, mean: (x - mean) ** 2 * u,
        "room": lambda x, t: 3 * x**2 * (1 + t),
        "affine": lambda u: 2 + u,
        "squares": lambda u: u * u,
        "late": lambda u, t: u + t * u * u,
        "entropy": lambda u: -u * math.log(u) if u > 0 else 0.0,
    }
    last = fv.ensemble(on_line(lambda room: room / 10, 1, integrals=integrals)).isel(t=-1)
    sums = [last[name] for name in ("mean", "variance", "room", "affine")]
    np.testing.assert_allclose(sums, [0.45, 0.04**2, 2, 3], rtol=1e-9)
    # These come from the cell averages, so they are of second order in the grid.
    squares, entropy = 1 / (0.08 * math.sqrt(math.pi)), math.log(0.04**2 * 2 * math.pi * math.e) / 2
    on_grid = [last.squares, last.late, last.entropy]
    np.testing.assert_allclose(on_grid, [squares, 1 + squares, entropy], rtol=1e-3)


def test_two_moving_axes_in_a_shearing_vortex():
    def exact(x, y, t):
        turned = (x + 1j * y) * np.exp(-2j * t * (x * x + y * y))
        return bump(turned.real, 0.4, 0.09) * bump(turned.imag, 0, 0.07)

    problem = fv.Problem(
        fv.Model(
            {"x": lambda x, y: -2 * y * (x * x + y * y), "y": lambda x, y: 2 * x * (x * x + y * y)}
        ),
        fv.Grid(x=fv.Axis(-1, 1, 64), y=fv.Axis(-1, 1, 48)),
        initial=lambda x, y: exact(x, y, 0),
        times=[0, 2],
        exact=exact,
    )
    result = fv.ensemble(problem)
    assert error(problem, result) < 6e-4
    assert_ledger_closes(problem, result)


def test_three_moving_axes_with_every_kind_of_end_and_deaths():
    def exact(x, y, z, k, t):
        ring = 2 + np.sin(2 * np.pi * (x - 1.3 * t))
        return ring * bump(y - 0.5 * t, 0.4, 0.1) * 2 * (z * np.exp(t)) * np.exp(t - k * t)

    problem = fv.Problem(
        fv.Model(
            {"x": 1.3, "y": 0.5, "z": lambda z: -z},
            source=lambda k, u: -k * u,
            boundary={"x": "periodic", "y": "open", "z": "closed"},
        ),
        fv.Grid(x=fv.Axis(0, 1, 12), k=fv.Axis(0, 1, 2), y=fv.Axis(0, 1, 20), z=fv.Axis(0, 1, 8)),
        initial=lambda x, y, z, k: exact(x, y, z, k, 0),
        times=[0, math.log(2)],
        exact=lambda x, y, z, k, t: exact(x, y, z, k, t) * (z < np.exp(-t)),
    )
    result = fv.ensemble(problem)
    assert error(problem, result) < 2e-3
    assert_ledger_closes(problem, result)


def test_a_model_in_which_nothing_moves():
    model = fv.Model({}, source=lambda x, u: -x * u)
    result = fv.ensemble(fv.Problem(model, LINE, initial=2, times=[1, 3]))
    np.testing.assert_allclose(result.u[-1], 2 * np.exp(-2 * result.x), rtol=1e-12)


def test_an_ode_variable_may_leave_zero_with_a_kink():
    odes = {"c": lambda t: 1e-20 * (t > 1)}
    result = fv.ensemble(on_line(0, 2.1, initial={"u": bump, "c": 0}, odes=odes), size=50)
    np.testing.assert_allclose(result.c[-1], 1.1e-20, rtol=1e-7)


def test_a_jump_in_the_velocity_costs_accuracy_and_says_so():
    def exact(x, t):
        return np.where(x < 0.5, bump(x - t), 2 * bump(2 * x - 0.5 - t))

    problem = on_line(lambda x: np.where(x < 0.5, 1, 0.5), 0.5, exact)
    with pytest.warns(UserWarning, match="noise of about 1% in u"):
        assert error(problem, fv.ensemble(problem)) < 1.5e-2


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"velocity": lambda u: u}, "velocity of 'x' depends on the density u"),
        ({"diffusion": {"x": 0.1}}, "diffusion along 'x'"),
        ({"velocity": lambda W: W, "windows": {"W": fv.Window(x=0.1)}}, "window 'W'"),
        ({"boundary": {"x": (fv.Inflow(1), "open")}}, r"Inflow\(1.0\) at the lower end"),
        ({"boundary": {"x": ("open", fv.Value(1))}}, r"Value\(1.0\) at the upper end"),
        ({"boundary": {"x": "extrapolate"}}, "extrapolate"),
        ({"source": 1.0}, "source is not proportional to u"),
        ({"source": lambda u: -u * u}, "source is not proportional to u"),
        ({"source": lambda u: -u - max(u - 100, 0)}, "source is not proportional to u"),
        ({"source": lambda u, t: max(t - 0.5, 0) - u}, r"not proportional to u \(at t = 0.5"),
        ({"velocity": lambda Q: Q, "integrals": {"Q": lambda u: u * u}}, "integrand of 'Q'"),
    ],
)
def test_a_model_without_an_ode_form_is_refused(terms, reason):
    with pytest.raises(fv.ModelError, match=f"not an ODE system.*{reason}.*Use solve"):
        fv.ensemble(on_line(**{"velocity": 0.1, "end": 1, **terms}), size=50)


@pytest.mark.parametrize("size", [0, -1, 2.5, "many", True, 10**13])
def test_a_bad_size_is_refused(size):
    with pytest.raises(fv.ModelError, match=r"size|memory"):
        fv.ensemble(on_line(1, 1), size=size)


@pytest.mark.filterwarnings("ignore:Near t")
@pytest.mark.parametrize(
    ("ode", "message", "outputs"),
    [
        (lambda c: c * c, "cannot step past t = 1", 2),
        (lambda t: np.sqrt(1 - t), "ODE for 'c' is nan at t = 1", 2),
        (lambda c: 1e8 * (2 - c), "stiff", 1),
    ],
)
def test_a_run_that_cannot_go_on_keeps_its_outputs(ode, message, outputs):
    problem = on_line(0, 1.5, initial={"u": bump, "c": 1}, odes={"c": ode})
    with pytest.raises(fv.SolverError, match=message) as caught:
        fv.ensemble(problem, size=20)
    assert caught.value.partial.t.size == outputs


def test_the_engine_is_never_loaded():
    code = (
        "import sys, fvphase as fv\n"
        "grid = fv.Grid(x=fv.Axis(0, 1, 9))\n"
        "fv.ensemble(fv.Problem(fv.Model({'x': 1}), grid, initial=1, times=[0, 1]), size=9)\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


BRIEF = 1e-4  # 1e-5 of the runs below
PULSES = {  # each has the integral 1
    "comparison": lambda t: 1 / BRIEF if 3.3 < t < 3.3 + BRIEF else 0.0,
    "bump": lambda t: math.exp(-math.pi * ((t - 3.3) / BRIEF) ** 2) / BRIEF,
    "table": lambda t: np.interp(t, 3.3 + BRIEF * np.array([0, 0.5, 1]), [0, 2 / BRIEF, 0]),
    "seasons": lambda t: 1.2 if 0.6 < t % 1 < 0.6 + 1 / 12 else 0.0,
}


@pytest.mark.parametrize("pulse", PULSES.values(), ids=PULSES)
def test_a_pulse_is_felt_in_full_in_every_term(pulse):
    def run(velocity=0, **terms):
        start = {"u": bump, **dict.fromkeys(terms.get("odes", ()), 0)}
        return fv.ensemble(on_line(velocity, 10, initial=start, **terms), size=200).isel(t=-1)

    found = [
        -math.log(run(source=lambda t, u: -pulse(t) * u).total),
        (run(lambda t: 0.2 * pulse(t)).fv.mean("x") - 0.3) / 0.2,
        run(odes={"c": lambda t: pulse(t)}).c,
        run(odes={"c": lambda N: N}, integrals={"N": lambda t, u: pulse(t) * u}).c,
    ]
    np.testing.assert_allclose(found, 1, rtol=1e-6)


def test_a_pulse_on_part_of_the_axis():
    def source(t, x, u):
        return -u / BRIEF * (4 < t < 4 + BRIEF) * (x > 0.4987) * (x < 0.5101)

    hit = ndtr(0.0101 / 0.04) - ndtr(-0.0013 / 0.04)
    result = fv.ensemble(on_line(0.05, 10, source=source))
    assert result.total[-1] == pytest.approx(1 - hit * (1 - math.exp(-1)), rel=2e-4)


def test_a_compact_group_does_not_leap_over_a_narrow_zone():
    model = fv.Model({"x": 0.05}, source=lambda x, u: -0.05 * u * bump(x, 0.4531, 5e-4))
    grid = fv.Grid(x=fv.Axis(0, 1, 2000))
    start = np.where(np.arange(2000) == 200, 2000.0, 0)
    result = fv.ensemble(fv.Problem(model, grid, initial=start, times=[0, 10]), size=50)
    assert result.total[-1] == pytest.approx(math.exp(-1), rel=1e-6)


def test_integrands_with_a_threshold_or_a_zone_between_two_individuals():
    integrals = {
        "mature": lambda x, u: u * (x > 0.5012),
        "zone": lambda x, u: u if 0.52001 < x < 0.52006 else 0.0,
        "moving": lambda x, u, t: u * (abs(x - t / 2) < 0.2),
        "length": lambda x: 1.0 if 0.70101 < x < 0.70106 else 0.0,
    }
    result = fv.ensemble(on_line(0.2, 1, integrals=integrals)).isel(t=-1)
    exact = [
        ndtr(-0.0012 / 0.04),
        ndtr(0.02006 / 0.04) - ndtr(0.02001 / 0.04),
        2 * ndtr(5) - 1,
        5e-5,
    ]
    np.testing.assert_allclose([result[name] for name in integrals], exact, rtol=1e-5)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            lambda x, u: -1e6 * u * (x > 0.4501) * (x < 0.4501001),
            "too narrow to follow, near x = 0.45",
        ),
        (
            lambda x, u, t: -u * (abs(x - 0.9 - t / 1e3) < 1e-6),
            "too narrow to follow, near x = 0.9",
        ),
    ],
)
def test_a_zone_that_cannot_be_followed_is_named(source, message):
    with pytest.warns(UserWarning) as caught:
        fv.ensemble(on_line(0.2, 1, source=source), size=200)
    assert any("The source" in str(w.message) and message in str(w.message) for w in caught)
