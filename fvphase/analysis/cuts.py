"""Where the cells of an axis must be cut, so that Gauss's rule sees all of a function."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fvphase.analysis.crossings import Crowded
from fvphase.analysis.linearity import vanishes_without
from fvphase.analysis.pieces import MOST_IN_A_CELL, Pieces
from fvphase.analysis.probes import Probes
from fvphase.analysis.survey import LEAST_JUMP, Subject, Survey
from fvphase.analysis.switches import Moving, moving_features
from fvphase.analysis.watches import Kind, Watch
from fvphase.analysis.writing import written_out
from fvphase.problem.functions import UserFunction
from fvphase.problem.grid import Axis

ON_AN_EDGE = 1e-9  # of a cell
MOST_SWITCHES, MOST_CROSSINGS = 8, 200_000
SAMPLES_IN_A_CELL, MOST_SAMPLES, MOST_PROBES = 128, 2**20, 12  # of what cannot be traced
VALUES_AT_ONCE = 2**21
PARTS_OF_A_CONE = 24
FEWEST_CELLS = 5  # a shorter axis is taken to be a list of kinds, not a continuum


class Breakpoints(NamedTuple):
    points: np.ndarray  # strictly inside cells
    jumps: np.ndarray  # where the value jumps, on an edge or at one of the points
    switches: tuple[UserFunction, ...]  # each changes sign at a feature that has no fixed place
    unresolved: np.ndarray  # where something cannot be resolved


_NONE = np.empty(0)
NO_BREAKPOINTS = Breakpoints(_NONE, _NONE, (), _NONE)


def breakpoints_along(subject: Subject, axis: str, inverse: bool) -> Breakpoints:
    """With `inverse`, 1/f is integrated too: a velocity or a diffusivity acts as a conductance."""
    if axis not in subject.function.names or subject.traced.is_polynomial_in(axis):
        return NO_BREAKPOINTS
    # A switch reads the parameters, so their names are part of the question.
    question = axis, inverse, subject.function.label, *subject.points.parameters.items()
    return subject.remembered(question, lambda: _Cutter(Survey(subject, axis), inverse).cuts())


def is_categorical(axis: Axis, cuts: Breakpoints) -> bool:
    """Whether a parameter axis's centres stand for kinds, as where a function asks `k >= 1`."""
    cells = (np.searchsorted(axis.edges, cuts.jumps) - 1).clip(0)
    is_at_center = np.abs(cuts.jumps - axis.centers[cells]) < 1e-9 * axis.widths[cells]
    return axis.cells < FEWEST_CELLS or bool(is_at_center.any())


