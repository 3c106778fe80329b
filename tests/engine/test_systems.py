"""Hyperbolic systems, against exact solutions."""

import numpy as np
import pytest
import xarray as xr
from measures import averages, hump, ledger_gap, stretched
from riemann_solutions import GAMMA, entropy_solution, gas_density
from scipy.optimize import brentq

import fvphase as fv
from fvphase_models import dam_break

SCHEMES = ("upwind", "muscl", "weno5")
WATER = dam_break.problem.model
GAS = fv.Model(
    densities=["rho", "m", "E"],
    flux={
        "x": {
            "rho": lambda m: m,
            "m": lambda rho, m, E: m * m / rho + (GAMMA - 1) * (E - m * m / rho / 2),
            "E": lambda rho, m, E: m / rho * (E + (GAMMA - 1) * (E - m * m / rho / 2)),
        }
    },
    boundary={"x": "extrapolate"},
)
SOUND = fv.Model(
    densities=["p", "v"],
    flux={"x": {"p": lambda v, K: K * v, "v": lambda p, rho: p / rho}},
    boundary={"x": "periodic"},
    parameters={"K": 4.0, "rho": 1.0},
)
TRAFFIC = fv.Model(
    densities=["cars", "vans"],
    velocity={
        "x": {
            "cars": lambda cars, vans: 1 - cars - vans,
            "vans": lambda cars, vans, pace: pace * (1 - cars - vans),
        }
    },
    boundary={"x": "extrapolate"},
    parameters={"pace": 0.5},
)


def solved(model, initial, end, axis=None, **options):
    grid = fv.Grid(x=axis or fv.Axis(-1, 1, 200))
    return fv.solve(fv.Problem(model, grid, initial=initial, times=[0, end]), **options)


def step(left, right):
    return lambda x: left * (x < 0) + right * (x >= 0)


def error(result, name, exact):
    """Relative, in L1, from a function of x that may jump."""
    widths = result.x_width.values
    expected = exact(result.x.values[:, None] + widths[:, None] * np.arange(-7.5, 8) / 16).mean(1)
    return abs(result[name].values[-1] - expected) @ widths / (abs(expected) @ widths)


@pytest.mark.parametrize("shallow", [1.0, 0.0])
@pytest.mark.parametrize(("scheme", "tolerance"), [*zip(SCHEMES, (0.02, 5e-3, 6e-3), strict=True)])
def test_a_dam_breaks_onto_a_wet_or_a_dry_bed(scheme, tolerance, shallow):
    result = solved(WATER, {"h": step(3, shallow), "q": 0}, 0.08, scheme=scheme)
    assert error(result, "h", lambda x: dam_break.exact_h(x, 0.08, 9.81, 3, shallow)) < tolerance
    assert result.h.min() >= 0
    assert ledger_gap(result) < 1e-14


@pytest.mark.parametrize("guard", [0, 1e-4])
def test_water_that_parts_leaves_a_dry_bed(guard):
    flux = {"h": lambda q: q, "q": lambda h, q, g: (q * q / h if h > guard else 0) + g * h * h / 2}
    result = solved(WATER.replace(flux={"x": flux}), {"h": 1, "q": step(-10, 10)}, 0.05)
    assert error(result, "h", lambda x: dam_break.exact_h(0.5 - abs(x), 0.05, 9.81, 1, 0)) < 0.03
    assert result.h.min() >= 0


@pytest.mark.parametrize(
    ("depth", "length", "time"), [(1e10, 1, 1), (1e-10, 1, 1), (1, 1e10, 1), (1e-10, 1, 1e10)]
)
def test_units_change_nothing(depth, length, time):
    plain = solved(WATER, {"h": step(3, 0), "q": 0}, 0.08)
    model = WATER.replace(parameters={"g": 9.81 * (length / time) ** 2 / depth})
    axis = fv.Axis(-length, length, 200)
    scaled = solved(model, {"h": step(3 * depth, 0), "q": 0}, 0.08 * time, axis)
    assert abs(scaled.h.values / depth - plain.h.values).max() < 1e-8


