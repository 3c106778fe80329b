"""One run: from its start, through each output time, into a store."""

from typing import Any

import numpy as np
import xarray as xr

from fvphase.errors import ModelError
from fvphase.problem.problem import Problem
from fvphase.results.store import Store
from fvphase.run.engine import Engine
from fvphase.run.messages.notices import Notices
from fvphase.run.solution import Solution
from fvphase.run.start import warn_if_unresolved
from fvphase.run.watching import ProgressBar, watch

FEW_CELLS = 100_000  # evaluating the terms on so many is over before Ctrl-C could matter


class Simulation:
    def __init__(self, problem: Problem, engine: Engine, saved: xr.Dataset | None) -> None:
        self._problem, self._engine = problem, engine
        self._options, self._layout = engine.plan.options, engine.plan.layout
        self._ranks = self._layout.ranks
        self._is_new = saved is None
        with self._ranks.together():
            self._solution = Solution(problem, engine, saved)
        self._notices = Notices(self._solution)

    def check(self) -> None:
        """Evaluate every term once, so that a wrong one is found before anything is written."""
        if self._layout.cells < FEW_CELLS and not self._solution.plan.program.uses_python:
            self._evaluate_terms()
        else:
            watch(self._evaluate_terms, self._engine.interrupt, lambda: None)
        if self._is_new:
            warn_if_unresolved(self._problem, self._layout, self._solution.densities)
        with self._ranks.together():
            self._notices.at_start()
            self._notices.flush()

    def run(self, store: Store) -> None:
        solution, began, final = self._solution, self._solution.t, float(self._problem.times[-1])
        bar = ProgressBar(self._options.progress if self._ranks.rank == 0 else False, began, final)

        def report_progress() -> None:
            reached = self._engine.time_reached()
            bar.show(reached)
            self._notices.judge_speed(bar.seconds, reached - began, final - reached)
            self._notices.flush()

        try:
            watch(lambda: self._march(store), self._engine.interrupt, report_progress)
            if final > began:
                bar.show(solution.t)
        finally:
            bar.close()
        self._notices.flush()

    def _evaluate_terms(self) -> None:
        solution, until = self._solution, self._options.until
        if self._is_new and solution.events:
            solution.events.start(solution)
        self._first_curves = solution.curves(is_start=True)
        solution.advance(solution.t)
        with self._ranks.together():
            values = {"t": solution.t, **self._problem.model.parameters, **self._first_curves}
            level = until.call({name: values[name] for name in until.names}) if until else None
            if isinstance(level, bool | np.bool_):
                raise ModelError(
                    "The function `until` returns True or False. Return a number that changes "
                    "sign instead: `c - 0.1` for `c < 0.1`."
                )

    def _march(self, store: Store) -> None:
        solution, times = self._solution, self._problem.times
        if self._is_new:
            self._record(store, self._first_curves)
        for end in times[times > solution.t].tolist():
            is_over = solution.advance(end)
            self._record(store, solution.curves())
            if is_over:
                return
        self._notices.at_last_time()

    def _record(self, store: Store, curves: dict[str, Any]) -> None:
        solution = self._solution
        with self._ranks.together():
            pieces = (
                (name, *piece)
                for name, state in (solution.densities | solution.windows).items()
                if name in self._options.keep
                for piece in self._layout.pieces(state)
            )
            store.add(solution.t, curves, pieces, solution.steps)
        solution.note_outputs(curves)
        self._notices.at_output(curves)
