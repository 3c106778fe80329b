"""A conservative flux-form semi-Lagrangian step (Lin and Rood 1996; Colella and Woodward 1984).

The count between two characteristics is constant. So each face is traced back to where it was at
the start of the step, and a cell's new count is the old profile's integral between its faces' two
departure points. This is fifth order in space, and stable at any Courant number.

A source S = r u multiplies each individual by exp ∫ r dt. That factor is applied first, at the
Gauss points of the old cells, since many of those may end in one new cell.
"""

import math

import numpy as np

from fvphase.engine.compiling import Routine, inlined, kernel
from fvphase.engine.intrinsics import larger, run, smaller
from fvphase.engine.profile import CEILING, FLOOR, GAUSS_WEIGHTS
from fvphase.engine.quadrature import integral, prepare
from fvphase.engine.records import (
    ERROR,
    GHOSTS,
    LEFT,
    LOST,
    NORM,
    PERIODIC,
    PRODUCED,
    UNSTATED_OPEN,
    Worker,
)
from fvphase.engine.structs import Floats
from fvphase.engine.team import may_go_on, meet, my_blocks, open_block
from fvphase.engine.terms import exists
from fvphase.engine.tiles import clamp, count_lines, enter_line, enter_segment, gather, load_line
from fvphase.engine.tracing import DENSITY, GROWTH, GROWTH_INSIDE, POSITION, trace_tile

# The rows of Worker.whole_line. The cuts divide the old line into bins.
CUTS, BINS, AT_EXIT = range(3)
LINE_ROWS = 3
PROFILE_ERROR = 0.1  # of the profile of exp(x) beside a boundary, for cells of width 1


@Routine
def remap(w: Worker) -> None:
    """Take `w.state` to `w.next` over the first `w.span` of the step."""
    axis, w.source = w.passes[-1], w.state
    for block in my_blocks(w):
        for line in open_block(w, block, count_lines(w, axis)):
            enter_line(w, axis, line)
            _remap_line(w)
    meet(w)


@kernel
def _remap_line(w: Worker) -> None:
    axis, cuts, bins = w.axis, w.whole_line[CUTS], w.whole_line[BINS]
    cells, has_source = axis.cells, exists(w.source_term)
    for segment in range(axis.segments):
        if not may_go_on(w):
            return
        enter_segment(w, segment)
        if has_source:
            _apply_source(w)
        gather(w.tracer[POSITION], axis.edges[w.first :], 1, w.count + 1)
        trace_tile(w, w.count + 1, False)
        gather(cuts[w.first :], w.tracer[POSITION], 1, w.count + 1)
    if w.fault:
        return
    for j in range(cells):  # characteristics cannot cross, but their errors can
        cuts[j + 1] = larger(cuts[j], cuts[j + 1])
    turn = _wrap_cuts(w) if axis.sides[0] == PERIODIC else 0
    lowest, highest = cuts[0], cuts[cells]
    _fill_bins(w, w.spare if has_source else w.state)
    if axis.sides[0] == PERIODIC:
        bins[cells] += bins[0]
    else:
        _tally_outflow(w, 0, bins[0], axis.edges[0], lowest)
        _tally_outflow(w, 1, bins[cells + 1], highest, axis.edges[cells])
    target, widths, norm = w.next[w.origin :], axis.widths, 0.0
    for k in range(cells):
        cell = k + turn - (cells if k + turn >= cells else 0)
        target[cell] = bins[k + 1] / widths[cell]
        norm += abs(bins[k + 1])
    w.tally[NORM] += (norm + abs(bins[0]) + abs(bins[cells + 1])) * w.volume


@kernel
def _apply_source(w: Worker) -> None:
    """Fill the tile of `w.spare` with u times its factor, and AT_EXIT with that up to leaving."""
    n, rows, start = w.count, w.tracer, w.origin + w.first
    grown, at_exit, u = w.spare[start:], w.whole_line[AT_EXIT][w.first :], w.state[start:]
    change, spread = w.scratch[0], w.scratch[1]
    prepare(w, 0)
    for i in range(n):
        grown[i] = at_exit[i] = spread[i] = 0.0
    for point in range(3):
        gather(rows[POSITION], w.points[point], 1, n)
        gather(rows[DENSITY], w.densities[point], 1, n)
        trace_tile(w, n, True)
        for i in range(n):
            part = GAUSS_WEIGHTS[point] * rows[DENSITY, i]
            grown[i] += part * math.exp(rows[GROWTH, i])
            at_exit[i] += part * math.exp(rows[GROWTH_INSIDE, i])
            spread[i] += (point - 1) * rows[GROWTH, i]
    for i in range(n):
        change[i] = grown[i] - u[i]
        spread[i] = PROFILE_ERROR * grown[i] * spread[i] ** 4
    w.tally[PRODUCED] += integral(w, change)[0]
    w.tally[ERROR] += integral(w, spread)[1]


