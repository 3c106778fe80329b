"""Where to divide the cells of an axis, so that Gauss's rule on the pieces integrates a function.

1. Each level set's crossings become candidates: sharp ones, or smooth ones that outline a bump.
2. The sharp candidates at which the function jumps are breakpoints.
3. Cells with a kink or a narrow bump are subdivided until their integrals converge.

A feature whose place depends on other arguments has no breakpoint, and gets a switching function.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fvphase.analysis.breakpoints.moving import moving_features
from fvphase.analysis.breakpoints.restriction import LEAST_JUMP, VALUES_AT_ONCE, Restriction
from fvphase.analysis.breakpoints.subdivision import MOST_IN_A_CELL, Subdivision
from fvphase.analysis.properties.linearity import vanishes_without
from fvphase.analysis.samples.lines import (
    MOST_SCATTERED_LINES,
    SampleLines,
    scattered_lines,
    with_emptied,
)
from fvphase.analysis.samples.scales import SAMPLES_IN_A_CELL
from fvphase.analysis.symbolic.crossings import TooManyCrossings
from fvphase.analysis.symbolic.intervals import Interval
from fvphase.analysis.symbolic.level_sets import Feature, LevelSet, zeros_of
from fvphase.analysis.symbolic.to_python import to_python
from fvphase.analysis.traced_function import TracedFunction
from fvphase.problem.functions import UserFunction
from fvphase.problem.grid import Axis

SAME_PLACE = 1e-9  # of a cell: a point so near an edge, a centre or another point is on it
FEWEST_CELLS = 5  # a shorter axis is taken to list categories
# These bound the cost. Beyond them a place is reported as unresolved, or sampled more coarsely.
MOST_SWITCHES = 8
MOST_CROSSINGS = 200_000  # of one level set, besides four in each cell
MOST_SAMPLES = 2**20  # of an untraced function, on all lines together
FEWEST_SAMPLED_LINES = 3
VALUES_FOR_A_PIECE = 20  # roughly, on each line: five nodes, and a few halvings
# At the tip of a disc the chord grows like a square root, so the pieces shrink towards the tip.
TIP_GRADING = np.array([1 / 48, 1 / 12, 1 / 3, 2 / 3, 1])
PIECES_OF_A_DOME = 24  # across a small shape with a kink for its rim
JUST_INSIDE = 1e-3  # of the way from one tip to the next

_NONE = np.empty(0)


class Breakpoints(NamedTuple):
    points: np.ndarray  # strictly inside cells
    jumps: np.ndarray  # where the value jumps, on an edge or at one of the points
    switches: tuple[UserFunction, ...]  # each changes sign at a feature that has no fixed place
    unresolved: np.ndarray  # places near which the function may be integrated wrongly


NO_BREAKPOINTS = Breakpoints(_NONE, _NONE, (), _NONE)


def breakpoints_along(traced: TracedFunction, axis: str, *, reciprocal: bool) -> Breakpoints:
    """With `reciprocal`, the pieces serve for 1/f too.

    That is what a velocity or a diffusivity needs: times in transit add up, as resistances do.
    """
    if axis not in traced.function.names or traced.trace.is_polynomial_in(axis):
        return NO_BREAKPOINTS
    # A switching function has the label and reads the parameters, which the graph does not show.
    question = axis, reciprocal, traced.function.label, *traced.points.parameters.items()
    return traced.reused(
        question, lambda: _BreakpointSearch(Restriction(traced, axis), reciprocal).run()
    )


def is_categorical(axis: Axis, breakpoints: Breakpoints) -> bool:
    """Whether a parameter axis's centres stand for categories, as they do in `k >= 1`."""
    cells = (np.searchsorted(axis.edges, breakpoints.jumps) - 1).clip(0)
    is_at_center = np.abs(breakpoints.jumps - axis.centers[cells]) < SAME_PLACE * axis.widths[cells]
    return axis.cells < FEWEST_CELLS or bool(is_at_center.any())


