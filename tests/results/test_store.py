import os
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import xarray as xr
from saved_runs import add, density, disk_full_at, made_up, problem

import fvphase as fv
from fvphase.results.dataset import variable_names
from fvphase.results.disk import check_writable
from fvphase.results.netcdf import open_result
from fvphase.results.store import open_store

SMALL = problem()
NAMES = variable_names(SMALL)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "résultat 実行.nc"


@pytest.fixture(params=["memory", "disk"])
def out(request, path):
    return path if request.param == "disk" else None


def test_outputs_come_back_as_they_went_in(out):
    result = made_up(SMALL, out, times=[0, 0.25, 0.3])
    assert list(result.data_vars) == list(NAMES)
    assert result.t.values.tolist() == [0, 0.25, 0.3]
    assert result.c.values.tolist() == [1, 1.25, 1.3]
    np.testing.assert_array_equal(result.u, [density(SMALL, t) for t in (0, 0.25, 0.3)])
    assert (result.attrs["steps"], result.attrs["parameter_γ"]) == (30, 0.4)


@pytest.mark.parametrize("names", [NAMES, ("u",), ("c", "total")])
@pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
def test_other_readers_find_the_result_in_the_file(path, names, engine):
    if engine == "scipy":  # it reads names as Latin-1
        small = fv.Problem(
            fv.Model({"x": 1}, odes={"c": 0}),
            fv.Grid(x=fv.Axis(0, 1, 7)),
            initial={"u": 1, "c": 1},
            times=[0, 1],
        )
        names = tuple(name for name in names if name != "N")
    else:
        small = SMALL
    made_up(small, path, names=names)
    with xr.open_dataset(path, engine=engine) as plain:
        xr.testing.assert_identical(plain, made_up(small, names=names))


@pytest.mark.parametrize("units", ["days", "seconds", "days since infection", "µg·l⁻¹", ""])
def test_an_axis_stays_numbers_whatever_its_units(out, tmp_path, units):
    grid = fv.Grid(n=fv.Axis(1, 6, 5, units=units, long_name="âge"), β=SMALL.grid["β"])
    result = made_up(SMALL.replace(grid=grid), out)
    result.to_netcdf(tmp_path / "copy.nc")
    for written in filter(None, [out, tmp_path / "copy.nc"]):
        with xr.open_dataset(written) as plain:
            assert plain.n.values.tolist() == [1.5, 2.5, 3.5, 4.5, 5.5]
            assert plain.n.attrs.get("units", "") == units.replace("since", "after")
            xr.testing.assert_identical(plain, result)


def test_a_run_without_outputs_gives_an_empty_result(out, tmp_path):
    result = made_up(SMALL, out, times=[])
    assert result.u.shape == (0, 40, 3)
    assert os.listdir(tmp_path) == []
    result.to_netcdf(tmp_path / "empty.nc")
    assert open_result(tmp_path / "empty.nc").u.shape == (0, 40, 3)


def test_an_output_that_breaks_off_is_not_kept(out):
    def pieces():
        yield (slice(0, 20), slice(0, 3)), np.ones((20, 3))
        raise KeyboardInterrupt

    store = open_store(SMALL, NAMES, {"scheme": "muscl", "cfl": 0.5}, out)
    add(store, SMALL, 0)
    with pytest.raises(KeyboardInterrupt):
        store.add(0.25, dict.fromkeys(NAMES, 1.0), pieces(), 5)
    xr.testing.assert_identical(store.finish(), made_up(SMALL, times=[0]))


@pytest.mark.posix
def test_an_existing_file_stays_until_the_first_output_is_whole(path):
    path.write_text("precious")
    path.chmod(0o640)
    store = open_store(SMALL, NAMES, {}, path)
    assert path.read_text() == "precious"
    add(store, SMALL, 0)
    assert open_result(path).sizes["t"] == 1
    assert path.stat().st_mode & 0o777 == 0o640
    store.finish()
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.posix
def test_a_link_is_written_through(path):
    link = path.with_name("link.nc")
    link.symlink_to(path)
    made_up(SMALL, link)
    assert link.is_symlink()
    assert open_result(path).sizes["t"] == 5


@pytest.mark.posix
def test_a_full_disk_at_any_byte_keeps_every_whole_output(path):
    whole = made_up(SMALL, path).load()
    size, record = path.stat().st_size, 8 * (120 + 7)
    for room in range(0, size, 397):
        path.write_text("precious")
        store = None
        with disk_full_at(room), pytest.raises(fv.DataError, match="Free some space"):
            store = open_store(SMALL, NAMES, {"scheme": "muscl", "cfl": 0.5}, path)
            for t in SMALL.times:
                add(store, SMALL, t)
        partial = store and store.finish()
        finished = 5 + (room - size) // record
        if finished > 0:
            xr.testing.assert_equal(partial, whole.isel(t=slice(finished)))
            assert partial.attrs["steps"] == 25 * (finished - 1)
            assert path.stat().st_size == size - (5 - finished) * record
        else:
            assert path.read_text() == "precious"
        assert os.listdir(path.parent) == [path.name]


