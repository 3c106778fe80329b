"""What every question starts from: a function, its graph, and the points at which to try it."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TypeVar

from fvphase.analysis.memo import Memo
from fvphase.analysis.samples.points import SamplePoints
from fvphase.analysis.samples.scales import Scales
from fvphase.analysis.symbolic.trace import Trace, trace_once
from fvphase.problem.functions import UserFunction

T = TypeVar("T")
_between_solves = Memo(capacity=128)


class TracedFunction:
    def __init__(self, function: UserFunction, scales: Scales, memo: Memo) -> None:
        self.function = function
        self.scales = scales
        self.points = SamplePoints(function, scales)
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

    def reused(self, question: Hashable, compute: Callable[[], T]) -> T:
        """A costly answer, which later solves reuse for any function with the same graph.

        An incomplete graph would not show a change in the function, so its answers are not kept.
        """
        if not self.trace.is_complete:
            return compute()
        scales = self.scales
        names = scales.moving, scales.windows, scales.densities
        setting = scales.grid, *scales.times[[0, 1, -1]].tolist(), self.points.sizes()
        return _between_solves.get((self.trace.signature, names, setting, question), None, compute)