@pytest.mark.parametrize(
    ("left", "right", "end", "tolerance"),
    [
        ((1, 0, 1), (0.125, 0, 0.1), 0.4, 7e-3),  # Sod
        ((1, 0.75, 1), (0.125, 0, 0.1), 0.3, 5e-3),  # a fan through the speed of sound
        ((1, -2, 0.4), (1, 2, 0.4), 0.3, 0.02),  # nearly a vacuum
        ((1, 0, 1000), (1, 0, 0.01), 0.024, 0.08),  # a blast
        ((1, -19.6, 1000), (1, -19.6, 0.01), 0.014, 0.07),
    ],
)
@pytest.mark.parametrize("scheme", ["muscl", "weno5"])
def test_shock_tubes(left, right, end, tolerance, scheme):
    states = [(d, d * v, p / (GAMMA - 1) + d * v * v / 2) for d, v, p in (left, right)]
    initial = dict(zip(GAS.densities, map(step, *states), strict=True))
    result = solved(GAS, initial, end, scheme=scheme)
    assert error(result, "rho", lambda x: gas_density(x / end, left, right)) < tolerance


def wave(x):
    return np.sin(2 * np.pi * x)


@pytest.mark.parametrize("axis", [fv.Axis, stretched])
@pytest.mark.parametrize(("scheme", "least"), [*zip(SCHEMES, (0.75, 2, 4.7), strict=True)])
def test_sound_in_still_air_has_the_order_of_the_scheme(scheme, least, axis):
    def error_with(cells):
        x = axis(0, 1, cells)
        result = solved(SOUND, {"p": wave, "v": 0}, 0.1, x, scheme=scheme, rtol=1e-9)
        exact = averages(lambda x: (wave(x - 0.2) + wave(x + 0.2)) / 2, x)
        return abs(result.p.values[-1] - exact) @ x.widths

    assert np.log2(error_with(40) / error_with(80)) > least


def test_a_ripple_is_felt_beside_a_constant_depth():
    flux = {"eta": lambda q: q, "q": lambda eta, q: q * q / (4 + eta) + (4 + eta) ** 2 / 2}
    model = fv.Model(densities=["eta", "q"], flux={"x": flux})
    result = solved(model, {"eta": lambda x: 1e-9 * hump(x, 0, 0.1), "q": 0}, 0.25)
    assert error(result, "eta", lambda x: 0.5e-9 * hump(abs(x), 0.5, 0.1)) < 3.5e-3


@pytest.mark.parametrize(("left", "right"), [(0.1, 0.7), (0.9, 0.0)])
def test_two_classes_at_one_pace_are_one_class(left, right):
    model = TRAFFIC.replace(parameters={"pace": 1.0})
    initial = {"cars": step(0.25 * left, 0.25 * right), "vans": step(0.75 * left, 0.75 * right)}
    result = solved(model, initial, 0.8)

    def cars(x):
        return 0.25 * entropy_solution(x / 0.8, lambda u: u * (1 - u), left, right)

    assert error(result, "cars", cars) < 3e-3


@pytest.mark.parametrize(("scheme", "tolerance"), [*zip(SCHEMES, (0.016, 3e-3, 3e-3), strict=True)])
def test_cars_drive_away_from_vans_and_neither_turns_negative(scheme, tolerance):
    result = solved(TRAFFIC, {"cars": step(0, 0.3), "vans": step(0.6, 0)}, 0.8, scheme=scheme)

    def vans(x):
        return entropy_solution(x / 0.8, lambda u: 0.5 * u * (1 - u), 0.6, 0)

    assert error(result, "vans", vans) < tolerance
    assert error(result, "cars", lambda x: 0.3 * (x > 0.7 * 0.8)) < 10 * tolerance
    assert min(result.cars.min(), result.vans.min()) >= 0


