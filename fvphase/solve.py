"""The one way in: check, compile, step, collect."""

import os
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import Any

import xarray as xr

from fvphase.errors import DataError, SolverError
from fvphase.problem.problem import Problem
from fvphase.results.store import check_writable, open_store
from fvphase.run.options import Options, checked_options
from fvphase.run.ranks import Ranks


def solve(
    problem: Problem,
    *,
    scheme: str = "muscl",
    limiter: str | None = None,
    cfl: float | None = None,
    rtol: float = 1e-6,
    max_step: float | None = None,
    until: Callable[..., float] | None = None,
    keep: Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    comm: Any = None,
    progress: bool | None = None,
    **unknown: Any,
) -> xr.Dataset:
    """Evolve `problem` through its times, and return u and the curves as a Dataset.

    scheme: "upwind", "muscl", "weno5" or "remap".
    limiter: for MUSCL, "minmod", "vanleer", "mc", "koren" (the default) or "superbee".
    cfl: the fraction, in (0, 1], of the scheme's largest safe step. By default 0.9, and
        0.5 for weno5.
    rtol: the tolerance of time stepping.
    max_step: the longest step to take.
    until: a function of t, parameters and curves. The run ends where it changes sign.
    keep: the names of the variables to store. Without "u", only curves are kept.
    out: a NetCDF file, written as the run goes. The result is then read lazily from it.
    threads: by default, as many as help. The result does not depend on it.
    comm: an mpi4py communicator. Rank 0 gets the whole result, and the others its curves.
    progress: by default, a bar on a terminal or in a notebook once a run lasts two seconds.
    """
    options = checked_options(
        problem,
        scheme=scheme,
        limiter=limiter,
        cfl=cfl,
        rtol=rtol,
        max_step=max_step,
        until=until,
        keep=keep,
        out=out,
        threads=threads,
        comm=comm,
        progress=progress,
        **unknown,
    )
    return carry_out(problem, options, None)


def carry_out(problem: Problem, options: Options, saved: xr.Dataset | None) -> xr.Dataset:
    """Run from the start, or from the last output of `saved`."""
    ranks = Ranks(options.comm)
    is_root = ranks.rank == 0
    out = options.out if is_root else None
    with ranks.together():
        if out is not None:
            check_writable(out)
    from fvphase.run.simulation import Simulation  # imports numba, which is slow

    with closing(Simulation(problem, options, ranks, saved)) as simulation:
        simulation.check()
        names = tuple(name for name in options.keep if is_root or name != "u")
        with ranks.together():
            store = open_store(problem, names, options.attributes, out, saved)
        try:
            simulation.run(store)
        except DataError as error:
            raise SolverError(str(error), store.finish()) from error
        except BaseException as error:
            partial = store.finish()
            if isinstance(error, SolverError):
                error.partial = partial
            raise
        return store.finish()
