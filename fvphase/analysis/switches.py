"""Functions whose changes of sign locate the features that have no fixed place on an axis."""

from typing import NamedTuple

import numpy as np

from fvphase.analysis.intervals import enclose
from fvphase.analysis.survey import LEAST_JUMP, Survey
from fvphase.analysis.watches import Kind, Watch

# Distances from the middle of a smooth feature, in its widths, that suit a bump, a front or a peak.
GRADING = np.array([0.8, 1.7, 3, 6, 18])
WIDEST = 1.0  # smooth feature that needs switches, in cells


class Moving(NamedTuple):
    switches: list[int]  # nodes, turning points first
    turns: list[int]  # nodes whose zeros are turning points at fixed places
    watches: list[Watch]  # whose crossings the switches locate


def moving_features(survey: Survey, edges: np.ndarray) -> Moving:
    graph = survey.graph
    folds, switches, watches = [], [], []
    along_axis = {"u", *survey.scales.densities, *survey.scales.windows}
    for watch in survey.watches:
        others = survey.others(watch.node)
        if not others or others & along_axis:
            continue
        if watch.kind is Kind.JUMP and not _is_mere_kink(survey, watch, edges):
            if own := _at_levels(survey, watch):
                folds += graph.folds(watch.node, survey.coordinate)
                switches += own
        elif watch.kind is Kind.KINK:
            if _narrow_parts(survey, watch, edges) or _has_close_kinks(survey, watch, edges):
                folds += graph.folds(watch.node, survey.coordinate)
                switches += _at_levels(survey, watch)
        elif watch.kind in (Kind.SWELL, Kind.SCALE):
            for middle, width in _narrow_parts(survey, watch, edges):
                folds += graph.folds(middle, survey.coordinate)
                distance = graph.add(np.absolute, (middle,))
                levels = [graph.number(float(f"{level:.2g}")) for level in width * GRADING]
                switches += [middle, *(graph.add(np.subtract, (distance, k)) for k in levels)]
                watches.append(Watch(Kind.JUMP, middle, width * np.append(-GRADING[::-1], GRADING)))
        if watch.kind.is_sharp:
            watches.append(watch)
    moving = [fold for fold in folds if survey.others(fold)]
    turns = [fold for fold in folds if not survey.others(fold)]
    return Moving(list(dict.fromkeys(moving + switches)), turns, watches)


def _at_levels(survey: Survey, watch: Watch) -> list[int]:
    graph = survey.graph
    node = graph.nodes[watch.node]

    def wave(z: int, shift: float, period: int) -> int:
        turns = graph.add(np.divide, (graph.add(np.subtract, (z, graph.number(shift))), period))
        return graph.add(np.sin, (graph.add(np.multiply, (turns, graph.number(np.pi))),))

    lower, upper = enclose(graph, graph.below([watch.node]), survey.ranges)
    if watch.levels is None:
        period = node.operands[1] if node.name == "floor_divide" else graph.number(1)
        return (
            [wave(node.operands[0], 0.5 * (node.name == "rint"), period)] if lower != upper else []
        )
    levels = watch.levels[~((watch.levels < lower) | (watch.levels >= upper))]
    levels = levels[np.diff(levels, prepend=-np.inf) > 1e-13 * np.abs(levels) + 1e-300]
    levels = [float(f"{level:.15g}") if abs(level) > 1e-300 else 0.0 for level in levels]
    if node.name == "remainder":  # which itself changes sign where it wraps
        return [wave(node.operands[0], level, node.operands[1]) for level in levels]
    return [
        graph.add(np.subtract, (watch.node, graph.number(level))) if level else watch.node
        for level in levels
    ]


def _roots(survey: Survey, watch: Watch, edges: np.ndarray) -> tuple[dict, np.ndarray, np.ndarray]:
    """Some crossings: the probe of each, the floats on its two sides, and its cell's width."""
    coarse = np.unique(np.append(edges[:: edges.size // 128 + 1], edges[-1]))
    ranks = watch.rank(survey.rows(coarse, watch.node))
    row, gap = np.nonzero(ranks[:, 1:] != ranks[:, :-1])
    row, gap = row[:: row.size // 256 + 1], gap[:: row.size // 256 + 1]
    probes = {name: values[row, None] for name, values in survey.probes.values.items()}
    sides, each = coarse[np.column_stack([gap, gap + 1])], np.arange(row.size)[:, None]
    for _ in range(9 if row.size else 0):
        points = np.linspace(sides[:, 0], sides[:, 1], 33, axis=1)
        ranks = watch.rank(survey.value(probes | {survey.coordinate: points}, watch.node))
        sides = points[each, np.argmax(ranks != ranks[:, :1], axis=1)[:, None].clip(1) - [1, 0]]
    return probes, sides, np.diff(edges)[np.searchsorted(edges[1:-1], sides[:, :1])]


def _is_mere_kink(survey: Survey, watch: Watch, edges: np.ndarray) -> bool:
    """Whether the function was seen to bend at the watch's crossings, and never to jump."""
    probes, sides, widths = _roots(survey, watch, edges)
    if not sides.size or survey.graph.folds(watch.node, survey.coordinate):
        return False
    if sum(bool(w.kind is Kind.JUMP and survey.others(w.node)) for w in survey.watches) > 1:
        return False  # two kinks can enclose a narrow bump
    points = np.hstack([sides, (sides + widths * [-1, 1]).clip(edges[0], edges[-1])])
    values = survey.value(probes | {survey.coordinate: points}) + np.zeros(points.shape)
    jumps = np.abs(values[:, 1] - values[:, 0]) > 100 * LEAST_JUMP * np.abs(values).max(axis=1)
    return bool(not jumps.any() and np.any(values[:, 2] != values[:, 3]))


def _has_close_kinks(survey: Survey, watch: Watch, edges: np.ndarray) -> bool:
    """Whether a cell can hold a whole spike of a table."""
    if watch.levels is None or watch.levels.size < 3:
        return False
    values = survey.rows(edges, watch.node)
    steps = np.abs(np.diff(values))
    return bool(np.min(watch.levels[2:] - watch.levels[:-2]) < np.median(steps))


def _narrow_parts(survey: Survey, watch: Watch, edges: np.ndarray) -> list[tuple[int, float]]:
    """Each node that is 0 in the middle of a narrow moving feature, with the width in its units."""
    graph, found = survey.graph, []
    folds = graph.folds(watch.node, survey.coordinate)
    for middle in folds or ([watch.node] if watch.kind is Kind.SWELL else []):
        if not survey.others(middle):
            continue
        probes, sides, widths = _roots(survey, Watch(Kind.JUMP, middle, np.zeros(1)), edges)
        # An exponential that starts from an end of the axis does not move.
        is_inside = (edges[0] + 1e-6 * widths < sides[:, :1])[:, 0]
        points = sides[:, :1] + WIDEST * widths * np.append(0, 2.0 ** np.arange(-20, 0.1, 0.25))
        arguments = probes | {survey.coordinate: points}
        z = survey.value(arguments, watch.node)
        has_moved = np.abs(z - z[:, :1]) >= (1 if watch.kind is Kind.SWELL else np.abs(z[:, :1]))
        is_narrow = has_moved[:, -1] & ~has_moved[:, 1] & is_inside
        if is_narrow.any():
            where = np.argmax(has_moved, axis=1)[:, None]
            reach = np.take_along_axis(np.abs(survey.value(arguments, middle)), where, axis=1)
            found.append((middle, float(np.median(reach[is_narrow]))))
    return found
