"""The size that a density's error is relative to, while it fills from nothing.

One that grows as t³ looks alike at every scale, so no first step is short enough to follow it to
`rtol` of its own size. Other densities cannot lend it a size, since their units may differ. So its
error is held to what it will have gained a few steps later, if that is more than it has.
"""

from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.intrinsics import larger, smaller
from fvphase.engine.stepping.clock import Clock, room_between_marks
from fvphase.engine.stepping.state import State, Step

LEAST_STEPS = 100  # that a stretch of time counts as, however long the safe steps are


def foresight(starts_empty: bool, densities: int) -> float:
    """In safe steps. One step changes nothing unless the count more than doubles within it."""
    if densities == 1:
        return float(starts_empty)
    return 10.0 if starts_empty else 1.0


@kernel
def with_count_to_come(norm: float, density: int, state: State, step: Step, clock: Clock) -> float:
    if state.foresight[density] == 0:
        return norm
    ledger, room = state.next.ledgers[density], room_between_marks(clock, clock.time, True)
    safe = smaller(smaller(1 / step.rate, room), (clock.end - clock.start) / LEAST_STEPS)
    gain = (ledger.produced + ledger.entered - ledger.left) / clock.dt
    return larger(norm, gain * safe * state.foresight[density])
