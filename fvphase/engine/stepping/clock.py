"""Where a step lies in time, among the output times and the landmarks of the forcing.

A *stop* is a moment at which a function of t jumps or kinks. Steps end on it, and the functions
are evaluated on their own side of it. *Marks* lie around smooth pulses, and a step crosses at most
one, so that no pulse fits between its samples.
"""

import numpy as np

from fvphase.engine.native.arrays import count_up_to
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.intrinsics import clamp, larger
from fvphase.engine.native.structs import Floats, Out, Struct

BESIDE = 4e-15  # of |t|: near enough to a stop to stand for it, and beyond any doubt of its side


class Clock(Struct):
    start: float
    end: float
    final: float  # of the whole run
    stops: Floats
    marks: Floats
    resolution: float  # no function of t is sampled more coarsely than this
    first_step: float
    most_growth: float  # of a step over the last
    awaits_event: int  # a listed time is still to come
    # The current step, and the times between the stops around it.
    time: float
    dt: float
    earliest: float
    latest: float


@kernel
def time_at(clock: Clock, fraction: float) -> float:
    """At this fraction of the step. The last step ends on the output time, despite round-off."""
    t = clock.time + fraction * clock.dt
    is_at_end = clock.end - t <= 5e-16 * larger(abs(clock.start), abs(clock.end))
    return clamp(clock.end if is_at_end and fraction > 0 else t, clock.earliest, clock.latest)


@kernel
def look_ahead(clock: Out[Clock]) -> float:
    """The next stop after `clock.time`, or else the output time."""
    stops, margin = clock.stops, BESIDE * larger(abs(clock.start), abs(clock.end))
    k = count_up_to(stops, clock.time + 2 * margin)
    clock.earliest = stops[k - 1] + margin if k > 0 else -1e308
    clock.latest = stops[k] - margin if k < len(stops) else 1e308
    return stops[k] if k < len(stops) and stops[k] < clock.end - 2 * margin else clock.end


@kernel
def room_between_marks(clock: Clock, t: float, is_forward: bool) -> float:
    """The longest step from t that crosses only one mark."""
    k = count_up_to(clock.marks, t) + (1 if is_forward else -2)
    return abs(clock.marks[k] - t) if 0 <= k < len(clock.marks) else np.inf
