import os
import pickle

import numpy as np
import pytest
import xarray as xr
from saved_runs import density, made_up, problem

import fvphase as fv
from fvphase.results.netcdf import open_result

SMALL = problem()
FLAVOURS = ["NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_64BIT", "NETCDF3_CLASSIC"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.nc"


@pytest.mark.parametrize("flavour", FLAVOURS)
@pytest.mark.parametrize("lazy", [False, True])
def test_any_result_goes_through_to_netcdf(tmp_path, path, flavour, lazy):
    made_up(SMALL, tmp_path / "first.nc" if lazy else None).to_netcdf(path, format=flavour)
    xr.testing.assert_identical(open_result(path), made_up(SMALL))


def test_a_packed_file_is_unpacked(path):
    packing = {"dtype": "int16", "scale_factor": 1 / 32, "_FillValue": -1, "zlib": True}
    made_up(SMALL).to_netcdf(path, encoding={"u": packing})
    xr.testing.assert_identical(open_result(path), made_up(SMALL))


def test_coordinates_follow_cf(path):
    made_up(SMALL, path)
    with xr.open_dataset(path, decode_cf=False) as raw:
        assert raw.attrs["Conventions"] == "CF-1.11"
        assert raw.attrs["format_version"] == 1
        assert raw.n.attrs == {"long_name": "n", "units": "µm", "bounds": "n_bounds"}
        assert raw.n_bounds.values[0].tolist() == [1, 1.125]
        assert raw.u.attrs["coordinates"] == "n_width β_width"
        assert raw.encoding["unlimited_dims"] == {"t"}


@pytest.mark.parametrize(
    "index",
    [
        {"t": -1},
        {"t": slice(None, None, -2), "n": slice(None, None, -1)},
        {"t": [3, -5, 3], "β": -1},
        {"n": slice(5, 5)},
        {"n": []},
        {"t": 1, "n": 2, "β": 0},
        {"n": xr.DataArray([1, 7], dims="p"), "β": xr.DataArray([2, 0], dims="p")},
    ],
)
def test_a_lazy_result_is_indexed_like_any_other(path, index):
    xr.testing.assert_identical(made_up(SMALL, path).u.isel(index), made_up(SMALL).u.isel(index))


def test_a_lazy_result_can_be_copied_pickled_closed_and_edited(path):
    result, expected = made_up(SMALL, path), made_up(SMALL)
    copies = [result.copy(deep=True), pickle.loads(pickle.dumps(result))]
    result.close()
    copies.append(result.chunk(t=2).compute())
    result.u[0] = -1
    assert (result.u[0] == -1).all()
    for other in [*copies, open_result(path)]:
        xr.testing.assert_identical(other.compute(), expected)


@pytest.mark.posix
def test_an_earlier_result_outlives_a_new_run_to_its_path(path):
    first = made_up(SMALL, path, times=[0, 1])
    second = made_up(SMALL, path, times=[2, 3])
    np.testing.assert_array_equal(first.u[1], density(SMALL, 1))
    np.testing.assert_array_equal(second.u[1], density(SMALL, 3))
    os.remove(path)
    np.testing.assert_array_equal(first.u[0], density(SMALL, 0))


@pytest.mark.parametrize("how", ["closed", "overwritten in place", "removed", "emptied"])
def test_an_earlier_result_never_shows_another_run(path, how):
    first = made_up(SMALL, path, times=[0, 1])
    if how == "closed":
        first.close()
        made_up(SMALL, path, times=[2, 3])
    elif how == "removed":
        first.close()
        path.unlink()
    elif how == "emptied":
        path.write_bytes(b"")
    else:
        made_up(SMALL, path.with_name("other.nc"), times=[2, 3, 4])
        path.write_bytes(path.with_name("other.nc").read_bytes())
    with pytest.raises(fv.DataError, match="overwritten or removed"):
        first.u.load()


def test_a_result_is_saved_over_its_own_file_only_once_it_is_loaded(path):
    with pytest.raises(fv.DataError, match=r"result\.load\(\)"):
        (kept := made_up(SMALL, path)).to_netcdf(path)
    made_up(SMALL, path).load().to_netcdf(path)
    xr.testing.assert_identical(open_result(path), made_up(SMALL))
    kept.close()


def test_more_results_than_open_files(tmp_path):
    with xr.set_options(file_cache_maxsize=2):
        results = [made_up(SMALL, tmp_path / f"{t}.nc", times=[t]) for t in range(5)]
        for t, result in enumerate(results):
            np.testing.assert_array_equal(result.u[0], density(SMALL, t))


def test_a_newer_format_is_refused(path):
    made_up(SMALL).assign_attrs(format_version=3).to_netcdf(path)
    with pytest.raises(fv.DataError, match=r"run\.nc has format_version 3.*Upgrade"):
        open_result(path)


def test_foreign_files_are_refused(path):
    with pytest.raises(fv.DataError, match=r"run\.nc does not exist"):
        open_result(path)
    with pytest.raises(fv.DataError, match="is not a file"):
        open_result(path.parent)
    for text in ("", "t,c\n0,1\n"):
        path.write_text(text)
        with pytest.raises(fv.DataError, match="cannot be read as a NetCDF file"):
            open_result(path)
    xr.Dataset({"u": ("t", [1.0])}, attrs={"format_version": 1}).to_netcdf(path)
    with pytest.raises(fv.DataError, match="not a result of fvphase"):
        open_result(path)


@pytest.mark.parametrize("flavour", [None, *FLAVOURS])
def test_a_file_that_is_cut_short_is_refused(path, flavour):
    if flavour:
        made_up(SMALL).to_netcdf(path, format=flavour)
    else:
        made_up(SMALL, path).close()
    whole = path.read_bytes()
    for size in (len(whole) - 8, len(whole) // 2, 100):
        cut = path.with_name(f"{size}.nc")
        cut.write_bytes(whole[:size])
        with pytest.raises(fv.DataError, match=f"{size}.nc"):
            open_result(cut)
