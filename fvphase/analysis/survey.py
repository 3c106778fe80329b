"""One function of a problem, looked at along one coordinate."""

import math
import threading
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fvphase.analysis.crossings import crossings
from fvphase.analysis.graph import OPAQUE
from fvphase.analysis.intervals import Interval, enclose
from fvphase.analysis.probes import Probes, probes_beside, scattered
from fvphase.analysis.tracing.sampling import sampled_features
from fvphase.analysis.tracing.tracer import opaque, trace
from fvphase.analysis.watches import Watch, watches_of
from fvphase.analysis.waves import wave_crossings
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem

T = TypeVar("T")
ROUND_OFF = 1e-13  # places that differ by less than this share are one place
LEAST_JUMP = 1e-9  # as a share of the values nearby
MOST_REMEMBERED = 128
_remembered: dict[Hashable, Any] = {}
_lock = threading.Lock()


class Breaks(NamedTuple):
    """What a function does at the places where it may change branch."""

    places: np.ndarray
    jumps: np.ndarray  # whether it was seen to jump at each
    is_flat: np.ndarray  # whether it was seen to do nothing there


class Survey:
    def __init__(
        self, problem: Problem, function: UserFunction, coordinate: str, *, named: bool = False
    ) -> None:
        self.problem, self.function, self.coordinate = problem, function, coordinate
        graph = self.graph = trace(function, problem.model.parameters, named=named)
        self._key = tuple(graph.nodes), graph.root, coordinate
        self.all_watches = watches_of(graph)
        self.watches = [w for w in self.all_watches if coordinate in graph.variables[w.node]]
        self.opaque_nodes = [k for k, node in enumerate(graph.nodes) if node.operation is OPAQUE]

    @property
    def is_plain(self) -> bool:
        """Whether it is no more than a polynomial in the coordinate."""
        return not self.watches and not self.sampled_nodes

    @cached_property
    def sampled_nodes(self) -> list[int]:
        """The opaque nodes that can change anywhere, and not only where a rounded number does."""
        nodes, variables = self.graph.nodes, self.graph.variables
        rounding = ("floor", "ceil", "trunc", "rint", "floor_divide")
        return [
            index
            for index in self.opaque_nodes
            if any(
                self.coordinate in variables[k] and nodes[k].name not in rounding
                for k in nodes[index].operands
            )
        ]

    @cached_property
    def ranges(self) -> dict[str, Interval]:
        """Of the axes and of t. The state can be anything."""
        found = {"t": (self.problem.times[0], np.float64(np.inf))}
        for name, axis in self.problem.grid.items():
            points = axis.edges if name in moving_axes(self.problem.model) else axis.centers
            found[name] = points[0], points[-1]
        return found

    @cached_property
    def probes(self) -> Probes:
        names = [name for name in self.function.names if name not in self.problem.model.parameters]
        return probes_beside(
            self.coordinate, names, self.graph, self.all_watches, self.problem, self.ranges
        )

    def others(self, node: int) -> frozenset[str]:
        return self.graph.variables[node] - {self.coordinate}

    def remembered(self, question: Hashable, answer: Callable[[], T]) -> T:
        """The answer, which is kept if the graph says all that there is to the function."""
        if self.graph.root is None or self.opaque_nodes:
            return answer()
        problem = self.problem
        setting = (
            problem.grid,
            tuple(moving_axes(problem.model)),
            tuple(problem.model.windows),
            *problem.times[[0, 1, -1]].tolist(),
        )
        key: Any = self._key, setting, question
        found = _remembered.get(key)
        if found is None:
            found = answer()
            with _lock:
                if len(_remembered) >= MOST_REMEMBERED:
                    del _remembered[next(iter(_remembered))]
                _remembered[key] = found
        return found

    def crossings(self, watch: Watch, span: Interval, most: int) -> np.ndarray:
        return crossings(self.graph, watch, self.coordinate, span, self.ranges, most)

    def crests(
        self, waves: list[Watch], landmarks: np.ndarray, span: Interval, most: int
    ) -> np.ndarray:
        if not waves:
            return np.empty(0)
        bounds = np.union1d(landmarks, span)
        return wave_crossings(self.graph, waves, self.coordinate, bounds, self.ranges, most)

    def range_at(self, node: int, place: float) -> Interval:
        here = {self.coordinate: (np.float64(place), np.float64(place))}
        return enclose(self.graph, self.graph.below([node]), self.ranges | here)

    def rows(
        self, points: np.ndarray, node: int | None = None, probes: Probes | None = None
    ) -> Any:
        """The function or one of its nodes at the points, with a row for each probe."""
        probes = probes or self.probes
        arguments = {**probes.columns(points.ndim), self.coordinate: points[None]}
        return np.broadcast_to(self.value(arguments, node), (probes.count, *points.shape))

    def value(self, arguments: dict[str, Any], node: int | None = None) -> Any:
        graph = self.graph
        if node is None and graph.root is None:
            graph = opaque(self.function, self.problem.model.parameters)
        top = graph.root if node is None else node
        assert top is not None
        return graph.value(top, arguments)

    def sampled(
        self, node: int, points: np.ndarray, most_probes: int
    ) -> tuple[np.ndarray, np.ndarray, Probes]:
        """The jumps and the outline of an opaque node, and the probes that showed them."""
        probes = scattered(self.coordinate, sorted(self.others(node)), self.problem, most_probes)
        return *sampled_features(lambda at: self.rows(at, node, probes), points), probes

    def breaks(self, candidates: np.ndarray, span: Interval) -> Breaks:
        """Look on both sides of each candidate, and make one of those that round-off parts."""
        candidates = np.unique(candidates)
        if not candidates.size:
            return Breaks(candidates, candidates > 0, candidates > 0)
        is_new = np.diff(candidates, prepend=-np.inf) > ROUND_OFF * np.abs(candidates) + 1e-300
        first = np.flatnonzero(is_new)
        last = np.append(first[1:], candidates.size) - 1
        before, after = np.nextafter(candidates[first], -np.inf), candidates[last]
        gaps = 0.37 * (np.append(before, span[1]) - np.append(span[0], after))
        around = np.array([before - gaps[:-1], before, candidates[first], after, after + gaps[1:]])
        parts = np.array_split(around, math.ceil(around.size * self.probes.count / 2**20), axis=1)
        jumps, is_flat, is_early = np.concatenate([_judge(self.rows(p)) for p in parts], axis=1)
        return Breaks(np.where(is_early, candidates[first], after), jumps, is_flat)


def _judge(rows: np.ndarray) -> np.ndarray:
    far_before, before, early, after, far_after = np.moveaxis(rows, 1, 0)
    scale = np.where(np.isfinite(rows), np.abs(rows), 0).max(axis=1)
    jumps = (np.abs(after - before) > LEAST_JUMP * scale).any(axis=0)
    is_flat = ((far_before == before) & (before == after) & (after == far_after)).all(axis=0)
    return np.array([jumps, is_flat, ~(np.abs(after - early) > LEAST_JUMP * scale).any(axis=0)])
