"""Chooses the active cells of each line. The others are nearly empty, and are not stepped.

The active cells are one range: all that are above a threshold, and a band on each side. With
several densities, each has its own threshold, and a cell is inactive only if it is below them all.

- The threshold is relative to the line's own count, since a rare line may later outgrow the rest.
- It is lowered until inactive cells cannot change any integral by more than a small part of the
  tolerance, wherever on the line they are.
- If the population can leave by one end, only cells that are exactly 0 are inactive on the other
  side, because what lies behind it may be all that remains.

A *survey* finds the thresholds and the range anew. Between surveys the range only widens.
`run/building/active_cells.py` says which models may have inactive cells.
"""

from fvphase.engine.mesh.fields import AT_CENTERS, Fields, load_fields
from fvphase.engine.mesh.tiles import Tile, Walk, begin_lines, enter_segment, first_cell, integral
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import OK, Function, try_evaluate
from fvphase.engine.native.intrinsics import HUGE, call, larger
from fvphase.engine.native.structs import BUFFER, Buffer, Floats, Out, Struct, Table
from fvphase.engine.stepping.state import State, Step

# The most that inactive cells may hold, in units of rtol: as a fraction of their line's count, and
# of that line's part in an integral.
OF_COUNT = 1e-7
OF_INTEGRAL = 1e-4
BAND = 8  # cells below the threshold at each end of the active ones; a step reaches at most 4
STEPS_BETWEEN_SURVEYS = 32  # a survey evaluates the functions on every cell, so it is kept rare
# An integrand need not be linear in u, so lowering the thresholds in proportion may not be enough.
# After so many tries they are set to 0.
MOST_LOWERINGS = 3
ALL_ACTIVE = -1.0  # a threshold that every cell exceeds


class ActiveCells(Struct):
    walk: Walk
    fields: Fields
    velocities: list[Function]
    integrands: list[Function]
    thresholds: Table  # by line: each density's for the lower side, and then for the upper
    # Whether individuals can leave by each end, and whether they can enter.
    lets_out_below: int
    lets_out_above: int
    fed_from_below: int
    fed_from_above: int
    has_inactive_cells: int
    values: Buffer  # of a function on the current tile


@Routine
def update_active_cells(own: Out[ActiveCells], state: Out[State], step: Step) -> None:
    """Set `mesh.active` before a step."""
    is_survey = step.taken % STEPS_BETWEEN_SURVEYS == 0
    if not is_survey and not own.has_inactive_cells:
        return
    walk = own.walk
    tile = walk.tile
    ranges = walk.mesh.active
    cells = walk.mesh.last.cells
    densities = own.fields.densities
    u = state.now.u
    begin_lines(walk, walk.mesh.last)
    while call(walk.next_tile):
        line = tile.line
        lower = own.thresholds[line][:densities]
        upper = own.thresholds[line][densities:]
        if is_survey:
            _survey(lower, upper, own, u, step.rtol)
            start, stop = _extent(tile, u, 0, cells, lower, upper)
            start, stop = _with_bands(own, start, stop, True)
            # No step writes the inactive cells, so they must be the same in every vector.
            for density in range(densities):
                origin = density * tile.group_cells + tile.origin
                for other in (state.next.u, state.spare.u):
                    copy(other[origin:], u[origin:], start)
                    copy(other[origin + stop :], u[origin + stop :], cells - stop)
        else:  # widen the range where u has risen above the threshold in a band
            start, stop = ranges[2 * line], ranges[2 * line + 1]
            is_lower_empty = _extent(tile, u, start, min(start + BAND, stop), lower, lower)[1] == 0
            is_upper_empty = _extent(tile, u, max(stop - BAND, start), stop, upper, upper)[1] == 0
            if not (is_lower_empty and is_upper_empty):
                first = start + BAND if is_lower_empty else start
                last = stop - BAND if is_upper_empty else stop
                first, last = _with_bands(own, first, last, False)
                start, stop = min(first, start), max(last, stop)
        ranges[2 * line], ranges[2 * line + 1] = start, stop
        walk.tally.group_sums.inactive_cells += cells - (stop - start)
    own.has_inactive_cells = walk.tally.group_sums.inactive_cells > 0


@kernel
def _extent(
    tile: Tile, state: Floats, start: int, stop: int, lower: Floats, upper: Floats
) -> tuple[int, int]:
    """The range of the cells in which any density is over each side's threshold, or (0, 0)."""
    lowest, highest = stop, start
    for density in range(len(lower)):
        u = state[density * tile.group_cells + tile.origin :]
        first, last = start, stop
        while first < stop and abs(u[first]) <= lower[density]:
            first += 1
        while first < last and abs(u[last - 1]) <= upper[density]:
            last -= 1
        if first < last:
            lowest, highest = min(lowest, first), max(highest, last)
    return (lowest, highest) if lowest < highest else (0, 0)


