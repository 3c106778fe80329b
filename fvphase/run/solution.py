"""The solution at one moment, and the engine that carries it on."""

import math
from typing import Any

import numpy as np
import xarray as xr

from fvphase.analysis import Timeline
from fvphase.engine.mesh.tally import Ledger
from fvphase.engine.native.functions import NO_FUNCTION, NOT_FINITE, Scope
from fvphase.engine.native.structs import aligned
from fvphase.engine.stepping.control import FAULTED, STALLED, UNTIL_MET
from fvphase.engine.stepping.groups import observe
from fvphase.engine.stepping.steady import FIRST_SHARE, WINDOWS
from fvphase.problem.densities import density_names
from fvphase.problem.problem import Problem, initial_ode_values
from fvphase.run.building.steadiness import note_sizes
from fvphase.run.events import Events
from fvphase.run.messages import diagnosis
from fvphase.run.options import Options
from fvphase.run.planning.layout import Layout
from fvphase.run.planning.plan import make_plan
from fvphase.run.planning.program import Program
from fvphase.run.planning.start import fill_initial
from fvphase.run.threads import Threads

LEDGER_ENTRIES = {"inflow": "entered", "outflow": "left", "produced": "produced"}
LOOKS_AT_TIME = 64  # a function of t is sampled at least this often between start and output
OUT_OF_STEP = 3 / np.pi  # irrational, so that the samples cannot keep time with a periodic forcing


