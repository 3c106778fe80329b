"""The warnings of a run: each is said once, and on the thread that called solve."""

from collections import deque
from typing import Any

from fvphase.errors import DomainWarning, SlowFunctionWarning, warn
from fvphase.problem.boundaries import side_name
from fvphase.problem.point_limits import misplaced_points
from fvphase.problem.terms import ENDS, DensityTerms, whose
from fvphase.run.messages.diagnosis import what_limits
from fvphase.run.messages.slow_ends import slow_end
from fvphase.run.messages.sticky_ends import sticky_end
from fvphase.run.planning.particles import jumping_kernels, losses
from fvphase.run.planning.windows import doubts_of
from fvphase.run.solution import Solution

NOTICEABLE_LOSS = 1e-3
# A run is called slow if it has this many steps left, and they will take this many seconds.
MANY_STEPS, LONG_WAIT = 1e5, 600
# Seconds before it is judged. Steps that diffusion holds mostly lengthen as the run comes to rest.
FIRST_LOOK, FIRST_LOOK_WITH_DIFFUSION = 5, 60


class Notices:
    def __init__(self, solution: Solution) -> None:
        self._solution, self._plan, self._program = solution, solution.plan, solution.plan.program
        self._control = solution.threads.each[0].control
        self._pending: deque[tuple[str, type[Warning]]] = deque()
        self._said: set[str] = set()
        self._has_root_ends = bool(self._plan.subgrid.root_ends)

    def after_first_stage(self) -> None:
        for message in self._program.slow_functions():
            self._say(message, message, SlowFunctionWarning)
        for message in (
            *self._plan.subgrid.warnings(),
            *misplaced_points(self._program.problem),
            *jumping_kernels(self._program.problem),
        ):
            self._say(message, message)

    def after_last_time(self) -> None:
        """`until` has not ended the run."""
        for message in self._solution.events.never_armed() if self._solution.events else ():
            self._say(message, message)
        if self._plan.options.until_steady:
            self._say(
                "unsteady",
                f"The run reached its last time, t={self._solution.t:g}, before it was steady to "
                f"rtol={self._plan.options.rtol:g}. Give a later last time, unless the solution "
                "keeps on growing or oscillating.",
            )

    def judge_pace(self, seconds: float, covered: float, remaining: float) -> None:
        """The run has covered this much of t in these seconds."""
        steps = remaining / (self._control.curves.clock.dt or float("inf"))
        diffuses = any(own.diffusion for own in self._program.problem._terms.densities)
        is_due = seconds > (FIRST_LOOK_WITH_DIFFUSION if diffuses else FIRST_LOOK)
        if is_due and seconds * remaining > LONG_WAIT * covered and steps > MANY_STEPS:
            self._say_slow(steps, self._control.limiting_term)

    def judge_output(self, curves: dict[str, Any]) -> None:
        for own in self._program.problem._terms.densities:
            self._judge_density(own, curves)
        has_crossed = any(ledger.entered or ledger.left for ledger in self._solution.ledgers)
        if self._has_root_ends and (has_crossed or self._plan.scheme.reconstruct is None):
            self._has_root_ends = False
            if message := slow_end(self._plan):
                self._say("slow end", message)
        for weight, doubt in doubts_of(self._program.windows.values()):
            self._say(weight, doubt)

    def _judge_density(self, own: DensityTerms, curves: dict[str, Any]) -> None:
        solution, of = self._solution, "" if own.name == "u" else f" of {own.name!r}"
        t, ledger, count = (
            solution.t,
            solution.ledgers[own.index],
            solution.largest_counts[own.index],
        )
        if abs(ledger.lost) > NOTICEABLE_LOSS * count:
            axes = [
                a for a in self._plan.layout.passes if own.moves_along(a) and a not in own.sides
            ]
            self._say(
                "lost",
                f"By t={t:g}, {100 * abs(ledger.lost) / count:.3g}% of the count{of} has left the "
                f"grid along {' or '.join(map(repr, axes))}. Widen the axis or, if that is meant, "
                f"state it: boundary={{{axes[0]!r}: 'open'}}.",
                DomainWarning,
            )
        for end, loss in losses(
            own, solution.densities[own.name], ledger, count, self._plan.layout
        ):
            self._say(end, f"By t={t:g}, {loss}", DomainWarning)
        if ledger.held > NOTICEABLE_LOSS * count:
            ends = [
                f"the {end} end of {axis!r}{whose(own.name)}"
                for axis, pair in own.sides.items()
                for end, side in zip(ENDS, pair, strict=True)
                if side_name(side) == "Inflow"
            ]
            self._say(
                "held",
                f"By t={t:g}, count is piling up against the Inflow at {' or '.join(ends)}: the "
                "velocity there points outward, and an Inflow lets nothing leave. To let it leave, "
                "as crystals that dissolve do, write Inflow(f, open=True).",
            )
        if own.diffusion and "sticky" not in self._said:
            values = {"t": t, **self._program.problem.model.parameters, **curves}
            problem, layout = self._program.problem, self._plan.layout
            if message := sticky_end(problem, own, layout, solution.densities, values):
                self._say("sticky", message)

    def flush(self) -> None:
        while self._pending:
            warn(*self._pending.popleft())

    def _say_slow(self, steps: float, term: int) -> None:
        if not self._program.until:
            cause = what_limits(self._program, self._control, term)
            self._say(
                "slow",
                f"This run needs about {steps:.1g} very small steps, at its pace so far. {cause}",
            )

    def _say(self, topic: str, message: str, category: type[Warning] = UserWarning) -> None:
        if topic not in self._said:
            self._said.add(topic)
            self._pending.append((message, category))
