"""A conservative flux-form semi-Lagrangian step (Lin and Rood 1996; Colella and Woodward 1984).

The count between two characteristics is constant. So each face is traced back to where it was at
the start of the step, and a cell's new count is the old profile's integral between its faces' two
departure points. This is fifth order in space, and stable at any Courant number.
"""

from collections.abc import Callable

import numpy as np

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.ghosts import Line
from fvphase.engine.mesh.profile import Profile
from fvphase.engine.mesh.stencils import GHOSTS
from fvphase.engine.mesh.tally import Ledger
from fvphase.engine.mesh.tiles import Tile, begin_lines, enter_segment, first_cell, may_go_on
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine, inlined, kernel
from fvphase.engine.native.intrinsics import call, clamp, is_set, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.remap.tracing import Tracer, trace_points
from fvphase.engine.stepping.state import State


class Remap(Struct):
    """That of one density."""

    density: int
    tracer: Tracer
    line: Line
    profile: Profile
    is_unstated: int  # its open ends are the default ones
    take: Callable[[State, float], None]
    apply_source: Callable[[Floats, Floats], None]
    # Along a whole line. The cuts, which are the departure points, divide the old line into bins.
    departures: Floats
    bins: Floats
    at_exit: Floats  # u times the source's factor up to the moment of leaving


@Routine
def remap_density(remap: Out[Remap], state: Out[State], span: float) -> None:
    """Take `state.now` to `state.next` over the first `span` of the step."""
    flow, walk = remap.tracer.flow, remap.tracer.flow.walk
    flow.span = span
    begin_lines(walk, flow.axis)
    while call(walk.next_tile):
        flow.has_failed = 0
        _remap_line(remap, state, walk.tile)
        if flow.has_failed:  # so that the step is taken again, shorter
            walk.tally.sums[remap.density].error = 1e300


@kernel
def _remap_line(remap: Out[Remap], state: Out[State], tile: Out[Tile]) -> None:
    walk, axis, departures, bins = remap.tracer.flow.walk, tile.axis, remap.departures, remap.bins
    cells, has_source, positions = (
        axis.cells,
        is_set(remap.apply_source),
        remap.tracer.points.position,
    )
    for segment in range(axis.segments):
        if not may_go_on(walk.reduction, walk.scope):
            return
        enter_segment(tile, segment)
        if has_source:
            call(remap.apply_source, state.now.u, state.spare.u)
        copy(positions, axis.edges[tile.first :], tile.count + 1)
        trace_points(remap.tracer, tile.count + 1, False)
        copy(departures[tile.first :], positions, tile.count + 1)
    if walk.scope.fault:
        return
    for j in range(cells):  # characteristics cannot cross, but their errors can
        departures[j + 1] = larger(departures[j], departures[j + 1])
    turn = _wrap_cuts(departures, bins, axis) if axis.is_periodic else 0
    lowest, highest, ledger = departures[0], departures[cells], walk.tally.ledgers[remap.density]
    _fill_bins(remap, tile, state.spare.u if has_source else state.now.u)
    if axis.is_periodic:
        bins[cells] += bins[0]
    else:
        _tally_outflow(ledger, remap, tile, bins[0], axis.edges[0], lowest)
        _tally_outflow(ledger, remap, tile, bins[cells + 1], highest, axis.edges[cells])
    enter_segment(tile, 0)
    target, widths, norm = state.next.u[first_cell(tile, remap.density) :], axis.widths, 0.0
    for k in range(cells):
        cell = k + turn - (cells if k + turn >= cells else 0)
        target[cell] = bins[k + 1] / widths[cell]
        norm += abs(bins[k + 1])
    walk.tally.sums[remap.density].norm += (
        norm + abs(bins[0]) + abs(bins[cells + 1])
    ) * tile.volume