class Solution:
    def __init__(
        self, problem: Problem, layout: Layout, options: Options, saved: xr.Dataset | None
    ) -> None:
        names, self._ranks = density_names(problem.model), layout.ranks
        self.state = aligned(len(names) * layout.cells)
        self.densities = dict(zip(names, self.state.reshape(-1, *layout.shape), strict=True))
        self._entries = np.zeros(len(names) * Ledger.size)
        self.ledgers = [Ledger(row) for row in self._entries.reshape(len(names), -1)]
        self.largest_counts = [0.0] * len(names)
        if saved is None:
            self.t, self.steps, self.odes = float(problem.times[0]), 0, initial_ode_values(problem)
            for name, state in self.densities.items():
                fill_initial(problem, name, layout, state)
        else:
            last = {name: variable[-1] for name, variable in saved.variables.items()}
            self.t, self.steps = float(last["t"]), int(saved.attrs["steps"])
            self.odes = {name: float(last[name]) for name in problem.model.odes}
            for k, (name, state) in enumerate(self.densities.items()):
                layout.read(last[name], state)
                for curve, entry in LEDGER_ENTRIES.items():
                    setattr(self.ledgers[k], entry, float(last[curve].values.flat[k]))
        self._program = Program(problem, layout, options.until)
        self.plan = make_plan(self._program, layout, options)
        self.threads = Threads(self.plan, self.state)
        windows = self.threads.observer.fields.windows.reshape(-1, *layout.shape)
        # Those that are kept, as `curves` last found them.
        self.windows = dict(zip(layout.windows, windows, strict=True))
        if saved is not None:
            note_sizes(self.threads.each, self.odes, saved)
        self._timeline = Timeline(problem, self._program.drivers)
        self.events = Events(self) if problem.model.events else None

    def advance(self, end: float) -> bool:
        """Gives whether `until` has ended the run. If `end` is now, it only evaluates terms."""
        pace, events = self._pace(end), self.events if end > self.t else None
        if events:
            events.leave_output(self, end)
        while True:
            segment = self._timeline.segment(self.t)
            stop = min(events.next_stop() if events else end, segment.end)
            for groups in self.threads.each:
                clock, groups.ode_values[:] = groups.control.curves.clock, list(self.odes.values())
                clock.fill(start=self.t, end=stop, **pace)
                if self.plan.options.until_steady and stop > self.t:
                    clock.resolution = min(clock.resolution, (stop - self.t) / WINDOWS)
                    if self.t == self._program.problem.times[0] and not self._program.uses_time:
                        clock.first_step = FIRST_SHARE * (stop - self.t)
                    clock.awaits_event = bool(events and events.has_more_by(clock.final))
                clock.first_step = min(clock.first_step, events.first_step if events else np.inf)
                clock.fill(stops=segment.stop_times, marks=segment.step_limits)
            is_over = self._step_to(stop)
            if events:
                is_over = events.arrive(self, is_over)
            if is_over or self.t == end:
                return is_over

    def curves(self, is_start: bool = False) -> dict[str, Any]:
        """The integrals, the ODE variables and the ledger, which has a list by density."""
        walk, slots = self.threads.observer.integrals.walk, self._program.slots
        for name, value in {"t": self.t, **self.odes}.items():
            walk.scope.values[slots[name]] = value
        observe.run(self.threads.observer)
        if not walk.scope.fault and not np.isfinite(walk.tally.numbers).all():
            walk.scope.fault = NOT_FINITE
        self.raise_faults([walk.scope] if walk.scope.fault else [], is_start)
        for k, sums in enumerate(walk.tally.sums):
            count = sums.norm + abs(self.ledgers[k].left)
            self.largest_counts[k] = max(self.largest_counts[k], count)
        integrals = {name: walk.scope.values[slots[name]] for name in self._program.curves}
        ledger = {
            name: [getattr(ledger, entry) for ledger in self.ledgers]
            for name, entry in LEDGER_ENTRIES.items()
        }
        totals = [sums.count for sums in walk.tally.sums]
        return {**integrals, **self.odes, **ledger, "total": totals}

    def _step_to(self, end: float) -> bool:
        threads, first = self.threads, self.threads.each[0]
        threads.advance()
        failed = [groups for groups in threads.each if groups.outcome >= FAULTED]
        with self._ranks.together():
            for groups in failed:
                if groups.outcome == STALLED:
                    raise diagnosis.stalled(self._program, groups.control)
        self.raise_faults([groups.walk.scope for groups in failed], is_start=end == self.t)
        own = max(groups.steps for groups in threads.each), threads.ledgers.sum(axis=0)
        parts = [own] if self._program.is_coupled else self._ranks.each(own)
        self.steps += max(steps for steps, _ in parts)
        self._entries += sum(entries for _, entries in parts)
        self.odes = dict(zip(self.odes, first.ode_values.tolist(), strict=True))
        is_over, reached = first.outcome == UNTIL_MET, first.control.curves.clock.time
        self.t = min(max(reached, math.nextafter(self.t, end)), end) if is_over else end
        return is_over

    def raise_faults(self, scopes: list[Scope], is_start: bool) -> None:
        knows_why = any(scope.failed != NO_FUNCTION for scope in scopes)
        # In a coupled run every rank fails at once, but only some know the term that did it.
        is_known_elsewhere = any(self._ranks.each(knows_why)) and not knows_why
        with self._ranks.together():
            if scopes and not is_known_elsewhere:
                diagnosis.raise_fault(self._program, scopes, is_start)

    def _pace(self, end: float) -> dict[str, float]:
        """The longest step, the first, and the most that a step may grow over the last.

        The timeline knows where the functions of t change, but not how a curve will carry that on.
        Later output times play no part, so that a run can be extended without changing.
        """
        span = max(end - self._program.problem.times[0], end - self.t) * OUT_OF_STEP
        if end > self.t and self._program.uses_time:
            longest = min(span / LOOKS_AT_TIME, (end - self.t) * OUT_OF_STEP / 2)
            return {
                "resolution": longest,
                "first_step": span / LOOKS_AT_TIME**2,
                "most_growth": 1.5,
            }
        if end > self.t and self._program.triggers:
            first = span / LOOKS_AT_TIME**2
            return {"resolution": span / LOOKS_AT_TIME, "first_step": first, "most_growth": 5.0}
        longest = span / LOOKS_AT_TIME if end > self.t and self._program.until else np.inf
        return {"resolution": longest, "first_step": np.inf, "most_growth": 5.0}
