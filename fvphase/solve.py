"""`solve` for one run, and `Solver` for many."""

import os
import pickle
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from fvphase.analysis import with_analyses
from fvphase.closures.freezing import Freezer
from fvphase.errors import DataError, SolverError
from fvphase.planning.ranks import Ranks
from fvphase.problem import checks
from fvphase.problem.problem import Problem, with_functions_replaced, with_parameter_values
from fvphase.refinement.accuracy import solve_to_accuracy
from fvphase.results.store import open_store
from fvphase.run.options import Options, checked_options
from fvphase.runner import Runner, carry_out, writable_output_path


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
    stated = dict(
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
    return Solver._of_live_functions(problem, stated).solve()


class Solver:
    """Solves one problem many times, with other parameter values. It prepares only once.

    A call gives what `solve(problem.replace(parameters=...), **options)` gives, and never changes
    an earlier result. A solver keeps the model's functions as they were when it was made, with the
    values of the variables that they read. What they change, such as a list, changes only in its
    copy. It serves one thread at a time, and can be pickled wherever its problem can.

    Args:
        problem: What to solve.
        **options: Those of `solve`. With `out`, each call writes that file anew, so the result is
            read into memory. With `accuracy`, each call finds and prepares its own grids.

    Examples:
        >>> model = fv.Model({"x": lambda speed: speed}, parameters={"speed": 1.0})
        >>> grid = fv.Grid(x=fv.Axis(0, 12, 120))
        >>> start = lambda x: np.exp(-((x - 4) ** 2))
        >>> solver = fv.Solver(fv.Problem(model, grid, initial=start, times=[0, 1, 2]))
        >>> solver.solve({"speed": 0.5}).fv.mean("x").values.round(3)
        array([4. , 4.5, 5. ])
    """

    def __init__(self, problem: Problem, **options: Any) -> None:
        checks.instance(problem, Problem, "The problem")
        freeze = Freezer()
        if callable(options.get("until")):
            options["until"] = freeze(options["until"])
        self._set_up(with_functions_replaced(problem, freeze), options)
        self._loads_results = True
        if self._options.accuracy is None:
            self._runner.prepare()

    @classmethod
    def _of_live_functions(cls, problem: Problem, options: Mapping[str, Any]) -> "Solver":
        """For use within one call from the user, during which their variables do not change.

        It calls the user's own functions, not copies, and prepares when it is first used.
        """
        checks.instance(problem, Problem, "The problem")
        solver = cls.__new__(cls)
        solver._set_up(problem, options)
        return solver

    def _set_up(self, problem: Problem, options: Mapping[str, Any]) -> None:
        self._problem = with_analyses(problem)
        self._options = checked_options(self._problem, **options)
        self._stated = {**options, "keep": self._options.keep}  # the user's may be an iterator
        self._runner = Runner(self._problem, self._options)
        self._loads_results = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled code cannot travel, so a copy prepares itself again."""
        import cloudpickle  # the frozen functions have no names that they could be found by

        return _unpickled, (cloudpickle.dumps((self._problem.replace(), self._stated)),)

    def solve(self, parameters: Mapping[str, float] | None = None) -> xr.Dataset:
        """Run with these values. Parameters that are left out have the problem's."""
        problem, options = self._problem, self._options
        if parameters is not None:
            problem = with_parameter_values(problem, parameters)
            options = checked_options(problem, **self._stated)  # "auto" depends on the parameters
        if options.accuracy is not None:
            result = _to_accuracy(problem, options)
        else:
            if options.scheme != self._runner.options.scheme:
                self._runner = Runner(self._problem, options)
            result = self._runner.run(parameters or {})
        if self._loads_results and options.out is not None:
            result.load().close()
        return result


def _unpickled(pickled: bytes) -> Solver:
    problem, options = pickle.loads(pickled)
    return Solver(problem, **options)


def _to_accuracy(problem: Problem, options: Options) -> xr.Dataset:
    ranks = Ranks(options.comm)
    out = writable_output_path(options, ranks)
    if options.until_steady:  # each grid would end at another time, so all end with the first
        first = carry_out(problem, replace(options, out=None, keep=("total",)))
        problem = problem.replace(times=first["t"].values)
        options = replace(options, until=None)
    try:
        result = solve_to_accuracy(problem, options, carry_out)
    except SolverError as error:
        error.partial = _written(problem, error.partial, out, ranks)
        raise
    return _written(problem, result, out, ranks)


def _written(problem: Problem, result: xr.Dataset, out: Path | None, ranks: Ranks) -> xr.Dataset:
    with ranks.together():
        if out is None or result is None or not result.sizes["t"]:
            return result
        try:
            names = tuple(map(str, result.data_vars))
            return open_store(problem, names, result.attrs, out, result).finish()
        except DataError as error:
            raise SolverError(str(error), result) from error
