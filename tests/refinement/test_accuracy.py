import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr

import fvphase as fv
from fvphase import runner
from fvphase.refinement import accuracy
from fvphase.studies.fitting import trials

AREA = 0.05 * np.sqrt(2 * np.pi)
AXIS = fv.Axis(0, 1.2, 40)


def bump(x):
    return np.exp(-(((x - 0.3) / 0.05) ** 2) / 2)


GROWTH = fv.Problem(
    fv.Model({"x": lambda x, r: r * x}, integrals={"N": lambda x, u: x * u}, parameters={"r": 0.5}),
    fv.Grid(x=AXIS),
    initial=bump,
    times=[0, 0.5, 1],
)
SHOCK = fv.Problem(
    fv.Model({"x": lambda u: u / 2}, boundary={"x": "extrapolate"}),
    fv.Grid(x=fv.Axis(0, 1, 100)),
    initial=lambda x: 1.0 * (x < 0.2),
    times=[0, 1],
)


def grown(t, r=0.5):
    return AREA * np.diff(ndtr((AXIS.edges * np.exp(-r * t) - 0.3) / 0.05)) / AXIS.widths


def error_of(u, exact):
    return np.abs(np.asarray(u) - exact).sum() / exact.sum()


@pytest.mark.parametrize(
    ("scheme", "wanted"), [("upwind", 1e-2), ("muscl", 1e-4), ("weno5", 1e-5), (None, 1e-6)]
)
def test_the_result_is_on_the_own_grid_and_as_accurate_as_was_asked(scheme, wanted):
    result = fv.solve(GROWTH, accuracy=wanted, scheme=scheme)
    assert result.scheme == (scheme or "remap")
    assert result.refinement > 1
    np.testing.assert_array_equal(result.x, AXIS.centers)
    assert error_of(result.u[-1], grown(1)) < wanted
    assert 0 < result.estimated_error <= wanted
    np.testing.assert_allclose(result.N, 0.3 * AREA * np.exp(result.t / 2), rtol=wanted)
    np.testing.assert_allclose((result.u * result.x_width).sum("x"), result.total, rtol=1e-13)
    assert set(result) == set(fv.solve(GROWTH))


@pytest.mark.parametrize(
    ("terms", "scheme"),
    [
        ({}, "remap"),
        ({"source": lambda x, u, k: -(k + x) * u}, "remap"),
        ({"source": lambda u, k: -u - k * u * u}, "weno5"),  # though k is 0 for now
        ({"source": lambda u: -u * max(1, u / 1e9)}, "weno5"),
        ({"source": lambda u, t: (t > 0.9) - u}, "weno5"),
        ({"boundary": {"x": (fv.Inflow(1), "open")}}, "weno5"),
        ({"velocity": {"x": lambda u: u / 9}}, "muscl"),
        ({"source": lambda x, u: -200 * u * (0.503 < x < 0.5035)}, "muscl"),
        ({"diffusion": {"x": 1e-4}}, "weno5"),
    ],
)
def test_auto_chooses_a_scheme_that_applies(terms, scheme):
    model = fv.Model(
        **{"velocity": {"x": 0.1}, "parameters": {"k": 0}, "boundary": {"x": "open"}, **terms}
    )
    problem = GROWTH.replace(model=model)
    assert fv.solve(problem, scheme="auto").scheme == scheme
    assert fv.solve(problem, scheme="auto", limiter="mc").scheme == "muscl"


def test_the_tolerance_in_time_is_refined_too():
    model = fv.Model({}, odes={"p": lambda q: -q, "q": lambda p: p})
    problem = GROWTH.replace(model=model, initial={"p": 1, "q": 0}, times=[0, 50, 100])
    result = fv.solve(problem, accuracy=1e-7)
    np.testing.assert_allclose(result.p, np.cos(result.t), atol=1e-7)
    assert result.refinement == 1


@pytest.mark.parametrize("keep", [None, ["M", "y"]])
def test_curves_that_vanish_by_symmetry_do_not_hold_it_up(keep):
    model = fv.Model(
        {"x": lambda x: 0.3 - x},
        integrals={"M": lambda x, u: (x - 0.3) * u},
        odes={"y": lambda M: M},
    )
    problem = GROWTH.replace(model=model, grid=fv.Grid(x=fv.Axis(0, 0.6, 80)), initial={"y": 0})
    assert fv.solve(problem, accuracy=1e-3, scheme="weno5", keep=keep).refinement <= 2


