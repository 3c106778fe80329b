"""Sweeps on worker processes, which have fvphase but none of the user's files."""

import os
import runpy
import subprocess
import sys
import threading

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import fvphase as fv

MODEL = """
import numpy as np
import fvphase as fv
import rates_beside_the_model as rates
from folder_beside_the_model.shapes import bump

problem = fv.Problem(
    fv.Model({"x": lambda v: rates.doubled(v)}, parameters={"v": 1}),
    fv.Grid(x=fv.Axis(0, 8, 200)),
    initial=bump,
    times=[0, 1],
)
"""
SHAPES = """
from functools import cache
import numpy as np

@cache
def fibonacci(k):
    return k if k < 2 else fibonacci(k - 1) + fibonacci(k - 2)

def bump(x):
    return np.exp(-((x - fibonacci(3)) ** 2) / 0.2)
"""


@pytest.fixture(scope="module")
def client():
    # Even with no dashboard, the scheduler would take port 8787, or warn that it is in use.
    any_port = {"dashboard_address": "127.0.0.1:0"}
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": any_port}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture
def model_file(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "rates_beside_the_model.py").write_text(
        "import numba\n@numba.njit\ndef doubled(v):\n    return 2 * v\n"
    )
    (tmp_path / "folder_beside_the_model").mkdir()
    (tmp_path / "folder_beside_the_model" / "shapes.py").write_text(SHAPES)
    return tmp_path / "model.py"


def drift(initial=lambda x: np.exp(-((x - 2) ** 2) / 0.2)):
    model = fv.Model({"x": lambda v: 3 * v}, parameters={"v": 1})
    return fv.Problem(model, fv.Grid(x=fv.Axis(0, 8, 200)), initial=initial, times=[0, 1])


def test_the_users_modules_travel(client, model_file, monkeypatch):
    monkeypatch.syspath_prepend(model_file.parent)
    problem = runpy.run_path(str(model_file))["problem"]
    result = fv.sweep(problem, {"v": [0.5, 1, 1.5]}, client=client)
    np.testing.assert_allclose(result.fv.mean("x")[:, -1], [3, 4, 5], atol=1e-3)
    xr.testing.assert_equal(result, fv.sweep(problem, {"v": [0.5, 1, 1.5]}))


def test_the_command_uses_a_scheduler(client, model_file):
    address, out = client.scheduler.address, model_file.with_name("out.nc")
    arguments = ["sweep", model_file, "--over", "v=0.5:1.5:3", "--scheduler", address, "-o", out]

    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = executed()
    done = subprocess.run([sys.executable, "-m", "fvphase", *arguments], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert executed() - before >= 3
    np.testing.assert_allclose(xr.load_dataset(out).fv.mean("x")[:, -1], [3, 4, 5], atol=1e-3)


def test_each_worker_compiles_once(client):
    def count_compilations():
        from numba.core import event

        sys.compilations = event.RecordingListener()
        event.register("numba:run_pass", sys.compilations)

    def passes():
        return client.run(lambda: len(sys.compilations.buffer))

    client.run(count_compilations)
    fv.sweep(drift(), {"v": np.linspace(0, 1, 20)}, client=client)
    first = passes()
    fv.sweep(drift(), {"v": np.linspace(0.1, 0.9, 20)}, client=client)
    compiled = [worker for worker in first if first[worker]]
    assert compiled
    assert all(passes()[worker] == first[worker] for worker in compiled)


def test_failures_and_warnings_come_back(client):
    def initial(x, v):
        return np.exp(-((x - 2) ** 2) / 0.2) * {1.0: 1, 2.0: 1}[v]

    with pytest.warns(UserWarning) as caught:
        result = fv.sweep(drift(initial), {"v": [1, 2, 3]}, client=client)
    assert [warning.category for warning in caught] == [fv.DomainWarning, UserWarning]
    assert result.status.values.tolist() == ["done", "done", "failed"]
    assert "KeyError" in result.message.values[2]


def test_what_cannot_travel_is_refused(client):
    lock = threading.Lock()
    with pytest.raises(fv.ModelError, match=r"cannot be sent to the cluster .*lock"):
        fv.sweep(drift(lambda x: lock.locked()), {"v": [1]}, client=client)


def test_a_worker_is_killed_midway(client, tmp_path):
    marker, here = tmp_path / "killed", os.getpid()

    def initial(x, v):
        if v == 0.5 and os.getpid() != here and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), 9)
        return np.exp(-((x - 2) ** 2) / 0.2)

    values = np.linspace(0, 1, 11)
    result = fv.sweep(drift(initial), {"v": values}, client=client, out=tmp_path / "a.nc")
    assert marker.exists()
    np.testing.assert_allclose(result.fv.mean("x")[:, -1], 2 + 3 * values, atol=1e-3)
