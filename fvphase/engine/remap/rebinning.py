"""A conservative flux-form semi-Lagrangian step (Lin and Rood 1996; Colella and Woodward 1984).

The count between two characteristics is constant. So each face is traced back to where it was at
the start of the step, and a cell's new count is the old profile's integral between its faces' two
departure points. This is fifth order in space, and stable at any Courant number.

The departure points divide the old line into *bins*. The first and last hold what has left:

    departures          0       1       2   …   n
    bins            0   |   1   |   2   |   …   |  n+1
    new cells           |   0   |   1   |   …   |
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
from fvphase.engine.native.intrinsics import HUGE, call, clamp, is_set, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.remap.tracing import Tracer, trace_points
from fvphase.engine.stepping.state import State


class Remap(Struct):
    """The remap of one density."""

    density: int
    tracer: Tracer
    line: Line
    profile: Profile
    is_unstated: int  # its open ends are the default ones, so what leaves counts as lost
    advance: Callable[[State, float], None]
    apply_source: Callable[[Floats, Floats], None]  # unset if there is no source
    # Along a whole line.
    departures: Floats  # by face
    bins: Floats  # the count in each
    at_exit: Floats  # by old cell: u times the source's factor up to the moment of leaving
    # By face, for the old cell that holds its departure point. Lengths are in that cell's widths.
    fractions: Floats  # the distance from the cell's lower end to the point
    excesses: Floats  # ∫ (profile − average) over that distance


@Routine
def remap_density(remap: Out[Remap], state: Out[State], span: float) -> None:
    """Take `state.now` to `state.next` over the fraction `span` of the step."""
    flow = remap.tracer.flow
    walk = flow.walk
    flow.span = span
    begin_lines(walk, flow.axis)
    while call(walk.next_tile):
        flow.has_failed = 0
        if _trace_line(remap, state, walk.tile):
            _rebin_line(remap, state, walk.tile)
        if flow.has_failed:  # so that the step is taken again, shorter
            walk.tally.sums[remap.density].error = HUGE


@kernel
def _trace_line(remap: Out[Remap], state: Out[State], tile: Out[Tile]) -> bool:
    """Find the departure points, and apply any source into `state.spare`. False after a fault."""
    walk = remap.tracer.flow.walk
    axis = tile.axis
    departures = remap.departures
    positions = remap.tracer.points.position
    for segment in range(axis.segments):
        if not may_go_on(walk.reduction, walk.scope):
            return False
        enter_segment(tile, segment)
        if is_set(remap.apply_source):
            call(remap.apply_source, state.now.u, state.spare.u)
        copy(positions, axis.edges[tile.first :], tile.count + 1)
        trace_points(remap.tracer, tile.count + 1, False)
        copy(departures[tile.first :], positions, tile.count + 1)
    for j in range(axis.cells):  # exact characteristics cannot cross, but computed ones can
        departures[j + 1] = larger(departures[j], departures[j + 1])
    return not walk.scope.fault


@kernel
def _rebin_line(remap: Out[Remap], state: Out[State], tile: Out[Tile]) -> None:
    """Fill the line of `state.next`, and tally what has left it."""
    tally = remap.tracer.flow.walk.tally
    axis = tile.axis
    cells = axis.cells
    departures, bins = remap.departures, remap.bins
    first_face = _wrap_departures(departures, bins, axis) if axis.is_periodic else 0
    _fill_bins(remap, tile, state.spare.u if is_set(remap.apply_source) else state.now.u)
    if axis.is_periodic:
        bins[cells] += bins[0]  # these are the two parts of the cell that straddles the ends
    else:
        ledger = tally.ledgers[remap.density]
        _tally_outflow(ledger, remap, tile, bins[0], axis.edges[0], departures[0])
        _tally_outflow(ledger, remap, tile, bins[cells + 1], departures[cells], axis.edges[cells])

    enter_segment(tile, 0)
    target = state.next.u[first_cell(tile, remap.density) :]
    widths = axis.widths
    norm = 0.0
    for k in range(cells):
        cell = k + first_face - (cells if k + first_face >= cells else 0)
        target[cell] = bins[k + 1] / widths[cell]
        norm += abs(bins[k + 1])
    norm = norm + abs(bins[0]) + abs(bins[cells + 1])
    tally.sums[remap.density].norm += norm * tile.volume


@kernel
def _wrap_departures(departures: Out[Floats], work: Out[Floats], axis: AxisTables) -> int:
    """Bring a periodic line's departure points into the axis, and rotate them into order.

    Returns the face whose departure point is now the first.
    """
    cells = axis.cells
    low, high = axis.edges[0], axis.edges[cells]
    length = high - low
    shift = np.floor((departures[0] - low) / length) * length
    first_beyond = cells  # the first that is past the upper end, once shifted
    for j in range(cells - 1, -1, -1):
        work[j] = smaller(departures[j], departures[0] + length) - shift
        if work[j] >= high:
            first_beyond = j
    for j in range(cells):
        if j >= first_beyond:
            departures[j - first_beyond] = work[j] - length
        else:
            departures[j + cells - first_beyond] = work[j]
    departures[cells] = np.inf
    return first_beyond % cells


@kernel
def _fill_bins(remap: Out[Remap], tile: Out[Tile], state: Floats) -> None:
    """Share out each old cell's count among the bins that it overlaps."""
    axis = tile.axis
    bins, fractions, excesses = remap.bins, remap.fractions, remap.excesses
    line = remap.line.cells
    floors = remap.profile.floor
    remap.departures[axis.cells + 1] = np.inf  # where the last bin ends
    face = 0  # the bin that is being filled ends at this face's departure point
    collected = 0.0  # its count from earlier cells
    for segment in range(axis.segments):
        enter_segment(tile, segment)
        call(remap.line.load, tile, state, remap.density * tile.group_cells)
        call(remap.profile.fit, tile, line, 0)
        edges, widths = axis.edges[tile.first :], axis.widths[tile.first :]
        for i in range(tile.count):
            stop, scale = _measure_pieces(remap, i, face, edges[i], edges[i + 1])
            u = line[i + GHOSTS]
            least = 0.0 if floors[i] >= 0 else -np.inf  # against round-off
            last_fraction = last_excess = 0.0
            while face < stop:
                fraction = fractions[face]
                excess = scale * excesses[face]
                piece = larger(u * (fraction - last_fraction) + (excess - last_excess), least)
                bins[face] = collected + piece * widths[i]
                collected = 0.0
                last_fraction, last_excess = fraction, excess
                face += 1
            collected += larger(u * (1 - last_fraction) - last_excess, least) * widths[i]
    for k in range(face, axis.cells + 2):
        bins[k] = collected if k == face else 0.0


