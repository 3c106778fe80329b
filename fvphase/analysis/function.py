"""One analysis of each user function: it is traced once, and every question is answered from that.

The rest of the package imports these names from `fvphase.analysis`:

    analysis_of(problem, function)   the `FunctionAnalysis`, whose methods are the questions
    with_analyses(problem)           a copy of a problem that keeps graphs and answers
    Timeline, TimeSegment            the stop times and step limits of several functions together
    Breakpoints, NO_BREAKPOINTS      where to divide the cells of an axis for quadrature
    is_categorical, FEWEST_CELLS     whether an axis lists categories, and is no continuum
    graded_points                    breakpoints that close in on an end
    CurveThreshold                   a comparison that an integral or an ODE variable decides
    NearEmpty                        what a flux does as a density falls to 0
    KernelWeight, SummedAxis         how a kernel's weight is to be integrated

The questions are:

    is_polynomial_in       whether it is plainly free of features in one argument
    is_sampled_in          whether only samples can show its features in one argument
    breakpoints            where it jumps, has a kink or is narrow along an axis
    time_features          the same in time, as stop times and step limits
    curve_thresholds       its comparisons that only the run can decide
    vanishes_without       whether it is 0 wherever some arguments are
    is_affine              whether it is affine in some arguments
    is_proportional        whether it is proportional to its density
    is_moment              whether it is a constant times x^power times its density
    root_ends              the ends of an axis at which it falls to 0 like a root
    near_empty             what it does as a density falls to 0
    has_parity             whether it is even or odd in some densities, on an end
    values_along           its values along an axis, at typical arguments
    typical_density        the value of its density among those arguments
    midpoint_rule_fails    whether it needs a better rule than the midpoint's on an empty grid
    jump_inside_cell       where a function of two points jumps inside a cell
    kernel_weight          how to integrate it over the other point
    check_points           points at which to compare compiled code with Python

An answer depends only on the problem, the function and the question. Answers are shared, so do not
change their arrays.

`tracing/` turns a function into the graph of `graph.py`, and `symbolic/` reasons about that graph.
`samples/` has the problem's scales and every point at which a function is tried. `breakpoints/` and
`properties/` answer the questions from those.
"""

import copy
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from fvphase.analysis.breakpoints.along_axis import NO_BREAKPOINTS, Breakpoints, breakpoints_along
from fvphase.analysis.breakpoints.curve_thresholds import CurveThreshold, curve_thresholds
from fvphase.analysis.breakpoints.in_time import TimeFeatures, time_features
from fvphase.analysis.breakpoints.kernel_weight import KernelWeight, kernel_weight
from fvphase.analysis.memo import Memo
from fvphase.analysis.properties import linearity, profiles
from fvphase.analysis.properties.near_empty import NearEmpty, has_parity, near_empty
from fvphase.analysis.properties.pair_jumps import jump_inside_cell
from fvphase.analysis.properties.root_ends import root_ends
from fvphase.analysis.samples.points import TYPICAL_FRACTIONS
from fvphase.analysis.samples.scales import Scales
from fvphase.analysis.symbolic.intervals import Interval
from fvphase.analysis.traced_function import TracedFunction
from fvphase.problem.boundaries import is_periodic
from fvphase.problem.functions import UserFunction
from fvphase.problem.problem import Problem

T = TypeVar("T")
MOST_ANSWERS = 4096  # bounds the memory that a problem's analyses hold


def with_analyses(problem: Problem) -> Problem:
    """A shallow copy that keeps what is found out about its functions, and shares it with copies.

    Copies may differ in their parameters, grid and times. Make one for each preparation: a user
    may change a global that a function reads, and a kept graph would not show that.
    """
    if "_analyses" in vars(problem):
        return problem
    prepared = copy.copy(problem)
    prepared._set(_analyses=Memo(MOST_ANSWERS))
    return prepared


def analysis_of(problem: Problem, function: UserFunction) -> "FunctionAnalysis":
    """Nothing is computed until a question is asked."""
    return FunctionAnalysis(problem, function, vars(problem).get("_analyses") or Memo(MOST_ANSWERS))


