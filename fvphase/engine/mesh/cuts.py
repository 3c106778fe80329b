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
from fvphase.engine.native.functions import Function, Scope, attempt
from fvphase.engine.native.intrinsics import clamp
from fvphase.engine.native.roots import MOST_POINTS, Bracket, narrow, next_point, open_bracket
from fvphase.engine.native.structs import BUFFER, TILE, Buffer, Floats, Out, Struct

INSIDE = 1e-9  # of a cell: how far from an edge a jump on it is put, in the cell on each side
MOST_PIECES = TILE // 3


class Cuts(Struct):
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


class Samples(Struct):
    """The Gauss points of an interval's pieces."""

    place: Callable[[Floats, float, float], None]
    count: int
    rows: Floats  # of the function's fields
    x: Buffer
    weights: Buffer
    u: Buffer
    values: Buffer


def new_cuts(
    axis: AxisTables, points: np.ndarray, jumps: np.ndarray, switches: list[Function]
) -> Cuts:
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
    cuts = Cuts(axis=axis, fixed=fixed, jumps=jumps, switches=switches)
    if switches:
        roots, nodes, signs = np.empty((3, fixed.size + 2 * axis.cells + 2 * BUFFER))
        cuts.fill(bracket=Bracket(), roots=roots, nodes=nodes, signs=signs)
    cuts.find = find_cuts.on(cuts)
    return cuts


def new_samples(fields: int) -> Samples:
    samples = Samples(rows=np.zeros(fields * BUFFER + BUFFER))
    samples.place = place_samples.on(samples)
    return samples


@Routine
def find_cuts(cuts: Out[Cuts], scope: Scope, first: int, count: int) -> None:
    """Set `cuts.found` for so many cells from `first` on.

    Each switch is looked at on the edges and on the cuts so far, so it can have two roots in a cell
    if an earlier one has its turning point.
    """
    edges, fixed = cuts.axis.edges[first : first + count + 1], cuts.fixed
    cuts.found = fixed[count_up_to(fixed, edges[0]) : count_up_to(fixed, edges[count])]
    nodes, signs, roots = cuts.nodes, cuts.signs, cuts.roots
    for k in range(len(cuts.switches)):
        switch, found, n, j = cuts.switches[k], cuts.found, 0, 0
        for i in range(count + 1):
            while j < len(found) and found[j] < edges[i]:
                nodes[n], n, j = found[j], n + 1, j + 1
            nodes[n], n = edges[i], n + 1
        attempt(switch, scope, n, signs, nodes, nodes, nodes)
        total, edge = 0, 1
        for i in range(n - 1):
            at_start, at_stop = signs[i], signs[i + 1]
            is_crossed = (
                at_start <= 0 <= at_stop or at_start >= 0 >= at_stop
            ) and at_start != at_stop
            if is_crossed and total + n - i + count < len(roots) - 2:
                roots[total] = _root(cuts, switch, scope, nodes[i], nodes[i + 1], at_start, at_stop)
                total += 1
            if nodes[i + 1] == edges[min(edge, count)]:
                edge += 1
            else:
                roots[total], total = nodes[i + 1], total + 1
        cuts.found = roots[:total]


@kernel
def _root(
    cuts: Out[Cuts], switch: Function, scope: Scope, a: float, b: float, at_a: float, at_b: float
) -> float:
    """Between a and b, and never on either."""
    bracket, margin = cuts.bracket, INSIDE * (b - a)
    value, x = scope.result, scope.result[1:]
    open_bracket(bracket, a, at_a, b, at_b)
    root = b
    while bracket.points < MOST_POINTS:
        x[0] = next_point(bracket)
        attempt(switch, scope, 1, value, x, x, x)
        moved = abs(x[0] - root)
        root = x[0]
        if value[0] == 0 or moved <= margin:
            break
        narrow(bracket, root, value[0])
    return clamp(root, a + margin, b - margin)


@kernel
def next_cut_cell(cuts: Cuts, cell: int) -> int:
    """The first cell from this one on that holds a found cut, or -1."""
    edges = cuts.axis.edges
    k = count_up_to(cuts.found, edges[cell])
    if k == len(cuts.found):
        return -1
    return max(min(count_up_to(edges, cuts.found[k]) - 1, cuts.axis.cells - 1), cell)


@Routine
def place_samples(samples: Out[Samples], cuts: Floats, start: float, stop: float) -> None:
    """The weights sum to one."""
    k, n, left = count_up_to(cuts, start), 0, start
    while left < stop:
        is_cut = k < len(cuts) and cuts[k] < stop and n < 3 * (MOST_PIECES - 1)
        right = cuts[k] if is_cut else stop
        for point in range(3):
            samples.x[n] = 0.5 * (left + right) + (point - 1) * GAUSS_OFFSET * (right - left)
            samples.weights[n] = GAUSS_WEIGHTS[point] * (right - left) / (stop - start)
            n += 1
        k, left = k + 1, right
    samples.count = n


@kernel
def hold_fields(samples: Out[Samples], function: Function, rows: Floats) -> None:
    """Give every sample the first value in each of the function's rows."""
    for k in range(len(function.fields)):
        start = function.fields[k] * BUFFER
        fill(samples.rows[start:], rows[start], samples.count)


@kernel
def weighted_sum(samples: Samples) -> float:
    total = 0.0
    for k in range(samples.count):
        total += samples.weights[k] * samples.values[k]
    return total
