"""The warnings of a run. Each is given once, on the thread that called solve."""

from collections import deque
from collections.abc import Iterable
from typing import Any

from fvphase.errors import SlowFunctionWarning, warn
from fvphase.planning.term import Notice, Output
from fvphase.problem.point_limits import misplaced_points
from fvphase.run.messages.diagnosis import what_limits
from fvphase.run.solution import Solution

# A run gets a warning if it has both this many steps and this many seconds left.
MANY_STEPS = 1e5
MANY_SECONDS = 600
# Its pace is not judged before this many seconds. With diffusion the wait is longer, since the
# steps usually lengthen as the solution becomes smooth.
SECONDS_BEFORE_JUDGING = 5
SECONDS_BEFORE_JUDGING_DIFFUSION = 60


class Notices:
    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._plan = solution.plan
        self._problem = solution.problem
        self._pending: deque[Notice] = deque()
        self._settled: set[str] = set()  # the topics that need no further warning

    def at_start(self) -> None:
        self._add_texts(self._plan.program.slow_functions(), SlowFunctionWarning)
        self._add_texts(self._plan.planner.warnings.values())
        self._add_texts(misplaced_points(self._problem))
        for term in self._plan.terms:
            self._add(term.notices_at_start(self._problem))

    def at_output(self, curves: dict[str, Any]) -> None:
        solution = self._solution
        output = Output(
            problem=self._problem,
            layout=self._plan.layout,
            t=solution.t,
            densities=solution.densities,
            curves=curves,
            ledgers=solution.ledgers,
            largest_counts=solution.largest_counts,
            settled=self._settled,
        )
        for term in self._plan.terms:
            self._add(term.notices_at_output(output))

    def at_last_time(self) -> None:
        """For a run that has reached its last time, without being ended by `until`."""
        if self._solution.events:
            self._add_texts(self._solution.events.never_armed())
        if self._plan.options.until_steady:
            message = (
                f"The run reached its last time, t={self._solution.t:g}, before it was steady to "
                f"rtol={self._plan.options.rtol:g}. Give a later last time, unless the solution "
                "keeps on growing or oscillating."
            )
            self._add_texts([message])

    def judge_speed(self, seconds: float, covered: float, remaining: float) -> None:
        """Warn if the run is slow. It has `covered` so much of t in `seconds`."""
        if self._plan.options.until:
            return  # it may end at any time
        control = self._solution.engine.workers[0].control
        steps = remaining / (control.step.clock.dt or float("inf"))
        diffuses = any(traits.diffusivity for traits in self._problem._terms.traits)
        if seconds <= (SECONDS_BEFORE_JUDGING_DIFFUSION if diffuses else SECONDS_BEFORE_JUDGING):
            return
        if seconds * remaining > MANY_SECONDS * covered and steps > MANY_STEPS:
            message = (
                f"This run needs about {steps:.1g} very small steps, at its pace so far. "
                f"{what_limits(self._plan, control)}"
            )
            self._add([Notice("slow", message)])

    def flush(self) -> None:
        while self._pending:
            notice = self._pending.popleft()
            warn(notice.message, notice.category)

    def _add_texts(self, messages: Iterable[str], category: type[Warning] = UserWarning) -> None:
        self._add(Notice(message, message, category) for message in messages)

    def _add(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            if notice.topic not in self._settled:
                self._settled.add(notice.topic)
                self._pending.append(notice)