class FunctionAnalysis:
    def __init__(self, problem: Problem, function: UserFunction, memo: Memo) -> None:
        self._problem, self._function, self._memo = problem, function, memo
        self._traced = TracedFunction(function, Scales(problem, memo), memo)
        self._points = self._traced.points

    def is_polynomial_in(self, name: str) -> bool:
        """Whether it is a polynomial of low degree in an argument, and so has no feature there."""
        return name not in self._function.names or self._traced.trace.is_polynomial_in(name)

    def is_sampled_in(self, name: str) -> bool:
        """Whether part of it cannot be traced, so that only samples can show its features."""
        return bool(self._traced.trace.sampled_nodes(name))

    def breakpoints(self, axis: str) -> Breakpoints:
        """Where to divide the cells, so that Gauss's rule on the pieces integrates it."""
        if self.is_polynomial_in(axis):
            return NO_BREAKPOINTS
        return self._answer(
            ("breakpoints", axis),
            lambda: breakpoints_along(self._traced, axis, reciprocal=self._is_in_flux()),
        )

    def time_features(self, span: Interval, must_finish: bool) -> TimeFeatures:
        """Its stop times and step limits in a span of time. `Timeline` is the way to ask.

        If there are too many it raises `TooManyCrossings`, or with `must_finish` leaves them out.
        """
        return self._answer(
            "time features",
            lambda: time_features(self._traced, span, must_finish),
            (span, must_finish),
        )

    def curve_thresholds(self) -> tuple[CurveThreshold, ...]:
        """Its comparisons of integrals, outflows and ODE variables that can enclose a pulse."""
        model = self._problem.model
        curves = {*model.integrals, *self._problem._terms.outflows, *model.odes}
        if curves.isdisjoint(self._function.names):
            return ()
        return self._answer("thresholds", lambda: curve_thresholds(self._traced, curves))

    def vanishes_without(self, names: Collection[str]) -> bool:
        """Whether it is surely 0 wherever all these arguments are."""
        return self._answer(
            ("vanishes", frozenset(names)),
            lambda: linearity.vanishes_without(
                self._traced.trace, names, self._points.scales.ranges
            ),
        )

    def is_affine(self, names: Collection[str]) -> bool:
        """Whether it is surely a + Σ bₖ nameₖ, where a and each b take none of these names.

        Samples could miss a brief pulse, so without a graph the answer is no.
        """
        degrees = self._degrees_in(names)
        return degrees is not None and degrees <= {0, 1}

    def is_proportional(self) -> bool:
        """Whether it is its density times something that does not depend on that density.

        The graph decides, or samples if there is none. A term counts even while its parameter
        is 0, because a sweep or a fit keeps one scheme for all values.
        """
        points = self._points
        if all(points.parameters.values()):
            degrees = self._degrees_in(("u", self._function.density))
            if degrees is not None:
                return degrees <= {1}
        return self._answer(
            "proportional",
            lambda: linearity.seems_proportional(points, linearity.switched_on(points.parameters)),
        )

    def is_moment(self, axis: str, power: float) -> bool:
        """Whether it is a constant times the coordinate to this power, times the density."""
        return self._answer(
            ("moment", axis, power),
            lambda: linearity.is_moment(self._points, axis, power),
            self._points.typical(),
        )

    def root_ends(self, axis: str) -> tuple[int, ...]:
        """The ends at which a velocity falls to 0 like a root: 0 is the lower, and 1 the upper."""
        if self._function.takes_u or self.is_polynomial_in(axis):
            return ()
        point = self._points.typical()
        return self._answer(
            ("root ends", axis),
            lambda: root_ends(self._points.isolated, axis, self._problem.grid[axis], point),
            point,
        )

    def near_empty(self, density: str, emptied: Sequence[str]) -> NearEmpty:
        """What it does as a density falls to 0. In the empty state, all of `emptied` are 0."""
        question = "near empty", self._function.density, density, *emptied

        def compute() -> NearEmpty:
            return self._traced.reused(question, lambda: near_empty(self._points, density, emptied))

        return self._answer(question, compute)

    def has_parity(self, axis: str, end: int, reflected: Collection[str], sign: int) -> bool:
        """Whether, on an end of the axis, negating some densities multiplies it by `sign`."""
        return self._answer(
            ("parity", axis, end, frozenset(reflected), sign),
            lambda: has_parity(self._points, axis, end, reflected, sign),
        )

    def values_along(self, axis: str, x: np.ndarray, level: float = 1.0) -> np.ndarray:
        """Its values at x, on whichever of a few typical lines they vary most along.

        Each density is `level` times its typical value. Where the function fails, the value is 0.
        """
        lines = self._lines(axis, level)
        return self._answer(
            ("values", axis, level, x.size),
            lambda: profiles.values_along(self._points.isolated, lines, axis, x),
            (lines, x.tobytes()),
        )

    def typical_density(self) -> float:
        """The typical value of the density that it acts on. It is never 0."""
        return self._points.scales.typical(self._function.density)

    def midpoint_rule_fails(self, axis: str) -> bool:
        """Whether the midpoint rule may misjudge what a source adds to empty cells."""
        if axis not in self._function.names:
            return False
        if "t" in self._function.names:  # or the answer would depend on the last output time
            return True
        model, grid = self._problem.model, self._problem.grid
        movers = {*model.integrals, *model.odes, *grid} - {axis}
        may_move = not movers.isdisjoint(self._function.names)
        lines = self._lines(axis, 0.0)
        return self._answer(
            ("midpoint", axis),
            lambda: profiles.midpoint_rule_fails(
                self._points.isolated, lines, axis, grid[axis], may_move
            ),
            lines,
        )

    def jump_inside_cell(self, axis: str) -> tuple[float, float] | None:
        """For a function of two points: an x inside a cell at which it jumps, and the x_ for it."""
        if self.is_polynomial_in(axis):
            return None
        return self._answer(
            ("jump", axis), lambda: jump_inside_cell(self._points, axis), self._points.typical()
        )

    def kernel_weight(self, summed: Sequence[str]) -> KernelWeight:
        """How to integrate a weight over these axes of the other point, with the last innermost."""
        periodic = {name for name in summed if is_periodic(self._problem.model, name)}
        return self._answer(
            ("weight", *summed),
            lambda: kernel_weight(self._traced, summed, periodic),
            self._points.typical(),
        )

    def check_points(self) -> Iterator[dict[str, float]]:
        """A few points at which it works, found only as they are asked for."""
        return self._points.at_start()

    def _answer(self, question: Hashable, compute: Callable[[], T], given: Any = None) -> T:
        """The kept answer, unless its parameters, the grid, the times or a scale have changed.

        `given` is anything else that the answer depends on, such as a typical point.
        """
        times = self._problem.times
        setting = self._problem.grid, times.item(0), times.item(1), times.item(-1)

        def quietly() -> T:
            with np.errstate(all="ignore"):
                return compute()

        inputs = self._points.parameters, setting, given
        return self._traced.kept(self._memo, (self._function, question), inputs, quietly)

    def _degrees_in(self, names: Collection[str]) -> set[int] | None:
        return self._answer(
            ("degrees", frozenset(names)), lambda: linearity.degrees_in(self._traced.trace, names)
        )

    def _lines(self, axis: str, level: float) -> list[dict[str, float]]:
        """Typical points that differ in more than this axis."""
        points = [
            self._points.typical(fraction, level) | {axis: 0.0} for fraction in TYPICAL_FRACTIONS
        ]
        return [point for k, point in enumerate(points) if point not in points[:k]]

    def _is_in_flux(self) -> bool:
        return any(
            coefficient and coefficient.function is self._function.function
            for traits in self._problem._terms.traits
            for coefficient in (traits.velocity, traits.flux, traits.diffusivity)
        )
