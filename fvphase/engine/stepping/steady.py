"""Ends a run once the densities and ODE variables have stopped changing.

Their pace is measured over a window of time, as the furthest that they stray within it, so a
turning point is not mistaken for rest. They are steady when the pace is falling, and so slow that
it would not add up to `rtol` over the whole run, which a slow passage does. No window spans an
output, so a resumed run ends where an unbroken one does.
"""

from fvphase.engine.mesh.tiles import Tile, Walk, begin_lines, first_cell
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.intrinsics import UNDERFLOW, call, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.stepping.clock import Clock
from fvphase.engine.stepping.state import Snapshot, State, Step

WINDOWS = 4  # between two outputs, at least
FIRST_SHARE = 1e-9  # of the time to the first output: a run that is soon at rest ends soon
ROUND_OFF = 1e-14


class Steady(Struct):
    walk: Walk
    clock: Clock
    origin: float  # the run's first time
    # By density and then ODE variable: the most at any output, and since. What dies out is
    # compared with that.
    sizes: Floats
    scales: Floats
    reference: Snapshot  # at the start of the window
    opened: float
    strayed: float  # relatively
    last_pace: float


@Routine
def check_steady(steady: Out[Steady], state: Out[State], step: Out[Step]) -> int:
    clock = steady.clock
    if step.taken == 0:
        steady.last_pace = -1.0
        copy(steady.scales, steady.sizes, len(steady.sizes))
        _open_window(steady, state.now, clock.time)
    end = clock.time + clock.dt
    step.ceiling = 0.3 * (end - steady.origin)  # or it could leap far beyond its coming to rest
    length = end - steady.opened
    is_whole = WINDOWS * length >= 0.9 * smaller(clock.end - clock.start, end - steady.origin)
    if is_whole or step.taken % 8 == 0:
        steady.strayed = larger(steady.strayed, _distance(steady, state.next))
    if not is_whole:
        return 0
    pace = steady.strayed / length
    is_falling = pace < steady.last_pace or (steady.strayed <= ROUND_OFF and steady.last_pace >= 0)
    is_slow = pace * (clock.final - steady.origin) <= step.rtol
    for landmarks in (clock.stops, clock.marks):  # the forcing has more to come
        is_slow &= len(landmarks) == 0 or landmarks[-1] < steady.opened
    steady.last_pace = pace
    _open_window(steady, state.next, end)
    return is_falling and is_slow and not clock.awaits_event


@kernel
def _open_window(steady: Out[Steady], snapshot: Snapshot, time: float) -> None:
    walk, reference = steady.walk, steady.reference
    steady.opened, steady.strayed = time, 0.0
    copy(reference.odes, snapshot.odes, len(snapshot.odes))
    begin_lines(walk, walk.mesh.last)
    while call(walk.next_tile):
        for density in range(len(snapshot.ledgers)):
            at = first_cell(walk.tile, density)
            copy(reference.u[at:], snapshot.u[at:], walk.tile.count)


@kernel
def _distance(steady: Out[Steady], snapshot: Snapshot) -> float:
    walk, reference, densities, most = steady.walk, steady.reference, len(snapshot.ledgers), 0.0
    begin_lines(walk, walk.mesh.last)
    while call(walk.next_tile):
        for density in range(densities):
            at, sums = first_cell(walk.tile, density), walk.tally.sums[density]
            change, new, old = _compare(walk.tile, snapshot.u[at:], reference.u[at:])
            sums.error, sums.norm, sums.count = (
                sums.error + change,
                sums.norm + new,
                sums.count + old,
            )
    for k in range(len(steady.scales)):
        if k < densities:
            sums = walk.tally.sums[k]
            change, new, old = sums.error, sums.norm, sums.count
        else:
            value, before = snapshot.odes[k - densities], reference.odes[k - densities]
            change, new, old = abs(value - before), abs(value), abs(before)
        steady.scales[k] = larger(steady.scales[k], old)
        # A seed that grows is judged by its own size, however small.
        size = new if new > old else larger(new, 1e-3 * steady.scales[k])
        most = larger(most, change / (size + UNDERFLOW))
    return most


@summing
def _compare(tile: Tile, u: Floats, reference: Floats) -> tuple[float, float, float]:
    widths, change, new, old = tile.axis.widths, 0.0, 0.0, 0.0
    for i in range(tile.count):
        change += widths[i] * abs(u[i] - reference[i])
        new += widths[i] * abs(u[i])
        old += widths[i] * abs(reference[i])
    return change * tile.volume, new * tile.volume, old * tile.volume
