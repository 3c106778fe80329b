import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from saved_runs import disk_full_at, problem

import fvphase as fv
from fvphase.results.netcdf import open_result

WHOLE = problem()
FIRST = problem(times=WHOLE.times[:3])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.nc"


@pytest.fixture(scope="module")
def unbroken():
    return fv.solve(WHOLE)


@pytest.fixture(scope="module")
def saved():
    return fv.solve(FIRST)


def assert_same(found, expected):
    xr.testing.assert_allclose(found, expected, rtol=1e-12, atol=0)
    assert found.t.values.tolist() == expected.t.values.tolist()
    assert found.attrs == expected.attrs


@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "upwind", "cfl": 0.4},
        {"limiter": "minmod", "rtol": 1e-4, "max_step": 0.004},
        {"scheme": "weno5"},
        {"scheme": "remap"},
        {"keep": ["u", "c"]},
    ],
    ids=str,
)
def test_a_resumed_run_equals_an_unbroken_one_with_the_saved_options(path, options):
    whole = problem(boundary={"n": "open"}) if options.get("scheme") == "remap" else WHOLE
    fv.solve(whole.replace(times=FIRST.times), out=path, **options)
    assert_same(fv.resume(whole, path, out=path), fv.solve(whole, **options))


def test_a_file_is_only_changed_when_it_is_given_as_out(path, unbroken):
    fv.solve(FIRST, out=path)
    before, status = path.read_bytes(), path.stat()
    assert_same(fv.resume(WHOLE, path), unbroken)
    assert_same(fv.resume(WHOLE, str(path), out=path.with_name("other.nc")), unbroken)
    assert path.read_bytes() == before
    fv.resume(WHOLE, path, out=path)
    assert os.path.samestat(status, path.stat())
    assert_same(xr.load_dataset(path), unbroken)


