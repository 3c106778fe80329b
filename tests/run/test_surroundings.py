"""solve among threads, processes, signals and files that it does not control."""

import gc
import multiprocessing
import signal
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from measures import hump, line_problem
from numba.core import event

import fvphase as fv
from fvphase_models.competition import problem as competition

PROBLEM = line_problem(lambda x, k: k * x, parameters={"k": 0.1}, cells=40_000, times=(0, 0.001))


def final_mean(k):
    return float(fv.solve(PROBLEM.replace(parameters={"k": k}), threads=2).fv.mean("x")[-1])


def forked(processes):
    return multiprocessing.get_context("fork").Pool(processes)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "pool", [ThreadPoolExecutor, pytest.param(forked, marks=pytest.mark.linux)]
)
def test_solving_from_a_pool(pool):
    rates = np.arange(1.0, 7)
    final_mean(0.5)
    with pool(3) as workers:
        means = list(workers.map(final_mean, rates))
    assert means == pytest.approx(0.3 * np.exp(0.001 * rates), rel=1e-8)


def test_new_parameters_grids_and_times_compile_nothing():
    fv.solve(competition.replace(times=[0, 0.001]))
    grid = fv.Grid(beta=fv.Axis(0, 60, 30), n=fv.Axis.geometric(1, 300, 90))
    with event.install_recorder("numba:run_pass") as compilations:
        fv.solve(competition.replace(parameters={"gamma": 0.1}, grid=grid, times=[0, 0.002]))
    assert not compilations.buffer


def test_a_changed_global_is_seen():
    settings = {"speed": 0.1}
    exec("def velocity(x): return speed", settings)
    problem = line_problem(settings["velocity"], cells=200)
    for speed in (0.1, 0.3):
        settings["speed"] = speed
        assert fv.solve(problem).fv.mean("x")[-1] == pytest.approx(0.3 + speed, abs=1e-4)


def test_a_run_holds_few_copies_of_the_grid_and_leaves_nothing_behind():
    grid = fv.Grid(n=fv.Axis(0, 300, 2000), beta=fv.Axis(0, 60, 2000))
    problem = competition.replace(grid=grid, times=[0, 1e-6], initial={"u": lambda n: hump(n / 99)})
    fv.solve(competition.replace(times=[0, 1e-6]), scheme="weno5")
    threads = threading.active_count()
    gc.disable()
    tracemalloc.start()
    try:
        fv.solve(problem, scheme="weno5", keep=["c"])
        left, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert peak < 4.2 * 8 * 2000**2
    assert left < 0.01 * peak
    assert threading.active_count() <= threads


def test_the_result_has_the_stated_layout(tmp_path):
    result = fv.solve(competition)
    assert result.u.dims == ("t", "n", "beta")
    assert list(result.data_vars) == ["u", "N", "c", "total", "inflow", "outflow", "produced"]
    assert (result.scheme, result.limiter, result.format_version) == ("muscl", "koren", 1)
    result.to_netcdf(tmp_path / "result.nc")
    assert xr.load_dataset(tmp_path / "result.nc").u.equals(result.u)


def test_the_progress_bar_shows_when_asked_for(capsys):
    fv.solve(line_problem(0.1), progress=True)
    assert "100%" in capsys.readouterr().err
    fv.solve(line_problem(0.1))
    assert not capsys.readouterr().err


ENDLESS = """
import sys, fvphase as fv
model = fv.Model({"x": lambda a: a}, boundary={"x": "periodic"})
grid = fv.Grid(x=fv.Axis(0, 1, 100_000), a=fv.Axis(0, 1, 4))
problem = fv.Problem(model, grid, initial=1, times=[0, 1e-6])
fv.solve(problem)
try:
    fv.solve(problem.replace(times=[0, 100]), progress=True)
except KeyboardInterrupt:
    print("stopped at", float(fv.solve(problem).total[-1]))
"""


@pytest.mark.posix
def test_ctrl_c_stops_a_run_that_would_take_hours():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], **pipes) as process:
        try:
            while process.stderr.read(1) not in (b"%", b""):
                pass
            process.send_signal(signal.SIGINT)
            output, errors = process.communicate(timeout=60)
            assert output.startswith(b"stopped at "), errors
        finally:
            process.kill()