def test_two_classes_run_into_a_queue_at_the_speed_that_conserves_both():
    before, paces = np.array([0.2, 0.2]), np.array([1, 0.5])

    def queue(speed):  # by Rankine and Hugoniot, from a road 0.4 full to one 0.9 full
        return before * (0.6 * paces - speed) / (0.1 * paces - speed)

    speed = brentq(lambda speed: queue(speed).sum() - 0.9, -1, 0)
    starts = dict(zip(TRAFFIC.densities, map(step, before, queue(speed)), strict=True))
    result = solved(TRAFFIC, starts, 2)
    for name, start in starts.items():
        assert error(result, name, lambda x, start=start: start(x - 2 * speed)) < 2e-3


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_red_light_fills_the_road(scheme):
    model = TRAFFIC.replace(boundary={"x": ("open", "closed")})
    result = solved(model, {"cars": 0.25, "vans": 0.25}, 8, fv.Axis(-1, 1, 50), scheme=scheme)
    assert (result.cars + result.vans).max() == pytest.approx(1, abs=0.015)
    assert result.total.values == pytest.approx(0.5, rel=1e-13)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_wall_is_a_mirror(scheme):
    initial = {"h": lambda x: 1 + 0.05 * hump(abs(x), 0.4, 0.1), "q": 0}
    ring = solved(WATER.replace(boundary={"x": "periodic"}), initial, 0.4, scheme=scheme)
    tank = solved(
        WATER.replace(boundary={"x": "closed"}), initial, 0.4, fv.Axis(0, 1, 100), scheme=scheme
    )
    assert abs(tank.h.values - ring.h.values[:, 100:]).max() < 2e-7
    assert tank.total.sel(density="h").values == pytest.approx(1 + 0.005 * np.pi**0.5, rel=1e-7)
    assert ledger_gap(tank) < 1e-14


def test_a_wall_that_could_mean_two_things_is_refused_with_its_remedy():
    initial, axis = {"p": lambda x: np.cos(np.pi * x), "v": 0}, fv.Axis(0, 1, 100)
    with pytest.raises(fv.ModelError, match=r"either p or v .*'p': 'closed', 'v': Value\(0\)"):
        solved(SOUND.replace(boundary={"x": "closed"}), initial, 0.5, axis)
    pipe = SOUND.replace(boundary={"x": {"p": "closed", "v": fv.Value(0)}})
    assert error(solved(pipe, initial, 0.5, axis), "p", lambda x: -np.cos(np.pi * x)) < 5e-6


def test_a_system_with_no_mirror_image_has_no_wall():
    flux = {"x": {"p": lambda p, v: p + v, "v": lambda p, v: p + v / 2}}
    with pytest.raises(fv.ModelError, match="cannot have a wall"):
        solved(SOUND.replace(flux=flux, boundary={"x": "closed"}), {"p": 1, "v": 0}, 1)


def test_an_open_end_lets_waves_out_and_keeps_still_water():
    initial = {"h": lambda x: 1 + 0.01 * hump(x, 0, 0.1), "q": 0}
    assert abs(solved(WATER.replace(boundary=None), initial, 0.6).h[-1] - 1).max() < 2e-7


@pytest.mark.parametrize("side", [fv.Value(1.0), fv.Inflow(8.0)])
def test_a_torrent_runs_onto_a_dry_bed(side):
    """At depth 1 and speed 8 no wave runs upstream."""
    momentum = fv.Value(8.0) if isinstance(side, fv.Value) else fv.Inflow(64 + 9.81 / 2)
    model = WATER.replace(boundary={"x": {"h": (side, "open"), "q": (momentum, "open")}})
    result = solved(model, {"h": 0, "q": 0}, 0.1, fv.Axis(0, 2, 200))
    assert error(result, "h", lambda x: dam_break.exact_h(x - 0.8, 0.1, 9.81, 1, 0)) < 0.011


def test_friction_and_diffusion_damp_sound():
    model = SOUND.replace(source=lambda u: -u, diffusion={"x": 0.01})
    result = solved(model, {"p": wave, "v": 0}, 0.5, fv.Axis(0, 1, 100))
    assert error(result, "p", lambda x: wave(x) * np.exp(-0.5 - 0.02 * np.pi**2)) < 1.2e-4


def test_sound_crosses_into_another_medium():
    """The momentum is m and the strain e. The impedance doubles at 0, so a third is reflected."""
    flux = {"e": lambda m, x: -m / (1 if x < 0 else 4), "m": lambda e: -e}
    model = fv.Model(densities=["e", "m"], flux={"x": flux})
    initial = {"e": lambda x: hump(x, -0.4, 0.1), "m": lambda x: -hump(x, -0.4, 0.1)}
    result = solved(model, initial, 0.8, fv.Axis(-1, 1, 400))
    exact = lambda x: hump(x, -0.4, 0.1) / 3 + 4 / 3 * hump(x, 0.2, 0.05)  # noqa: E731
    assert error(result, "e", exact) < 0.035