@pytest.mark.parametrize("flavour", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_file_from_to_netcdf_is_resumed(path, saved, unbroken, flavour):
    saved.to_netcdf(path, format=flavour)
    with xr.open_dataset(path) as plain:
        assert_same(fv.resume(WHOLE, plain), unbroken)
    assert_same(fv.resume(WHOLE, path, out=path), unbroken)


def test_a_dataset_is_resumed_and_left_as_it_was(saved, unbroken):
    before = saved.copy(deep=True)
    assert_same(fv.resume(WHOLE, saved), unbroken)
    assert_same(fv.resume(problem(times=[0.75, 1]), saved), unbroken)
    assert_same(fv.resume(WHOLE, saved.isel(t=-1)), unbroken.isel(t=slice(2, None)))
    xr.testing.assert_identical(saved, before)


def test_a_finished_run_is_returned_as_it_is(path, unbroken):
    fv.solve(WHOLE, out=path)
    before = path.read_bytes()
    assert_same(fv.resume(WHOLE, path, out=path), unbroken)
    assert_same(fv.resume(FIRST, unbroken), unbroken)
    assert path.read_bytes() == before


def test_a_longer_linspace_repeats_no_output():
    longer = np.linspace(0, 0.5, 6)
    assert longer[3] > 0.3
    result = fv.resume(problem(times=longer), fv.solve(problem(times=np.linspace(0, 0.3, 4))))
    np.testing.assert_allclose(result.t, longer, rtol=1e-15)


def test_given_options_replace_the_saved_ones(path, saved):
    fv.solve(FIRST, out=path, limiter="minmod", cfl=0.3, rtol=1e-5)
    result = fv.resume(WHOLE, path, out=path, scheme="weno5")
    assert (result.attrs["scheme"], result.attrs["rtol"]) == ("weno5", 1e-5)
    assert "limiter" not in result.attrs
    assert result.attrs["cfl"] != 0.3
    assert list(fv.resume(WHOLE, saved, keep="c").data_vars) == ["c"]
    with pytest.raises(fv.ModelError, match="scheme"):
        fv.resume(WHOLE, saved, shceme="weno5")


def spent(c):
    return c - 0.7


def test_until_on_both_sides_of_a_break(unbroken):
    stopped = fv.solve(WHOLE, until=spent)
    assert 0.25 < stopped.t[-1] < 1
    assert_same(fv.resume(WHOLE, fv.solve(problem(times=[0, 0.25])), until=spent), stopped)
    assert_same(fv.resume(WHOLE, stopped, until=spent), stopped)
    onward = fv.resume(WHOLE, stopped)
    assert onward.t.values.tolist() == sorted([*WHOLE.times, stopped.t[-1]])
    np.testing.assert_allclose(onward.c[-1], unbroken.c[-1], rtol=1e-4)


def on_grid(**axes):
    return WHOLE.replace(grid=fv.Grid(**axes))


N, BETA = WHOLE.grid.values()


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (problem(cells=(50, 3)), "axis 'n' had 40 cells from 1 to 6, and now has 50 cells"),
        (on_grid(n=fv.Axis(1, 7, 40), β=BETA), "now has 40 cells from 1 to 7"),
        (on_grid(n=fv.Axis.geometric(1, 6, 40), β=BETA), "had edge 1 at 1.125, and now at 1.04"),
        (on_grid(n=fv.Axis(1, 6, 40, units="mm"), β=BETA), "was in µm, and is now in mm"),
        (on_grid(β=BETA, n=N), "axes were (n, β), and are now (β, n)"),
        (on_grid(n=N, β=BETA, z=BETA), "axes were (n, β), and are now (n, β, z)"),
        (
            WHOLE.replace(parameters={"γ": 0.5}),
            "problem: the parameter 'γ' was 0.4, and is now 0.5.",
        ),
        (problem(parameters={"γ": 0.4, "k": 1}), "'k' was absent, and is now 1.0"),
        (problem(velocity={"n": lambda n, β, c: β * n * c * c}), "the velocity of 'n' gave"),
    ],
)
def test_another_problem_is_refused_and_the_file_is_untouched(path, other, message):
    fv.solve(FIRST, out=path)
    before = path.read_bytes()
    with pytest.raises(fv.DataError, match=r"run\.nc is from another problem") as caught:
        fv.resume(other, path, out=path)
    assert message in str(caught.value)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda saved: saved.drop_vars("u"), "lacks 'u'.*keep="),
        (lambda saved: saved.drop_vars("c"), "lacks 'c'"),
        (lambda saved: saved.drop_attrs(), "not a result of fvphase"),
        (lambda saved: saved.assign_attrs(format_version=3), "Upgrade"),
        (lambda saved: saved.isel(t=[]), "holds no outputs"),
        (lambda saved: saved.isel(t=[1, 0]), "do not increase"),
        (lambda saved: saved.isel(n=slice(30)), "had 30 cells"),
        (lambda saved: saved.assign(u=saved.u.where(saved.n < 5)), "not finite"),
        (lambda saved: saved.transpose("n", "t", ...), "has the dimensions"),
        (lambda saved: saved.u, "is not the path"),
    ],
)
def test_what_cannot_be_resumed_is_refused(saved, edit, message):
    with pytest.raises(fv.DataError, match=message):
        fv.resume(WHOLE, edit(saved))


def test_resuming_loses_nothing_from_the_file(path, saved):
    saved.assign(mine=saved.c * 2).to_netcdf(path)
    with pytest.raises(fv.DataError, match="would lose its 'mine'"):
        fv.resume(WHOLE, path, out=path)
    fv.solve(FIRST, out=path, keep=["u", "c"])
    with pytest.raises(fv.DataError, match="would lose its 'u'"):
        fv.resume(WHOLE, path, out=path, keep=["c"])
    with pytest.raises(fv.DataError, match="keep names 'total'"):
        fv.resume(WHOLE, path, keep=["u", "total"])


