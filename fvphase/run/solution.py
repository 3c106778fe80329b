"""The solution at one moment of a run, and how it is carried on to the next."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fvphase.analysis import Timeline
from fvphase.engine.mesh.tally import Ledger
from fvphase.engine.native.functions import NO_FUNCTION, NOT_FINITE, Scope
from fvphase.engine.stepping import rest
from fvphase.engine.stepping.control import ARRIVED, AT_REST, EVENT_FOUND, FAULTED, STALLED
from fvphase.engine.stepping.groups import observe
from fvphase.problem.problem import Problem, initial_ode_values
from fvphase.run.engine import Engine
from fvphase.run.events import Events
from fvphase.run.messages import diagnosis
from fvphase.run.start import fill_initial

LEDGER_ENTRIES = {"inflow": "entered", "outflow": "left", "produced": "produced"}
LOOKS_AT_TIME = 64  # a function of t is sampled at least this often between start and output
OUT_OF_STEP = 3 / np.pi  # irrational, so that the samples cannot keep time with a periodic forcing
# The most that a step may grow over the last: the usual bound, and one under which the steps sample
# a function of t about evenly on a logarithmic scale.
USUAL_GROWTH, GROWTH_WITH_FORCING = 5.0, 1.5


class StepLimits(NamedTuple):
    """As in the engine's Clock."""

    longest_step: float = math.inf
    first_step: float = math.inf
    most_growth: float = USUAL_GROWTH


