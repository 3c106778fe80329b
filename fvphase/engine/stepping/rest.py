"""Ends a run once the densities and ODE variables have come to rest, for until="steady".

Time is cut into spans. Over each, the rate of change is the furthest that the solution strays from
its value at the start of the span, divided by the span's length. So a turning point is not mistaken
for rest. The solution is at rest when that rate is falling, and so slow that it would not add up to
`rtol` over the whole run. No span crosses an output, so a resumed run ends where an unbroken one
does.
"""

from fvphase.engine.mesh.tiles import Walk, begin_lines, first_cell, integral
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import ROUND_OFF, UNDERFLOW, call, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.vectors import Vector
from fvphase.engine.stepping.norms import REMNANT, l1_distance
from fvphase.engine.stepping.state import State, Step

SPANS = 4  # between two outputs, at least. Two are needed to see a rate fall.
NEARLY_WHOLE = 0.9  # of a span: one that steps of its own length miss by round-off still counts
# The first step, as a share of the time to the first output, and each later one, as a share of the
# time so far. Otherwise a long step would end the run far later than it came to rest.
FIRST_STEP_SHARE, STEP_SHARE = 1e-9, 0.3
STEPS_BETWEEN_LOOKS = 8  # a look costs a pass; an oscillation takes many more steps than this


class RestDetector(Struct):
    walk: Walk
    run_start: float
    # By component: the largest norm at any output, and the same including this interval so far.
    # What dies out is measured against it.
    largest_at_outputs: Floats
    largest: Floats
    # The current span.
    reference: Vector  # the solution at its start
    span_start: float
    strayed: float  # relatively
    last_rate: float  # of the span before, or −1


@Routine
def is_at_rest(detector: Out[RestDetector], state: State, step: Out[Step]) -> int:
    clock = step.clock
    if step.taken == 0:
        detector.last_rate = -1.0
        copy(detector.largest, detector.largest_at_outputs, len(detector.largest))
        _start_span(detector, state.now, clock.time)
    t = clock.time + clock.dt
    step.limit_near_rest = STEP_SHARE * (t - detector.run_start)

    length = t - detector.span_start
    whole_length = smaller(clock.end - clock.start, t - detector.run_start) / SPANS
    is_whole = length >= NEARLY_WHOLE * whole_length
    if is_whole or step.taken % STEPS_BETWEEN_LOOKS == 0:
        detector.strayed = larger(detector.strayed, _distance(detector, state.next))
    if not is_whole:
        return 0

    rate = detector.strayed / length
    is_constant = detector.strayed <= ROUND_OFF and detector.last_rate >= 0
    is_falling = rate < detector.last_rate or is_constant
    is_slow = rate * (clock.final - detector.run_start) <= step.rtol
    may_be_disturbed = clock.awaits_event != 0
    for times in (clock.stop_times, clock.pulse_times):
        may_be_disturbed |= len(times) > 0 and times[-1] >= detector.span_start
    detector.last_rate = rate
    _start_span(detector, state.next, t)
    return is_falling and is_slow and not may_be_disturbed


@kernel
def _start_span(detector: Out[RestDetector], y: Vector, t: float) -> None:
    walk, reference = detector.walk, detector.reference
    detector.span_start = t
    detector.strayed = 0.0
    copy(reference.odes, y.odes, len(y.odes))
    begin_lines(walk, walk.mesh.last)
    while call(walk.next_tile):
        for density in range(len(y.ledgers)):
            at = first_cell(walk.tile, density)
            copy(reference.u[at:], y.u[at:], walk.tile.count)


@kernel
def _distance(detector: Out[RestDetector], y: Vector) -> float:
    """The largest relative distance of any component from the reference."""
    walk, reference, densities = detector.walk, detector.reference, len(y.ledgers)
    begin_lines(walk, walk.mesh.last)
    while call(walk.next_tile):
        for density in range(densities):
            at, sums = first_cell(walk.tile, density), walk.tally.sums[density]
            sums.change += l1_distance(walk.tile, y.u[at:], reference.u[at:])
            sums.norm += integral(walk.tile, y.u[at:])[1]
            sums.earlier_norm += integral(walk.tile, reference.u[at:])[1]

    distance = 0.0
    for k in range(len(detector.largest)):
        if k < densities:
            sums = walk.tally.sums[k]
            change, norm, earlier_norm = sums.change, sums.norm, sums.earlier_norm
        else:
            value, earlier = y.odes[k - densities], reference.odes[k - densities]
            change, norm, earlier_norm = abs(value - earlier), abs(value), abs(earlier)
        detector.largest[k] = larger(detector.largest[k], earlier_norm)
        # What grows is judged by its own size, however small that is.
        size = norm if norm > earlier_norm else larger(norm, REMNANT * detector.largest[k])
        distance = larger(distance, change / (size + UNDERFLOW))
    return distance
