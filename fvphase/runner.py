"""Runs of one problem on one grid, with any parameter values."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from fvphase.analysis import with_analyses
from fvphase.errors import DataError, ModelError, SolverError
from fvphase.planning.layout import Layout
from fvphase.planning.ranks import Ranks
from fvphase.problem.problem import Problem, with_parameter_values
from fvphase.refinement.grids import scaled
from fvphase.refinement.merging import Merging
from fvphase.results.dataset import is_on_grid
from fvphase.results.disk import check_writable
from fvphase.results.store import Store, open_store
from fvphase.run.options import Options

if TYPE_CHECKING:
    from fvphase.run.engine import Engine
    from fvphase.run.simulation import Simulation


class Runner:
    """It keeps the engine from one run to the next, for as long as its plan holds.

    A run has `refinement` times the cells on each moving axis, and its result the problem's own.
    """

    def __init__(self, problem: Problem, options: Options, refinement: int = 1) -> None:
        self.options = options
        self._ranks = Ranks(options.comm)
        self._problem = with_analyses(problem)
        with self._ranks.together():
            self._finer = with_analyses(scaled(self._problem, refinement))
        self._is_refined = self._finer is not self._problem
        self._engine: Engine | None = None
        self._planned_for: Mapping[str, float] = {}  # values for which the plan is known to hold

    def prepare(self) -> None:
        """Do now what the first run would: plan, compile and build."""
        writable_output_path(self.options, self._ranks)
        self._engine = self._take_engine(self._finer)

    def run(self, parameters: Mapping[str, float], saved: xr.Dataset | None = None) -> xr.Dataset:
        """From the start, or from the last output of `saved`."""
        out = writable_output_path(self.options, self._ranks)
        problem = with_parameter_values(self._problem, parameters)
        finer = with_parameter_values(self._finer, parameters) if self._is_refined else problem
        engine = self._take_engine(finer)
        from fvphase.run.simulation import Simulation  # it imports numba, which is slow

        with engine.running(finer.model.parameters):
            simulation = Simulation(finer, engine, saved)
            simulation.check()
            store = self._open_store(problem, out, saved)
            result = _collect(simulation, store)
        self._engine = engine  # not reached if the run fails, which leaves it in no known state
        return result

    def _take_engine(self, problem: Problem) -> "Engine":
        """The kept one if its plan holds for this problem, and otherwise a new one."""
        _require_compilation()
        from fvphase.run.budget import require_room  # these import numba, which is slow
        from fvphase.run.engine import Engine
        from fvphase.run.plan import Plan

        engine, self._engine = self._engine, None
        with self._ranks.together():
            is_changed = problem.model.parameters != self._planned_for
            if engine and is_changed and not engine.plan.planner.holds_for(problem):
                engine = None  # first, so that its memory is free for the next
            if engine is None:
                layout = Layout(problem, self._ranks, self.options.keep)
                holds_outputs = self.options.out is None and not self._is_refined
                require_room(problem, layout, self.options, holds_outputs)
                engine = Engine(Plan(problem, layout, self.options))
        self._planned_for = problem.model.parameters
        return engine

    def _open_store(self, problem: Problem, out: Path | None, saved: xr.Dataset | None) -> Store:
        is_first_rank = self._ranks.rank == 0
        names = tuple(n for n in self.options.keep if is_first_rank or not is_on_grid(problem, n))
        with self._ranks.together():
            store = open_store(problem, names, self.options.attributes, out, saved)
        return Merging(store, self._finer.grid, problem.grid) if self._is_refined else store


def carry_out(
    problem: Problem, options: Options, refinement: int = 1, saved: xr.Dataset | None = None
) -> xr.Dataset:
    """A single run."""
    return Runner(problem, options, refinement).run({}, saved)


def writable_output_path(options: Options, ranks: Ranks) -> Path | None:
    """The file that this rank writes."""
    with ranks.together():
        return check_writable(options.out) if options.out is not None and not ranks.rank else None


def _collect(simulation: "Simulation", store: Store) -> xr.Dataset:
    """Whatever ends the run, the store is finished, so that its outputs are not lost."""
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


def _require_compilation() -> None:
    if os.environ.get("NUMBA_DISABLE_JIT", "0").strip() not in ("", "0"):
        raise ModelError(
            "NUMBA_DISABLE_JIT is set, but fvphase's engine only runs compiled. Unset it. To debug "
            "a function of the model, call it yourself, or use ensemble, which compiles nothing."
        )
