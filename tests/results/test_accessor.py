import tracemalloc

import netCDF4
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import fvphase as fv
from fvphase.results.dataset import build_dataset
from fvphase.results.statistics import marginals

TIMES = np.array([0.0, 1.0, 2.0])


def result_of(grid, u, times=TIMES):
    problem = fv.Problem(fv.Model({}), grid, initial=0, times=times)
    return build_dataset(problem, times, {} if u is None else {"u": u}, {})


def normal(axis, mean, std):
    return np.diff(stats.norm.cdf(axis.edges, mean, std)) / axis.widths


def drifting(scale=1.0, count=7.0):
    """Normal in n, with mean 10 + t and deviation 1, and normal in a, on stretched cells."""
    n = fv.Axis.geometric(2 * scale, 20 * scale, 400, units="cm", long_name="height")
    a = fv.Axis.from_edges(np.sinh(np.linspace(-2, 2, 41)))
    u = [count * np.outer(normal(n, (10 + t) * scale, scale), normal(a, 0.2, 0.4)) for t in TIMES]
    return result_of(fv.Grid(n=n, a=a), np.array(u))


def test_marginal_integrates_over_the_other_axes():
    result = drifting()
    expected = [7 * normal(fv.Axis.geometric(2, 20, 400), 10 + t, 1) for t in TIMES]
    np.testing.assert_allclose(result.fv.marginal("n"), expected, rtol=1e-12)
    assert result.fv.marginal("n").dims == ("t", "n")
    assert result.fv.marginal("a", "n").dims == ("t", "a", "n")


def test_changing_a_marginal_leaves_the_result_alone():
    result = drifting()
    result.fv.marginal("n", "a").values[:] = 0
    assert result.u.max() > 0


@pytest.mark.parametrize(("scale", "count"), [(1, 7), (1e-9, 1e24), (1e9, 1e-24)])
def test_statistics_of_a_normal_distribution(scale, count):
    result = drifting(scale, count)
    np.testing.assert_allclose(result.fv.mean("n") / scale, 10 + TIMES, rtol=1e-5)
    np.testing.assert_allclose(result.fv.std("n") / scale, 1, rtol=3e-4)
    levels = [0.1, 0.5, 0.975]
    expected = stats.norm.ppf(levels)[:, None] + 10 + TIMES
    np.testing.assert_allclose(result.fv.quantile("n", levels) / scale, expected, rtol=2e-4)


def test_statistics_carry_the_axis_labels():
    result = drifting()
    assert result.fv.mean("n").attrs == {"long_name": "mean of height", "units": "cm"}
    assert result.fv.quantile("n", 0.5).dims == ("t",)
    assert result.fv.quantile("n", [0.5]).dims == ("quantile", "t")


def test_quantiles_span_the_occupied_cells_and_an_empty_grid_gives_nan():
    u = np.array([[0, 1, 0, 1, 0], [0, 0, 0, 0, 0], [np.nan] * 5], dtype=float)
    result = result_of(fv.Grid(x=fv.Axis(0, 5, 5)), u)
    for shown in (result, result.sortby("x", ascending=False)):
        found = shown.fv.quantile("x", [0, 0.25, 0.5, 0.75, 1])
        np.testing.assert_allclose(found[:, 0], [1, 1.5, 2, 3.5, 4])
        assert found[:, 1:].isnull().all()
    np.testing.assert_array_equal(result.fv.mean("x"), [2.5, np.nan, np.nan])
    np.testing.assert_array_equal(result.fv.std("x"), [1, np.nan, np.nan])


def test_selections_and_extra_dimensions():
    result = drifting()
    assert float(result.sel(t=1).fv.mean("n")) == pytest.approx(11, rel=1e-5)
    assert float(result.sel(t=1).fv.quantile("n", 0.5)) == pytest.approx(11, rel=1e-5)
    np.testing.assert_allclose(result.isel(a=20).fv.mean("n"), 10 + TIMES, rtol=1e-5)
    np.testing.assert_allclose(result[["u"]].fv.quantile("n", 0.5), 10 + TIMES, rtol=1e-5)
    both = xr.concat([result, result.assign(u=result.u[::-1].variable)], "k")
    np.testing.assert_allclose(both.fv.mean("n"), [10 + TIMES, 12 - TIMES], rtol=1e-5)


@pytest.mark.parametrize("chunks", [None, {"t": 1}])
def test_a_reopened_file_read_in_small_blocks(tmp_path, monkeypatch, chunks):
    result = drifting()
    result.to_netcdf(tmp_path / "a.nc")
    expected = {axis: result.fv.marginal(axis) for axis in "na"}
    monkeypatch.setattr(marginals, "BLOCK", 3000)
    with xr.open_dataset(tmp_path / "a.nc", chunks=chunks) as reopened:
        for axis in "na":
            xr.testing.assert_allclose(reopened.fv.marginal(axis), expected[axis], rtol=1e-12)


def test_a_large_file_is_never_read_whole(tmp_path):
    grid = fv.Grid(x=fv.Axis(0, 4, 500), y=fv.Axis(0, 1, 500))
    result_of(grid, None, np.arange(100.0)).to_netcdf(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        u = file.createVariable("u", "f8", ("t", "x", "y"))
        for index in range(100):
            u[index] = 1.0
    with xr.open_dataset(tmp_path / "a.nc") as result:
        result.isel(t=[0, 1]).fv.plot()  # so that imports are not counted
        tracemalloc.start()
        mean = result.fv.mean("x")
        result.fv.plot()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < result.u.nbytes / 4
    np.testing.assert_allclose(mean, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.fv.mean("N"), "no axis 'N'. Did you mean 'n'"),
        (lambda r: r.fv.marginal("t"), "no axis 't'"),
        (lambda r: r.fv.marginal("n", "n"), "named twice"),
        (lambda r: r.fv.quantile("n", 50), "q is 50. Give a number from 0 to 1"),
        (lambda r: r.fv.quantile("n", np.nan), "must be finite"),
        (lambda r: r.rename(u="c").fv.std("n"), "no u, only c. Solve again with 'u' in keep"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(fv.ModelError, match=message):
        call(drifting())
