import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import curve_fit
from scipy.stats import norm

import fvphase as fv

TIMES = np.linspace(0.1, 2, 20)
FREE = {"rate": (0, 10), "c0": (0, 100)}


def decay(rate=1.0, c0=1.0, unit=1.0, idle=1.0, ode=lambda c, rate, unit: -rate / unit * c):
    """c = c0 exp(−rate t / unit), and total = exp(−rate t / unit)."""
    model = fv.Model(
        {"x": 0.0},
        odes={"c": ode},
        source=lambda u, rate, unit: -rate / unit * u,
        parameters={"rate": rate, "c0": c0, "unit": unit, "idle": idle},
    )
    start = {"u": 1.0, "c": lambda c0: c0}
    return fv.Problem(model, fv.Grid(x=fv.Axis(0, 1, 4)), initial=start, times=[0, 1])


def curve(t, rate=1.5, c0=3.0):
    return c0 * np.exp(-rate * t)


def exact():
    return pd.DataFrame({"t": TIMES, "c": curve(TIMES)})


def noisy(seed=0):
    return exact().assign(c=curve(TIMES) + np.random.default_rng(seed).normal(0, 0.02, TIMES.size))


def values(by_name):
    return list(by_name.values())


def test_estimates_and_errors_are_those_of_the_closed_form():
    observed = noisy()
    fit = fv.fit(decay(), observed, FREE)
    best, covariance = curve_fit(curve, observed.t, observed.c, [1, 1])
    assert fit.success
    np.testing.assert_allclose(values(fit.parameters), best, rtol=2e-5)
    np.testing.assert_allclose(values(fit.stderr), np.diag(covariance) ** 0.5, rtol=1e-4)
    np.testing.assert_allclose(fit.result.c, curve(fit.result.t, *best), rtol=5e-5)
    np.testing.assert_allclose(fit.result.t, [0, *TIMES], rtol=1e-12)
    assert f"rate = {best[0]:.3f} ± {covariance[0, 0] ** 0.5:.2g}" in repr(fit)


@pytest.mark.parametrize("rtol", [1e-3, 1e-4])
def test_coarse_adaptive_steps_do_not_spoil_the_derivatives(rtol):
    observed = noisy()[::4]
    fit = fv.fit(decay(), observed, FREE, rtol=rtol)
    best, covariance = curve_fit(curve, observed.t, observed.c, [1, 1])
    np.testing.assert_allclose(values(fit.parameters), best, rtol=5 * rtol)
    np.testing.assert_allclose(values(fit.stderr), np.diag(covariance) ** 0.5, rtol=0.03)


def test_observations_may_be_unsorted_repeated_and_gappy(tmp_path):
    rows = pd.concat([noisy(0), noisy(1)[5:]]).sample(frac=1, random_state=0)
    rows.iloc[[3, 8], 1] = np.nan
    best, _ = curve_fit(curve, *rows.dropna().T.values, [1, 1])
    saved = rows.rename(columns={"t": "Time (h)", "c": " C "}).assign(operator="Zoë", T=20)
    path = tmp_path / "oxygen.csv"
    path.write_text("Run 4\n" + saved.to_csv(index=False, sep=";", decimal=","), "cp1252")
    dataset = rows.set_index("t").pipe(
        lambda f: xr.Dataset({"c": ("t", f.c)}, {"t": f.index.values})
    )
    for observed in (rows, rows.set_index("t"), dataset, path):
        fit = fv.fit(decay(), observed, FREE)
        np.testing.assert_allclose(values(fit.parameters), best, rtol=2e-5)
        assert "c: 33 observations" in fit.message
    assert "Not used" in fit.message and "operator" in fit.message


@pytest.mark.parametrize("scale", [1e-9, 1e24])
@pytest.mark.parametrize(("start", "upper"), [(0, 10), (0, np.inf), (1e-6, np.inf), (10, 10)])
def test_any_scale_from_any_start(scale, start, upper):
    problem = decay(rate=start * scale, c0=start / scale, unit=scale)
    observed = exact().assign(c=curve(TIMES) / scale)[::3]
    fit = fv.fit(problem, observed, {"rate": (0, upper * scale), "c0": (0, upper / scale)})
    assert fit.success
    np.testing.assert_allclose(values(fit.parameters), [1.5 * scale, 3 / scale], rtol=3e-5)


