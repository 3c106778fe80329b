"""The one way in: check, compile, step, collect."""

import os
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from fvphase.analysis import with_analyses
from fvphase.errors import DataError, ModelError, SolverError
from fvphase.problem.problem import Problem
from fvphase.refinement.accuracy import solve_to_accuracy
from fvphase.refinement.grids import scaled
from fvphase.refinement.merging import Merging
from fvphase.results.dataset import is_on_grid
from fvphase.results.disk import check_writable
from fvphase.results.store import Store, open_store
from fvphase.run.options import Options, checked_options
from fvphase.run.ranks import Ranks


def solve(
    problem: Problem,
    *,
    scheme: str | None = None,
    accuracy: float | None = None,
    limiter: str | None = None,
    cfl: float | None = None,
    rtol: float | None = None,
    max_step: float | None = None,
    until: Callable[..., float] | str | None = None,
    keep: Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    comm: Any = None,
    progress: bool | None = None,
    **unknown: Any,
) -> xr.Dataset:
    """Evolve a problem through its times, and return the densities and curves as a Dataset.

    Args:
        problem: What to solve.
        scheme: "upwind", "muscl", "weno5", "quartic", "remap", or "auto" for the one that suits
            the model, which the attribute `scheme` then names. By default "muscl", and "auto"
            with `accuracy`.
        accuracy: The relative error to allow in u and in every curve. The moving axes and `rtol`
            are refined until it is met. The result is on the problem's own grid, with the
            attributes `estimated_error` and `refinement`.
        limiter: For MUSCL: "koren" (the default), "minmod", "vanleer", "mc" or "superbee".
        cfl: The fraction, in (0, 1], of the scheme's largest safe step. By default 0.9, and 0.5
            for "weno5". The remap ignores it.
        rtol: The tolerance of one step in time, from 1e-14 up. By default 1e-6.
        max_step: The longest step to take.
        until: A function of `t`, parameters and curves; the run ends where it changes sign. Or
            "steady", to end once the densities and ODE variables have stopped changing, to `rtol`.
        keep: The names of the variables to store. By default all but the windows.
        out: A NetCDF file, written as the run goes. The result is then read lazily from it.
        threads: By default, as many as help. The result does not depend on it.
        comm: An mpi4py communicator. Rank 0 gets the whole result, and the others its curves.
        progress: By default, a bar on a terminal or in a notebook once a run lasts two seconds.

    Examples:
        >>> model = fv.Model({"x": 1}, source=lambda u: -0.1 * u)
        >>> grid = fv.Grid(x=fv.Axis(0, 12, 120))
        >>> start = lambda x: np.exp(-((x - 4) ** 2))
        >>> result = fv.solve(fv.Problem(model, grid, initial=start, times=[0, 1, 2]))
        >>> result.fv.mean("x").values.round(3)
        array([4., 5., 6.])
    """
    problem = with_analyses(problem) if isinstance(problem, Problem) else problem
    options = checked_options(
        problem,
        scheme=scheme,
        accuracy=accuracy,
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
    if options.accuracy is None:
        return carry_out(problem, options)
    ranks = Ranks(options.comm)
    out = _checked_out(options, ranks)
    if options.until_steady:  # each grid would end at another time, so all end with the first
        first = carry_out(problem, replace(options, out=None, keep=("total",)))
        problem, options = problem.replace(times=first["t"].values), replace(options, until=None)
    try:
        result = solve_to_accuracy(problem, options, carry_out)
    except SolverError as error:
        error.partial = _written(problem, error.partial, out, ranks)
        raise
    return _written(problem, result, out, ranks)


def carry_out(
    problem: Problem, options: Options, refinement: int = 1, saved: xr.Dataset | None = None
) -> xr.Dataset:
    """Run from the start, or from the last output of `saved`.

    The run has `refinement` times the cells on each moving axis, and the result the problem's own.
    """
    ranks = Ranks(options.comm)
    out = _checked_out(options, ranks)
    if os.environ.get("NUMBA_DISABLE_JIT", "0").strip() not in ("", "0"):
        raise ModelError(
            "NUMBA_DISABLE_JIT is set, but fvphase's engine only runs compiled. Unset it. To debug "
            "a function of the model, call it yourself, or use ensemble, which compiles nothing."
        )
    from fvphase.run.simulation import Simulation  # imports numba, which is slow

    with ranks.together():
        finer = scaled(problem, refinement)
    # The finer outputs are not held, so the run needs no more memory than one that writes them.
    own = options if finer is problem else replace(options, out=os.devnull)
    with closing(Simulation(with_analyses(finer), own, ranks, saved)) as simulation:
        simulation.check()
        names = tuple(
            name for name in options.keep if ranks.rank == 0 or not is_on_grid(problem, name)
        )
        with ranks.together():
            store: Store = open_store(problem, names, options.attributes, out, saved)
        if finer is not problem:
            store = Merging(store, finer.grid, problem.grid)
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


def _checked_out(options: Options, ranks: Ranks) -> Path | None:
    """The file that this rank writes."""
    with ranks.together():
        return check_writable(options.out) if options.out is not None and not ranks.rank else None


def _written(problem: Problem, result: xr.Dataset, out: Path | None, ranks: Ranks) -> xr.Dataset:
    with ranks.together():
        if out is None or result is None or not result.sizes["t"]:
            return result
        try:
            names = tuple(map(str, result.data_vars))
            return open_store(problem, names, result.attrs, out, result).finish()
        except DataError as error:
            raise SolverError(str(error), result) from error
