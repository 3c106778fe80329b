"""The warnings of a run: each is said once, and on the thread that called solve."""

from collections import deque

from fvphase.engine.records import Worker
from fvphase.errors import DomainWarning, SlowFunctionWarning, warn
from fvphase.run.diagnosis import what_limits
from fvphase.run.layout import Layout
from fvphase.run.program import Program

NOTICEABLE_LOSS = 1e-3
# A run is called slow if it has this many steps left, and they will take this many seconds.
MANY_STEPS, LONG_WAIT = 1e5, 600
MUCH_WORK = 3e9  # cell-steps: about half a minute


class Notices:
    def __init__(self, program: Program, layout: Layout, worker: Worker) -> None:
        self._program, self._layout, self._worker = program, layout, worker
        self._has_known_end = program.until is program.absent
        self._pending: deque[tuple[str, type[Warning]]] = deque()
        self._said: set[str] = set()

    def after_first_stage(self) -> None:
        for message in self._program.slow_functions():
            self._say(message, message, SlowFunctionWarning)
        w = self._worker
        steps = w.rate * (w.final - w.start)
        is_diffusion = any(term.number == w.rate_term for term in self._program.diffusion.values())
        if is_diffusion and steps * max(self._layout.cells, 500) > MUCH_WORK:
            self._say_slow(steps, w.rate_term)

    def judge_pace(self, seconds: float, covered: float, remaining: float) -> None:
        """The run has covered this much of t in these seconds."""
        w = self._worker
        steps = remaining / (w.dt or float("inf"))
        if seconds > 5 and seconds * remaining > LONG_WAIT * covered and steps > MANY_STEPS:
            self._say_slow(steps, w.limiting_term)

    def judge_loss(self, t: float, lost: float, count: float) -> None:
        if lost > NOTICEABLE_LOSS * count:
            stated = self._program.problem.model.boundary
            axes = [name for name in self._layout.passes if name not in stated]
            self._say(
                "lost",
                f"By t={t:g}, {100 * lost / count:.3g}% of the count has left the grid along "
                f"{' or '.join(map(repr, axes))}. Widen the axis or, if that is meant, "
                f"state it: boundary={{{axes[0]!r}: 'open'}}.",
                DomainWarning,
            )

    def flush(self) -> None:
        while self._pending:
            warn(*self._pending.popleft())

    def _say_slow(self, steps: float, term: int) -> None:
        if self._has_known_end:
            cause = what_limits(self._program, self._worker, term)
            self._say("slow", f"This run needs about {steps:.1g} very small steps. {cause}")

    def _say(self, topic: str, message: str, category: type[Warning] = UserWarning) -> None:
        if topic not in self._said:
            self._said.add(topic)
            self._pending.append((message, category))