@pytest.mark.posix
def test_the_density_is_used_up_even_when_writing_fails(path):
    store = open_store(SMALL, NAMES, {}, path)
    pieces = iter([((slice(k, k + 1), slice(0, 3)), np.ones((1, 3))) for k in range(40)])
    with disk_full_at(0), pytest.raises(fv.DataError):
        store.add(0, dict.fromkeys(NAMES, 1.0), pieces, 0)
    assert list(pieces) == []
    store.finish()


def test_saved_outputs_come_first(out, tmp_path):
    for source in (None, tmp_path / "first.nc"):
        saved = made_up(SMALL, source, times=[0, 0.25])
        joined = made_up(SMALL, out, times=SMALL.times[2:], saved=saved)
        xr.testing.assert_identical(joined, made_up(SMALL))


def test_a_file_is_extended_in_place(path):
    saved = made_up(SMALL, path, times=[0, 0.25])
    before = path.stat()
    joined = made_up(SMALL, path, times=SMALL.times[2:], saved=saved)
    assert os.path.samestat(before, path.stat())
    xr.testing.assert_identical(joined, made_up(SMALL))
    xr.testing.assert_identical(saved, made_up(SMALL, times=[0, 0.25]))


@pytest.mark.parametrize(
    "edit",
    [
        lambda saved: saved.isel(t=[0, 1]),
        lambda saved: saved.assign(u=saved.u / 2),
        lambda saved: saved.assign(c=saved.c.where(saved.t > 0, 7)),
    ],
)
def test_an_edited_result_is_not_taken_for_its_file(path, edit):
    saved = edit(made_up(SMALL, path, times=[0, 0.25, 0.5]))
    joined = made_up(SMALL, path, times=[1], saved=saved)
    xr.testing.assert_equal(joined.isel(t=slice(-1)), saved)


def test_a_failed_copy_leaves_the_file_that_it_came_from(path):
    made_up(SMALL).to_netcdf(path)
    before = path.read_bytes()
    with disk_full_at(6000), pytest.raises(fv.DataError, match="Nothing there was changed"):
        made_up(SMALL, path, times=[2], saved=open_result(path))
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


def test_two_runs_cannot_write_one_file(path):
    first = open_store(SMALL, NAMES, {}, path)
    add(first, SMALL, 0)
    for saved in (None, open_result(path)):
        with pytest.raises(fv.DataError, match="in use by another run"):
            open_store(SMALL, NAMES, {}, path, saved)
    assert first.finish().sizes["t"] == 1


def test_threads_write_their_own_files(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda k: made_up(SMALL, tmp_path / f"{k}.nc", [k]).load(), range(16))
    for k, result in enumerate(results):
        np.testing.assert_array_equal(result.u[0], density(SMALL, k))


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_holds_u_once_and_a_file_needs_none(path):
    large = problem(cells=(1000, 100), times=range(40))
    record = 8 * 100_000
    made_up(SMALL, path)  # imports
    assert peak_bytes(lambda: made_up(large)) < (40 + 4) * record
    assert peak_bytes(lambda: made_up(large, path)) < 5 * record
    other = path.with_name("copy.nc")
    assert peak_bytes(lambda: made_up(large, other, [], open_result(path))) < 5 * record


@pytest.mark.linux
def test_a_result_that_cannot_fit_is_refused_under_a_cap_on_memory():
    import resource

    large = problem(cells=(1000, 1000), times=range(250))
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9, before[1]))
    try:
        with pytest.raises(fv.ModelError, match=r"250 outputs.*2\.0 GB.*out="):
            open_store(large, NAMES, {}, None)
        open_store(large, ("c",), {}, None)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("missing/run.nc", "missing does not exist"),
        (".", "is a folder"),
        ("new/", "is a folder"),
        ("pipe", "not an ordinary file"),
        ("x" * 300, "too long"),
    ],
)
@pytest.mark.posix
def test_a_path_that_cannot_be_written_is_refused(tmp_path, name, message):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(fv.DataError, match=message):
        check_writable(f"{tmp_path}/{name}")
    assert os.listdir(tmp_path) == ["pipe"]


@pytest.mark.parametrize("value", [3, True, "", b"run.nc"])
def test_what_is_not_a_path_is_refused(value):
    with pytest.raises(fv.DataError, match="is not the path of a file"):
        check_writable(value)


@pytest.mark.linux
def test_read_only_folders_and_files_are_refused(tmp_path, monkeypatch):
    (tmp_path / "old.nc").touch(0o444)
    tmp_path.chmod(0o555)
    user = os.getuid()
    # Root may write anywhere, so it acts as another user, for whom the parents may be closed.
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os.path, "realpath", str)
    os.setresuid(user or 65534, user or 65534, user)
    try:
        with pytest.raises(fv.DataError, match=r"Permission denied.*not read-only"):
            check_writable("new.nc")
        with pytest.raises(fv.DataError, match="the file is read-only"):
            check_writable("old.nc")
    finally:
        os.setresuid(user, user, user)
        tmp_path.chmod(0o755)


@pytest.mark.posix
def test_the_home_folder_is_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert check_writable("~/run.nc") == tmp_path / "run.nc"
    assert os.listdir(tmp_path) == []
