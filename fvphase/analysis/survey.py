"""One function of a problem, looked at along one coordinate."""

import math
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fvphase.analysis.crossings import crossings
from fvphase.analysis.intervals import Interval, enclose
from fvphase.analysis.memo import Memo
from fvphase.analysis.probes import Probes, probes_beside, scattered
from fvphase.analysis.sample_points import SamplePoints
from fvphase.analysis.traced import Traced, traced_once
from fvphase.analysis.tracing.sampling import sampled_features
from fvphase.analysis.tracing.tracer import opaque
from fvphase.analysis.watches import Watch
from fvphase.analysis.waves import wave_crossings

T = TypeVar("T")
ROUND_OFF = 1e-13  # places that differ by less than this share are one place
LEAST_JUMP = 1e-9  # as a share of the values nearby
_remembered = Memo(capacity=128)


class Breaks(NamedTuple):
    """What a function does at the places where it may change branch."""

    places: np.ndarray
    jumps: np.ndarray  # whether it was seen to jump at each
    is_flat: np.ndarray  # whether it was seen to do nothing there


class Subject:
    """A function with its graph and its sample points."""

    def __init__(self, points: SamplePoints, memo: Memo) -> None:
        self.points, self.memo = points, memo
        self.function, self.scales = points.function, points.scales

    @cached_property
    def traced(self) -> Traced:
        return traced_once(self.function, self.points.parameters, self.memo)

    @cached_property
    def traced_by_name(self) -> Traced:
        """With a node for each parameter, for what is written out and compiled once."""
        return traced_once(self.function, self.points.parameters, self.memo, named=True)

    def remembered(self, question: Hashable, compute: Callable[[], T]) -> T:
        """The answer, which later solves reuse if the graph says all there is to the function."""
        if not self.traced.is_complete:
            return compute()
        scales = self.scales
        names = scales.moving, scales.windows, scales.densities
        setting = scales.grid, *scales.times[[0, 1, -1]].tolist(), self.points.sizes()
        return _remembered.get((self.traced.signature, names, setting, question), None, compute)


class Survey:
    def __init__(self, subject: Subject, coordinate: str, *, named: bool = False) -> None:
        self.subject, self.coordinate = subject, coordinate
        self.function, self.scales = subject.function, subject.scales
        self.ranges = self.scales.ranges
        traced = subject.traced_by_name if named else subject.traced
        graph = self.graph = traced.graph.copy()
        self.all_watches = traced.watches
        self.watches = [w for w in self.all_watches if coordinate in graph.variables[w.node]]
        self.sampled_nodes = traced.sampled_nodes(coordinate)

    @cached_property
    def probes(self) -> Probes:
        return probes_beside(self.coordinate, self.graph, self.all_watches, self.subject.points)

    def others(self, node: int) -> frozenset[str]:
        return self.graph.variables[node] - {self.coordinate}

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
            graph = opaque(self.function, self.scales.parameters)
        top = graph.root if node is None else node
        assert top is not None
        return graph.value(top, arguments)

    def sampled(
        self, node: int, points: np.ndarray, most_probes: int
    ) -> tuple[np.ndarray, np.ndarray, Probes]:
        """The jumps and the outline of an opaque node, and the probes that showed them."""
        probes = scattered(sorted(self.others(node)), self.subject.points, most_probes)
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
