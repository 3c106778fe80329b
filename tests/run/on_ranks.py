"""Runs under mpiexec, for test_mpi.py. Each check prints its name once it has passed."""

import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from mpi4py import MPI

import fvphase as fv
from fvphase.problem.names import LEDGER
from fvphase_models import competition, unlimited

warnings.simplefilter("error", UserWarning)
comm, folder = MPI.COMM_WORLD, Path(sys.argv[1])
GRID = fv.Grid(beta=fv.Axis(0, 60, 23), n=fv.Axis(0, 300, 150))
COUPLED = competition.problem.replace(grid=GRID, times=[0, 0.02, 0.04])
STAGES = fv.Problem(
    fv.Model(
        {"n": {"A": lambda beta: beta}},
        densities=["A", "B"],
        source={"A": lambda A: -9 * A, "B": lambda A: 9 * A},
    ),
    GRID,
    initial={"A": competition.initial, "B": 0},
    times=COUPLED.times,
)


def assert_matches(split, whole):
    for name in whole.data_vars:
        assert (name in split) == (comm.rank == 0 or "t" in whole[name].dims[-1:] or name in LEDGER)
    for name in ("t", *split.data_vars):
        scale = float(abs(whole["total" if "flow" in name else name]).max())
        assert abs(split[name].values - whole[name].values).max() <= 1e-12 * scale, name
    assert split.steps == whole.steps


def results_equal_one_process():
    births = fv.Model(
        {"x": lambda a, W: a - W, "y": lambda P: -P},
        integrals={"P": lambda u, b: b * u},
        windows={"W": fv.Window(x=0.2)},
        source=lambda u, b: -b * u,
        boundary={"x": (fv.Inflow(lambda P: P), "open"), "y": "periodic"},
    )
    cells = {"a": 2, "x": 20, "b": 5, "y": 6}
    grid = fv.Grid(**{name: fv.Axis(0, 1, count) for name, count in cells.items()})
    restocked = fv.Model(
        {"x": lambda a: a},
        boundary={"x": ("closed", fv.Outflow("rate"))},
        source=fv.Point(lambda rate: rate, x=0.3, a=0.5),
        events=[
            fv.Event([0.05], u=lambda x, u: u / 2 if x > 0.42 else u),
            fv.Event(lambda t, rate: t - 0.1 * rate, u=fv.Point(1, b=0.6)),
        ],
    )
    start = np.random.default_rng(0).random(grid.shape)
    sizes = [fv.Aggregation("x", lambda b, M: b * M), fv.Breakage("x", lambda x, b: b * x)]
    drops = fv.Model(source=sizes, integrals={"M": lambda x, u: x * u})
    tanks = fv.Grid(x=fv.Axis.geometric(1e-4, 100, 30), b=fv.Axis(0, 1, 5))
    stiff = fv.Model(
        diffusion={"n": lambda beta: 1e4 * beta},
        source=lambda u, N: -1e-3 * N * u,
        integrals={"N": lambda u: u},
        boundary={"n": "closed"},
    )
    for problem, options in [
        (fv.Problem(drops, tanks, initial=lambda x: np.exp(-x), times=[0, 0.2]), {}),
        (COUPLED, {"threads": 2}),
        (fv.Problem(stiff, GRID, initial=competition.initial, times=[0, 0.01]), {}),
        (COUPLED, {"scheme": "remap"}),
        (COUPLED, {"scheme": "muscl", "accuracy": 1e-3}),
        (COUPLED, {"until": lambda c: c - 0.5}),
        (unlimited.problem, {}),
        (STAGES, {}),
        (STAGES, {"until": lambda t: t - 0.03, "accuracy": 1e-2}),
        (fv.Problem(restocked, grid, initial=start, times=[0, 0.1]), {}),
        (fv.Problem(births, grid, initial=start, times=[0, 0.1]), {}),
    ]:
        assert_matches(fv.solve(problem, comm=comm, **options), fv.solve(problem, **options))