@pytest.mark.parametrize("start", [100, 200, 500])
def test_a_start_where_the_curve_has_already_died_out(start):
    fit = fv.fit(decay(start, 3), exact()[:5], {"rate": (0, start)})
    assert fit.success
    assert fit.parameters["rate"] == pytest.approx(1.5, rel=2e-5)


def test_an_optimum_beyond_a_bound_stops_on_it_and_says_so():
    fit = fv.fit(decay(), exact(), {"rate": (0, 1.2), "c0": (0, 10)})
    shape = curve(TIMES, 1.2, 1)
    assert fit.success
    assert values(fit.parameters) == pytest.approx(
        [1.2, shape @ curve(TIMES) / (shape @ shape)], 1e-5
    )
    assert "rate is on its upper bound" in fit.message


def test_curves_count_by_their_noise_and_not_by_their_units():
    random = np.random.default_rng(2)
    observed = pd.DataFrame({"t": TIMES})
    observed["c"] = 1e9 * (curve(TIMES) + random.normal(0, 0.3, TIMES.size))
    observed["total"] = curve(TIMES, c0=1) + random.normal(0, 0.002, TIMES.size)
    fit = fv.fit(decay(c0=3e9), observed, {"rate": (0, 10)})
    best, covariance = curve_fit(lambda t, rate: curve(t, rate, 1), TIMES, observed.total, [1])
    assert fit.stderr["rate"] == pytest.approx(covariance[0, 0] ** 0.5, rel=0.01)
    assert fit.parameters["rate"] == pytest.approx(best[0], abs=0.05 * fit.stderr["rate"])


def failing_above(limit):
    return lambda c, rate: -rate * c if rate < limit else np.nan


@pytest.mark.parametrize("start", [0.2, 1.5199, 5])
def test_failed_runs_do_not_end_the_fit(start):
    fit = fv.fit(decay(start, 3, ode=failing_above(1.52)), exact(), {"rate": (0, 10)})
    assert fit.success
    assert fit.parameters["rate"] == pytest.approx(1.5, rel=2e-5)
    assert start < 1 or "failed" in fit.message


def test_an_optimum_among_failing_runs_is_no_success():
    with pytest.warns(UserWarning, match="where the model cannot be run"):
        fit = fv.fit(decay(0.5, 3, ode=failing_above(1)), exact(), {"rate": (0, 10)})
    assert not fit.success
    assert fit.parameters["rate"] == pytest.approx(1, rel=1e-4)


def test_a_model_that_never_runs_raises_its_own_error():
    with pytest.raises(fv.ModelError, match="'c' is nan"):
        fv.fit(decay(ode=failing_above(-1)), exact(), FREE)


def test_a_failure_after_the_last_observation_does_not_lose_the_fit():
    problem = decay(c0=3, ode=lambda c, rate, t: -rate * c if t < 3 else np.nan)
    with pytest.warns(UserWarning, match="ends early"):
        fit = fv.fit(problem.replace(times=[0, 4]), exact(), {"rate": (0, 10)})
    assert fit.parameters["rate"] == pytest.approx(1.5, rel=2e-5)
    assert fit.result.t[-1] == 2


def test_parameters_that_act_only_together_are_named():
    with pytest.warns(UserWarning, match="'rate' and 'unit' cannot be told apart"):
        fit = fv.fit(decay(), noisy(), {**FREE, "unit": (0.1, 10)})
    best, covariance = curve_fit(curve, TIMES, noisy().c, [1, 1])
    assert fit.stderr["rate"] == fit.stderr["unit"] == np.inf
    assert fit.stderr["c0"] == pytest.approx(covariance[1, 1] ** 0.5, rel=1e-3)
    assert fit.parameters["rate"] / fit.parameters["unit"] == pytest.approx(best[0], rel=1e-4)


