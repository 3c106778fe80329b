"""Where one coordinate crosses a level set.

The other variables range over intervals, so at each value of the coordinate the node has a least
and a greatest value, and a crossing by either counts. A crossing is found to the last bit, so its
place does not depend on the span that was searched.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fvphase.analysis.graph import VARIABLE, Graph
from fvphase.analysis.symbolic.intervals import Interval, enclose
from fvphase.analysis.symbolic.level_sets import LevelSet

BOXES_AT_ONCE = 1024  # on fewer, NumPy's time goes on its overhead
FEWEST_PARTS, MOST_PARTS = 4, 256  # into which one round of the search divides a box
# Interval arithmetic overestimates, as for x - x, and may never clear a box. So only this many
# suspect boxes are kept beyond the number of crossings asked for.
MOST_SUSPECTS = 20_000
_INVERSES = {"add": np.subtract, "subtract": np.add, "multiply": np.divide, "divide": np.multiply}


class TooManyCrossings(Exception):
    """There are more crossings than were asked for."""


class StraightLine(NamedTuple):
    slope: float
    intercept: float


def crossings(
    graph: Graph,
    level_set: LevelSet,
    coordinate: str,
    span: Interval,
    ranges: Mapping[str, Interval],
    most: int,
) -> np.ndarray:
    """The first float after each crossing in a span, or in several that are apart and in order.

    A range whose ends are arrays lists cases, each of which is searched. For a smooth feature the
    last bit does not matter, so its levels are solved for where that is possible.
    """
    lower, upper = (np.array(end, float, ndmin=1) for end in span)
    is_smooth = not level_set.feature.is_sharp
    if is_smooth:
        level_set = _inverted(graph, level_set)
    if graph.nodes[level_set.node].operation is VARIABLE and level_set.levels is not None:
        found = np.nextafter(level_set.levels, np.inf)
    elif is_smooth and (line := straight_line(graph, level_set.node, coordinate)):
        found = _on_line(level_set, line, (lower, upper), most)
    else:
        found = _search(graph, level_set, coordinate, (lower, upper), ranges, most)
    is_in_a_span = np.searchsorted(lower, found) > np.searchsorted(upper, found)
    return found[is_in_a_span]


def straight_line(graph: Graph, index: int, coordinate: str) -> StraightLine | None:
    """The node as a straight line in the coordinate alone, if it plainly is one."""
    node, constants = graph.nodes[index], graph.constants
    if index in constants:
        return StraightLine(0.0, constants[index])
    if node.operation is VARIABLE:
        return StraightLine(1.0, 0.0) if node.data == coordinate else None
    if node.name not in ("add", "subtract", "negative", "multiply", "divide"):
        return None
    varying = [k for k in node.operands if k not in constants]
    if len(varying) > 1 or (node.name == "divide" and varying[0] != node.operands[0]):
        return None
    inner = straight_line(graph, varying[0], coordinate)
    if inner is None:
        return None
    if node.name in ("add", "subtract"):
        slope = node.apply([0.0 if k in constants else inner.slope for k in node.operands])
    else:
        slope = node.apply([constants.get(k, inner.slope) for k in node.operands])
    intercept = node.apply([constants.get(k, inner.intercept) for k in node.operands])
    return StraightLine(slope, intercept)


def _inverted(graph: Graph, level_set: LevelSet) -> LevelSet:
    """The same set as levels of an operand, as far down as each operation can be inverted."""
    node, levels = graph.nodes[level_set.node], level_set.levels
    varying = {k for k in node.operands if k not in graph.constants}
    if levels is None or len(varying) != 1:
        return level_set
    (inner,) = varying
    first = graph.constants.get(node.operands[0])
    last = graph.constants.get(node.operands[-1])
    is_self_product = node.name == "multiply" and node.operands == (inner, inner)
    if node.name == "negative":
        levels = -levels
    elif is_self_product or (node.name == "power" and last == 2):
        roots = np.sqrt(np.append(levels[levels > 0], 0))
        levels = np.append(-roots, roots)
    elif node.name in _INVERSES and last is not None:
        levels = _INVERSES[node.name](levels, last)
    elif node.name in ("add", "multiply") and first is not None:
        levels = _INVERSES[node.name](levels, first)
    else:
        return level_set
    return _inverted(graph, LevelSet(level_set.feature, inner, np.unique(levels)))


def _on_line(level_set: LevelSet, line: StraightLine, span: Interval, most: int) -> np.ndarray:
    levels = level_set.levels
    if levels is None:
        at_ends = line.slope * np.array(span) + line.intercept
        first, last = np.sort(level_set.band(at_ends), axis=0)
        if not np.sum(last - first) <= most:  # which is also so for NaN
            raise TooManyCrossings
        levels = level_set.spacing * np.concatenate(list(map(np.arange, first, last + 2)))
    return (levels - line.intercept) / line.slope


def _search(
    graph: Graph,
    level_set: LevelSet,
    coordinate: str,
    span: Interval,
    ranges: Mapping[str, Interval],
    most: int,
) -> np.ndarray:
    """Branch and bound: divide the span into boxes, and again each that may hold a crossing.

    A box holds one if its ends lie in different bands. It is suspect if they do not, but interval
    arithmetic allows the node to leave the band and return. Boxes are measured by the number of
    floats in them, so that any span is down to one bit in a few rounds.
    """
    order = graph.below([level_set.node])
    ranges = {name: ranges[name] for name in graph.variables[level_set.node] if name in ranges}
    cases = {name: ends[0] for name, ends in ranges.items() if np.ndim(ends[0])}
    count = max(map(len, cases.values()), default=1)
    case = np.repeat(np.arange(count), span[0].size)  # of each box
    lower, upper = (np.tile(_ordinal(end), count) for end in span)
    found = []

    def bands(start: np.ndarray, stop: np.ndarray) -> list[np.ndarray]:
        """The bands of the node's least and greatest values. NaN has one of its own."""
        here = {name: (values[case, None],) * 2 for name, values in cases.items()}
        ends = enclose(graph, order, {**ranges, **here, coordinate: (start, stop)})
        return [np.nan_to_num(level_set.band(end), nan=0.5) + np.zeros(start.shape) for end in ends]

    while lower.size:
        ordinals = _divided(lower, upper)
        points = _ordinal(ordinals).view(float)
        least, greatest = bands(points, points)
        least_within, greatest_within = bands(points[:, :-1], points[:, 1:])
        crosses = (least[:, 1:] != least[:, :-1]) | (greatest[:, 1:] != greatest[:, :-1])
        may_leave = (least_within != least[:, 1:]) | (greatest_within != greatest[:, 1:])
        is_wide = np.diff(ordinals) > 1
        found.append(points[:, 1:][crosses & ~is_wide])

        if np.count_nonzero(crosses) > most:
            raise TooManyCrossings
        is_suspect = may_leave & ~crosses & is_wide
        is_kept = crosses & is_wide
        if np.count_nonzero(is_suspect) <= most + MOST_SUSPECTS:
            is_kept |= is_suspect
        box, part = np.nonzero(is_kept)
        lower, upper = ordinals[box, part], ordinals[box, part + 1]
        case = case[box]
    return np.unique(np.concatenate(found))


def _divided(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """For each range of integers, a row of the ends of its equal parts."""
    parts = min(max(BOXES_AT_ONCE // lower.size, FEWEST_PARTS), MOST_PARTS)
    widths = (upper - lower).astype(np.uint64)[:, None]
    stride = (widths - 1) // parts + 1
    offsets = np.minimum(stride * np.arange(parts + 1, dtype=np.uint64), widths)
    return lower[:, None] + offsets.astype(np.int64)


def _ordinal(values: np.ndarray) -> np.ndarray:
    """Floats as integers in the same order, and such integers as the bits of their floats."""
    bits = values.view(np.int64)
    return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)