class _BreakpointSearch:
    def __init__(self, function: Restriction, reciprocal: bool) -> None:
        self._function = function
        self._reciprocal = reciprocal
        self._edges = function.scales.grid[function.coordinate].edges
        self._widths = np.diff(self._edges)
        self._span = self._edges[0], self._edges[-1]
        # Arrays of places, by what is known of them.
        self._sharp = [_NONE]  # the function may change branch there
        self._never_hidden = [_NONE]  # kinks and tips: jumps only if a sample line shows one
        self._smooth = [_NONE]  # they outline bumps and fronts
        self._required = [_NONE]  # breakpoints, whatever the values show
        self._unresolved = [_NONE]

    def run(self) -> Breakpoints:
        function = self._function
        moving = moving_features(function, self._edges)
        for node in moving.fixed_turning_points:
            self._required.append(self._crossings(zeros_of(node)))
        for level_set in function.level_sets:
            if level_set.feature.is_sharp:
                self._add_sharp(level_set)
            elif level_set.feature is not Feature.OSCILLATION:
                self._smooth.append(self._crossings(level_set))
        self._add_oscillations()
        for node in function.sampled_nodes:
            self._add_sampled(node)

        jumps, kinks = self._jumps_and_kinks()
        required = self._inside_cells(np.concatenate([jumps, *self._required]))
        points = self._thinned(self._subdivided(required, kinks, moving.level_sets))
        switches = self._switching_functions(moving.switches)
        unresolved = np.concatenate(self._unresolved)
        _, first_in_cell = np.unique(self._cell(unresolved), return_index=True)
        return Breakpoints(points, jumps, switches, unresolved[first_in_cell])

    def _crossings(self, level_set: LevelSet) -> np.ndarray:
        return self._unless_too_many(partial(self._function.crossings, level_set))

    def _unless_too_many(self, search: Callable[[Interval, int], np.ndarray]) -> np.ndarray:
        cells = self._widths.size
        try:
            return search(self._span, min(MOST_IN_A_CELL * cells, MOST_CROSSINGS + 4 * cells))
        except TooManyCrossings:
            self._note_unresolved_throughout()
            return _NONE

    def _note_unresolved_throughout(self) -> None:
        self._unresolved.append(np.array([np.mean(self._span)]))

    def _add_sharp(self, level_set: LevelSet) -> None:
        """Where it depends on other axes too, its crossings are the tips of a shape."""
        function = self._function
        others = function.others(level_set.node)
        if not others <= set(function.scales.grid):
            return  # it moves with t or with the state
        found = self._crossings(level_set)
        self._sharp.append(found)
        if others or level_set.feature is Feature.KINK:
            self._never_hidden.append(found)
        if not others.isdisjoint(function.scales.moving):
            self._required.append(found)
            if function.graph.even_operands(level_set.node, function.coordinate):
                self._add_round_shapes(level_set, found)

    def _add_round_shapes(self, level_set: LevelSet, tips: np.ndarray) -> None:
        """Points between the tips of a shape, to follow its integral over the other axes."""
        neighbors = np.concatenate([self._span[:1], tips, self._span[1:]])
        for tip, before, after in zip(tips, neighbors[:-2], neighbors[2:], strict=True):
            width = self._widths[self._cell(tip)]
            for reach in (before - tip, after - tip):
                least, greatest = self._function.range_of(level_set.node, tip + JUST_INSIDE * reach)
                if level_set.band(least) == level_set.band(greatest):
                    continue  # the shape lies on the tip's other side
                if level_set.feature is Feature.JUMP:
                    self._required.append(tip + np.clip(reach / 2, -width, width) * TIP_GRADING)
                elif abs(reach) < PIECES_OF_A_DOME * width:
                    self._required.append(np.linspace(tip, tip + reach, PIECES_OF_A_DOME + 1))

    def _add_oscillations(self) -> None:
        function = self._function
        # Over all time, the phase of a travelling wave takes every value at every place.
        phases = [
            each
            for each in function.level_sets
            if each.feature is Feature.OSCILLATION and "t" not in function.others(each.node)
        ]
        features = np.concatenate(self._sharp + self._smooth)
        search = partial(function.crests_and_zeros, phases, features)
        self._smooth.append(self._unless_too_many(search))

    def _add_sampled(self, node: int) -> None:
        function, points = self._function, self._function.traced.points
        count = min(SAMPLES_IN_A_CELL * self._widths.size, MOST_SAMPLES)
        places = points.along_cells(function.coordinate, np.linspace(0, 1, count + 1))
        most_lines = min(max(MOST_SAMPLES // count, FEWEST_SAMPLED_LINES), MOST_SCATTERED_LINES)
        lines = scattered_lines(sorted(function.others(node)), points, most_lines)
        jumps, outline = function.sample(node, places, lines)
        self._sharp.append(jumps)
        self._smooth.append(outline)
        if lines.size > 1 and jumps.size:
            # A jump that is on one line alone probably moves with the other arguments.
            sides = function.on_lines(np.array([np.nextafter(jumps, -np.inf), jumps]), node, lines)
            is_seen = np.abs(sides[:, 1] - sides[:, 0]) > LEAST_JUMP * np.abs(sides).max(axis=1)
            self._unresolved.append(jumps[is_seen.sum(axis=0) == 1])

    def _jumps_and_kinks(self) -> tuple[np.ndarray, np.ndarray]:
        """The sharp candidates, sorted by what the function does there. Jumps may lie on edges."""
        function = self._function
        places, is_jump, is_flat = function.branch_changes(np.concatenate(self._sharp), self._span)
        if places.size and not function.lines.take_every_branch:
            # Where every line is flat, the function may still jump on a branch that none took.
            is_jump |= is_flat & ~np.isin(places, np.concatenate(self._never_hidden))
        jumps = np.unique(self._inside_axis(self._snapped(places[is_jump])))
        return jumps, self._inside_cells(places[~is_jump])

    def _subdivided(
        self, required: np.ndarray, kinks: np.ndarray, moving: list[LevelSet]
    ) -> np.ndarray:
        """The required points, and what else the cells with a kink or a narrow feature need."""
        function = self._function
        smooth = np.unique(np.concatenate(self._smooth))
        cells = self._rough_cells(required, kinks, smooth)
        if not cells.size:
            return required
        seeds = self._inside_cells(np.concatenate([smooth, kinks]))
        if required.size:
            distances = np.abs(seeds - _nearest(required, seeds))
            seeds = seeds[distances > SAME_PLACE * self._widths[self._cell(seeds)]]
        seeds = np.append(seeds, required)
        lines = self._lines_for_integrals()
        is_emptied = np.arange(lines.size) >= function.lines.size

        def integrand(places: np.ndarray) -> np.ndarray:
            values = function.on_lines(places, lines=lines)
            # A moving feature is the switches' job, so a piece that holds one is not judged.
            for level_set in moving:
                bands = level_set.band(function.on_lines(places, level_set.node, lines))
                values = np.where(np.ptp(bands, axis=2, keepdims=True) > 0, np.nan, values)
            return values

        found = [required]
        values_needed = VALUES_FOR_A_PIECE * (cells.size + seeds.size) * lines.size
        for batch in np.array_split(cells, min(1 + values_needed // VALUES_AT_ONCE, cells.size)):
            pieces = Subdivision(integrand, self._edges, batch, seeds, self._reciprocal, is_emptied)
            found.append(pieces.fewest_points(required))
            self._unresolved.append(pieces.unresolved)
        return np.unique(np.concatenate(found))

    def _rough_cells(
        self, required: np.ndarray, kinks: np.ndarray, smooth: np.ndarray
    ) -> np.ndarray:
        """The cells whose integrals have to be checked."""
        is_close = np.diff(smooth) < 2 * self._widths[self._cell(smooth[1:])]
        narrow = self._cell(np.append(smooth[1:][is_close], smooth[:-1][is_close]))
        cells = [narrow - 1, narrow, narrow + 1, self._cell(kinks)]
        if self._reciprocal or smooth.size:  # otherwise it is a polynomial between its jumps
            cells.append(self._cell(required))
        return np.unique(np.concatenate(cells).clip(0, self._widths.size - 1))

    def _lines_for_integrals(self) -> SampleLines:
        """What a source adds to empty cells must be integrated, however small beside the rest."""
        function, traced = self._function, self._function.traced
        densities = list(filter(traced.points.is_density, function.lines.values))
        if self._reciprocal or not densities:
            return function.lines
        if vanishes_without(traced.trace, densities, function.scales.ranges):
            return function.lines
        return with_emptied(function.lines, densities)

    def _switching_functions(self, nodes: list[int]) -> tuple[UserFunction, ...]:
        function, traced = self._function, self._function.traced
        if len(nodes) > MOST_SWITCHES:
            self._note_unresolved_throughout()
        if nodes and traced.points.parameters:
            # A switch that reads the parameters is compiled once for all their values.
            general = Restriction(traced, function.coordinate, with_parameters=True)
            general_nodes = moving_features(general, self._edges).switches
            if len(general_nodes) == len(nodes):
                function, nodes = general, general_nodes
        label = f"a threshold in {traced.function.label}"
        return tuple(to_python(function.graph, node, label) for node in nodes[:MOST_SWITCHES])

    def _thinned(self, points: np.ndarray) -> np.ndarray:
        """Every so many of the points in a cell that has too many."""
        cells = self._cell(points)
        counts = np.bincount(cells)[cells]
        self._unresolved.append(points[counts > MOST_IN_A_CELL])
        strides = np.ceil(counts / MOST_IN_A_CELL)
        return points[np.arange(points.size) % strides == 0]

    def _cell(self, places: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._edges[1:-1], places, side="right")

    def _snapped(self, places: np.ndarray) -> np.ndarray:
        """The places, with each that is on an edge but for round-off moved onto it."""
        edge = _nearest(self._edges, places)
        slack = SAME_PLACE * self._widths[self._cell(places)] + 4 * np.spacing(np.abs(edge))
        return np.where(np.abs(places - edge) <= slack, edge, places)

    def _inside_axis(self, places: np.ndarray) -> np.ndarray:
        return places[(self._span[0] < places) & (places < self._span[1])]

    def _inside_cells(self, places: np.ndarray) -> np.ndarray:
        return self._inside_axis(np.setdiff1d(self._snapped(places), self._edges))


def _nearest(points: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each place, the nearest of some increasing points."""
    return points[np.searchsorted((points[1:] + points[:-1]) / 2, places)]