@kernel
def _wrap_cuts(w: Worker) -> int:
    """Bring a periodic line's cuts into the axis, in order. Gives the face of the first."""
    cuts, unwrapped, cells = w.whole_line[CUTS], w.whole_line[BINS], w.axis.cells
    low, high = w.axis.edges[0], w.axis.edges[cells]
    length = high - low
    shift, turn = np.floor((cuts[0] - low) / length) * length, cells
    for j in range(cells - 1, -1, -1):
        unwrapped[j] = smaller(cuts[j], cuts[0] + length) - shift
        turn = j if unwrapped[j] >= high else turn
    for j in range(cells):
        if j >= turn:
            cuts[j - turn] = unwrapped[j] - length
        else:
            cuts[j + cells - turn] = unwrapped[j]
    cuts[cells] = np.inf
    return turn % cells


@kernel
def _fill_bins(w: Worker, field: Floats) -> None:
    """Share out each old cell's count among the bins that it meets. This spoils the cuts."""
    axis, cuts, bins, line = w.axis, w.whole_line[CUTS], w.whole_line[BINS], w.line
    cuts[axis.cells + 1] = np.inf
    cut, collected = 0, 0.0
    for segment in range(axis.segments):
        enter_segment(w, segment)
        load_line(w, field, w.method.ghost_degree)
        run(w.method.fit_profile, w)
        edges, widths, floors = axis.edges[w.first :], axis.widths[w.first :], w.profile[FLOOR]
        for i in range(w.count):
            stop, scale = _measure_pieces(w, i, cut, edges[i], edges[i + 1])
            u, passed, before = line[i + GHOSTS], 0.0, 0.0
            least = 0.0 if floors[i] >= 0 else -np.inf  # against round-off
            while cut < stop:
                part, excess = cuts[cut], scale * bins[cut]
                piece = larger(u * (part - passed) + (excess - before), least)
                bins[cut] = collected + piece * widths[i]
                cut, collected, passed, before = cut + 1, 0.0, part, excess
            collected += larger(u * (1 - passed) - before, least) * widths[i]
    for k in range(cut, axis.cells + 2):
        bins[k] = collected if k == cut else 0.0


@inlined
def _measure_pieces(w: Worker, i: int, cut: int, left: float, right: float) -> tuple[int, float]:
    """Turn each cut in cell i into a fraction of the cell, and note ∫ (profile − u) up to there.

    Gives the first cut past the cell, and by how much to flatten the profile so that every piece's
    average keeps to the bounds, which the profile is only known to do at five points.
    """
    cuts, excesses, rows = w.whole_line[CUTS], w.whole_line[BINS], w.profile
    u, c1, c2, c3, c4 = w.line[i + GHOSTS], rows[1, i], rows[2, i], rows[3, i], rows[4, i]
    above, below = rows[CEILING, i] - u, rows[FLOOR, i] - u
    even, odd = c1 * (1 / 2) + c3 * (1 / 16), c2 * (1 / 3) + c4 * (1 / 20)
    passed, before, scale = 0.0, 0.0, 1.0
    while cuts[cut] < right:
        part = clamp((cuts[cut] - left) / (right - left), passed, 1.0)
        s = part - 0.5
        excess = part * (part - 1) * (even + s * (odd + s * (c3 * (1 / 4) + s * c4 * (1 / 5))))
        scale = smaller(scale, _room(excess - before, part - passed, below, above))
        cuts[cut], excesses[cut] = part, excess
        cut, passed, before = cut + 1, part, excess
    return cut, smaller(scale, _room(-before, 1 - passed, below, above))


@inlined
def _room(excess: float, length: float, below: float, above: float) -> float:
    allowed = clamp(excess, below * length, above * length)
    return 1.0 if allowed == excess else allowed / excess


@kernel
def _tally_outflow(w: Worker, end: int, count: float, start: float, stop: float) -> None:
    """`count` started between `start` and `stop` and has left. The source stops when it leaves."""
    if exists(w.source_term) and stop > start:
        edges, at_exit, left = w.axis.edges, w.whole_line[AT_EXIT], 0.0
        for i in range(w.axis.cells):
            left += at_exit[i] * larger(smaller(edges[i + 1], stop) - larger(edges[i], start), 0.0)
        w.tally[PRODUCED] += (left - count) * w.volume
        count = left
    w.tally[LEFT] += count * w.volume
    if w.axis.sides[end] == UNSTATED_OPEN:
        w.tally[LOST] += count * w.volume