@pytest.mark.parametrize(
    "wrong",
    [
        lambda path: fv.solve(WHOLE, out=path, scheme="musl"),
        lambda path: fv.solve(WHOLE.replace(initial=lambda n: np.nan * n), out=path),
        lambda path: fv.solve(problem(velocity={"n": lambda n: None}), out=path),
    ],
)
def test_a_run_that_fails_its_checks_leaves_an_existing_file(path, wrong):
    path.write_text("precious")
    with pytest.raises(fv.ModelError):
        wrong(path)
    assert path.read_text() == "precious"
    assert os.listdir(path.parent) == [path.name]


def test_after_a_full_disk(path, unbroken):
    fv.solve(WHOLE, out=path)
    with (
        disk_full_at(path.stat().st_size - 1500),
        pytest.raises(fv.SolverError, match="Free some space") as caught,
    ):
        fv.solve(WHOLE, out=path)
    xr.testing.assert_equal(caught.value.partial, unbroken.isel(t=slice(3)))
    assert_same(fv.resume(WHOLE, path, out=path), unbroken)


@pytest.mark.filterwarnings("ignore:.*cannot be compiled")
def test_after_a_solver_error(path):
    readings = {"ready": False}

    def supply(t):
        return np.nan if 0.6 < t < 0.7 and not readings["ready"] else 0.3

    patchy = problem(boundary={"n": (fv.Inflow(supply), "open")})
    with pytest.raises(fv.SolverError) as caught:
        fv.solve(patchy, out=path)
    assert xr.load_dataset(path).t.values.tolist() == [0, 0.25, 0.5]
    readings["ready"] = True
    assert_same(fv.resume(patchy, caught.value.partial), fv.solve(patchy))
    assert_same(fv.resume(patchy, path, out=path), fv.solve(patchy))


# Outputs come at every step, so that most of the run is spent in writing them.
LONG = {"cells": (30, 200), "times": np.linspace(0, 1, 400).tolist()}
FORKING_RUNNER = f"""
import os, signal, sys
import fvphase as fv
from saved_runs import problem

long, path = problem(**{LONG}), sys.argv[1]
fv.solve(long.replace(times=long.times[:2]), out=path + ".warm").close()
signal.signal(signal.SIGINT, signal.default_int_handler)
for _ in sys.stdin:
    if not os.fork():
        try:
            print(os.getpid(), flush=True)
            fv.resume(long, path, out=path) if os.path.exists(path) else fv.solve(long, out=path)
        finally:
            os._exit(0)
    os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOWAIT)
    print("ended", flush=True)
    sys.stdin.readline()  # until now the child's id could not pass to another process
    os.wait()
"""


@pytest.mark.linux
def test_a_process_that_is_killed_or_interrupted_at_random_moments(path):
    long = problem(**LONG)
    expected = fv.solve(long)
    record = expected.u[0].nbytes
    chance, counts = random.Random(0), []
    with subprocess.Popen(
        [sys.executable, "-c", FORKING_RUNNER, path],
        cwd=Path(__file__).parent,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as runner:
        for attempt, stop in enumerate([signal.SIGKILL, signal.SIGKILL, signal.SIGINT] * 5):
            print(file=runner.stdin, flush=True)
            child = int(runner.stdout.readline())
            goal = (sum(counts[-1:]) + chance.uniform(2, 15)) * record
            deadline = time.monotonic() + 60
            while attempt and not (path.exists() and path.stat().st_size > goal):
                assert time.monotonic() < deadline
                time.sleep(0.0005)
            time.sleep(chance.uniform(0, 0.003))
            os.kill(child, stop)
            assert runner.stdout.readline() == "ended\n"
            print(file=runner.stdin, flush=True)
            if path.exists():
                found = xr.load_dataset(path)
                counts.append(found.sizes["t"])
                xr.testing.assert_equal(found, expected.isel(t=slice(counts[-1])))
            if counts[-1:] == [400]:
                break
    assert counts == sorted(counts)
    assert len(set(counts)) > 5
    assert_same(fv.resume(long, path, out=path), expected)
    assert_same(open_result(path), expected)