def test_until_ends_at_the_accurate_moment():
    result = fv.solve(GROWTH, accuracy=1e-5, scheme="muscl", until=lambda N: N - 0.45 * AREA)
    assert result.t[-1] == pytest.approx(2 * np.log(1.5), rel=1e-5)
    assert error_of(result.u[-1], grown(2 * np.log(1.5))) < 1e-5


def test_only_what_is_kept_has_to_be_accurate():
    result = fv.solve(SHOCK, accuracy=1e-8, keep=["total"])
    assert set(result) == {"total"}
    assert result.total[-1] == pytest.approx(0.7, rel=1e-8)


def test_an_initial_array_keeps_its_cell_averages():
    result = fv.solve(GROWTH.replace(initial=grown(0)), accuracy=1e-4)
    assert result.refinement > 1
    np.testing.assert_allclose(result.u[0], grown(0), atol=1e-14)


def test_a_request_out_of_reach_ends_early_with_the_best_result(monkeypatch, tmp_path):
    monkeypatch.setattr(accuracy, "MOST_WORK", 1e8)
    with pytest.raises(fv.SolverError, match=r"1e-10 cannot be met.*error of .* in u") as caught:
        fv.solve(SHOCK, accuracy=1e-10, out=tmp_path / "best.nc")
    best = caught.value.partial
    exact = 1.0 * (best.x.values < 0.7)
    assert best.estimated_error / 3 < error_of(best.u[-1], exact) < best.estimated_error < 3e-3
    assert 100 * best.refinement * best.steps < accuracy.MOST_WORK / 20
    assert xr.load_dataset(tmp_path / "best.nc").refinement == best.refinement


def test_a_spike_ends_the_search_before_any_dear_run(monkeypatch):
    monkeypatch.setattr(accuracy, "MOST_WORK", 1e8)
    problem = GROWTH.replace(
        model=fv.Model({"x": lambda x, t: 0.6 + np.sin(t) / 4 - x}), times=np.linspace(0, 40, 30)
    )
    with pytest.raises(fv.SolverError, match="cannot be met") as caught:
        fv.solve(problem, accuracy=1e-4, scheme="weno5")
    assert caught.value.partial.refinement <= 3


def test_a_pulse_that_is_not_yet_resolved_does_not_end_the_search(monkeypatch):
    monkeypatch.setattr(accuracy, "MOST_WORK", 1e7)  # too little, if the first order were to last
    problem = GROWTH.replace(
        model=fv.Model({"x": 1.0}), initial=lambda x: bump(0.3 + 3 * (x - 0.3)), times=[0, 0.6]
    )
    result = fv.solve(problem, accuracy=1e-2, scheme="weno5")
    exact = AREA / 3 * np.diff(ndtr(3 * (AXIS.edges - 0.9) / 0.05)) / AXIS.widths
    assert error_of(result.u[-1], exact) < 1e-2


def test_a_request_beyond_memory_keeps_the_best_result(monkeypatch):
    def fits(problem, factor):
        fv.Axis(0, 1, 10**13 if factor > 2 else 1)
        return scaled(problem, factor)

    scaled = accuracy.scaled
    monkeypatch.setattr(runner, "scaled", fits)
    with pytest.raises(fv.SolverError, match=r"cannot be met.*memory") as caught:
        fv.solve(SHOCK, accuracy=1e-4)
    assert caught.value.partial.estimated_error > 1e-4


def test_results_too_large_to_compare_are_refused_at_once(tmp_path):
    problem = GROWTH.replace(grid=fv.Grid(x=fv.Axis(0, 1, 10**6)), times=np.arange(10**6))
    with pytest.raises(fv.ModelError, match=r"compares two results.*keep="):
        fv.solve(problem, accuracy=1e-3, out=tmp_path / "run.nc")


def test_a_coarse_parameter_axis_is_warned_of():
    model = fv.Model({"x": lambda x, a: a * x}, integrals=GROWTH.model.integrals)
    problem = GROWTH.replace(model=model, grid=fv.Grid(x=AXIS, a=fv.Axis(0, 0.6, 2)))
    # The midpoint rule misses ∫ exp(a) by h² / 24, and on thirds by a ninth of that.
    with pytest.warns(UserWarning, match=r"N changes by 0\.003\d .* more cells along 'a'"):
        fv.solve(problem, accuracy=1e-4)


