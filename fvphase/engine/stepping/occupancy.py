"""Which cells of each line are stepped. The rest are as good as empty, and keep what they hold.

A cell may rest only where that cannot show. So the threshold is relative to its own line, which
selection among the lines cannot upset, and it is lowered until no integral could feel what rests,
wherever on the line that ended up. A model in which a tail can grow has no resting cells at all.
"""

from collections.abc import Callable

from fvphase.engine.mesh.tiles import Tile, Walk, begin_lines, enter_segment, first_cell, integral
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import OK, Function, Scope, attempt
from fvphase.engine.native.intrinsics import call, larger
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct, Table
from fvphase.engine.stepping.state import State, Step

# As shares of rtol: the most that rests, of a line's count, and of its part in an integral.
OF_COUNT, OF_INTEGRAL = 1e-7, 1e-4
BAND = 8  # cells below the threshold at each end of the stepped ones; a step reaches at most 4
STEPS_BETWEEN_SURVEYS = 32


class Occupancy(Struct):
    walk: Walk
    velocity: Function
    integrands: list[Function]
    thresholds: Table  # by line, for the lower and the upper side
    lets_out_below: int
    lets_out_above: int
    fed_from_below: int  # something can enter by this end
    fed_from_above: int
    has_resting_cells: int
    update: Callable[[State, Step], None]
    level: Buffer
    values: Buffer


@Routine
def update_occupancy(occupancy: Out[Occupancy], state: Out[State], step: Step) -> None:
    """Before each step. Resting cells are the same in every snapshot."""
    walk, is_survey = occupancy.walk, step.taken % STEPS_BETWEEN_SURVEYS == 0
    if not is_survey and not occupancy.has_resting_cells:
        return
    tile, occupied, cells = walk.tile, walk.mesh.occupied, walk.mesh.last.cells
    begin_lines(walk, walk.mesh.last)
    while call(walk.next_tile):
        u, line, thresholds = state.now.u[tile.origin :], tile.line, occupancy.thresholds[tile.line]
        if is_survey:
            _survey(thresholds, occupancy, state.now.u, step.rtol)
            start, stop = _extent(u, 0, cells, thresholds[0], thresholds[1])
        else:
            start, stop = occupied[2 * line], occupied[2 * line + 1]
            lower, upper = thresholds[0], thresholds[1]
            is_lower_empty = _extent(u, start, min(start + BAND, stop), lower, lower)[1] == 0
            is_upper_empty = _extent(u, max(stop - BAND, start), stop, upper, upper)[1] == 0
            if is_lower_empty and is_upper_empty:
                walk.tally.sums[0].count += cells - (stop - start)
                continue
            start, stop = start + BAND * is_lower_empty, stop - BAND * is_upper_empty
        start, stop = _with_bands(occupancy, start, stop, is_survey)
        if not is_survey:
            start, stop = min(start, occupied[2 * line]), max(stop, occupied[2 * line + 1])
        occupied[2 * line], occupied[2 * line + 1] = start, stop
        walk.tally.sums[0].count += cells - (stop - start)
        for other in (state.next.u, state.spare.u):
            if is_survey:
                copy(other[tile.origin :], u, start)
                copy(other[tile.origin + stop :], u[stop:], cells - stop)
    occupancy.has_resting_cells = walk.tally.sums[0].count > 0


@kernel
def _extent(u: Floats, start: int, stop: int, lower: float, upper: float) -> tuple[int, int]:
    """The range of the cells that are over each side's threshold, or (0, 0)."""
    while start < stop and abs(u[start]) <= lower:
        start += 1
    while start < stop and abs(u[stop - 1]) <= upper:
        stop -= 1
    return (start, stop) if start < stop else (0, 0)


@kernel
def _with_bands(occupancy: Occupancy, start: int, stop: int, is_survey: bool) -> tuple[int, int]:
    axis = occupancy.walk.mesh.last
    if start == stop and is_survey:
        if not occupancy.fed_from_below and not occupancy.fed_from_above:
            return 0, 0
        start = stop = 0 if occupancy.fed_from_below else axis.cells
    start = 0 if occupancy.fed_from_below else start // BAND * BAND - BAND
    stop = axis.cells if occupancy.fed_from_above else (stop + 2 * BAND - 1) // BAND * BAND
    # A stencil must not reach past an end that the stepped cells stop short of.
    at_lower, at_upper = start < BAND, stop > axis.cells - BAND
    if axis.is_periodic and (at_lower or at_upper):
        return 0, axis.cells
    return 0 if at_lower else start, axis.cells if at_upper else stop


@kernel
def _survey(thresholds: Out[Floats], occupancy: Out[Occupancy], state: Floats, rtol: float) -> None:
    """What trails a bulk that can leave may be all that remains, so only zeros rest there."""
    tile, scope, velocity = occupancy.walk.tile, occupancy.walk.scope, occupancy.velocity
    thresholds[0] = thresholds[1] = _threshold(occupancy, state, rtol)
    for segment in range(tile.axis.segments):
        enter_segment(tile, segment)
        if not _evaluate(occupancy.values, velocity, tile, scope, state[first_cell(tile, 0) :]):
            thresholds[0] = thresholds[1] = -1.0  # so that the failure is reported
            return
        if segment == 0 and occupancy.lets_out_below and occupancy.values[0] < 0:
            thresholds[1] = 0.0
    if occupancy.lets_out_above and occupancy.values[tile.count - 1] > 0:
        thresholds[0] = 0.0


@kernel
def _threshold(occupancy: Out[Occupancy], state: Floats, rtol: float) -> float:
    tile, scope, axis = occupancy.walk.tile, occupancy.walk.scope, occupancy.walk.tile.axis
    whole, count = tile.volume * (axis.edges[-1] - axis.edges[0]), 0.0
    for segment in range(axis.segments):
        enter_segment(tile, segment)
        count += integral(tile, state[first_cell(tile, 0) :])[1]
    threshold = OF_COUNT * rtol * count / whole
    for integrand in occupancy.integrands:
        allowed = 0.0
        for segment in range(axis.segments):
            enter_segment(tile, segment)
            if _evaluate(occupancy.values, integrand, tile, scope, state[first_cell(tile, 0) :]):
                allowed += OF_INTEGRAL * rtol * integral(tile, occupancy.values)[1] / whole
        for _ in range(4):
            largest = _largest_at(occupancy, integrand, threshold)
            if largest <= allowed:
                break
            threshold *= 0.5 * allowed / largest
        else:
            return 0.0
    return threshold


@kernel
def _largest_at(occupancy: Out[Occupancy], integrand: Function, u: float) -> float:
    tile, largest = occupancy.walk.tile, 0.0
    for segment in range(tile.axis.segments):
        enter_segment(tile, segment)
        fill(occupancy.level, u, tile.count)
        if not _evaluate(occupancy.values, integrand, tile, occupancy.walk.scope, occupancy.level):
            return 1e300
        for i in range(tile.count):
            largest = larger(largest, abs(occupancy.values[i]))
    return largest


@kernel
def _evaluate(out: Out[Floats], integrand: Function, tile: Tile, scope: Scope, u: Floats) -> bool:
    x = tile.axis.centers[tile.first :]
    return attempt(integrand, scope, tile.count, out, x, u, x) == OK
