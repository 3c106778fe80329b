"""Files under the rules of Windows and macOS, as far as Linux can imitate them."""

import errno
import gc
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import xarray as xr
from saved_runs import add, density, made_up, problem

import fvphase as fv
from fvphase.results import disk, growing_file, open_files
from fvphase.results.dataset import variable_names
from fvphase.results.netcdf import open_result
from fvphase.results.store import open_store

pytestmark = pytest.mark.linux
fcntl = pytest.importorskip("fcntl")
SMALL = problem()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.nc"


def denied(*arguments, **keywords):
    raise PermissionError(errno.EACCES, "Access is denied")


def locking(descriptor, mode, count):
    """msvcrt's. A lock on data would keep readers out."""
    assert os.lseek(descriptor, 0, os.SEEK_CUR) > 10**12
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        denied()


@pytest.fixture
def windows(monkeypatch):
    """An open file is neither renamed, replaced nor removed, and locks come from msvcrt."""

    def unless_open(call):
        def guarded(*paths, **keywords):
            held = {file.path for file in psutil.Process().open_files()}
            return (denied if held & set(map(str, paths)) else call)(*paths, **keywords)

        return guarded

    for name in ("replace", "unlink"):
        monkeypatch.setattr(Path, name, unless_open(getattr(Path, name)))
    for module in (disk, growing_file):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    msvcrt = SimpleNamespace(locking=locking, LK_NBLCK=fcntl.LOCK_EX, LK_UNLCK=fcntl.LOCK_UN)
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setattr(open_files, "PAUSES", (0,))


def test_earlier_results_outlive_new_runs_and_leave_nothing_behind(windows, path):
    results = [made_up(SMALL, path, times=[0]), open_result(path)]
    results += [made_up(SMALL, path, times=[t]) for t in (1, 2)]
    for t, result in zip([0, 0, 1, 2], results, strict=True):
        np.testing.assert_array_equal(result.u[0], density(SMALL, t))
    results[0].close()
    del results, result
    gc.collect()
    assert os.listdir(path.parent) == [path.name]


def test_another_program_is_blamed_and_not_the_disk(windows, path):
    first = made_up(SMALL, path, times=[0])
    store = open_store(SMALL, variable_names(SMALL), {}, path)
    with path.open("rb"), pytest.raises(fv.DataError, match=r"Nothing there.*another program"):
        add(store, SMALL, 1)
    store.finish()
    np.testing.assert_array_equal(first.u[0], density(SMALL, 0))
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("is_copied", [False, True])
def test_a_run_resumes_in_its_own_file(windows, path, is_copied):
    first = made_up(SMALL, None if is_copied else path, times=[0, 0.25])
    if is_copied:
        first.to_netcdf(path)
    joined = made_up(SMALL, path, times=SMALL.times[2:], saved=open_result(path))
    xr.testing.assert_identical(joined, made_up(SMALL))


def test_a_second_sweep_takes_the_path_of_the_first(windows, path):
    still = fv.Problem(
        fv.Model(parameters={"k": 1}),
        fv.Grid(x=fv.Axis(0, 1, 2)),
        initial=lambda k: k,
        times=[0, 1],
    )
    first, second = (fv.sweep(still, {"k": [k]}, out=path) for k in (2, 3))
    assert (first.u.values.max(), second.u.values.max()) == (2, 3)


def test_two_runs_cannot_write_one_file(windows, path):
    first = open_store(SMALL, variable_names(SMALL), {}, path)
    add(first, SMALL, 0)
    for saved in (None, open_result(path)):
        with pytest.raises(fv.DataError, match="in use by another run"):
            made_up(SMALL, path, saved=saved)
    first.finish()
    assert made_up(SMALL, path).sizes["t"] == 5


def test_a_denied_folder_is_tried_once(path, monkeypatch):
    tries = []
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", lambda *arguments: denied(tries.append(arguments)))
        with pytest.raises(fv.DataError, match="Access is denied"):
            disk.check_writable(path)
    assert len(tries) == 1


@pytest.mark.parametrize("is_supported", [True, False])
def test_macos_flushes_the_drive(path, monkeypatch, is_supported):
    calls = []

    def control(descriptor, command):
        calls.append(command)
        if not is_supported:
            raise OSError(errno.ENOTSUP, "Operation not supported")

    monkeypatch.setattr(disk, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", "full", raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("plain"))
    made_up(SMALL, path, times=[0])
    assert set(calls) == ({"full"} if is_supported else {"full", "plain"})