@inlined
def _measure_pieces(
    remap: Out[Remap], i: int, face: int, left: float, right: float
) -> tuple[int, float]:
    """Fill the fractions and excesses of the departure points in cell i, from this face on.

    Returns the first face whose point is past the cell, and the factor by which to flatten the
    profile so that every piece's average is within the bounds. The profile itself is only known to
    be within them at five points.
    """
    departures = remap.departures
    rows = remap.profile.powers
    u = remap.line.cells[i + GHOSTS]
    c1, c2, c3, c4 = rows[1, i], rows[2, i], rows[3, i], rows[4, i]
    above, below = remap.profile.ceiling[i] - u, remap.profile.floor[i] - u
    even = c1 * (1 / 2) + c3 * (1 / 16)
    odd = c2 * (1 / 3) + c4 * (1 / 20)
    last_fraction = last_excess = 0.0
    scale = 1.0
    while departures[face] < right:
        fraction = clamp((departures[face] - left) / (right - left), last_fraction, 1.0)
        s = fraction - 0.5
        # The excess is a quintic that vanishes at both ends of the cell. This is its other factor.
        cubic = even + s * (odd + s * (c3 * (1 / 4) + s * c4 * (1 / 5)))
        excess = fraction * (fraction - 1) * cubic
        allowed = _flattening(excess - last_excess, fraction - last_fraction, below, above)
        scale = smaller(scale, allowed)
        remap.fractions[face] = fraction
        remap.excesses[face] = excess
        last_fraction, last_excess = fraction, excess
        face += 1
    return face, smaller(scale, _flattening(-last_excess, 1 - last_fraction, below, above))


@inlined
def _flattening(excess: float, length: float, below: float, above: float) -> float:
    """The largest factor, up to 1, that keeps excess / length between `below` and `above`."""
    allowed = clamp(excess, below * length, above * length)
    return 1.0 if allowed == excess else allowed / excess


@kernel
def _tally_outflow(
    ledger: Out[Ledger], remap: Remap, tile: Tile, count: float, start: float, stop: float
) -> None:
    """Enter the `count` that started between `start` and `stop`, and has left the grid.

    That count has grown for the whole step, but the source should have stopped when it left.
    """
    if is_set(remap.apply_source) and stop > start:
        edges = tile.axis.edges
        at_exit = 0.0
        for i in range(tile.axis.cells):
            overlap = smaller(edges[i + 1], stop) - larger(edges[i], start)
            at_exit += remap.at_exit[i] * larger(overlap, 0.0)
        ledger.produced += (at_exit - count) * tile.volume
        count = at_exit
    ledger.left += count * tile.volume
    if remap.is_unstated:
        ledger.lost += count * tile.volume
