"""The places inside cells where a function jumps, or has a feature that the cells would miss.

Fixed cuts are found before the run. One that moves is a root of a *switch*, a function whose sign
chooses a branch. Each piece between cuts takes three Gauss points.
"""

from collections.abc import Callable

import numpy as np

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.profile import GAUSS_OFFSET, GAUSS_WEIGHTS
from fvphase.engine.native.arrays import count_up_to, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import Function, Scope, try_evaluate
from fvphase.engine.native.intrinsics import clamp
from fvphase.engine.native.roots import MOST_POINTS, Bracket, narrow, next_point, open_bracket
from fvphase.engine.native.structs import BUFFER, TILE, Buffer, Floats, Out, Struct

INSIDE = 1e-9  # of a cell: how far from an edge a jump on it is put, in the cell on each side
MOST_PIECES = TILE // 3


class AxisBreakpoints(Struct):
    """Those of one function along one axis."""

    axis: AxisTables
    fixed: Floats
    jumps: Floats  # those of the fixed ones at which the function jumps
    switches: list[Function]
    find: Callable[[Scope, int, int], None]
    found: Floats  # all the cuts in the cells that were last asked about
    bracket: Bracket
    roots: Floats
    nodes: Floats
    signs: Floats


class SamplePoints(Struct):
    """The Gauss points of an interval's pieces."""

    place: Callable[[Floats, float, float], None]
    count: int
    rows: Floats  # of the function's fields
    x: Buffer
    weights: Buffer
    u: Buffer
    values: Buffer


def new_breakpoints(
    axis: AxisTables, points: np.ndarray, jumps: np.ndarray, switches: list[Function]
) -> AxisBreakpoints:
    """`points` lie inside cells. `jumps` are among them, or on edges."""
    on_edges = np.flatnonzero(np.isin(axis.edges, jumps))
    if axis.is_periodic and {0, axis.cells} & set(on_edges):
        on_edges = np.union1d(on_edges, [0, axis.cells])
    above, below = on_edges[on_edges < axis.cells], on_edges[on_edges > 0]
    beside = np.append(
        axis.edges[above] + INSIDE * axis.widths[above],
        axis.edges[below] - INSIDE * axis.widths[below - 1],
    )
    fixed, jumps = np.union1d(points, beside), np.union1d(np.setdiff1d(jumps, axis.edges), beside)
    breakpoints = AxisBreakpoints(axis=axis, fixed=fixed, jumps=jumps, switches=switches)
    if switches:
        roots, nodes, signs = np.empty((3, fixed.size + 2 * axis.cells + 2 * BUFFER))
        breakpoints.fill(bracket=Bracket(), roots=roots, nodes=nodes, signs=signs)
    breakpoints.find = find_breakpoints.on(breakpoints)
    return breakpoints


def new_sample_points(fields: int) -> SamplePoints:
    samples = SamplePoints(rows=np.zeros(fields * BUFFER + BUFFER))
    samples.place = place_gauss_points.on(samples)
    return samples


@Routine
def find_breakpoints(
    breakpoints: Out[AxisBreakpoints], scope: Scope, first: int, count: int
) -> None:
    """Set `cuts.found` for so many cells from `first` on.

    Each switch is looked at on the edges and on the cuts so far, so it can have two roots in a cell
    if an earlier one has its turning point.
    """
    edges, fixed = breakpoints.axis.edges[first : first + count + 1], breakpoints.fixed
    breakpoints.found = fixed[count_up_to(fixed, edges[0]) : count_up_to(fixed, edges[count])]
    nodes, signs, roots = breakpoints.nodes, breakpoints.signs, breakpoints.roots
    for k in range(len(breakpoints.switches)):
        switch, found, n, j = breakpoints.switches[k], breakpoints.found, 0, 0
        for i in range(count + 1):
            while j < len(found) and found[j] < edges[i]:
                nodes[n], n, j = found[j], n + 1, j + 1
            nodes[n], n = edges[i], n + 1
        try_evaluate(switch, scope, n, signs, nodes, nodes, nodes)
        total, edge = 0, 1
        for i in range(n - 1):
            at_start, at_stop = signs[i], signs[i + 1]
            is_crossed = (
                at_start <= 0 <= at_stop or at_start >= 0 >= at_stop
            ) and at_start != at_stop
            if is_crossed and total + n - i + count < len(roots) - 2:
                roots[total] = _root(
                    breakpoints, switch, scope, nodes[i], nodes[i + 1], at_start, at_stop
                )
                total += 1
            if nodes[i + 1] == edges[min(edge, count)]:
                edge += 1
            else:
                roots[total], total = nodes[i + 1], total + 1
        breakpoints.found = roots[:total]


@kernel
def _root(
    breakpoints: Out[AxisBreakpoints],
    switch: Function,
    scope: Scope,
    a: float,
    b: float,
    at_a: float,
    at_b: float,
) -> float:
    """Between a and b, and never on either."""
    bracket, margin = breakpoints.bracket, INSIDE * (b - a)
    value, x = scope.result, scope.result[1:]
    open_bracket(bracket, a, at_a, b, at_b)
    root = b
    while bracket.points < MOST_POINTS:
        x[0] = next_point(bracket)
        try_evaluate(switch, scope, 1, value, x, x, x)
        moved = abs(x[0] - root)
        root = x[0]
        if value[0] == 0 or moved <= margin:
            break
        narrow(bracket, root, value[0])
    return clamp(root, a + margin, b - margin)


@kernel
def next_cut_cell(breakpoints: AxisBreakpoints, cell: int) -> int:
    """The first cell from this one on that holds a found cut, or -1."""
    edges = breakpoints.axis.edges
    k = count_up_to(breakpoints.found, edges[cell])
    if k == len(breakpoints.found):
        return -1
    return max(min(count_up_to(edges, breakpoints.found[k]) - 1, breakpoints.axis.cells - 1), cell)


@Routine
def place_gauss_points(
    samples: Out[SamplePoints], breakpoints: Floats, start: float, stop: float
) -> None:
    """The weights sum to one."""
    k, n, left = count_up_to(breakpoints, start), 0, start
    while left < stop:
        is_cut = k < len(breakpoints) and breakpoints[k] < stop and n < 3 * (MOST_PIECES - 1)
        right = breakpoints[k] if is_cut else stop
        for point in range(3):
            samples.x[n] = 0.5 * (left + right) + (point - 1) * GAUSS_OFFSET * (right - left)
            samples.weights[n] = GAUSS_WEIGHTS[point] * (right - left) / (stop - start)
            n += 1
        k, left = k + 1, right
    samples.count = n


@kernel
def broadcast_fields(samples: Out[SamplePoints], function: Function, rows: Floats) -> None:
    """Give every sample the first value in each of the function's rows."""
    for k in range(len(function.fields)):
        start = function.fields[k] * BUFFER
        fill(samples.rows[start:], rows[start], samples.count)


@kernel
def weighted_sum(samples: SamplePoints) -> float:
    total = 0.0
    for k in range(samples.count):
        total += samples.weights[k] * samples.values[k]
    return total