class Solution:
    def __init__(self, problem: Problem, engine: Engine, saved: xr.Dataset | None) -> None:
        plan, layout, names = engine.plan, engine.plan.layout, engine.plan.program.densities
        self.problem, self.engine, self.plan = problem, engine, plan
        self._ranks = layout.ranks
        self.densities = dict(zip(names, engine.state.reshape(-1, *layout.shape), strict=True))
        windows = engine.observer.fields.windows.reshape(-1, *layout.shape)
        # Those that are kept, as `curves` last found them.
        self.windows = dict(zip(layout.windows, windows, strict=True))
        self._entries = np.zeros(len(names) * Ledger.size)
        self.ledgers = [Ledger(row) for row in self._entries.reshape(len(names), -1)]
        self.largest_counts = [0.0] * len(names)
        self._largest_at_outputs = np.zeros(len(names) + len(problem.model.odes))

        if saved is None:
            self.t, self.steps = float(problem.times[0]), 0
            self.odes = initial_ode_values(problem)
            for name, state in self.densities.items():
                fill_initial(problem, name, layout, state)
        else:
            self._restore(saved)
        self._timeline = Timeline(problem, plan.stepped_functions)
        self.events = Events(self) if engine.actions else None

    def advance(self, end: float) -> bool:
        """Returns whether `until` has ended the run. If `end` is now, it only evaluates terms."""
        events = self.events if end > self.t else None
        limits = self._step_limits(end)
        if events:
            events.leave_output(self, end)
        while True:
            segment = self._timeline.segment(self.t)
            stop = min(events.next_stop() if events else end, segment.end)
            for worker in self.engine.workers:
                worker.ode_values[:] = list(self.odes.values())
                worker.control.step.clock.fill(
                    start=self.t,
                    end=stop,
                    stop_times=segment.stop_times,
                    pulse_times=segment.step_limits,
                    **self._for_interval(limits, stop, events),
                )
                if worker.has("rest_detector"):
                    worker.rest_detector.largest_at_outputs[:] = self._largest_at_outputs
            outcome = self._step_to(stop)
            is_over = outcome == AT_REST or (outcome == EVENT_FOUND and self._has_met_until())
            if events:
                is_over |= events.arrive(self, outcome != ARRIVED)
            if is_over or self.t == end:
                return is_over

    def curves(self, is_start: bool = False) -> dict[str, Any]:
        """The integrals, the ODE variables and the ledger, which has a list by density."""
        walk, slots = self.engine.observer_walk, self.plan.program.slots
        for name, value in {"t": self.t, **self.odes}.items():
            walk.scope.values[slots[name]] = value
        observe.run(self.engine.observer)
        if not walk.scope.fault and not np.isfinite(walk.tally.numbers).all():
            walk.scope.fault = NOT_FINITE
        self.raise_faults([walk.scope] if walk.scope.fault else [], is_start)
        for k, sums in enumerate(walk.tally.sums):
            count = sums.norm + abs(self.ledgers[k].left)
            self.largest_counts[k] = max(self.largest_counts[k], count)
        integrals = {name: walk.scope.values[slots[name]] for name in self.plan.planner.curves}
        ledger = {
            name: [getattr(ledger, entry) for ledger in self.ledgers]
            for name, entry in LEDGER_ENTRIES.items()
        }
        totals = [sums.count for sums in walk.tally.sums]
        return {**integrals, **self.odes, **ledger, "total": totals}

    def note_outputs(self, outputs: Mapping[Any, Any]) -> None:
        """Of one time or of many. until="steady" measures what dies out against their sizes."""
        if self.plan.options.until_steady:
            no_counts = np.zeros(len(self.densities))
            counts = np.abs(np.asarray(outputs.get("total", no_counts))).reshape(-1, no_counts.size)
            values = [np.abs(np.asarray(outputs[name])).max() for name in self.odes]
            sizes = [*counts.max(axis=0), *values]
            self._largest_at_outputs = np.maximum(self._largest_at_outputs, sizes)

    def raise_faults(self, scopes: list[Scope], is_start: bool) -> None:
        knows_why = any(scope.failed != NO_FUNCTION for scope in scopes)
        # In a coupled run every rank fails at once, but only some know the term that did it.
        is_known_elsewhere = any(self._ranks.each(knows_why)) and not knows_why
        with self._ranks.together():
            if scopes and not is_known_elsewhere:
                diagnosis.raise_fault(self.plan, scopes, is_start)

    def _restore(self, saved: xr.Dataset) -> None:
        last = {name: variable[-1] for name, variable in saved.variables.items()}
        self.t, self.steps = float(last["t"]), int(saved.attrs["steps"])
        self.odes = {name: float(last[name]) for name in self.problem.model.odes}
        for k, (name, state) in enumerate(self.densities.items()):
            self.plan.layout.read(last[name], state)
            for curve, entry in LEDGER_ENTRIES.items():
                setattr(self.ledgers[k], entry, float(last[curve].values.flat[k]))
        self.note_outputs(saved)

    def _step_to(self, end: float) -> int:
        """Returns how the interval has ended."""
        engine, first = self.engine, self.engine.workers[0]
        engine.advance()
        failed = [worker for worker in engine.workers if worker.outcome >= FAULTED]
        with self._ranks.together():
            for worker in failed:
                if worker.outcome == STALLED:
                    raise diagnosis.stalled(self.plan, worker.control)
        self.raise_faults([worker.walk.scope for worker in failed], is_start=end == self.t)

        own = max(worker.steps for worker in engine.workers), engine.ledgers.sum(axis=0)
        by_rank = [own] if self.plan.is_coupled else self._ranks.each(own)
        self.steps += max(steps for steps, _ in by_rank)
        self._entries += sum(entries for _, entries in by_rank)
        self.odes = dict(zip(self.odes, first.ode_values.tolist(), strict=True))
        if first.outcome == ARRIVED:
            self.t = end
        else:  # time must move on, however short the last step was
            reached = first.control.step.clock.time
            self.t = min(max(reached, math.nextafter(self.t, end)), end)
        return int(first.outcome)

    def _has_met_until(self) -> bool:
        finder = self.engine.workers[0].event_finder
        return bool(finder.has_until and finder.before[-1] < 0 <= finder.after[-1])

    def _step_limits(self, end: float) -> StepLimits:
        """For the steps up to the next output.

        The timeline knows where the functions of t change, but not how a curve will carry that on.
        Later output times play no part, so that a run can be extended without changing.
        """
        if end == self.t:
            return StepLimits()
        longest = max(end - self.problem.times[0], end - self.t) * OUT_OF_STEP / LOOKS_AT_TIME
        first = longest / LOOKS_AT_TIME
        if "t" in self.plan.needs.names:
            longest = min(longest, (end - self.t) * OUT_OF_STEP / 2)
            return StepLimits(longest, first, GROWTH_WITH_FORCING)
        if self.plan.needs.triggers:
            return StepLimits(longest, first)
        return StepLimits(longest) if self.plan.options.until else StepLimits()

    def _for_interval(
        self, limits: StepLimits, stop: float, events: Events | None
    ) -> dict[str, Any]:
        """The clock's limits from now to the next stop."""
        fields: dict[str, Any] = limits._asdict()
        if self.plan.options.until_steady and stop > self.t:
            fields["longest_step"] = min(limits.longest_step, (stop - self.t) / rest.SPANS)
            if self.t == self.problem.times[0] and "t" not in self.plan.needs.names:
                fields["first_step"] = rest.FIRST_STEP_SHARE * (stop - self.t)
            fields["awaits_event"] = bool(events and events.has_more_by(self.problem.times[-1]))
        if events:
            fields["first_step"] = min(fields["first_step"], events.first_step)
        return fields