@kernel
def _with_bands(own: ActiveCells, start: int, stop: int, is_survey: bool) -> tuple[int, int]:
    """The range, rounded outward to whole bands, with one more band and any end that is fed."""
    axis = own.walk.mesh.last
    if start == stop and is_survey:  # the line is empty
        if not own.fed_from_below and not own.fed_from_above:
            return 0, 0
        start = stop = 0 if own.fed_from_below else axis.cells
    start = 0 if own.fed_from_below else start // BAND * BAND - BAND
    stop = axis.cells if own.fed_from_above else (stop + 2 * BAND - 1) // BAND * BAND
    # Ghost cells are filled only for a tile that reaches the end. So a range that comes within a
    # band of an end is extended to it.
    at_lower = start < BAND
    at_upper = stop > axis.cells - BAND
    if axis.is_periodic and (at_lower or at_upper):
        return 0, axis.cells
    return 0 if at_lower else start, axis.cells if at_upper else stop


@kernel
def _survey(
    lower: Out[Floats], upper: Out[Floats], own: Out[ActiveCells], state: Floats, rtol: float
) -> None:
    """Find each density's thresholds for the two sides of the current line."""
    tile = own.walk.tile
    _find_thresholds(lower, own, state, rtol)
    copy(upper, lower, len(lower))
    for velocity in own.velocities:
        density = velocity.density
        for segment in range(tile.axis.segments):
            enter_segment(tile, segment)
            u = state[first_cell(tile, density) :]
            if not _evaluate(own, velocity, u):
                lower[density] = upper[density] = ALL_ACTIVE  # so that the step meets the failure
                return
            first, last = own.values[0], own.values[tile.count - 1]
            is_lower_exit = segment == 0 and own.lets_out_below
            if is_lower_exit and _may_leave(own, velocity, u, 0, -first):
                upper[density] = 0.0
            is_upper_exit = segment == tile.axis.segments - 1 and own.lets_out_above
            if is_upper_exit and _may_leave(own, velocity, u, tile.axis.cells, last):
                lower[density] = 0.0


@kernel
def _may_leave(
    own: Out[ActiveCells], velocity: Function, u: Floats, face: int, outward: float
) -> bool:
    """Whether individuals may leave by this face, given the outward velocity in the cell beside it.

    A velocity that changes with time may yet turn outward, unless it falls to 0 at the face.
    """
    if outward > 0 or velocity.is_autonomous:
        return outward > 0
    x = own.walk.tile.axis.edges[face:]
    fault = try_evaluate(velocity, own.walk.scope, 1, own.values, x, u, own.fields.rows)
    return fault != OK or own.values[0] != 0 or outward == 0


@kernel
def _find_thresholds(
    thresholds: Out[Floats], own: Out[ActiveCells], state: Floats, rtol: float
) -> None:
    """Values of u that would be negligible even if they filled the whole line."""
    tile = own.walk.tile
    axis = tile.axis
    volume = tile.volume * (axis.edges[-1] - axis.edges[0])
    fill(thresholds, 0.0, len(thresholds))
    for segment in range(axis.segments):
        enter_segment(tile, segment)
        for density in range(len(thresholds)):
            _, count = integral(tile, state[first_cell(tile, density) :])
            thresholds[density] += OF_COUNT * rtol * count / volume

    for integrand in own.integrands:
        allowed = 0.0  # the largest negligible value of the integrand
        for segment in range(axis.segments):
            enter_segment(tile, segment)
            load_fields(own.fields, integrand, tile, state, AT_CENTERS)
            if _evaluate(own, integrand, state[first_cell(tile, integrand.density) :]):
                _, magnitude = integral(tile, own.values)
                allowed += OF_INTEGRAL * rtol * magnitude / volume
        for tries in range(MOST_LOWERINGS + 1):
            largest = _largest_integrand(own, integrand, thresholds)
            if largest <= allowed:
                break
            factor = 0.5 * allowed / largest if tries < MOST_LOWERINGS else 0.0
            for density in range(len(thresholds)):
                thresholds[density] *= factor


@kernel
def _largest_integrand(own: Out[ActiveCells], integrand: Function, thresholds: Floats) -> float:
    """Along the line, with all the densities at their thresholds.

    If it takes several, they may cancel. So each is also tried alone, with the others at 0.
    """
    tile = own.walk.tile
    rows = own.fields.rows
    tried_alone = len(thresholds) if len(integrand.fields) else 0
    largest = 0.0
    for segment in range(tile.axis.segments):
        enter_segment(tile, segment)
        for alone in range(-1, tried_alone):  # -1 is for all together
            for k in range(len(thresholds)):
                value = thresholds[k] if alone < 0 or alone == k else 0.0
                fill(rows[k * BUFFER :], value, tile.count)
            if not _evaluate(own, integrand, rows[integrand.density * BUFFER :]):
                return HUGE
            for i in range(tile.count):
                largest = larger(largest, abs(own.values[i]))
    return largest


@kernel
def _evaluate(own: Out[ActiveCells], function: Function, u: Floats) -> bool:
    """Fill `own.values` at the current tile's centres. Returns whether that succeeded."""
    tile = own.walk.tile
    x = tile.axis.centers[tile.first :]
    fault = try_evaluate(function, own.walk.scope, tile.count, own.values, x, u, own.fields.rows)
    return fault == OK