def test_parameters_that_noise_confounds_are_named():
    t = np.linspace(2, 2.1, 10)
    observed = {"t": t, "c": curve(t) + 0.005 * (-1) ** np.arange(10)}
    with pytest.warns(UserWarning, match="cannot be told apart at this level of noise"):
        fv.fit(decay(), observed, FREE)


def test_a_parameter_with_no_effect_is_named():
    with pytest.warns(UserWarning, match="do not change with 'idle'"):
        fit = fv.fit(decay(), exact(), {**FREE, "idle": (-np.inf, np.inf)})
    assert fit.stderr["idle"] == np.inf
    assert values(fit.parameters) == pytest.approx([1.5, 3, 1], rel=2e-5)
    with pytest.warns(UserWarning, match="no slope"):
        assert not fv.fit(decay(), exact(), {"idle": (0, 2)}).success


def test_as_many_observations_as_parameters_leave_the_errors_unknown():
    with pytest.warns(UserWarning, match="errors are unknown"):
        fit = fv.fit(decay(), {"t": [0], "c": [3]}, {"c0": (0, 10)})
    assert (fit.parameters["c0"], fit.stderr["c0"]) == pytest.approx((3, np.inf))


def drift():
    """A Gaussian of width 0.5 whose centre is at start + speed y t."""
    model = fv.Model({"x": lambda speed, y: speed * y}, parameters={"speed": 1.0, "start": 2.5})
    grid = fv.Grid(x=fv.Axis(0, 10, 100, long_name="cost in $ or $k"), y=fv.Axis(0.5, 2.5, 2))
    return fv.Problem(
        model, grid, initial=lambda x, start: np.exp(-2 * (x - start) ** 2), times=[0, 1]
    )


def drifted(edges, t):
    t, y = np.array(t), np.array([1.0, 2.0])
    below = norm.cdf(edges[:, None], 3 + 1.3 * y * t[:, None, None], 0.5) * np.sqrt(np.pi / 2)
    coordinates = {"t": t, "x": (edges[1:] + edges[:-1]) / 2, "y": y}
    u = np.diff(below, axis=1) / np.diff(edges)[:, None]
    return xr.Dataset({"u": (("t", "x", "y"), u)}, coordinates)


DRIFT = {"speed": (0, 2), "start": (1, 5)}


def test_a_distribution_with_gaps_in_any_order_from_a_file(tmp_path):
    observed = drifted(np.linspace(0, 10, 101), [1.5, 0.5]).transpose("y", "t", "x")
    observed.u[0, 1, 30:40] = np.nan
    observed.to_netcdf(tmp_path / "seen.nc")
    fit = fv.fit(drift(), tmp_path / "seen.nc", DRIFT, scheme="weno5")
    assert values(fit.parameters) == pytest.approx([1.3, 3], rel=1e-4)
    figure = fit.plot()
    figure.savefig(tmp_path / "fit.png")
    assert figure.axes[0].get_xlabel() == r"cost in \$ or \$k"
    dots, line = figure.axes[0].lines[-2:]
    np.testing.assert_allclose(dots.get_ydata(), line.get_ydata(), atol=2e-3)


def test_a_marginal_on_its_own_bins_at_one_time():
    edges = np.array([0, 2, 3, 3.5, 4, 5, 5.5, 7, 10])
    observed = drifted(edges, [1.0]).sum("y").isel(t=0)
    with pytest.raises(fv.DataError, match="'x_width'"):
        fv.fit(drift(), observed, DRIFT)
    observed = observed.assign_coords(x_width=("x", np.diff(edges)))
    fit = fv.fit(drift(), observed.u, DRIFT, scheme="weno5")
    assert values(fit.parameters) == pytest.approx([1.3, 3], rel=2e-4)


