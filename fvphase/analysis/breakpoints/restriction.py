"""A function restricted to lines along one coordinate, which is an axis or t."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fvphase.analysis.samples.lines import SampleLines, lines_through_branches
from fvphase.analysis.samples.points import OFF_CENTER
from fvphase.analysis.symbolic.crossings import crossings
from fvphase.analysis.symbolic.intervals import Interval, enclose
from fvphase.analysis.symbolic.level_sets import LevelSet, is_distinct
from fvphase.analysis.symbolic.oscillations import crests_and_zeros
from fvphase.analysis.traced_function import TracedFunction
from fvphase.analysis.tracing.sampling import sampled_features
from fvphase.analysis.tracing.tracer import opaque

LEAST_JUMP = 1e-9  # as a fraction of the values nearby; anything less may be round-off
VALUES_AT_ONCE = 2**21  # bounds the memory of one evaluation


class BranchChanges(NamedTuple):
    """What a function was seen to do at the places where it may change branch."""

    places: np.ndarray
    is_jump: np.ndarray
    is_flat: np.ndarray  # it has the same value there and well to each side


class Restriction:
    def __init__(
        self, traced: TracedFunction, coordinate: str, *, with_parameters: bool = False
    ) -> None:
        self.traced = traced
        self.coordinate = coordinate
        self.scales = traced.scales
        self._trace = traced.trace_with_parameters if with_parameters else traced.trace
        self.graph = self._trace.graph.copy()  # to which nodes may be added
        self.level_sets = [
            each for each in self._trace.level_sets if coordinate in self.graph.variables[each.node]
        ]
        self.sampled_nodes = self._trace.sampled_nodes(coordinate)

    @cached_property
    def lines(self) -> SampleLines:
        return lines_through_branches(
            self.coordinate, self.graph, self._trace.level_sets, self.traced.points
        )

    def others(self, node: int) -> frozenset[str]:
        """The variables that a node depends on, besides the coordinate."""
        return self.graph.variables[node] - {self.coordinate}

    def crossings(self, level_set: LevelSet, span: Interval, most: int) -> np.ndarray:
        return crossings(self.graph, level_set, self.coordinate, span, self.scales.ranges, most)

    def crests_and_zeros(
        self, phases: list[LevelSet], other_features: np.ndarray, span: Interval, most: int
    ) -> np.ndarray:
        if not phases:
            return np.empty(0)
        bounds = np.union1d(other_features, span)
        return crests_and_zeros(
            self.graph, phases, self.coordinate, bounds, self.scales.ranges, most
        )

    def range_of(self, node: int, place: float | None = None) -> Interval:
        """A node's range over all the variables, or over the others at one place."""
        ranges = self.scales.ranges
        if place is not None:
            ranges = ranges | {self.coordinate: (np.float64(place), np.float64(place))}
        return enclose(self.graph, self.graph.below([node]), ranges)

    def on_lines(
        self, places: np.ndarray, node: int | None = None, lines: SampleLines | None = None
    ) -> np.ndarray:
        """The function, or one of its nodes, at the places. The first index is the line's."""
        lines = lines or self.lines
        arguments = {**lines.columns(places.ndim), self.coordinate: places[None]}
        return np.broadcast_to(self.value(arguments, node), (lines.size, *places.shape))

    def value(self, arguments: dict[str, Any], node: int | None = None) -> Any:
        """The function, or one of its nodes, over arrays that broadcast."""
        if node is not None:
            return self.graph.value(node, arguments)
        graph = self.graph
        if graph.root is None:  # too many branches for one expression, so call the function
            graph = opaque(self.traced.function, self.scales.parameters)
        assert graph.root is not None
        return graph.value(graph.root, arguments)

    def sample(
        self, node: int, places: np.ndarray, lines: SampleLines
    ) -> tuple[np.ndarray, np.ndarray]:
        """The jumps of an opaque node, and those of the places that outline the rest of it."""
        return sampled_features(lambda at: self.on_lines(at, node, lines), places)

    def branch_changes(self, candidates: np.ndarray, span: Interval) -> BranchChanges:
        """Compare the values on both sides of each candidate.

        Candidates that differ by round-off count as one. Its place is the first of them if the
        function has its new value there already, and otherwise the last.
        """
        candidates = np.unique(candidates)
        if not candidates.size:
            return BranchChanges(candidates, np.empty(0, bool), np.empty(0, bool))
        starts = np.flatnonzero(is_distinct(candidates))
        first = candidates[starts]
        last = candidates[np.append(starts[1:], candidates.size) - 1]
        before = np.nextafter(first, -np.inf)
        reach = OFF_CENTER * (np.append(before, span[1]) - np.append(span[0], last))
        around = np.array([before - reach[:-1], before, first, last, last + reach[1:]])
        batches = math.ceil(around.size * self.lines.size / VALUES_AT_ONCE)
        verdicts = [_compare(self.on_lines(part)) for part in np.array_split(around, batches, 1)]
        is_jump, is_flat, changes_later = np.concatenate(verdicts, axis=1)
        return BranchChanges(np.where(changes_later, last, first), is_jump, is_flat)


def _compare(values: np.ndarray) -> np.ndarray:
    """Three verdicts on each candidate. The values are indexed by line, side and candidate."""
    far_before, before, at_first, at_last, far_after = np.moveaxis(values, 1, 0)
    least = LEAST_JUMP * np.where(np.isfinite(values), np.abs(values), 0).max(axis=1)
    is_jump = (np.abs(at_last - before) > least).any(axis=0)
    is_flat = ((far_before == before) & (before == at_last) & (at_last == far_after)).all(axis=0)
    changes_later = (np.abs(at_last - at_first) > least).any(axis=0)
    return np.array([is_jump, is_flat, changes_later])