@kernel
def _wrap_cuts(departures: Out[Floats], unwrapped: Out[Floats], axis: AxisTables) -> int:
    """Bring a periodic line's cuts into the axis, in order. Gives the face of the first."""
    cells = axis.cells
    low, high = axis.edges[0], axis.edges[cells]
    length = high - low
    shift, turn = np.floor((departures[0] - low) / length) * length, cells
    for j in range(cells - 1, -1, -1):
        unwrapped[j] = smaller(departures[j], departures[0] + length) - shift
        turn = j if unwrapped[j] >= high else turn
    for j in range(cells):
        if j >= turn:
            departures[j - turn] = unwrapped[j] - length
        else:
            departures[j + cells - turn] = unwrapped[j]
    departures[cells] = np.inf
    return turn % cells


@kernel
def _fill_bins(remap: Out[Remap], tile: Out[Tile], state: Floats) -> None:
    """Share out each old cell's count among the bins that it meets. This spoils the cuts."""
    axis, departures, bins, line = tile.axis, remap.departures, remap.bins, remap.line.cells
    departures[axis.cells + 1] = np.inf
    cut, collected = 0, 0.0
    for segment in range(axis.segments):
        enter_segment(tile, segment)
        call(remap.line.load, tile, state, remap.density * tile.group_cells)
        call(remap.profile.fit, tile, line, 0)
        edges, widths, floors = (
            axis.edges[tile.first :],
            axis.widths[tile.first :],
            remap.profile.floor,
        )
        for i in range(tile.count):
            stop, scale = _measure_pieces(remap, i, cut, edges[i], edges[i + 1])
            u, passed, before = line[i + GHOSTS], 0.0, 0.0
            least = 0.0 if floors[i] >= 0 else -np.inf  # against round-off
            while cut < stop:
                part, excess = departures[cut], scale * bins[cut]
                piece = larger(u * (part - passed) + (excess - before), least)
                bins[cut] = collected + piece * widths[i]
                cut, collected, passed, before = cut + 1, 0.0, part, excess
            collected += larger(u * (1 - passed) - before, least) * widths[i]
    for k in range(cut, axis.cells + 2):
        bins[k] = collected if k == cut else 0.0


@inlined
def _measure_pieces(
    remap: Out[Remap], i: int, cut: int, left: float, right: float
) -> tuple[int, float]:
    """Turn each cut in cell i into a fraction of the cell, and note ∫ (profile − u) up to there.

    Gives the first cut past the cell, and by how much to flatten the profile so that every piece's
    average keeps to the bounds, which the profile is only known to do at five points.
    """
    departures, excesses, rows = remap.departures, remap.bins, remap.profile.powers
    u, c1, c2, c3, c4 = remap.line.cells[i + GHOSTS], rows[1, i], rows[2, i], rows[3, i], rows[4, i]
    above, below = remap.profile.ceiling[i] - u, remap.profile.floor[i] - u
    even, odd = c1 * (1 / 2) + c3 * (1 / 16), c2 * (1 / 3) + c4 * (1 / 20)
    passed, before, scale = 0.0, 0.0, 1.0
    while departures[cut] < right:
        part = clamp((departures[cut] - left) / (right - left), passed, 1.0)
        s = part - 0.5
        excess = part * (part - 1) * (even + s * (odd + s * (c3 * (1 / 4) + s * c4 * (1 / 5))))
        scale = smaller(scale, _room(excess - before, part - passed, below, above))
        departures[cut], excesses[cut] = part, excess
        cut, passed, before = cut + 1, part, excess
    return cut, smaller(scale, _room(-before, 1 - passed, below, above))


@inlined
def _room(excess: float, length: float, below: float, above: float) -> float:
    allowed = clamp(excess, below * length, above * length)
    return 1.0 if allowed == excess else allowed / excess


@kernel
def _tally_outflow(
    ledger: Out[Ledger], remap: Remap, tile: Tile, count: float, start: float, stop: float
) -> None:
    """`count` started between `start` and `stop` and has left. The source stops when it leaves."""
    if is_set(remap.apply_source) and stop > start:
        edges, left = tile.axis.edges, 0.0
        for i in range(tile.axis.cells):
            overlap = smaller(edges[i + 1], stop) - larger(edges[i], start)
            left += remap.at_exit[i] * larger(overlap, 0.0)
        ledger.produced += (left - count) * tile.volume
        count = left
    ledger.left += count * tile.volume
    ledger.lost += count * tile.volume * remap.is_unstated