def test_the_errors_from_a_histogram_allow_for_its_empty_tails():
    rows = 2000
    sample = {"x": np.random.default_rng(0).normal(3, 0.5, rows)}
    u = fv.from_samples(sample, fv.Grid(x=drift().grid["x"]), method="histogram")
    observed = (u * np.sqrt(2 * np.pi) / rows).assign_coords(t=0)
    fit = fv.fit(drift(), observed, {"start": (1, 5)})
    # Least squares on a Gaussian's density has (4/3)^(3/2) of the sample mean's variance.
    assert fit.stderr["start"] == pytest.approx((4 / 3) ** 0.75 * 0.5 / rows**0.5, rel=0.3)


def test_trial_runs_warn_of_nothing_and_the_final_run_once():
    with pytest.warns(fv.DomainWarning) as caught:
        fv.fit(drift(), drifted(np.linspace(0, 10, 101), [2.5]), {"speed": (0, 2)})
    assert len(caught) == 1


def test_nothing_is_compiled_after_the_first_run():
    from numba.core import event

    problem = decay(ode=lambda c, rate: -c * rate)
    fv.solve(problem)
    with event.install_recorder("numba:compile") as recorder:
        fv.fit(problem, noisy(), FREE)
    assert not recorder.buffer


@pytest.mark.parametrize("keep", [None, ["total"]])
def test_the_plot_shows_the_data_and_the_model(keep):
    dots, line = fv.fit(decay(), noisy(), FREE, keep=keep).plot().axes[0].lines
    np.testing.assert_array_equal(dots.get_xydata(), noisy())
    np.testing.assert_allclose(line.get_ydata(), curve(line.get_xdata()), atol=0.03)


def test_progress_shows_on_request_only(capsys):
    fv.fit(decay(), exact(), FREE)
    assert not capsys.readouterr().err
    fv.fit(decay(), exact(), FREE, progress=True)
    assert "least misfit" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("parameters", "options", "message"),
    [
        ({"rat": (0, 1)}, {}, "Did you mean 'rate'"),
        (["rate"], {}, "Give the bounds"),
        ({"rate": 3}, {}, "lower < upper"),
        ({"rate": (2, 0)}, {}, "lower < upper"),
        ({"rate": (2, 3)}, {}, "'rate', 1, which lies outside"),
        (FREE, {"until": lambda c: c - 1}, "'until'"),
        (FREE, {"out": "fit.nc"}, "to_netcdf"),
        (FREE, {"keep": ["cc"]}, "Did you mean 'c'"),
        (FREE, {"scheme": "weno"}, "weno5"),
        (FREE, {"rtol": "fine"}, "rtol"),
    ],
)
def test_wrong_arguments(parameters, options, message):
    with pytest.raises(fv.ModelError, match=message):
        fv.fit(decay(), exact(), parameters, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day,c\n1,2\n", "seen.csv has no column 't'"),
        ("t,cc\n1,2\n", "seen.csv has 't', 'cc'.*Did you mean 'c'"),
        ("t,c\n1,2\n,3\n", "seen.csv, row 3, column 't': the value is missing"),
        ("t,c\n1,2\n2,low\n", "seen.csv, row 3, column 'c': 'low' is not"),
        ("t,c\n1,2\n-1,3\n", "seen.csv, row 3, column 't': t = -1 is before"),
        ("t,c\n1,2\n2,\n", "2 free parameters, but only 1"),
    ],
)
def test_wrong_tables(tmp_path, text, message):
    (tmp_path / "seen.csv").write_text(text)
    with pytest.raises(fv.DataError, match=message):
        fv.fit(decay(), tmp_path / "seen.csv", FREE)


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        (xr.Dataset({"c": ("day", [1, 2])}), "no coordinate 't'"),
        (xr.Dataset({"c": ("t", [1, np.inf])}, {"t": [1, 2]}), "infinite"),
        (xr.Dataset({"u": (("t", "z"), [[1, 2]])}, {"t": [1]}), "one or more of x"),
    ],
)
def test_wrong_datasets(observed, message):
    with pytest.raises(fv.DataError, match=message):
        fv.fit(decay(), observed, FREE)
