"""Decides when a run's events happen, and applies them.

An event has listed times, or a *trigger*: a function whose value is its *level*. A trigger fires
when its level rises from below zero to zero or above.

Which events are due depends only on the time and the state. So a resumed run neither repeats an
event nor misses one.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fvphase.errors import ModelError, SolverError
from fvphase.problem.functions import UserFunction, sentence
from fvphase.problem.problem import Problem
from fvphase.run.engine import Engine
from fvphase.terms.events import EventAction, finite_value

ROUNDING = 1e-14  # of |t|: two times that are this close count as the same
TINY_TIME = 1e-300  # takes the place of that tolerance at t = 0
# The first step after a firing, as a fraction of the time since the firing before. It is short
# because the level may then be negative only briefly, as for a bouncing ball.
FIRST_STEP_FRACTION = 1e-3

# A run is stopped if a trigger would never let it finish. That happens in two ways.
# 1. The firings accumulate at one time (Zeno behaviour): several in a row are separated by less
#    than this fraction of the time since the start.
NEGLIGIBLE_GAP = 1e-9
MOST_NEGLIGIBLE_GAPS = 4
# 2. At their mean rate over the latest batch, too many firings remain.
FIRINGS_IN_A_BATCH = 500
MOST_REMAINING_FIRINGS = 1e6


class EventSubject(Protocol):
    """The part of `Solution` that events read and change."""

    t: float
    problem: Problem
    odes: dict[str, float]
    ledgers: list[Any]
    engine: Engine

    def curves(self, is_start: bool = False) -> dict[str, Any]: ...

    def raise_faults(self, scopes: list[Any], is_start: bool) -> None: ...


@dataclass
class _FiringHistory:
    """The firings of one trigger since the last output."""

    batch_start: float
    last_time: float = -math.inf
    count: int = 0
    negligible_gaps: int = 0  # in a row


class Events:
    """Events are known by their indices in the model's list."""

    def __init__(self, solution: EventSubject) -> None:
        engine = solution.engine
        self._problem = solution.problem
        self._ranks = engine.plan.layout.ranks
        self._events = self._problem._terms.events
        self._until = engine.plan.options.until
        self._walk = engine.observer_walk
        self._actions: list[EventAction] = engine.actions
        self._triggers = {k: event.trigger for k, event in enumerate(self._events) if event.trigger}
        # Each thread's event finder lists the triggers first, in this order, and then `until`.
        self._finders = [worker.event_finder for worker in engine.workers if self._triggers]
        self._levels: dict[int, float] = {}
        self._applied_until = solution.t + self._rounding(solution.t)  # among the listed times
        # The initial levels of the triggers that have not yet been negative, and so cannot fire.
        self._unarmed: dict[int, float] = {}
        self.first_step = math.inf

    def start(self, solution: EventSubject) -> None:
        """Apply the events at the first time. The first output and the ledger come after them."""
        self._applied_until = solution.t - self._rounding(solution.t)
        self.leave_output(solution, solution.t, is_start=True)
        self._unarmed = dict(self._levels)
        self._fire(solution, set())
        for ledger in solution.ledgers:
            ledger.produced = 0.0

    def leave_output(self, solution: EventSubject, end: float, is_start: bool = False) -> None:
        """Begin the interval up to the output at `end`, from only what a resumed run would know."""
        self._last_output = solution.t
        self._next_output = end
        self.first_step = math.inf
        self._histories = {k: _FiringHistory(batch_start=solution.t) for k in self._triggers}
        if self._triggers:
            values = self._arguments(solution, solution.curves(is_start))
            with self._ranks.together():
                self._set_levels(self._evaluate_triggers(values))
                for trigger in self._triggers.values():
                    _require_number(trigger, values)

    def next_stop(self) -> float:
        """The next listed time, or the next output if that is no later."""
        time = self._next_listed_time()
        return time if time + self._rounding(time) < self._next_output else self._next_output

    def has_more_by(self, time: float) -> bool:
        """Whether an event may happen by this time, even if the state stays constant."""
        for k, trigger in self._triggers.items():
            if self._levels[k] < 0 and "t" in trigger.names:
                return True
        return self._next_listed_time() <= time

    def arrive(self, solution: EventSubject, has_stopped: bool) -> bool:
        """Apply the events that are due where the steps have ended. Returns whether the run ends.

        `has_stopped` says that the steps ended early, as they do where a level crosses zero.
        """
        crossed = set()
        if self._finders:
            finder = self._finders[0]
            for position, k in enumerate(self._triggers):
                self._levels[k] = float(finder.before[position])
                if has_stopped and finder.before[position] < 0 <= finder.after[position]:
                    crossed.add(k)
        if self._triggers or self._next_listed_time() <= solution.t + self._rounding(solution.t):
            return self._fire(solution, crossed)
        return False

    def never_armed(self) -> Iterator[str]:
        """A warning for each trigger that has never been negative."""
        for k, level in self._unarmed.items():
            yield (
                f"{sentence(self._triggers[k].label)} starts at {level:.3g} and is never negative, "
                "so the event never happens: it waits for a rise from below zero. Change the sign "
                "to wait for a fall, or add an Event at the first time to make the change at once."
            )

    def _fire(self, solution: EventSubject, crossed: set[int]) -> bool:
        """Apply the due events in the model's order. Returns whether `until` has changed sign.

        `crossed` has the triggers that the steps have found to cross zero. All triggers are
        evaluated again after each event, since its change may fire them.
        """
        curves = solution.curves()
        values_before = self._arguments(solution, curves)
        values = values_before
        due = self._take_listed_events(solution.t)
        last_evaluated: dict[int, float] = {}
        while True:
            with self._ranks.together():
                for k, level in self._evaluate_triggers(values).items():
                    if k in crossed or self._levels[k] < 0 <= level:
                        self._record_firing(k, solution.t)
                        due.append(k)
                        self._levels[k] = max(level, 0.0)
                    elif level != last_evaluated.get(k):
                        # A level may be just below zero at its root. Taking it over unchanged
                        # would let the trigger fire a second time.
                        self._levels[k] = level
                    last_evaluated[k] = level
            if not due:
                break
            crossed = set()
            first = min(due)
            due.remove(first)
            curves = self._apply(solution, self._actions[first], curves)
            values = self._arguments(solution, curves)
        self._set_levels(self._levels)
        if not self._until or values is values_before:
            return False
        sign_before = np.sign(self._until.at(values_before))
        sign_after = np.sign(self._until.at(values))
        return bool(sign_before != 0 and sign_after != sign_before)

    def _take_listed_events(self, t: float) -> list[int]:
        """The events with a listed time that is newly reached. Those times then count as past."""
        latest = t + self._rounding(t)
        due = []
        for k, event in enumerate(self._events):
            start, stop = event.times.searchsorted([self._applied_until, latest], "right")
            if start != stop:
                due.append(k)
        self._applied_until = latest
        return due

    def _apply(
        self, solution: EventSubject, action: EventAction, curves: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Make one event's changes and enter them in the ledger. Returns the new curves."""
        with self._ranks.together():
            odes = action.new_odes(self._arguments(solution, curves))
        action.change_densities()
        solution.raise_faults([self._walk.scope] if self._walk.scope.fault else [], False)
        solution.odes.update(odes)
        after = solution.curves()
        for ledger, old, new in zip(solution.ledgers, curves["total"], after["total"], strict=True):
            ledger.produced += new - old
        return after

    def _record_firing(self, k: int, t: float) -> None:
        """Limit the next step, and raise SolverError if the trigger fires without end."""
        history = self._histories[k]
        elapsed = t - self._problem.times[0]
        gap = t - max(history.last_time, self._last_output)
        if t - history.last_time <= max(NEGLIGIBLE_GAP * elapsed, ROUNDING * abs(t)):
            history.negligible_gaps += 1
        else:
            history.negligible_gaps = 0
        history.last_time = t
        history.count += 1
        self._unarmed.pop(k, None)

        is_endless = history.negligible_gaps >= MOST_NEGLIGIBLE_GAPS
        if history.count % FIRINGS_IN_A_BATCH == 0:
            gap = (t - history.batch_start) / FIRINGS_IN_A_BATCH
            history.batch_start = t
            # With `until` the end is unknown, so the run is taken to be half way there.
            time_left = elapsed if self._until else self._problem.times[-1] - t
            is_endless = is_endless or gap * MOST_REMAINING_FIRINGS < time_left
        if is_endless:
            raise SolverError(
                f"{sentence(self._events[k].label)} fires over and over at t={t:.9g}, only "
                f"{gap:.3g} apart, so the run would never reach t={self._problem.times[-1]:g}. "
                "Have its change take the trigger further below zero, or end the run sooner."
            )
        if FIRST_STEP_FRACTION * gap > 0:
            self.first_step = FIRST_STEP_FRACTION * gap

    def _set_levels(self, levels: dict[int, float]) -> None:
        self._levels = levels
        self._unarmed = {k: initial for k, initial in self._unarmed.items() if levels[k] >= 0}
        for finder in self._finders:
            finder.before[: len(levels)] = list(levels.values())

    def _evaluate_triggers(self, values: Mapping[str, float]) -> dict[int, float]:
        """Their levels. One that would reach zero within the rounding of t counts as zero."""
        levels = {k: finite_value(trigger, values) for k, trigger in self._triggers.items()}
        for k, trigger in self._triggers.items():
            with suppress(Exception):  # if a function fails, the next step reports it
                if levels[k] < 0 <= self._level_just_after(trigger, values):
                    levels[k] = 0.0
        return levels

    def _level_just_after(self, trigger: UserFunction, values: Mapping[str, float]) -> float:
        """The level after an Euler step of t and the ODE variables, as long as t's rounding."""
        t = values["t"]
        later = {**values, "t": t + self._rounding(t)}
        for name, ode in self._problem._terms.odes.items():
            if name in trigger.names:
                later[name] = values[name] + (later["t"] - t) * ode.at(values)
        return trigger.at(later)

    def _arguments(self, solution: EventSubject, curves: Mapping[str, Any]) -> dict[str, float]:
        """All that a trigger may take."""
        return {**curves, **self._problem.model.parameters, "t": solution.t}

    def _next_listed_time(self) -> float:
        earliest = math.inf
        for event in self._events:
            index = event.times.searchsorted(self._applied_until, "right")
            if index < event.times.size:
                earliest = min(earliest, float(event.times[index]))
        return earliest

    def _rounding(self, t: float) -> float:
        """How far another time may be from t, and still count as t."""
        return ROUNDING * max(abs(t), abs(self._problem.times[0])) + TINY_TIME


def _require_number(trigger: UserFunction, values: Mapping[str, float]) -> None:
    with np.errstate(all="ignore"):
        value = trigger.call({name: np.float64(values[name]) for name in trigger.names})
    if isinstance(value, bool | np.bool_):
        raise ModelError(
            f"{sentence(trigger.label)} returns True or False. Return a number that rises through "
            "zero instead: `N - 10` for `N > 10`."
        )