def plane(cells):
    def across(qx, qy, h):
        return qx * qy / h

    along_x = {"h": lambda qx: qx, "qx": lambda h, u: u * u / h + h * h / 2, "qy": across}
    along_y = {"h": lambda qy: qy, "qx": across, "qy": along_x["qx"]}
    model = fv.Model(
        densities=["h", "qx", "qy"],
        flux={"x": along_x, "y": along_y},
        boundary={"x": "closed", "y": "closed"},
    )
    start = {"h": lambda x, y: 1 + 1e-6 * np.cos(np.pi * x) * np.cos(np.pi * y), "qx": 0, "qy": 0}
    grid = fv.Grid(x=fv.Axis(0, 1, cells), y=fv.Axis(0, 1, cells))
    return fv.Problem(model, grid, initial=start, times=np.array([0, 0.4, 1]) / 2**0.5)


def test_water_sloshes_in_a_square_tank_at_second_order():
    def error_with(cells):
        h = fv.solve(plane(cells)).h.values - 1
        return abs(h[-1] + h[0]).mean() / abs(h[0]).mean()

    assert error_with(32) < min(7e-4, error_with(16) / 4)


def test_threads_and_resuming_change_nothing(tmp_path):
    problem = plane(24)
    whole = fv.solve(problem, threads=1)
    fv.solve(problem.replace(times=problem.times[:2]), out=tmp_path / "tank.nc").close()
    with fv.resume(problem, tmp_path / "tank.nc") as resumed:
        xr.testing.assert_equal(resumed.h, whole.h)
    long = dam_break.problem.replace(grid=fv.Grid(x=fv.Axis(-5, 5, 70000)), times=[0, 5e-4])
    xr.testing.assert_equal(fv.solve(long, threads=2), fv.solve(long, threads=1))


def test_a_density_that_takes_no_other_keeps_its_own_scheme():
    velocity = {"x": {"a": 0.5, "b": lambda a: 1 + a}}
    model = fv.Model(velocity, densities=["a", "b"], boundary={"x": "periodic"})
    options = {"scheme": "weno5", "max_step": 0.002}
    together = solved(model, {"a": hump, "b": 1}, 0.5, **options)
    alone = solved(fv.Model({"x": 0.5}, boundary=model.boundary), hump, 0.5, **options)
    assert abs(together.a - alone.u).max() < 1e-12


@pytest.mark.parametrize(
    "flux",
    [
        {"a": lambda b: b, "b": lambda a: -a},
        {"a": lambda a, b: 5 * a + b, "b": lambda a, b: 5 * b - 0.01 * a},
        {"a": lambda b: b, "b": lambda c: c, "c": lambda a, b, c: 5 * c - b + 5 * a},  # 5 and ±i
    ],
)
def test_a_system_that_is_not_hyperbolic_is_told_so(flux):
    model = fv.Model(densities=list(flux), flux={"x": flux}, boundary={"x": "periodic"})
    with pytest.raises(fv.ModelError, match=r"not hyperbolic at t=0, x=.*a=.*speeds are complex"):
        solved(model, dict.fromkeys(flux, wave), 0.1)
    assert solved(model.replace(diffusion={"x": 0.1}), dict.fromkeys(flux, wave), 0.01).t[-1] > 0


def test_a_system_that_stops_being_hyperbolic_is_told_when():
    model = SOUND.replace(flux={"x": {"p": lambda v, t: (1 - t) * v, "v": lambda p: p}})
    with pytest.raises(fv.SolverError, match=r"not hyperbolic at t=1[.,]"):
        solved(model, {"p": wave, "v": 0}, 2)


def test_dust_with_no_pressure_is_hyperbolic_enough():
    dust = WATER.replace(parameters={"g": 0.0})
    result = solved(dust, {"h": hump, "q": lambda x: 0.3 * hump(x)}, 1.0)
    assert error(result, "h", lambda x: hump(x - 0.3)) < 0.025  # as for plain transport
