"""When a run's events happen.

What is due follows from the time and the state alone, so a resumed run neither repeats an event nor
misses one: a listed time is past once it is reached, and a trigger waits while it is negative.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from fvphase.errors import ModelError, SolverError
from fvphase.problem.functions import UserFunction, sentence
from fvphase.problem.problem import Problem
from fvphase.run.engine import Engine
from fvphase.terms.events import EventAction, finite_value

ROUNDING = 1e-14  # of |t|: an event so near an output is at that output
FIRST_STEP = 1e-3  # of the time since the last event: a trigger may dip below zero only briefly
# A trigger runs away if it fires a few times in next to no time, or is set to fire too often.
NO_TIME, MOST_AT_ONCE = 1e-9, 4
FIRINGS_BETWEEN_FORECASTS, MOST_FIRINGS = 500, 1e6


class Changed(Protocol):
    """The solution, as far as events need it."""

    t: float
    problem: Problem
    odes: dict[str, float]
    ledgers: list[Any]
    engine: Engine

    def curves(self, is_start: bool = False) -> dict[str, Any]: ...

    def raise_faults(self, scopes: list[Any], is_start: bool) -> None: ...


class Events:
    def __init__(self, solution: Changed) -> None:
        engine = solution.engine
        self._problem = solution.problem
        self._ranks = engine.plan.layout.ranks
        self._events = self._problem._terms.events
        self._until = engine.plan.options.until
        self._walk = engine.observer_walk
        self._actions: list[EventAction] = engine.actions
        self._triggers = {k: event.trigger for k, event in enumerate(self._events) if event.trigger}
        # Their first functions are the triggers, in the same order.
        self._finders = [worker.event_finder for worker in engine.workers if self._triggers]
        self._levels: dict[int, float] = {}  # of the triggers, by event
        self._past = self._reach(solution.t)  # the listed times up to this have been dealt with
        self._unarmed: dict[int, float] = {}  # the first levels of those not yet seen negative
        self.first_step = math.inf

    def start(self, solution: Changed) -> None:
        """Those at the first time. The ledger starts after them, as the first output does."""
        self._past = 2 * solution.t - self._reach(solution.t)
        self.leave_output(solution, solution.t, is_start=True)
        self._unarmed = dict(self._levels)
        self._fire(solution, set())
        for ledger in solution.ledgers:
            ledger.produced = 0.0

    def leave_output(self, solution: Changed, end: float, is_start: bool = False) -> None:
        """Forget all that a resumed run would not know."""
        self._end, self._left, self.first_step = end, solution.t, math.inf
        self._firings = {k: _Firings(-math.inf, solution.t) for k in self._triggers}
        if self._triggers:
            values = self._values(solution, solution.curves(is_start))
            with self._ranks.together():
                self._set_levels(self._evaluate(values))
                for trigger in self._triggers.values():
                    _require_number(trigger, values)

    def next_stop(self) -> float:
        """The next listed time, or else the output's."""
        time = self._next_time()
        return time if self._reach(time) < self._end else self._end

    def has_more_by(self, time: float) -> bool:
        """Whether a state at rest may yet be disturbed."""
        is_waiting = any(self._levels[k] < 0 and "t" in f.names for k, f in self._triggers.items())
        return is_waiting or self._next_time() <= time

    def arrive(self, solution: Changed, has_stopped: bool) -> bool:
        """Fire what is due where the steps have ended. Returns whether that ends the run."""
        risen = set()
        if self._finders:
            finder = self._finders[0]
            for place, number in enumerate(self._triggers):
                self._levels[number] = float(finder.before[place])
                if has_stopped and finder.before[place] < 0 <= finder.after[place]:
                    risen.add(number)
        is_due = bool(self._triggers) or self._next_time() <= self._reach(solution.t)
        return is_due and self._fire(solution, risen)

    def never_armed(self) -> Iterator[str]:
        """A warning for each trigger that has had no chance to fire."""
        for k, level in self._unarmed.items():
            yield (
                f"{sentence(self._triggers[k].label)} starts at {level:.3g} and is never negative, "
                "so the event never happens: it waits for a rise from below zero. Change the sign "
                "to wait for a fall, or add an Event at the first time to make the change at once."
            )

    def _fire(self, solution: Changed, risen: set[int]) -> bool:
        """One change may raise another trigger. Gives whether they take `until` across zero."""
        curves, reach = solution.curves(), self._reach(solution.t)
        values = first = self._values(solution, curves)
        due = [
            k
            for k, event in enumerate(self._events)
            if np.diff(event.times.searchsorted([self._past, reach], "right"))[0]
        ]
        self._past, seen = reach, dict[int, float]()
        while True:
            with self._ranks.together():
                for k, level in self._evaluate(values).items():
                    if k in risen or self._levels[k] < 0 <= level:
                        self._note_firing(k, solution.t)
                        due, self._levels[k] = [*due, k], max(level, 0.0)
                    elif level != seen.get(k):  # or rounding would undo a firing
                        self._levels[k] = level
                    seen[k] = level
            if not due:
                break
            risen, number = set(), min(due)
            due.remove(number)
            curves = self._change(solution, self._actions[number], curves)
            values = self._values(solution, curves)
        self._set_levels(self._levels)
        if not self._until or values is first:
            return False
        before, after = (np.sign(self._until.at(each)) for each in (first, values))
        return bool(before and after != before)

    def _change(self, solution: Changed, action: EventAction, curves: Mapping[str, Any]) -> Any:
        """Gives the curves after it."""
        with self._ranks.together():
            odes = action.new_odes(self._values(solution, curves))
        action.change_densities()
        solution.raise_faults([self._walk.scope] if self._walk.scope.fault else [], False)
        solution.odes.update(odes)
        after = solution.curves()
        for ledger, old, new in zip(solution.ledgers, curves["total"], after["total"], strict=True):
            ledger.produced += new - old
        return after

    def _note_firing(self, number: int, t: float) -> None:
        firings, label = self._firings[number], self._events[number].label
        gap, elapsed = t - max(firings.last, self._left), t - self._problem.times[0]
        is_at_once = t - firings.last <= max(NO_TIME * elapsed, ROUNDING * abs(t))
        firings.at_once, firings.last = firings.at_once + 1 if is_at_once else 0, t
        firings.count += 1
        self._unarmed.pop(number, None)
        is_crowded = firings.at_once >= MOST_AT_ONCE
        if firings.count % FIRINGS_BETWEEN_FORECASTS == 0:
            gap = (t - firings.checked) / FIRINGS_BETWEEN_FORECASTS
            ahead = elapsed if self._until else self._problem.times[-1] - t
            is_crowded, firings.checked = is_crowded or gap * MOST_FIRINGS < ahead, t
        if is_crowded:
            raise SolverError(
                f"{sentence(label)} fires over and over at t={t:.9g}, only {gap:.3g} apart, so the "
                f"run would never reach t={self._problem.times[-1]:g}. Have its change take the "
                "trigger further below zero, or end the run sooner."
            )
        self.first_step = FIRST_STEP * gap or self.first_step

    def _set_levels(self, levels: dict[int, float]) -> None:
        self._levels = levels
        self._unarmed = {k: first for k, first in self._unarmed.items() if levels[k] >= 0}
        for finder in self._finders:
            finder.before[: len(levels)] = list(levels.values())

    def _evaluate(self, values: Mapping[str, float]) -> dict[int, float]:
        """A trigger that would reach zero within the rounding of t has reached it."""
        levels = {k: finite_value(trigger, values) for k, trigger in self._triggers.items()}
        later, odes = self._reach(values["t"]), self._problem._terms.odes
        for k, trigger in self._triggers.items():
            with suppress(Exception):  # the steps report a function that fails
                slopes = {name: odes[name].at(values) for name in trigger.names if name in odes}
                ahead = {n: values[n] + (later - values["t"]) * slopes[n] for n in slopes}
                if levels[k] < 0 <= trigger.at({**values, **ahead, "t": later}):
                    levels[k] = 0.0
        return levels

    def _values(self, solution: Changed, curves: Mapping[str, Any]) -> dict[str, float]:
        return {**curves, **self._problem.model.parameters, "t": solution.t}

    def _next_time(self) -> float:
        later = (e.times[e.times.searchsorted(self._past, "right") :][:1] for e in self._events)
        return float(min((time for times in later for time in times), default=math.inf))

    def _reach(self, t: float) -> float:
        """The latest time that is t but for rounding."""
        return t + ROUNDING * max(abs(t), abs(self._problem.times[0])) + 1e-300


class _Firings:
    """Of one trigger, since the last output."""

    def __init__(self, last: float, checked: float) -> None:
        self.last, self.checked, self.count, self.at_once = last, checked, 0, 0


def _require_number(trigger: UserFunction, values: Mapping[str, float]) -> None:
    with np.errstate(all="ignore"):
        value = trigger.call({name: np.float64(values[name]) for name in trigger.names})
    if isinstance(value, bool | np.bool_):
        raise ModelError(
            f"{sentence(trigger.label)} returns True or False. Return a number that rises through "
            "zero instead: `N - 10` for `N > 10`."
        )
