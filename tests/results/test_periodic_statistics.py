"""On a periodic axis, statistics follow a cluster across the ends."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import fvphase as fv
from fvphase.results.dataset import PERIODIC_ENDS, build_dataset

LOWER, PERIOD, SPREAD = -1.0, 4.0, 0.2
AXIS = fv.Axis(LOWER, LOWER + PERIOD, 200)
TIMES = np.array([0, 0.9, 1.1, 2.5])
MEANS = [2.0, 2.9, -0.9, 0.5]  # from 2 at speed 1
STD = np.sqrt(SPREAD**2 + 0.02**2 / 12)  # Sheppard's correction for counts at the centres
PROBLEM = fv.Problem(
    fv.Model({"x": lambda v: v}, parameters={"v": 1.0}, boundary={"x": "periodic"}),
    fv.Grid(x=AXIS),
    initial=lambda x: np.exp(-((x - 2) ** 2) / (2 * SPREAD**2)),
    times=TIMES,
)


def result_of(u, axis=AXIS):
    return build_dataset(PROBLEM.replace(grid=fv.Grid(x=axis)), TIMES, {"u": u}, {})


def cluster():
    images = np.add.outer(MEANS, [-PERIOD, 0, PERIOD])[..., None]
    counts = np.diff(stats.norm.cdf(AXIS.edges, images, SPREAD)).sum(axis=1)
    return result_of(counts / AXIS.widths)


def assert_follows(result, tolerance, shift=0):
    np.testing.assert_allclose(result.fv.mean("x"), np.add(MEANS, shift), atol=tolerance)
    np.testing.assert_allclose(result.fv.std("x"), STD, atol=tolerance)


SELECTIONS = {
    "whole": lambda result: result,
    "u alone": lambda result: result[["u"]],
    "through a DataArray": lambda result: (2 * result.u).to_dataset(),
    "reversed": lambda result: result.isel(x=slice(None, None, -1)),
    "rolled": lambda result: result.roll(x=70, roll_coords=True),
    "transposed": lambda result: result.transpose("x", "t", ...),
    "joined": lambda result: xr.concat(
        [result.isel(t=[0]), result.isel(t=[1, 2, 3])], "t", data_vars="minimal"
    ),
}


@pytest.mark.parametrize("name", SELECTIONS)
def test_mean_and_std_follow_a_cluster(name):
    assert_follows(SELECTIONS[name](cluster()), 1e-12)


def test_a_shifted_axis_has_shifted_means():
    result = cluster()
    assert_follows(result.assign_coords(x=result.x.copy(data=result.x.values + 10)), 1e-12, 10)


def test_some_of_the_cells_stay_on_their_circle():
    result = cluster().isel(t=1)
    both_ends = result.where(abs(result.x - 1) > 0.7, drop=True)
    assert both_ends.fv.mean("x") == pytest.approx(2.9, abs=1e-8)
    without_the_seam = result.sel(x=slice(-0.9, 2.9))
    emptied = result.assign(u=result.u.where(abs(result.x - 1) < 1.9, 0))
    assert without_the_seam.fv.std("x") == pytest.approx(emptied.fv.std("x").item(), rel=1e-12)


def test_quantiles_count_from_the_cut():
    levels = [0.1, 0.5, 0.9]
    expected = (stats.norm.ppf(levels)[:, None] * SPREAD + MEANS - LOWER) % PERIOD + LOWER
    np.testing.assert_allclose(cluster().fv.quantile("x", levels), expected, atol=4e-4)


def test_no_cut_has_less_spread():
    random = np.random.default_rng(1)
    axis = fv.Axis.from_edges(np.cumsum(random.uniform(0.1, 1, 13)))
    u, period = random.random((4, 12)) ** 6, np.ptp(axis.edges)
    cuts = [axis.centers + period * (np.arange(12) < k) for k in range(12)]
    least = [min(np.cov(x, aweights=row * axis.widths, ddof=0) for x in cuts) for row in u]
    np.testing.assert_allclose(result_of(u, axis).fv.std("x") ** 2, least, rtol=1e-12)


def test_an_even_density_is_cut_at_the_ends_and_none_has_no_mean():
    result = result_of(np.outer([1, 0.3, 7, 0], np.ones(200)))
    np.testing.assert_allclose(result.fv.mean("x"), [1, 1, 1, np.nan])
    np.testing.assert_allclose(result.fv.quantile("x", 1), [3, 3, 3, np.nan])


def test_files_sweeps_and_ensembles_know_their_circle(tmp_path):
    fv.solve(PROBLEM, out=tmp_path / "run.nc")
    fv.sweep(PROBLEM, {"v": [1.0]}, out=tmp_path / "sweep.nc")
    assert_follows(xr.load_dataset(tmp_path / "run.nc"), 5e-4)
    assert_follows(xr.load_dataset(tmp_path / "sweep.nc").sel(v=1), 5e-4)
    assert_follows(fv.ensemble(PROBLEM), 5e-4)


def test_a_result_without_the_attribute_is_known_by_its_fingerprint():
    result = cluster().assign_attrs(fv.solve(PROBLEM).attrs)
    del result.x.attrs[PERIODIC_ENDS]
    assert_follows(result, 1e-12)
    assert result.sel(x=slice(-1, 2), t=2.5).fv.mean("x") == pytest.approx(0.5, abs=1e-9)
    with pytest.warns(UserWarning, match="'x' is periodic, but .* taken as a line"):
        result.isel(x=slice(3, -3)).fv.mean("x")
