"""One run: from its start, through each output time, into a store."""

import math

import numpy as np
import xarray as xr

from fvphase.engine import records
from fvphase.engine.records import ENTERED, LEDGER_SIZE, LEFT, LOST, PRODUCED
from fvphase.errors import ModelError
from fvphase.problem.memory import require_memory
from fvphase.problem.problem import Problem, initial_ode_values
from fvphase.results.store import Store
from fvphase.run import diagnosis
from fvphase.run.crew import Crew, aligned
from fvphase.run.geometry import is_stretched
from fvphase.run.layout import Layout
from fvphase.run.methods import choose_scheme
from fvphase.run.notices import Notices
from fvphase.run.options import Options
from fvphase.run.program import Program
from fvphase.run.ranks import Ranks
from fvphase.run.start import fill_initial, warn_if_unresolved
from fvphase.run.watching import ProgressBar, watch

LEDGER_COLUMNS = {"inflow": ENTERED, "outflow": LEFT, "produced": PRODUCED, "lost": LOST}


class Simulation:
    def __init__(
        self, problem: Problem, options: Options, ranks: Ranks, saved: xr.Dataset | None
    ) -> None:
        self._problem, self._options, self._ranks = problem, options, ranks
        self._is_new = saved is None
        self._ledger = dict.fromkeys(LEDGER_COLUMNS, 0.0)
        self._largest_count = 0.0
        with ranks.together():
            self._layout = Layout(problem, ranks)
            self._require_memory()
            self._state = aligned(self._layout.cells).reshape(self._layout.shape)
            self._begin(saved)
            typical = {"t": self._t, "u": float(self._state.max()), **self._odes}
            self._program = Program(problem, self._layout, options.until, typical)
            self._crew = Crew(self._program, self._layout, options, self._state)
        self._notices = Notices(self._program, self._layout, self._crew.workers[0])
        self._times = problem.times[problem.times > self._t]

    def check(self) -> None:
        """Evaluate every term once, so that a wrong one is found before anything is written."""
        watch(self._evaluate_terms, self._crew.interrupt, lambda: None)
        if self._is_new:
            warn_if_unresolved(self._problem, self._layout, self._state)
        with self._ranks.together():
            self._notices.after_first_stage()
            self._notices.flush()

    def run(self, store: Store) -> None:
        is_root = self._ranks.rank == 0
        bar = ProgressBar(self._options.progress if is_root else False, self._t, self._final)
        began = self._t

        def glance() -> None:
            reached = self._crew.time_reached()
            bar.show(reached)
            self._notices.judge_pace(bar.seconds, reached - began, self._final - reached)
            self._notices.flush()

        try:
            watch(lambda: self._march(store), self._crew.interrupt, glance)
            if self._times.size:
                bar.show(self._t)
        finally:
            bar.close()
        self._notices.flush()

    def close(self) -> None:
        self._crew.dismiss()

    @property
    def _final(self) -> float:
        return float(self._problem.times[-1])

    def _require_memory(self) -> None:
        layout, options, grid = self._layout, self._options, self._problem.grid
        scheme = choose_scheme(options, self._problem.model)
        copies = 1 + scheme.copies + len(layout.windows)
        is_coupled = self._problem.model.odes or self._problem.model.integrals or options.until
        working = layout.cells * copies if is_coupled else layout.cells + layout.slab_cells * copies
        for axis in (grid[name] for name in layout.passes):  # their tables matter on one long axis
            has_many = scheme.uses_profile and is_stretched(axis)
            working += axis.cells * (120 if has_many else 6)
        cells = math.prod(grid.shape)
        require_memory(
            8 * working, f"The grid of {cells:,} cells", "Use fewer cells, or MPI ranks."
        )
        if "u" in options.keep and options.out is None and self._ranks.rank == 0:
            outputs = self._problem.times.size
            require_memory(
                8 * (working + outputs * cells),
                f"The run, with its {outputs:,} outputs of {cells:,} cells,",
                "Write it to a file with out=, leave 'u' out with keep=, or ask for fewer times.",
            )

    def _begin(self, saved: xr.Dataset | None) -> None:
        if saved is None:
            self._t, self._steps = float(self._problem.times[0]), 0
            self._odes = initial_ode_values(self._problem)
            fill_initial(self._problem, self._layout, self._state)
            return
        last = {name: variable[-1] for name, variable in saved.variables.items()}
        self._t, self._steps = float(last["t"]), int(saved.attrs["steps"])
        self._odes = {name: float(last[name]) for name in self._problem.model.odes}
        self._ledger |= {name: float(last[name]) for name in LEDGER_COLUMNS if name != "lost"}
        self._layout.read(last["u"], self._state)

    def _evaluate_terms(self) -> None:
        curves = self._observe(is_start=True)
        self._advance(self._t)
        until = self._options.until
        with self._ranks.together():
            values = {"t": self._t, **self._problem.model.parameters, **curves}
            if until and isinstance(
                until.call({n: values[n] for n in until.names}), bool | np.bool_
            ):
                raise ModelError(
                    "The function `until` returns True or False. Return a number that changes "
                    "sign instead: `c - 0.1` for `c < 0.1`."
                )

    def _march(self, store: Store) -> None:
        if self._is_new:
            self._record(store)
        for end in self._times:
            is_over = self._advance(float(end))
            self._record(store)
            if is_over:
                return

    def _advance(self, end: float) -> bool:
        """Gives whether `until` has ended the run."""
        crew, w = self._crew, self._crew.workers[0]
        crew.advance(self._t, end, np.array(list(self._odes.values())))
        failed = [worker for worker in crew.workers if worker.outcome >= records.FAULTED]
        self._raise_failures(failed, is_start=end == self._t)
        own = max(worker.steps for worker in crew.workers), crew.ledgers.sum(axis=0)
        parts = [own] if self._program.is_coupled else self._ranks.each(own)
        self._steps += max(steps for steps, _ in parts)
        for name, column in LEDGER_COLUMNS.items():
            self._ledger[name] += sum(ledger[column - ENTERED] for _, ledger in parts)
        self._odes = dict(zip(self._odes, w.scalars[records.STATE, LEDGER_SIZE:], strict=True))
        is_over = w.outcome == records.UNTIL_MET
        self._t = min(max(w.time, math.nextafter(self._t, end)), end) if is_over else end
        return is_over

    def _raise_failures(self, failed: list[records.Worker], is_start: bool) -> None:
        culprits = [w for w in failed if w.fault_term != records.NO_TERM]
        # In a coupled run every rank fails at once, but only some know the term that did it.
        is_known_elsewhere = any(self._ranks.each(bool(culprits))) and not culprits
        with self._ranks.together():
            for w in failed:
                if w.outcome == records.STALLED:
                    raise diagnosis.stalled(self._program, w)
            if failed and not is_known_elsewhere:
                diagnosis.raise_fault(self._program, failed, is_start)

    def _observe(self, is_start: bool = False) -> dict[str, float]:
        w, slots = self._crew.observer, self._program.slots
        w.fault_term, w.time = records.NO_TERM, self._t
        self._crew.observe({"t": self._t, **self._odes})
        totals = w.team.totals
        if not w.fault and not np.isfinite(totals).all():
            w.fault = records.NOT_FINITE
        self._raise_failures([w] if w.fault else [], is_start)
        departed = abs(self._ledger["outflow"])
        self._largest_count = max(self._largest_count, totals[records.NORM] + departed)
        integrals = {name: w.values[slots[name]] for name in self._problem.model.integrals}
        ledger = {name: value for name, value in self._ledger.items() if name != "lost"}
        return {**integrals, **self._odes, **ledger, "total": totals[records.COUNT]}

    def _record(self, store: Store) -> None:
        curves = self._observe()
        with self._ranks.together():
            pieces = self._layout.pieces(self._state) if "u" in self._options.keep else ()
            store.add(self._t, curves, pieces, self._steps)
        self._notices.judge_loss(self._t, abs(self._ledger["lost"]), self._largest_count)
