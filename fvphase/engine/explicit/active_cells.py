"""Which cells of each line are stepped. The rest are as good as empty, and keep what they hold.

A cell may rest only where that cannot show. So the threshold is relative to its own line, which
selection among the lines cannot upset, and it is lowered until no integral could feel what rests,
wherever on the line that ended up. A model in which a tail can grow has no resting cells at all.
Each density has a threshold of its own, and a cell rests only if it is under them all.
"""

from fvphase.engine.mesh.fields import AT_CENTERS, Fields, load_fields
from fvphase.engine.mesh.tiles import Tile, Walk, begin_lines, enter_segment, first_cell, integral
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import OK, Function, try_evaluate
from fvphase.engine.native.intrinsics import call, larger
from fvphase.engine.native.structs import BUFFER, Buffer, Floats, Out, Struct, Table
from fvphase.engine.stepping.state import State, Step

# As shares of rtol: the most that rests, of a line's count, and of its part in an integral.
OF_COUNT, OF_INTEGRAL = 1e-7, 1e-4
BAND = 8  # cells below the threshold at each end of the stepped ones; a step reaches at most 4
STEPS_BETWEEN_SURVEYS = 32


class ActiveCells(Struct):
    walk: Walk
    fields: Fields
    velocities: list[Function]
    integrands: list[Function]
    thresholds: Table  # by line: each density's for the lower side, and then for the upper
    lets_out_below: int
    lets_out_above: int
    fed_from_below: int  # something can enter by this end
    fed_from_above: int
    has_inactive_cells: int
    values: Buffer


@Routine
def update_active_cells(active: Out[ActiveCells], state: Out[State], step: Step) -> None:
    """Before each step. Resting cells are the same in every snapshot."""
    walk, is_survey = active.walk, step.taken % STEPS_BETWEEN_SURVEYS == 0
    if not is_survey and not active.has_inactive_cells:
        return
    tile, occupied, cells = walk.tile, walk.mesh.active, walk.mesh.last.cells
    begin_lines(walk, walk.mesh.last)
    while call(walk.next_tile):
        u, line, densities = state.now.u, tile.line, active.fields.densities
        lower, upper = (
            active.thresholds[line][:densities],
            active.thresholds[line][densities:],
        )
        if is_survey:
            _survey(lower, upper, active, u, step.rtol)
            start, stop = _extent(tile, u, 0, cells, lower, upper)
        else:
            start, stop = occupied[2 * line], occupied[2 * line + 1]
            is_lower_empty = _extent(tile, u, start, min(start + BAND, stop), lower, lower)[1] == 0
            is_upper_empty = _extent(tile, u, max(stop - BAND, start), stop, upper, upper)[1] == 0
            if is_lower_empty and is_upper_empty:
                walk.tally.group_sums.inactive_cells += cells - (stop - start)
                continue
            start, stop = start + BAND * is_lower_empty, stop - BAND * is_upper_empty
        start, stop = _with_bands(active, start, stop, is_survey)
        if not is_survey:
            start, stop = min(start, occupied[2 * line]), max(stop, occupied[2 * line + 1])
        occupied[2 * line], occupied[2 * line + 1] = start, stop
        walk.tally.group_sums.inactive_cells += cells - (stop - start)
        for density in range(densities if is_survey else 0):
            origin = density * tile.group_cells + tile.origin
            for other in (state.next.u, state.spare.u):
                copy(other[origin:], u[origin:], start)
                copy(other[origin + stop :], u[origin + stop :], cells - stop)
    active.has_inactive_cells = walk.tally.group_sums.inactive_cells > 0


@kernel
def _extent(
    tile: Tile, state: Floats, start: int, stop: int, lower: Floats, upper: Floats
) -> tuple[int, int]:
    """The range of the cells in which any density is over each side's threshold, or (0, 0)."""
    lowest, highest = stop, start
    for density in range(len(lower)):
        u, first, last = state[density * tile.group_cells + tile.origin :], start, stop
        while first < stop and abs(u[first]) <= lower[density]:
            first += 1
        while first < last and abs(u[last - 1]) <= upper[density]:
            last -= 1
        if first < last:
            lowest, highest = min(lowest, first), max(highest, last)
    return (lowest, highest) if lowest < highest else (0, 0)


