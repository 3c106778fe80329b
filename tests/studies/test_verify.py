import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr

import fvphase as fv
from fvphase.studies.verification import levels

LINE = fv.Grid(x=fv.Axis(0, 1, 100))
AREA = 0.05 * np.sqrt(2 * np.pi)
DRIFT = fv.Model({"x": 1.0})
BURGERS = fv.Model({"x": lambda u: u / 2}, boundary={"x": "extrapolate"})


def bump(x):
    return np.exp(-(((x - 0.3) / 0.05) ** 2) / 2)


def on_line(model, end=0.4, initial=bump, exact=None):
    return fv.Problem(model, LINE, initial=initial, times=[0, end], exact=exact)


SOLVED = {
    "smooth": on_line(DRIFT, exact=lambda x, t: bump(x - t)),
    "fan": on_line(
        BURGERS, 0.7, lambda x: 1.0 * (x > 0.2), lambda x, t: np.clip((x - 0.2) / t, 0, 1)
    ),
}


def test_the_report_holds_the_errors_of_the_users_own_runs(tmp_path):
    problem = SOLVED["smooth"]
    report = fv.verify(problem)
    for level, cells in enumerate([100, 200, 400]):
        axis = fv.Axis(0, 1, cells)
        exact = np.diff(ndtr((axis.edges - 0.7) / 0.05)) * 0.05 * np.sqrt(2 * np.pi) * cells
        u = fv.solve(problem.replace(grid=fv.Grid(x=axis))).u.values[-1]
        assert report.cells[level] == cells
        assert report.error[level] == pytest.approx(np.abs(u - exact).sum() / exact.sum(), rel=1e-4)
    np.testing.assert_allclose(report.order, -np.diff(np.log2(report.error), prepend=np.nan))
    assert (report.reference, report.scheme, report.passed.dtype) == ("exact", "muscl", bool)
    assert report.outcome == "passed"
    assert f"Passed: the error falls to {report.error[-1]:.2g}" in report.verdict
    report.to_netcdf(tmp_path / "report.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "report.nc"), report)


def test_the_verdict_leads_with_the_errors_of_the_users_run():
    model = fv.Model(
        {"x": lambda x: x},
        integrals={"M": lambda x, u: x**4 * u},
        odes={"c": lambda c: -c},
    )
    problem = on_line(model, 0.5, {"u": bump, "c": 1})
    report = fv.verify(problem, scheme="upwind", levels=2)
    moment = 0.3**4 + 6 * 0.3**2 * 0.05**2 + 3 * 0.05**4
    true = fv.solve(problem, scheme="upwind").M[-1] / (AREA * moment * np.exp(2)) - 1
    assert report.curve.values.tolist() == ["M", "c", "total"]
    own = report.curve_error.isel(level=0)
    assert own.sel(curve="M") == pytest.approx(abs(float(true)), rel=0.1)
    assert own.sel(curve="c") < 1e-5
    lead = f"Your run has an error of {report.error[0]:.2g} in u, and of {own.max():.2g} in M"
    assert report.verdict.startswith(lead)


@pytest.mark.parametrize("name", SOLVED)
def test_the_error_is_found_without_the_closed_form(name):
    known, unknown = fv.verify(SOLVED[name]), fv.verify(SOLVED[name].replace(exact=None))
    np.testing.assert_allclose(unknown.error, known.error, rtol=0.15)
    assert unknown.checks in unknown.verdict
    assert (unknown.reference, unknown.checks) == {
        "smooth": ("ensemble", "finer grids and the ensemble"),
        "fan": ("refinement", "finer grids, a monotone scheme and much shorter steps"),
    }[name]


def test_an_array_that_samples_the_closed_form_is_refined_from_it():
    sampled = on_line(DRIFT, 0.4, bump(LINE["x"].centers), SOLVED["smooth"].exact)
    np.testing.assert_allclose(
        fv.verify(sampled).error[1:], fv.verify(SOLVED["smooth"]).error[1:], rtol=1e-3
    )


def test_a_flaw_far_below_the_error_is_measured():
    wrong = SOLVED["smooth"].replace(exact=lambda x, t: bump(x - t) / 1.005)
    report = fv.verify(wrong, scheme="upwind")
    assert report.error[-1] > 0.02
    assert report.outcome == "failed"
    assert "the exact solution by 0.5% in the count" in report.verdict


def test_a_closed_form_that_is_far_off_is_not_blamed_on_the_grid():
    wrong = SOLVED["smooth"].replace(exact=lambda x, t: bump(x - t / 2))
    assert fv.verify(wrong).outcome == "failed"


def test_an_error_that_only_a_tighter_rtol_removes_is_named(monkeypatch):
    def late(problem, **options):
        result = fv.solve(problem.replace(times=problem.times * (1 + options["rtol"])), **options)
        return result.assign_coords(t=problem.times)

    monkeypatch.setattr(levels, "solve", late)
    report = fv.verify(SOLVED["smooth"], scheme="remap", rtol=1e-3)
    assert report.outcome == "inconclusive"
    assert "rtol=0.001. Lower rtol" in report.verdict


def test_a_grid_that_smears_everything_is_inconclusive():
    ring = fv.Model({"x": 1.0}, boundary={"x": "periodic"})
    report = fv.verify(on_line(ring, 30), scheme="upwind", cfl=0.3)
    assert (report.outcome, report.passed) == ("inconclusive", False)
    assert "Use more cells" in report.verdict


def test_spikes_are_measured_by_the_cumulative_count():
    report = fv.verify(on_line(fv.Model({"x": lambda x: 0.5237 - x}), 9))
    assert (report.outcome, report.norm) == ("passed", "cumulative")
    # All is in the cell from 0.52 to 0.53, and belongs at 0.5237.
    assert report.error[0] == pytest.approx(0.01 * (0.37**2 + 0.63**2) / 2, rel=0.3)
    assert "cell values cannot be trusted; the curves and the cumulative count" in report.verdict


def test_spikes_that_converge_too_slowly_do_not_pass():
    # The count gathers where D vanishes. It should stay there, but leaks out on every grid.
    model = fv.Model(
        {"p": lambda p: p - 0.5},
        diffusion={"p": lambda p: p * (1 - p) / 2},
        boundary={"p": "closed"},
        integrals={"mean": lambda p, u: p * u},
    )
    grid = fv.Grid(p=fv.Axis(0, 1, 24))
    problem = fv.Problem(model, grid, initial=lambda p: bump(p), times=[0, 10])
    with pytest.warns(UserWarning, match="count has gathered"):
        assert not fv.verify(problem).passed


AWKWARD = {
    "all leave": (on_line(fv.Model({"x": 1.0}, boundary={"x": "open"}), 1.3), "ensemble"),
    "turning": (
        on_line(fv.Model({"x": lambda t: 0.7 * np.cos(t)}, boundary={"x": "open"}), 3),
        "ensemble",
    ),
    "empty": (on_line(DRIFT, initial=0), "ensemble"),
    "nothing moves": (on_line(fv.Model({}, source=lambda x, u: -x * u), 2), "ensemble"),
    "histogram": (
        on_line(DRIFT, initial=np.random.default_rng(0).poisson(40 * bump(LINE["x"].centers))),
        "ensemble",
    ),
    "diffusion": (on_line(fv.Model({"x": 0.5}, diffusion={"x": 0.002})), "refinement"),
    "window": (
        on_line(fv.Model({"x": lambda W: 3 * W}, windows={"W": fv.Window(x=0.1)})),
        "refinement",
    ),
}


@pytest.mark.filterwarnings("ignore:.*resolve")
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_but_right_runs_pass(name):
    problem, reference = AWKWARD[name]
    report = fv.verify(problem)
    assert report.passed, report.verdict
    assert report.reference == reference


def test_the_noise_of_the_ensemble_on_two_axes_does_not_fail_a_run():
    problem = fv.Problem(
        fv.Model({"x": lambda y: -y, "y": lambda x: x}),
        fv.Grid(x=fv.Axis(-1, 1, 32), y=fv.Axis(-1, 1, 32)),
        initial=lambda x, y: np.exp(-((x - 0.3) ** 2 + y**2) / 0.04),
        times=[0, 0.5],
    )
    report = fv.verify(problem, scheme="weno5")
    assert report.passed
    assert report.reference == "ensemble"
    assert report.cells.values.tolist() == [1024, 4096, 16384]
    assert report.error[-1] < 3e-4


@pytest.mark.parametrize("as_array", [False, True])
def test_the_error_of_a_parameter_axis_counts_in_the_curves(as_array):
    model = fv.Model({"x": 1.0}, source=lambda a, u: 27 * a * u)
    grid = fv.Grid(x=fv.Axis(0, 1, 200), a=fv.Axis(0, 1, 3))
    start = np.tile(bump(grid["x"].centers), (3, 1)).T if as_array else bump
    problem = fv.Problem(model, grid, initial=start, times=[0, 0.4])
    true = 1 - fv.solve(problem).total[-1] / (AREA * np.expm1(10.8) / 10.8)
    report = fv.verify(problem)
    assert report.error[0] < 0.01
    assert report.curve_error.sel(curve="total")[0] == pytest.approx(float(true), rel=0.15)
    assert report.outcome == "inconclusive"
    assert "Use more cells along a" in report.verdict


@pytest.mark.parametrize(
    ("cells", "rate", "outcome"),
    [(12, 1, "inconclusive"), (150, 1, "passed"), (12, 1.02, "failed")],
)
def test_the_sum_over_a_parameter_axis_is_not_blamed_on_the_closed_form(cells, rate, outcome):
    # Everyone moves at the mean of a², which the midpoints of 12 cells miss by 0.17%.
    problem = fv.Problem(
        fv.Model({"x": lambda Q: Q}, integrals={"Q": lambda a, u: a * a * u}),
        fv.Grid(x=fv.Axis(0, 1, 60), a=fv.Axis(0, 1, cells)),
        initial=lambda x: bump(x) / AREA,
        times=[0, 1],
        exact=lambda x, t: bump(x - rate * t / 3) / AREA,
    )
    report = fv.verify(problem, scheme="remap")
    assert report.cells.values.tolist() == [60 * cells, 120 * cells, 240 * cells]
    assert report.outcome == outcome
    assert ("summing over the cells of a" in report.verdict) == (outcome == "inconclusive")


def test_a_list_of_kinds_is_not_subdivided():
    speeds = {0.5: 0.5, 1.5: 1.0}
    grid = fv.Grid(x=LINE["x"], kind=fv.Axis(0, 2, 2))
    problem = fv.Problem(
        fv.Model({"x": 1.0}), grid, initial=lambda x, kind: speeds[kind] * bump(x), times=[0, 0.3]
    )
    assert fv.verify(problem).passed


def test_a_tail_that_the_grid_cuts_off_is_forgiven():
    problem = on_line(DRIFT, initial=lambda x: bump(x + 0.1), exact=lambda x, t: bump(x + 0.1 - t))
    report = fv.verify(problem, scheme="weno5")
    assert report.error[-1] == pytest.approx(ndtr(-4), rel=0.1)
    assert report.passed


def test_a_closed_form_that_is_wrong_only_midway_fails():
    problem = SOLVED["smooth"].replace(
        times=[0, 0.2, 0.4], exact=lambda x, t: bump(x - t + t * (0.4 - t) / 10)
    )
    assert not fv.verify(problem).passed


def test_until_ends_every_level_at_one_time_and_keep_changes_nothing():
    early = fv.verify(SOLVED["smooth"].replace(times=[0, 0.25]))
    report = fv.verify(SOLVED["smooth"], until=lambda t: t - 0.25, keep=["total"])
    np.testing.assert_allclose(report.error[1:], early.error[1:], rtol=1e-4)
    own = fv.solve(SOLVED["smooth"], until=lambda t: t - 0.25).u.values[-1]
    exact = np.diff(ndtr((LINE["x"].edges - 0.55) / 0.05)) * AREA * 100
    assert report.error[0] == pytest.approx(np.abs(own - exact).sum() / exact.sum(), rel=1e-3)


@pytest.mark.parametrize("name", ["smooth", "fan"])
@pytest.mark.parametrize("count", [2, 4])
def test_other_numbers_of_levels(name, count):
    report = fv.verify(SOLVED[name].replace(exact=None), levels=count)
    assert report.passed
    assert np.isfinite(report.order[1:]).sum() == count - 1


def test_a_warning_of_the_run_comes_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fv.verify(SOLVED["smooth"].replace(times=[0, 0.7]), scheme="upwind")
    assert [each.category for each in caught] == [fv.DomainWarning]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 1}, "levels is 1.*two grids"),
        ({"levels": 2.5}, "levels is 2.5"),
        ({"levels": "3"}, "levels is '3'"),
        ({"levels": 30}, "30 levels.*memory"),
        ({"level": 4}, "Did you mean 'levels'"),
        ({"scheme": "weno"}, "Did you mean 'weno5'"),
        ({"out": "run.nc"}, "no out='run.nc'.*to_netcdf"),
        ({"accuracy": 1e-3}, "no accuracy=0.001.*give it to solve"),
        ({"comm": object()}, "one rank"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(fv.ModelError, match=message):
        fv.verify(SOLVED["smooth"], **options)


def test_a_closed_form_that_is_not_finite_is_refused():
    with pytest.raises(fv.ModelError, match=r"exact solution is nan near x = 0.00125 at t = 0.4"):
        fv.verify(SOLVED["smooth"].replace(exact=lambda x, t: np.sqrt(x - t)))
