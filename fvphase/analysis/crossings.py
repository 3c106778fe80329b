"""Where a watched quantity passes its levels along one coordinate.

Other variables range over intervals, so the quantity has a least and a greatest value at each
point, and a crossing by either counts. Each is found to the last bit, so it does not depend on
the range that was searched.
"""

from collections.abc import Mapping

import numpy as np

from fvphase.analysis.graph import VARIABLE, Graph
from fvphase.analysis.intervals import Interval, enclose
from fvphase.analysis.watches import Watch

BOXES_AT_ONCE = 1024  # NumPy takes about as long for these as for one
MOST_SUSPECTS = 20_000  # boxes kept only because intervals cannot rule out a crossing and return
_UNDOING = {"add": np.subtract, "subtract": np.add, "multiply": np.divide, "divide": np.multiply}


class Crowded(Exception):
    """There are more crossings than were asked for."""


def crossings(
    graph: Graph,
    watch: Watch,
    coordinate: str,
    span: Interval,
    ranges: Mapping[str, Interval],
    most: int,
) -> np.ndarray:
    """The first float after each crossing in a span, or in several that are apart and in order.

    Arrays in `ranges` are cases to try.
    """
    span = np.array(span[0], float, ndmin=1), np.array(span[1], float, ndmin=1)
    if not watch.kind.is_sharp:
        watch = _pulled_back(graph, watch)
    line = straight_line(graph, watch.node, coordinate)
    is_variable = graph.nodes[watch.node].operation is VARIABLE
    if is_variable and watch.levels is not None:
        found = np.nextafter(watch.levels, np.inf)
    elif line is not None and not watch.kind.is_sharp:
        found = _on_line(watch, *line, span, most)
    else:
        found = _search(graph, watch, coordinate, span, ranges, most)
    return found[np.searchsorted(span[0], found) > np.searchsorted(span[1], found)]


def straight_line(graph: Graph, index: int, coordinate: str) -> tuple[float, float] | None:
    """The slope and the value at 0, if the node is such a function of the coordinate alone."""
    node = graph.nodes[index]
    if index in graph.constants:
        return 0.0, graph.constants[index]
    if node.operation is VARIABLE:
        return (1.0, 0.0) if node.data == coordinate else None
    if node.name not in ("add", "subtract", "negative", "multiply", "divide"):
        return None
    varying = [k for k in node.operands if k not in graph.constants]
    if len(varying) > 1 or (node.name == "divide" and varying[0] != node.operands[0]):
        return None
    inner = straight_line(graph, varying[0], coordinate)
    if inner is None:
        return None
    is_shift = node.name in ("add", "subtract")
    slope = node.apply(
        [inner[0] if k in varying else 0 if is_shift else graph.constants[k] for k in node.operands]
    )
    return slope, node.apply([graph.constants.get(k, inner[1]) for k in node.operands])


def _pulled_back(graph: Graph, watch: Watch) -> Watch:
    """The same watch on an operand, as far down as operations can be undone without a search."""
    node, levels = graph.nodes[watch.node], watch.levels
    varying = {k for k in node.operands if k not in graph.constants}
    if levels is None or len(varying) != 1:
        return watch
    (inner,) = varying
    first, second = (graph.constants.get(k) for k in (node.operands * 2)[:2])
    if node.name == "negative":
        levels = -levels
    elif (node.operands == (inner, inner) and node.name == "multiply") or (node.name, second) == (
        "power",
        2,
    ):
        levels = np.outer(np.sqrt(np.maximum(np.append(levels, 0), 0)), [-1, 1])
    elif node.name in _UNDOING and second is not None:
        levels = _UNDOING[node.name](levels, second)
    elif node.name in ("add", "multiply") and first is not None:
        levels = _UNDOING[node.name](levels, first)
    else:
        return watch
    return _pulled_back(graph, Watch(watch.kind, inner, np.unique(levels)))


def _on_line(watch: Watch, slope: float, offset: float, span: Interval, most: int) -> np.ndarray:
    levels = watch.levels
    if levels is None:
        first, last = np.sort(watch.rank(slope * np.array(span) + offset), axis=0)
        if not np.sum(last - first) <= most:
            raise Crowded
        levels = watch.spacing * np.concatenate(list(map(np.arange, first, last + 2)))
    return (levels - offset) / slope


def _search(
    graph: Graph,
    watch: Watch,
    coordinate: str,
    span: Interval,
    ranges: Mapping[str, Interval],
    most: int,
) -> np.ndarray:
    order = graph.below([watch.node])
    ranges = {name: ranges[name] for name in graph.variables[watch.node] if name in ranges}
    cases = {name: ends[0] for name, ends in ranges.items() if np.ndim(ends[0])}
    count = max(map(len, cases.values()), default=1)
    case = np.repeat(np.arange(count), span[0].size)
    lower, upper = (np.tile(_ordinal(end), count) for end in span)
    found = []

    def ranks(start: np.ndarray, stop: np.ndarray) -> list[np.ndarray]:
        here = {name: (values[case, None],) * 2 for name, values in cases.items()}
        ends = enclose(graph, order, {**ranges, **here, coordinate: (start, stop)})
        return [np.nan_to_num(watch.rank(end), nan=0.5) + np.zeros(start.shape) for end in ends]

    while lower.size:
        parts = min(max(BOXES_AT_ONCE // lower.size, 4), 256)
        # Split by the count of floats, so that any span is down to one bit in a few rounds.
        widths = (upper - lower).astype(np.uint64)[:, None]
        stride = (widths - 1) // parts + 1
        offsets = np.minimum(stride * np.arange(parts + 1, dtype=np.uint64), widths)
        cuts = lower[:, None] + offsets.astype(np.int64)
        points = _ordinal(cuts).view(float)
        least, greatest = ranks(points, points)
        differs = (least[:, 1:] != least[:, :-1]) | (greatest[:, 1:] != greatest[:, :-1])
        is_wide = np.diff(cuts) > 1
        over = ranks(points[:, :-1], points[:, 1:])
        suspect = ((over[0] != least[:, 1:]) | (over[1] != greatest[:, 1:])) & ~differs & is_wide
        found.append(points[:, 1:][differs & ~is_wide])
        if np.count_nonzero(differs) > most:
            raise Crowded
        if np.count_nonzero(suspect) > MOST_SUSPECTS + 4 * np.count_nonzero(differs) + most:
            suspect[...] = False
        box, part = np.nonzero((differs & is_wide) | suspect)
        lower, upper, case = cuts[box, part], cuts[box, part + 1], case[box]
    return np.unique(np.concatenate(found))


def _ordinal(values: np.ndarray) -> np.ndarray:
    """Floats as integers in the same order, and such integers as the bits of their floats."""
    bits = values.view(np.int64)
    return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)
