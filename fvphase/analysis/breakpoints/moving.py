"""Switching functions, which change sign at features whose place depends on other arguments.

For `1.0 * (x < L)` the switching function is x - L. The engine finds its zeros during the run, from
its signs at the ends of each piece. Two zeros in one piece would hide each other, as those of
|x - L| - w can, so the turning point between them, x - L, is a switching function too, and comes
first. A narrow smooth feature gets several, at graded distances from its middle.
"""

from typing import NamedTuple

import numpy as np

from fvphase.analysis.breakpoints.restriction import LEAST_JUMP, Restriction
from fvphase.analysis.graph import Graph
from fvphase.analysis.symbolic.level_sets import (
    TINY,
    Feature,
    LevelSet,
    both_signs,
    is_distinct,
    zeros_of,
)

# Distances from the middle of a smooth feature, in its widths, that suit a bump, a front or a peak.
GRADING = np.array([0.8, 1.7, 3, 6, 18])
# Distances in cells at which a feature's width is measured. One wider than the last is not narrow.
TRIAL_WIDTHS = np.append(0, 2.0 ** np.linspace(-20, 0, 81))
# These bound the cost of finding examples of a crossing.
MOST_EDGES, MOST_EXAMPLES = 128, 256
PARTS, ROUNDS = 32, 9  # which narrow each bracket by 2^45, almost to round-off


class MovingFeatures(NamedTuple):
    switches: list[int]  # the nodes of the switching functions, with turning points first
    fixed_turning_points: list[int]  # nodes whose zeros are turning points that do not move
    level_sets: list[LevelSet]  # whose crossings move


class _Brackets(NamedTuple):
    """Examples of where a level set is crossed. Each array has a row for each."""

    others: dict[str, np.ndarray]  # the other arguments
    sides: np.ndarray  # the coordinate just before and just after
    cell_widths: np.ndarray


def moving_features(function: Restriction, edges: np.ndarray) -> MovingFeatures:
    """Those that move with t, other axes or curves. A density or a window varies along the axis."""
    graph, coordinate = function.graph, function.coordinate
    fields = {"u", *function.scales.densities, *function.scales.windows}
    turning_points: list[int] = []
    switches: list[int] = []
    level_sets: list[LevelSet] = []
    for level_set in function.level_sets:
        others = function.others(level_set.node)
        if not others or others & fields:
            continue
        if level_set.feature.is_sharp:
            level_sets.append(level_set)
            if _needs_switches(function, level_set, edges):
                own = _switches_at_levels(function, level_set)
                switches += own
                if own:
                    turning_points += graph.even_operands(level_set.node, coordinate)
        elif level_set.feature in (Feature.TRANSITION, Feature.POWER_LAW):
            for middle, width in _narrow_features(function, level_set, edges):
                turning_points += graph.even_operands(middle, coordinate)
                switches += [middle, *_switches_around(graph, middle, width)]
                level_sets.append(LevelSet(Feature.JUMP, middle, both_signs(width * GRADING)))
    moving = [node for node in turning_points if function.others(node)]
    fixed = [node for node in turning_points if not function.others(node)]
    return MovingFeatures(list(dict.fromkeys(moving + switches)), fixed, level_sets)


def _needs_switches(function: Restriction, level_set: LevelSet, edges: np.ndarray) -> bool:
    """A jump does. A kink costs Gauss's rule little, unless it is part of something narrow."""
    if level_set.feature is Feature.JUMP:
        return not _is_only_a_kink(function, level_set, edges)
    is_narrow = bool(_narrow_features(function, level_set, edges))
    return is_narrow or _has_close_kinks(function, level_set, edges)


def _switches_at_levels(function: Restriction, level_set: LevelSet) -> list[int]:
    """Nodes that change sign where the level set is crossed, for the levels that can be reached."""
    graph = function.graph
    node = graph.nodes[level_set.node]
    least, greatest = function.range_of(level_set.node)
    if level_set.levels is None:  # a rounded number
        if least == greatest:
            return []
        period = node.operands[1] if node.name == "floor_divide" else graph.number(1)
        shift = 0.5 if node.name == "rint" else 0.0
        return [_periodic_switch(graph, node.operands[0], shift, period)]
    is_out_of_reach = (level_set.levels < least) | (level_set.levels >= greatest)
    reached = level_set.levels[~is_out_of_reach]
    # `>=` is traced as `>` the float before. Rounding gives the user's own number back.
    levels = [float(f"{z:.15g}") if abs(z) > TINY else 0.0 for z in reached[is_distinct(reached)]]
    if node.name == "remainder":  # remainder - level would also change sign where it wraps
        return [_periodic_switch(graph, node.operands[0], z, node.operands[1]) for z in levels]
    return [_minus(graph, level_set.node, z) if z else level_set.node for z in levels]