@kernel
def _with_bands(active: ActiveCells, start: int, stop: int, is_survey: bool) -> tuple[int, int]:
    axis = active.walk.mesh.last
    if start == stop and is_survey:
        if not active.fed_from_below and not active.fed_from_above:
            return 0, 0
        start = stop = 0 if active.fed_from_below else axis.cells
    start = 0 if active.fed_from_below else start // BAND * BAND - BAND
    stop = axis.cells if active.fed_from_above else (stop + 2 * BAND - 1) // BAND * BAND
    # A stencil must not reach past an end that the stepped cells stop short of.
    at_lower, at_upper = start < BAND, stop > axis.cells - BAND
    if axis.is_periodic and (at_lower or at_upper):
        return 0, axis.cells
    return 0 if at_lower else start, axis.cells if at_upper else stop


@kernel
def _survey(
    lower: Out[Floats], upper: Out[Floats], active: Out[ActiveCells], state: Floats, rtol: float
) -> None:
    """What trails a bulk that can leave may be all that remains, so only zeros rest there."""
    tile = active.walk.tile
    _find_thresholds(lower, active, state, rtol)
    copy(upper, lower, len(lower))
    for velocity in active.velocities:
        density = velocity.density
        for segment in range(tile.axis.segments):
            enter_segment(tile, segment)
            if not _evaluate(active, velocity, state[first_cell(tile, density) :]):
                lower[density] = upper[density] = -1.0  # so that the failure is reported
                return
            u = state[first_cell(tile, density) :]
            first, last = active.values[0], active.values[tile.count - 1]
            is_lower_exit = segment == 0 and active.lets_out_below
            if is_lower_exit and _may_leave(active, velocity, u, 0, -first):
                upper[density] = 0.0
            is_upper_exit = segment == tile.axis.segments - 1 and active.lets_out_above
            if is_upper_exit and _may_leave(active, velocity, u, tile.axis.cells, last):
                lower[density] = 0.0


@kernel
def _may_leave(
    active: Out[ActiveCells], velocity: Function, u: Floats, face: int, outward: float
) -> bool:
    """A velocity that changes with time may yet turn outward, unless it falls to 0 at the end."""
    if outward > 0 or velocity.is_autonomous:
        return outward > 0
    walk, values = active.walk, active.values
    x = walk.tile.axis.edges[face:]
    fault = try_evaluate(velocity, walk.scope, 1, values, x, u, active.fields.rows)
    return fault != OK or values[0] != 0 or outward == 0


@kernel
def _find_thresholds(
    limits: Out[Floats], active: Out[ActiveCells], state: Floats, rtol: float
) -> None:
    tile, axis, values = active.walk.tile, active.walk.tile.axis, active.values
    whole = tile.volume * (axis.edges[-1] - axis.edges[0])
    fill(limits, 0.0, len(limits))
    for segment in range(axis.segments):
        enter_segment(tile, segment)
        for density in range(len(limits)):
            count = integral(tile, state[first_cell(tile, density) :])[1]
            limits[density] += OF_COUNT * rtol * count / whole
    for integrand in active.integrands:
        allowed = 0.0
        for segment in range(axis.segments):
            enter_segment(tile, segment)
            load_fields(active.fields, integrand, tile, state, AT_CENTERS)
            if _evaluate(active, integrand, state[first_cell(tile, integrand.density) :]):
                allowed += OF_INTEGRAL * rtol * integral(tile, values)[1] / whole
        for tries in range(4):
            largest = _largest_at(active, integrand, limits)
            if largest <= allowed:
                break
            for density in range(len(limits)):
                limits[density] *= 0.5 * allowed / largest if tries < 3 else 0.0


@kernel
def _largest_at(active: Out[ActiveCells], integrand: Function, limits: Floats) -> float:
    """With all densities at their thresholds, and with each alone, since they may cancel."""
    tile, rows, largest = active.walk.tile, active.fields.rows, 0.0
    for segment in range(tile.axis.segments):
        enter_segment(tile, segment)
        for alone in range(-1, len(limits) if len(integrand.fields) else 0):
            for k in range(len(limits)):
                fill(rows[k * BUFFER :], limits[k] if alone < 0 or alone == k else 0.0, tile.count)
            if not _evaluate(active, integrand, rows[integrand.density * BUFFER :]):
                return 1e300
            for i in range(tile.count):
                largest = larger(largest, abs(active.values[i]))
    return largest


@kernel
def _evaluate(active: Out[ActiveCells], function: Function, u: Floats) -> bool:
    walk, rows = active.walk, active.fields.rows
    x = walk.tile.axis.centers[walk.tile.first :]
    return try_evaluate(function, walk.scope, walk.tile.count, active.values, x, u, rows) == OK
