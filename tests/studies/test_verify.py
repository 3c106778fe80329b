import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr

import fvphase as fv
from fvphase.studies.verification import levels

SCHEMES = ["upwind", "muscl", "weno5", "remap"]
LINE = fv.Grid(x=fv.Axis(0, 1, 100))
DRIFT = fv.Model({"x": 1.0})
BURGERS = fv.Model({"x": lambda u: u / 2}, boundary={"x": "extrapolate"})


def bump(x):
    return np.exp(-(((x - 0.3) / 0.05) ** 2) / 2)


def step(x):
    return 1.0 * ((x > 0.2) & (x < 0.413))


def on_line(model, end=0.4, initial=bump, exact=None):
    return fv.Problem(model, LINE, initial=initial, times=[0, end], exact=exact)


SOLVED = {
    "smooth": on_line(DRIFT, exact=lambda x, t: bump(x - t)),
    "jumps": on_line(DRIFT, 0.377, step, lambda x, t: step(x - t)),
    "array": on_line(DRIFT, 0.4, bump(LINE["x"].centers), lambda x, t: bump(x - t)),
    "shock": on_line(
        BURGERS,
        0.93,
        lambda x: np.where(x < 0.2, 1, 0.2),
        lambda x, t: np.where(x < 0.2 + 0.6 * t, 1, 0.2),
    ),
    "fan": on_line(
        BURGERS, 0.7, lambda x: 1.0 * (x > 0.2), lambda x, t: np.clip((x - 0.2) / t, 0, 1)
    ),
}
CASES = [
    (name, scheme)
    for name, problem in SOLVED.items()
    for scheme in SCHEMES
    if scheme != "remap" or problem.model is DRIFT
]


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
    assert "fits muscl on a smooth solution" in report.verdict
    report.to_netcdf(tmp_path / "report.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "report.nc"), report)


@pytest.mark.parametrize(("name", "scheme"), CASES)
def test_a_right_run_passes_with_and_without_its_closed_form(name, scheme):
    problem = SOLVED[name]
    known, unknown = (fv.verify(p, scheme=scheme) for p in (problem, problem.replace(exact=None)))
    assert known.passed, known.verdict
    assert unknown.passed, unknown.verdict
    assert unknown.reference == ("ensemble" if problem.model is DRIFT else "refinement")
    if name != "array":
        # The change between two grids only estimates the error of a shock.
        rtol = 1.0 if name == "shock" else 0.2
        np.testing.assert_allclose(unknown.error, known.error, rtol=rtol, atol=1e-6)


@pytest.mark.parametrize(("name", "scheme"), CASES)
@pytest.mark.parametrize(
    ("rate", "height", "shift"), [(1.01, 1, 0), (1, 1.01, 0), (1, 1, 0.002)], ids=str
)
def test_a_slightly_wrong_closed_form_fails(name, scheme, rate, height, shift):
    right = SOLVED[name].exact
    wrong = SOLVED[name].replace(exact=lambda x, t: height * right(x - shift, rate * t))
    report = fv.verify(wrong, scheme=scheme)
    assert not report.passed, report.verdict
    assert "exact" in report.verdict


def test_a_flaw_far_below_the_error_is_measured():
    wrong = SOLVED["smooth"].replace(exact=lambda x, t: bump(x - t) / 1.005)
    report = fv.verify(wrong, scheme="upwind")
    assert report.error[-1] > 0.1
    assert "a count that is off by 0.5%" in report.verdict


def test_a_scheme_that_falls_short_of_its_order_fails(monkeypatch):
    def first_order(problem, **options):
        return fv.solve(problem, **options | {"scheme": "upwind"})

    monkeypatch.setattr(levels, "solve", first_order)
    report = fv.verify(SOLVED["smooth"], scheme="muscl")
    assert not report.passed
    assert "too slowly for muscl on a smooth solution" in report.verdict


def test_noise_that_grows_on_finer_grids_fails_though_it_averages_out(monkeypatch):
    def noisy(problem, **options):
        result = fv.solve(problem, **options)
        cells = result.x.size
        return result.assign(u=result.u * (1 + 5e-4 * cells * (-1) ** np.arange(cells)))

    monkeypatch.setattr(levels, "solve", noisy)
    report = fv.verify(SOLVED["smooth"].replace(exact=None), scheme="weno5")
    assert not report.passed
    assert "it grows" in report.verdict


def test_an_error_that_only_a_tighter_rtol_removes_is_named(monkeypatch):
    def late(problem, **options):
        return fv.solve(
            problem.replace(times=problem.times * (1 + 50 * options["rtol"])), **options
        )

    monkeypatch.setattr(levels, "solve", lambda p, **o: late(p, **o).assign_coords(t=p.times))
    report = fv.verify(SOLVED["smooth"], scheme="weno5")
    assert report.passed
    assert "rtol=1e-06 holds it up" in report.verdict


def test_a_grid_that_smears_everything_fails():
    ring = fv.Model({"x": 1.0}, boundary={"x": "periodic"})
    report = fv.verify(on_line(ring, 30), scheme="upwind")
    assert not report.passed
    assert "too coarse" in report.verdict


@pytest.mark.parametrize("limiter", ["minmod", "vanleer", "mc", "superbee"])
def test_every_limiter_passes(limiter):
    assert fv.verify(SOLVED["smooth"], limiter=limiter).passed


AWKWARD = {
    "all leave": (on_line(fv.Model({"x": 1.0}, boundary={"x": "open"}), 1.3), "ensemble"),
    "pile-up": (on_line(fv.Model({"x": 1.0}, boundary={"x": "closed"}), 0.72), "ensemble"),
    "spike": (on_line(fv.Model({"x": lambda x: 0.52 - x}), 2.5), "ensemble"),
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
    "stages": (on_line(fv.Model({"x": lambda x: np.where(x < 0.503, 1, 0.7)}), 0.5), "refinement"),
    "births": (
        on_line(fv.Model({"x": 1.0}, boundary={"x": (fv.Inflow(1), "open")}), 0.63, 0),
        "refinement",
    ),
    "diffusion": (on_line(fv.Model({"x": 0.5}, diffusion={"x": 0.002})), "refinement"),
    "window": (
        on_line(fv.Model({"x": lambda W: 3 * W}, windows={"W": fv.Window(x=0.1)})),
        "refinement",
    ),
}


@pytest.mark.filterwarnings("ignore:.*resolve")
@pytest.mark.parametrize(
    ("name", "scheme"),
    [
        (name, scheme)
        for name, (_, reference) in AWKWARD.items()
        for scheme in SCHEMES
        if scheme != "remap" or reference == "ensemble"
    ],
)
def test_awkward_but_right_runs_pass(name, scheme):
    problem, reference = AWKWARD[name]
    report = fv.verify(problem, scheme=scheme)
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
    assert "within the ensemble's own noise" in report.verdict
    assert report.cells.values.tolist() == [1024, 4096, 16384]
    assert report.error[-1] < 3e-4


@pytest.mark.parametrize(("rate", "passes"), [(1.0, True), (1.02, False)])
def test_the_sum_over_a_parameter_axis_leaves_a_floor(rate, passes):
    # Everyone moves at the mean of a², which the midpoints of 12 cells miss by 0.17%.
    problem = fv.Problem(
        fv.Model({"x": lambda Q: Q}, integrals={"Q": lambda a, u: a * a * u}),
        fv.Grid(x=LINE["x"], a=fv.Axis(0, 1, 12)),
        initial=lambda x: bump(x) / (0.05 * np.sqrt(2 * np.pi)),
        times=[0, 1],
        exact=lambda x, t: bump(x - rate * t / 3) / (0.05 * np.sqrt(2 * np.pi)),
    )
    report = fv.verify(problem, scheme="weno5")
    assert report.cells.values.tolist() == [1200, 2400, 4800]
    assert report.error[-1] > 5e-3
    assert report.passed == passes
    assert ("summing over the cells of a" in report.verdict) == passes


@pytest.mark.parametrize("rtol", [1e-3, 1e-10])
def test_the_tolerance_in_time_neither_fails_a_right_form_nor_passes_a_wrong_one(rtol):
    model = fv.Model({"x": lambda t: np.cos(9 * t) / 2})
    right = on_line(model, 2, exact=lambda x, t: bump(x - np.sin(9 * t) / 18))
    wrong = right.replace(exact=lambda x, t: 1.01 * right.exact(x, t))
    assert fv.verify(right, scheme="weno5", rtol=rtol).passed
    assert not fv.verify(wrong, scheme="weno5", rtol=rtol).passed


def test_a_tail_that_the_grid_cuts_off_is_forgiven():
    problem = on_line(DRIFT, initial=lambda x: bump(x + 0.1), exact=lambda x, t: bump(x + 0.1 - t))
    report = fv.verify(problem, scheme="weno5")
    assert report.error[-1] == pytest.approx(ndtr(-4), rel=0.1)
    assert report.passed
    assert "cut off a tail" in report.verdict


def test_a_closed_form_that_is_wrong_only_midway_fails():
    problem = SOLVED["smooth"].replace(
        times=[0, 0.2, 0.4], exact=lambda x, t: bump(x - t + t * (0.4 - t) / 10)
    )
    assert not fv.verify(problem).passed


def test_until_ends_every_level_at_one_time_and_keep_changes_nothing():
    early = fv.verify(SOLVED["smooth"].replace(times=[0, 0.25]))
    report = fv.verify(SOLVED["smooth"], until=lambda t: t - 0.25, keep=["total"])
    np.testing.assert_allclose(report.error[1:], early.error[1:], rtol=1e-4)
    np.testing.assert_allclose(report.error, early.error, rtol=0.1)  # its last step differs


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
        ({"comm": object()}, "one rank"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(fv.ModelError, match=message):
        fv.verify(SOLVED["smooth"], **options)


def test_a_closed_form_that_is_not_finite_is_refused():
    with pytest.raises(fv.ModelError, match=r"exact solution is nan near x = 0.00125 at t = 0.4"):
        fv.verify(SOLVED["smooth"].replace(exact=lambda x, t: np.sqrt(x - t)))