def kernels_are_kept():
    windows = {
        "K": fv.Kernel(lambda x, x_, a, P: a * P * (x_ < x)),
        "W": fv.Window(lambda K: K, x=0.2),
    }
    model = fv.Model(source=lambda K, u: -K * u, integrals={"P": lambda u: u}, windows=windows)
    grid = fv.Grid(x=fv.Axis(0, 1, 12), a=fv.Axis(0, 1, 5))
    problem, keep = fv.Problem(model, grid, initial=1, times=[0, 0.1]), ["u", "K", "W", "P"]
    split = fv.solve(problem, comm=comm, keep=keep)
    assert ("W" in split) == (comm.rank == 0)
    assert_matches(split, fv.solve(problem, keep=keep))


def files_are_written_and_resumed():
    for problem, out in ((COUPLED, folder / "run.nc"), (STAGES, folder / "stages.nc")):
        fv.solve(problem.replace(times=problem.times[:2]), comm=comm, out=out)
        comm.Barrier()
        assert_matches(fv.resume(problem, out, comm=comm, out=out), fv.solve(problem))
        comm.Barrier()
        assert xr.load_dataset(out).sizes["t"] == 3


def no_rank_holds_the_whole_grid():
    grid = fv.Grid(n=fv.Axis(0, 300, 4000), alpha=fv.Axis(0, 60, 3000))
    problem = unlimited.problem.replace(grid=grid, times=[0, 1e-6], initial=lambda n: 300 - n)
    tracemalloc.start()
    fv.solve(problem, comm=comm, out=folder / "large.nc")
    assert tracemalloc.get_traced_memory()[1] < 8 * 12e6 * (1 / comm.size + 0.2)
    tracemalloc.stop()


def errors_on_one_rank_reach_all():
    def failing(a, t, N):
        if a > 0.875 and t > 0.3:
            raise LookupError("no data")
        return 0.01

    def start(a):
        if np.any(a > 0.9):
            raise OSError("no start")
        return 1.0

    def problem(velocity, initial=1.0):
        model = fv.Model({"x": velocity}, integrals={"N": lambda u: u}, boundary={"x": "closed"})
        grid = fv.Grid(x=fv.Axis(0, 1, 20), a=fv.Axis(0, 1, 8))
        return fv.Problem(model, grid, initial=initial, times=[0, 0.2, 1])

    for velocity in (
        lambda a, t: 0.01 * np.sqrt(1.4 - a - t) if a > 0.875 else 0.0,
        lambda a, t, N: 0.01 * np.sqrt(1.4 - a - t) if a > 0.875 else 0 * N,
    ):
        with pytest.raises(fv.SolverError, match=r"is nan at t=0\.4625, a=0\.9375") as caught:
            fv.solve(problem(velocity), comm=comm)
        assert caught.value.partial.sizes["t"] == 2
    with pytest.raises(LookupError, match="no data"):
        fv.solve(problem(failing), comm=comm)
    with pytest.raises(OSError, match="no start"):
        fv.solve(problem(0.1, start), comm=comm)
    with pytest.raises(fv.DataError, match="does not exist"):
        fv.solve(problem(0.1), comm=comm, out=folder / "missing" / "run.nc")


class FailingExchange(MPI.Intracomm):
    calls = 0

    def Allgather(self, *arguments):
        self.calls += 1
        if self.calls == 50:
            raise ConnectionError("a link is down")
        return super().Allgather(*arguments)


def a_failed_exchange_is_raised():
    with pytest.raises(ConnectionError, match="a link is down"):
        fv.solve(COUPLED, comm=FailingExchange(comm))


def a_grid_without_parameter_axes_is_refused():
    problem = fv.Problem(fv.Model({"x": 1}), fv.Grid(x=fv.Axis(0, 1, 9)), initial=1, times=[0, 1])
    with pytest.raises(fv.ModelError, match=r"cannot be split.*it has none"):
        fv.solve(problem, comm=comm)


for check in (
    results_equal_one_process,
    kernels_are_kept,
    files_are_written_and_resumed,
    no_rank_holds_the_whole_grid,
    errors_on_one_rank_reach_all,
    a_failed_exchange_is_raised,
    a_grid_without_parameter_axes_is_refused,
):
    check()
    comm.Barrier()
    if comm.rank == 0:
        print(check.__name__, flush=True)