def test_a_coarse_parameter_axis_is_warned_of_when_only_a_flow_is_kept():
    model = fv.Model({"x": 0.1}, source=lambda a, u: a * u)
    problem = GROWTH.replace(model=model, grid=fv.Grid(x=AXIS, a=fv.Axis(0, 2, 2)))
    # The midpoint rule misses ∫ exp(a) by 4%, on cells of width 1.
    with pytest.warns(UserWarning, match=r"produced changes by 0\.03\d .* more cells along 'a'"):
        fv.solve(problem, accuracy=1e-3, keep=["produced"])


def coupled_by_rates(cells):
    """All drift at the speed M = ∫ exp(2 a) da, which the midpoint rule misses by h² / 6."""
    model = fv.Model(
        {"x": lambda M: M / AREA / 10}, integrals={"M": lambda a, u: np.exp(2 * a) * u}
    )
    problem = GROWTH.replace(model=model, grid=fv.Grid(x=AXIS, a=fv.Axis(0, 1, cells)))
    return problem, AREA * np.diff(ndtr((AXIS.edges - np.expm1(2) / 20 - 0.3) / 0.05)) / AXIS.widths


@pytest.mark.parametrize("cells", [16, 40])
def test_the_estimate_holds_what_a_parameter_axis_does_to_the_density(cells):
    problem, exact = coupled_by_rates(cells)
    with pytest.warns(UserWarning, match=r"u changes by .* more cells along 'a'"):
        result = fv.solve(problem, accuracy=2e-4)
    error = error_of(result.u[-1, :, 0], exact)
    assert 2e-4 < error < 1.02 * result.estimated_error < 1.05 * error + 2e-4


def test_a_parameter_axis_that_is_fine_enough_is_counted_and_not_warned_of(recwarn):
    problem, exact = coupled_by_rates(40)
    result = fv.solve(problem, accuracy=1e-3)
    assert error_of(result.u[-1, :, 0], exact) < 1.02 * result.estimated_error < 1.02e-3
    assert not recwarn


def test_a_file_holds_the_result_and_is_not_resumed(tmp_path):
    path = tmp_path / "run.nc"
    on_disk = fv.solve(GROWTH, accuracy=1e-4, out=path)
    xr.testing.assert_identical(on_disk.load(), fv.solve(GROWTH, accuracy=1e-4))
    assert [each.name for each in tmp_path.iterdir()] == ["run.nc"]
    longer = GROWTH.replace(times=[0, 0.5, 1, 1.2])
    with pytest.raises(fv.DataError, match="was solved with accuracy="):
        fv.resume(longer, path)
    with pytest.raises(fv.ModelError, match="resume takes no accuracy"):
        fv.resume(longer, fv.solve(GROWTH), accuracy=1e-4)


@pytest.mark.parametrize("on_disk", [False, True])
def test_each_member_of_a_sweep_has_its_own_refinement(on_disk, tmp_path):
    out = tmp_path / "sweep.nc" if on_disk else None
    result = fv.sweep(GROWTH, {"r": [0.01, 0.5]}, accuracy=1e-4, scheme="muscl", out=out)
    for r in result.r.values:
        assert error_of(result.u.sel(r=r)[-1], grown(1, r)) < 1e-4
    assert (result.estimated_error <= 1e-4).all()
    assert result.refinement[0] < result.refinement[1]


def test_a_fit_settles_its_grid_outside_the_trials(monkeypatch):
    factors = []
    monkeypatch.setattr(trials, "Runner", lambda *a: factors.append(a[2]) or runner.Runner(*a))
    observed = xr.Dataset({"u": (("t", "x"), [grown(1, 0.6)])}, {"t": [1.0], "x": AXIS.centers})
    start = GROWTH.replace(parameters={"r": 0.5})
    fitted = fv.fit(start, observed, {"r": (0, 1)}, accuracy=1e-5)
    assert fitted.parameters["r"] == pytest.approx(0.6, rel=1e-5)
    assert fitted.result.estimated_error <= 1e-5
    assert np.count_nonzero(np.diff(factors)) <= 1
    assert min(factors) > 1


@pytest.mark.parametrize("wanted", [0, -1e-3, 1, np.nan, "high"])
def test_a_wrong_accuracy_is_refused(wanted):
    with pytest.raises(fv.ModelError, match="accuracy is"):
        fv.solve(GROWTH, accuracy=wanted)
