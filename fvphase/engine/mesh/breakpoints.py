"""Breakpoints: the places inside cells where a function jumps, kinks or has a narrow feature.

Fixed breakpoints are found before the run. A moving one is a root of a *switch*, a function whose
sign chooses a branch of the user's function. A *cut cell* is one that holds a breakpoint. It is
integrated by Gauss's three-point rule on each piece between its breakpoints.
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

# A breakpoint is kept this fraction of a cell away from an edge, so that round-off cannot move it
# into the next cell. It is also the tolerance for the root of a switch.
EDGE_MARGIN = 1e-9
MOST_PIECES = TILE // 3  # in one cell, so that their Gauss points fit in a buffer


class AxisBreakpoints(Struct):
    """The breakpoints of some functions along one axis."""

    axis: AxisTables
    fixed: Floats  # sorted
    jumps: Floats  # those of the fixed ones at which a function jumps
    switches: list[Function]
    find: Callable[[Scope, int, int], None]
    found: Floats  # the result of `find`: all the breakpoints in the cells it was given, sorted
    # Work space for the switches.
    bracket: Bracket
    nodes: Floats  # the edges and the breakpoints so far, in order
    at_nodes: Floats  # a switch's values there
    merged: Floats  # the breakpoints so far and that switch's roots, in order


class SamplePoints(Struct):
    """Points within one cell or at one face, with room for a function's arguments and values."""

    place: Callable[[Floats, float, float], None]  # puts them at the Gauss points of a cut cell
    count: int
    rows: Floats  # the values of the function's fields, in a buffer for each
    x: Buffer
    weights: Buffer  # of the quadrature rule
    u: Buffer
    values: Buffer


def new_breakpoints(
    axis: AxisTables, points: np.ndarray, jumps: np.ndarray, switches: list[Function]
) -> AxisBreakpoints:
    """`points` lie inside cells. `jumps` are among them, or on edges.

    A jump on an edge becomes two breakpoints, one just inside the cell on each side.
    """
    on_edges = np.flatnonzero(np.isin(axis.edges, jumps))
    if axis.is_periodic and {0, axis.cells} & set(on_edges):
        on_edges = np.union1d(on_edges, [0, axis.cells])
    with_cell_above = on_edges[on_edges < axis.cells]
    with_cell_below = on_edges[on_edges > 0]
    beside_edges = np.append(
        axis.edges[with_cell_above] + EDGE_MARGIN * axis.widths[with_cell_above],
        axis.edges[with_cell_below] - EDGE_MARGIN * axis.widths[with_cell_below - 1],
    )
    fixed = np.union1d(points, beside_edges)
    jumps = np.union1d(np.setdiff1d(jumps, axis.edges), beside_edges)
    breakpoints = AxisBreakpoints(axis=axis, fixed=fixed, jumps=jumps, switches=switches)
    if switches:
        nodes, at_nodes, merged = np.empty((3, fixed.size + 2 * axis.cells + 2 * BUFFER))
        breakpoints.fill(bracket=Bracket(), nodes=nodes, at_nodes=at_nodes, merged=merged)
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
    """Set `breakpoints.found` for so many cells from `first` on.

    Each switch is tested for a change of sign between the edges and the breakpoints so far. So two
    of its roots in one cell are found if an earlier switch marks the turning point between them.
    """
    edges = breakpoints.axis.edges[first : first + count + 1]
    fixed = breakpoints.fixed
    breakpoints.found = fixed[count_up_to(fixed, edges[0]) : count_up_to(fixed, edges[count])]
    nodes, at_nodes, merged = breakpoints.nodes, breakpoints.at_nodes, breakpoints.merged
    for k in range(len(breakpoints.switches)):
        switch = breakpoints.switches[k]
        n = _merge(nodes, edges, breakpoints.found)
        try_evaluate(switch, scope, n, at_nodes, nodes, nodes, nodes)
        total = 0
        next_edge = 1
        for i in range(n - 1):
            a, b = nodes[i], nodes[i + 1]
            at_a, at_b = at_nodes[i], at_nodes[i + 1]
            changes_sign = (at_a <= 0 <= at_b or at_a >= 0 >= at_b) and at_a != at_b
            # The remaining nodes must still fit, and so must the edges for the next switch.
            has_room = total + n - i + count < len(merged) - 2
            if changes_sign and has_room:
                merged[total] = _root(breakpoints.bracket, switch, scope, a, b, at_a, at_b)
                total += 1
            if b == edges[min(next_edge, count)]:
                next_edge += 1
            else:
                merged[total] = b
                total += 1
        breakpoints.found = merged[:total]


@kernel
def _merge(out: Out[Floats], edges: Floats, inner: Floats) -> int:
    """Put the edges and the points between them in order. Returns their number."""
    n = j = 0
    for i in range(len(edges)):
        while j < len(inner) and inner[j] < edges[i]:
            out[n] = inner[j]
            n += 1
            j += 1
        out[n] = edges[i]
        n += 1
    return n


@kernel
def _root(
    bracket: Out[Bracket],
    switch: Function,
    scope: Scope,
    a: float,
    b: float,
    at_a: float,
    at_b: float,
) -> float:
    """A root of the switch between a and b, and never on either."""
    margin = EDGE_MARGIN * (b - a)
    value = scope.result
    x = scope.result[1:]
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
    """The first cell from this one on that holds one of `breakpoints.found`, or -1."""
    edges = breakpoints.axis.edges
    k = count_up_to(breakpoints.found, edges[cell])
    if k == len(breakpoints.found):
        return -1
    return max(min(count_up_to(edges, breakpoints.found[k]) - 1, breakpoints.axis.cells - 1), cell)


@Routine
def place_gauss_points(
    samples: Out[SamplePoints], breakpoints: Floats, start: float, stop: float
) -> None:
    """Three points on each piece of the interval between breakpoints. The weights sum to one."""
    k = count_up_to(breakpoints, start)
    n = 0
    left = start
    while left < stop:
        is_cut = k < len(breakpoints) and breakpoints[k] < stop and n < 3 * (MOST_PIECES - 1)
        right = breakpoints[k] if is_cut else stop
        for point in range(3):
            samples.x[n] = 0.5 * (left + right) + (point - 1) * GAUSS_OFFSET * (right - left)
            samples.weights[n] = GAUSS_WEIGHTS[point] * (right - left) / (stop - start)
            n += 1
        k += 1
        left = right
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
