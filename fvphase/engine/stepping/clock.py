"""Where a step lies in time, among the output times and the features of the forcing.

A *stop time* is one at which a function of t jumps or kinks. Steps end on it, and the functions are
evaluated on the step's own side of it. *Pulse times* are spread over each smooth pulse. A step
crosses at most one of them, so that no pulse fits between its stages.
"""

import numpy as np

from fvphase.engine.native.arrays import count_up_to
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.intrinsics import TIME_ROUND_OFF, clamp, larger
from fvphase.engine.native.structs import Floats, Out, Struct

STOP_MARGIN = 8 * TIME_ROUND_OFF  # of |t|: a time this far from a stop is surely on its own side


class Clock(Struct):
    # The interval that is being stepped through. It ends on an output or a listed event.
    start: float
    end: float
    final: float  # the last time of the whole run
    stop_times: Floats
    pulse_times: Floats
    # Limits on the steps, which keep the stages from missing a change in a function of t.
    longest_step: float
    first_step: float
    most_growth: float  # the largest ratio of a step to the one before
    awaits_event: int  # an event is still to come after this interval
    # The current step.
    time: float
    dt: float
    earliest: float  # the functions are evaluated no earlier and no later than these
    latest: float


@kernel
def time_at(clock: Clock, fraction: float) -> float:
    """At this fraction of the step. The last step ends on `clock.end`, despite round-off."""
    t = clock.time + fraction * clock.dt
    if fraction > 0 and clock.end - t <= TIME_ROUND_OFF * _magnitude(clock):
        t = clock.end
    return clamp(t, clock.earliest, clock.latest)


@kernel
def advance_to_next_stop(clock: Out[Clock]) -> float:
    """Set the times between the stops around `clock.time`. Returns the next stop, or the end."""
    stops = clock.stop_times
    margin = STOP_MARGIN * _magnitude(clock)
    k = count_up_to(stops, clock.time + 2 * margin)
    clock.earliest = stops[k - 1] + margin if k > 0 else -np.inf
    clock.latest = stops[k] - margin if k < len(stops) else np.inf
    return stops[k] if k < len(stops) and stops[k] < clock.end - 2 * margin else clock.end


@kernel
def pulse_step_limit(clock: Clock, t: float, is_forward: bool) -> float:
    """The longest step from t that crosses only one pulse time."""
    k = count_up_to(clock.pulse_times, t) + (1 if is_forward else -2)
    return abs(clock.pulse_times[k] - t) if 0 <= k < len(clock.pulse_times) else np.inf


@kernel
def _magnitude(clock: Clock) -> float:
    return larger(abs(clock.start), abs(clock.end))
