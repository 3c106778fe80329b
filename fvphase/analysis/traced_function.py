"""What every question starts from: a function, its graph, and the points at which to try it."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

from fvphase.analysis.memo import Memo
from fvphase.analysis.samples.points import ProbePoints
from fvphase.analysis.samples.scales import Scales
from fvphase.analysis.symbolic.trace import Trace, trace_once
from fvphase.problem.functions import UserFunction

T = TypeVar("T")
_between_solves = Memo(capacity=128)


class TracedFunction:
    def __init__(self, function: UserFunction, scales: Scales, memo: Memo) -> None:
        self.function = function
        self.scales = scales
        self.points = ProbePoints(function, scales)
        self._memo = memo

    @cached_property
    def trace(self) -> Trace:
        return trace_once(self.function, self.points.parameters, self._memo)

    @cached_property
    def trace_with_parameters(self) -> Trace:
        """With a node for each parameter, so that a part can be compiled once for all their values.

        This is a second trace, made only for a function that has such a part. It cannot replace the
        first, because code that needs a parameter's number, as `range` does, makes it opaque.
        """
        return trace_once(self.function, self.points.parameters, self._memo, named=True)

    def on(self, scales: Scales) -> "TracedFunction":
        """The same function and graph at other scales."""
        return TracedFunction(self.function, scales, self._memo)

    def kept(self, memo: Memo, question: Hashable, inputs: Any, compute: Callable[[], T]) -> T:
        """The memo's answer, unless the inputs or a size that it used have changed.

        Sizes cost something to estimate, and many answers turn out to need none.
        """
        points = self.points

        def with_sizes() -> tuple[T, dict[str, float]]:
            answer = compute()
            return answer, dict(points.sizes_used)

        def has_same_sizes(entry: tuple[T, dict[str, float]]) -> bool:
            return all(points.size(name) == size for name, size in entry[1].items())

        return memo.get(question, inputs, with_sizes, has_same_sizes)[0]

    def reused(self, question: Hashable, compute: Callable[[], T]) -> T:
        """A costly answer, which later solves reuse for any function with the same graph.

        An incomplete graph would not show a change in the function, so its answers are not kept.
        """
        if not self.trace.is_complete:
            return compute()
        scales = self.scales
        names = scales.moving, scales.windows, scales.densities
        setting = scales.grid, *scales.times[[0, 1, -1]].tolist()
        return self.kept(
            _between_solves, (self.trace.signature, names, setting, question), None, compute
        )