def _periodic_switch(graph: Graph, z: int, shift: float, period: int) -> int:
    """sin(π (z - shift) / period), which changes sign once in each period."""
    periods = graph.add(np.divide, (_minus(graph, z, shift), period))
    return graph.add(np.sin, (graph.add(np.multiply, (periods, graph.number(np.pi))),))


def _switches_around(graph: Graph, middle: int, width: float) -> list[int]:
    """The distances have two digits, so that similar widths share compiled code."""
    distance = graph.add(np.absolute, (middle,))
    return [_minus(graph, distance, float(f"{level:.2g}")) for level in width * GRADING]


def _minus(graph: Graph, z: int, number: float) -> int:
    return graph.add(np.subtract, (z, graph.number(number)))


def _brackets(function: Restriction, level_set: LevelSet, edges: np.ndarray) -> _Brackets:
    """Some crossings on the sample lines, each narrowed down by repeated division."""
    coarse = np.union1d(edges[:: edges.size // MOST_EDGES + 1], edges[-1])
    bands = level_set.band(function.on_lines(coarse, level_set.node))
    line, gap = np.nonzero(bands[:, 1:] != bands[:, :-1])
    stride = line.size // MOST_EXAMPLES + 1
    line, gap = line[::stride], gap[::stride]
    others = {name: values[line, None] for name, values in function.lines.values.items()}
    sides = coarse[np.column_stack([gap, gap + 1])]
    if line.size:
        for _ in range(ROUNDS):
            places = np.linspace(sides[:, 0], sides[:, 1], PARTS + 1, axis=1)
            arguments = others | {function.coordinate: places}
            bands = level_set.band(function.value(arguments, level_set.node))
            after = np.argmax(bands != bands[:, :1], axis=1).clip(1)
            sides = np.take_along_axis(places, np.column_stack([after - 1, after]), axis=1)
    return _Brackets(others, sides, np.diff(edges)[np.searchsorted(edges[1:-1], sides[:, :1])])


def _is_only_a_kink(function: Restriction, level_set: LevelSet, edges: np.ndarray) -> bool:
    """Whether a comparison only bends the function, as in `x - L if x > L else 0`."""
    comparisons = [
        each
        for each in function.level_sets
        if each.feature is Feature.JUMP and function.others(each.node)
    ]
    if len(comparisons) > 1 or function.graph.even_operands(level_set.node, function.coordinate):
        return False  # two kinks can enclose a narrow bump
    others, sides, widths = _brackets(function, level_set, edges)
    if not sides.size:
        return False
    a_cell_away = (sides + widths * [-1, 1]).clip(edges[0], edges[-1])
    places = np.hstack([sides, a_cell_away])
    values = np.broadcast_to(function.value(others | {function.coordinate: places}), places.shape)
    before, after, far_before, far_after = values.T
    jumps = np.abs(after - before) > LEAST_JUMP * np.abs(values).max(axis=1)
    return bool(not jumps.any() and np.any(far_before != far_after))


def _has_close_kinks(function: Restriction, level_set: LevelSet, edges: np.ndarray) -> bool:
    """Whether a cell can hold three kinks of a table, and so a whole spike."""
    levels = level_set.levels
    if levels is None or levels.size < 3:
        return False
    change_in_a_cell = np.median(np.abs(np.diff(function.on_lines(edges, level_set.node))))
    return bool(np.min(levels[2:] - levels[:-2]) < change_in_a_cell)


def _narrow_features(
    function: Restriction, level_set: LevelSet, edges: np.ndarray
) -> list[tuple[int, float]]:
    """Each node that is 0 in the middle of a feature narrower than a cell, with the width.

    The width is that node's size where the level set's node has changed by 1 for a transition, and
    otherwise by its own size.
    """
    is_transition = level_set.feature is Feature.TRANSITION
    middles = function.graph.even_operands(level_set.node, function.coordinate)
    if is_transition and not middles:  # a front
        middles = [level_set.node]
    found = []
    for middle in filter(function.others, middles):
        others, sides, widths = _brackets(function, zeros_of(middle), edges)
        places = sides[:, :1] + widths * TRIAL_WIDTHS
        arguments = others | {function.coordinate: places}
        z = function.value(arguments, level_set.node)
        has_changed = np.abs(z - z[:, :1]) >= (1 if is_transition else np.abs(z[:, :1]))
        # One that is narrower than every trial has no width, as at a pole.
        is_narrow = has_changed[:, -1] & ~has_changed[:, 1]
        if is_narrow.any():
            first = np.argmax(has_changed, axis=1)[:, None]
            sizes = np.take_along_axis(np.abs(function.value(arguments, middle)), first, axis=1)
            found.append((middle, float(np.median(sizes[is_narrow]))))
    return found