class _Cutter:
    def __init__(self, survey: Survey, inverse: bool) -> None:
        self._survey, self._inverse = survey, inverse
        self._edges = survey.scales.grid[survey.coordinate].edges
        self._widths, self._span = np.diff(self._edges), (self._edges[0], self._edges[-1])
        self._sharp, self._smooth = [_NONE], [_NONE]  # where a branch may change; around bumps
        self._fixed, self._doubts = [_NONE], [_NONE]

    def cuts(self) -> Breakpoints:
        survey = self._survey
        moving = moving_features(survey, self._edges)
        for turn in moving.turns:
            self._fixed.append(self._crossings(Watch(Kind.JUMP, turn, np.zeros(1))))
        tips = [self._follow(watch) for watch in survey.watches]
        self._follow_waves()
        for node in survey.sampled_nodes:
            self._sample(node)
        places, jumps, is_flat = survey.breaks(np.concatenate(self._sharp), self._span)
        if places.size and not survey.probes.see_all:  # it may jump where no probe looked
            jumps |= is_flat & ~np.isin(places, np.concatenate([_NONE, *tips]))
        on_edges = self._snapped(places[jumps])
        on_edges = np.unique(on_edges[(self._span[0] < on_edges) & (on_edges < self._span[1])])
        fixed = self._inside(np.concatenate([on_edges, *self._fixed]))
        points = self._limited(self._graded(fixed, self._inside(places[~jumps]), moving))
        switches = self._switches(moving)
        return Breakpoints(
            points, on_edges, switches, self._one_to_a_cell(np.concatenate(self._doubts))
        )

    def _crossings(self, watch: Watch) -> np.ndarray:
        return self._unless_crowded(functools.partial(self._survey.crossings, watch))

    def _follow_waves(self) -> None:
        survey = self._survey
        # Over all time, the phase of a travelling wave takes every value at every place.
        waves = [w for w in survey.watches if w.is_sine and "t" not in survey.others(w.node)]
        landmarks = np.concatenate(self._sharp + self._smooth)
        self._smooth.append(
            self._unless_crowded(functools.partial(survey.crests, waves, landmarks))
        )

    def _unless_crowded(self, search: Callable[[Any, int], np.ndarray]) -> np.ndarray:
        most = min(MOST_IN_A_CELL * self._widths.size, MOST_CROSSINGS + 4 * self._widths.size)
        try:
            return search(self._span, most)
        except Crowded:
            self._doubts.append(np.array([np.mean(self._span)]))
            return _NONE

    def _follow(self, watch: Watch) -> np.ndarray:
        """Note the watch's crossings, and return those that need not be jumps if it jumps."""
        survey = self._survey
        others = survey.others(watch.node)
        if not watch.kind.is_sharp:
            if not watch.is_sine:
                self._smooth.append(self._crossings(watch))
            return _NONE
        if not others <= set(survey.scales.grid):
            return _NONE
        found = self._crossings(watch)
        self._sharp.append(found)
        if others & set(survey.scales.moving):
            self._fixed.append(found)
            if survey.graph.folds(watch.node, survey.coordinate):
                self._around_shapes(watch, found)
        return found if others or watch.kind is Kind.KINK else _NONE

    def _around_shapes(self, watch: Watch, tips: np.ndarray) -> None:
        """Cut across a shape in several axes, whose chord ends like a square root at its tips."""
        ends = np.concatenate([self._span[:1], tips, self._span[1:]])
        for tip, before, after in zip(tips, ends[:-2], ends[2:], strict=True):
            width = self._widths[self._cell(tip)]
            for reach in (before - tip, after - tip):
                if not self._varies_across(watch, tip + 1e-3 * reach):
                    continue
                if watch.kind is Kind.JUMP:
                    shares = np.array([1 / 48, 1 / 12, 1 / 3, 2 / 3, 1])
                    self._fixed.append(tip + np.clip(reach / 2, -width, width) * shares)
                elif abs(reach) < PARTS_OF_A_CONE * width:
                    self._fixed.append(np.linspace(tip, tip + reach, PARTS_OF_A_CONE + 1))

    def _varies_across(self, watch: Watch, place: float) -> bool:
        lower, upper = self._survey.range_at(watch.node, place)
        return bool(watch.rank(lower) != watch.rank(upper))

    def _sample(self, node: int) -> None:
        survey, cells = self._survey, self._widths.size
        count = min(SAMPLES_IN_A_CELL * cells, MOST_SAMPLES)
        points = np.interp(np.linspace(0, cells, count + 1), np.arange(cells + 1), self._edges)
        most_probes = min(max(MOST_SAMPLES // count, 3), MOST_PROBES)
        jumps, outline, probes = survey.sampled(node, points, most_probes)
        if probes.count > 1 and jumps.size:  # a jump that one probe alone sees may well move
            sides = survey.rows(np.array([np.nextafter(jumps, -np.inf), jumps]), node, probes)
            seen = np.abs(sides[:, 1] - sides[:, 0]) > LEAST_JUMP * np.abs(sides).max(axis=1)
            self._doubts.append(jumps[seen.sum(axis=0) == 1])
        self._sharp.append(jumps)
        self._smooth.append(outline)

    def _graded(self, fixed: np.ndarray, kinks: np.ndarray, moving: Moving) -> np.ndarray:
        """The fixed points, and what else the cells with a kink or a narrow feature need."""
        survey = self._survey
        smooth = np.unique(np.concatenate(self._smooth))
        is_close = np.diff(smooth) < 2 * self._widths[self._cell(smooth[1:])]
        narrow = self._cell(np.append(smooth[1:][is_close], smooth[:-1][is_close]))
        beside = self._cell(fixed) if self._inverse or smooth.size else narrow
        cells = np.concatenate([narrow - 1, narrow, narrow + 1, self._cell(kinks), beside])
        cells = np.unique(cells.clip(0, self._widths.size - 1))
        if not cells.size:
            return fixed
        seeds = self._inside(np.concatenate([smooth, kinks]))
        if fixed.size:
            apart = (
                np.abs(seeds - _nearest(fixed, seeds))
                > ON_AN_EDGE * self._widths[self._cell(seeds)]
            )
            seeds = seeds[apart]
        seeds = np.append(seeds, fixed)
        probes, is_empty = self._probes_with_empty_state()

        def rows(points: np.ndarray) -> np.ndarray:
            values = survey.rows(points, None, probes)
            for watch in moving.watches:  # cutting where a probe happens to put it would not help
                ranks = watch.rank(survey.rows(points, watch.node, probes))
                values = np.where(np.ptp(ranks, axis=2, keepdims=True) > 0, np.nan, values)
            return values

        found = [fixed]
        batches = 1 + 20 * (cells.size + seeds.size) * probes.count // VALUES_AT_ONCE
        for batch in np.array_split(cells, min(batches, cells.size)):
            pieces = Pieces(rows, self._edges, batch, seeds, self._inverse, is_empty)
            found.append(pieces.needed(fixed))
            self._doubts.append(pieces.doubts)
        return np.unique(np.concatenate(found))

    def _probes_with_empty_state(self) -> tuple[Probes, np.ndarray]:
        """The probes, with copies at which every density is 0, and which of them are those copies.

        What a source adds to empty cells must be integrated however small it is beside the rest.
        """
        survey, probes = self._survey, self._survey.probes
        densities = [name for name in probes.values if survey.subject.points.is_density(name)]
        traced = survey.subject.traced
        if self._inverse or not densities or vanishes_without(traced, densities, survey.ranges):
            return probes, np.zeros(probes.count, dtype=bool)
        emptied = probes.values | dict.fromkeys(densities, np.zeros(probes.count))
        copies = np.unique(list(emptied.values()), axis=1)
        values = {
            name: np.append(probes.values[name], row)
            for name, row in zip(emptied, copies, strict=True)
        }
        count = probes.count + copies.shape[1]
        return Probes(values, count, probes.see_all), np.arange(count) >= probes.count

    def _switches(self, moving: Moving) -> tuple[UserFunction, ...]:
        survey, nodes = self._survey, moving.switches
        if len(nodes) > MOST_SWITCHES:
            self._doubts.append(np.array([np.mean(self._span)]))
        if nodes and survey.subject.points.parameters:
            # Reading the parameters, a switch is compiled once for all their values.
            named = Survey(survey.subject, survey.coordinate, named=True)
            if len(again := moving_features(named, self._edges).switches) == len(nodes):
                survey, nodes = named, again
        label = f"a threshold in {survey.function.label}"
        return tuple(written_out(survey.graph, node, label) for node in nodes[:MOST_SWITCHES])

    def _limited(self, points: np.ndarray) -> np.ndarray:
        cell = self._cell(points)
        counts = np.bincount(cell)[cell]
        self._doubts.append(points[counts > MOST_IN_A_CELL])
        return points[np.arange(points.size) % -(-counts // MOST_IN_A_CELL) == 0]

    def _cell(self, places: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._edges[1:-1], places, side="right")

    def _snapped(self, places: np.ndarray) -> np.ndarray:
        edge = _nearest(self._edges, places)
        slack = ON_AN_EDGE * self._widths[self._cell(places)] + 4 * np.spacing(np.abs(edge))
        return np.where(np.abs(places - edge) <= slack, edge, places)

    def _inside(self, places: np.ndarray) -> np.ndarray:
        places = np.setdiff1d(self._snapped(places), self._edges)
        return places[(self._span[0] < places) & (places < self._span[1])]

    def _one_to_a_cell(self, places: np.ndarray) -> np.ndarray:
        return places[np.unique(self._cell(places), return_index=True)[1]]


def _nearest(points: np.ndarray, places: np.ndarray) -> np.ndarray:
    return points[np.searchsorted((points[1:] + points[:-1]) / 2, places)]
