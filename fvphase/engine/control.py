"""Chooses the steps that take each group from one output time to the next.

Nothing is carried from one output to the next, so a resumed run repeats an unbroken one exactly.
"""

import math

import numpy as np

from fvphase.engine.compiling import Routine, kernel
from fvphase.engine.intrinsics import (
    FLUSH_DENORMALS,
    atomic_add,
    larger,
    run,
    smaller,
    swap_denormal_mode,
)
from fvphase.engine.records import (
    ARRIVED,
    ENTERED,
    FAULTED,
    LEDGER_SIZE,
    LEFT,
    MAX_STEP,
    NEXT,
    NO_TERM,
    NOT_FINITE,
    OK,
    STALLED,
    STATE,
    UNTIL_MET,
    Worker,
)
from fvphase.engine.team import agree, share
from fvphase.engine.tiles import clamp, gather

MOST_STEPS = 1e8  # a run that needs more, and is not speeding up, has stalled
NEGLIGIBLE = 1e-3  # of the tolerance


@Routine
def advance(w: Worker) -> None:
    """Take the groups from `w.start` to `w.end`. If those are equal, only evaluate the terms."""
    mode = swap_denormal_mode(FLUSH_DENORMALS)
    w.outcome, w.steps, w.group = ARRIVED, 0, -1
    while w.outcome == ARRIVED:
        # A team takes the groups in order. Threads on their own take whichever is next.
        w.group = w.group + 1 if w.team.size > 1 else atomic_add(w.next_group, 1)
        if w.group >= len(w.ledgers):
            break
        size = w.group_slabs * w.slab_cells
        home, next = w.home[w.group * size : (w.group + 1) * size], w.next
        w.state, w.time, w.departed = home, w.start, 0.0
        w.is_cached = w.is_non_convex = w.has_integrals = 0
        for k in range(len(w.odes)):
            w.scalars[STATE, LEDGER_SIZE + k] = w.ode_values[k]
        _advance_group(w)
        w.steps = max(w.steps, w.steps_taken)
        part = share(size * (w.steps_taken % 2), w.member, w.team.size)
        gather(home[part.start :], w.state[part.start :], 1, len(part))
        w.next = next
        agree(w)
    if w.outcome >= FAULTED:
        atomic_add(w.stop, 1)
    swap_denormal_mode(mode)


@kernel
def _advance_group(w: Worker) -> None:
    duration, method = w.end - w.start, w.method
    # The remap of an uncoupled model samples t within its steps.
    samples_time = w.is_coupled or not method.trace
    longest = smaller(w.max_step, w.time_resolution if samples_time else np.inf)
    elapsed = checked = last_gain = 0.0
    wanted, tries, w.steps_taken = smaller(longest, w.first_step) if samples_time else longest, 0, 0
    longest_strained = 0.0  # among the steps since the last whose error was negligible
    while True:
        pieces = larger(np.ceil((duration - elapsed) / wanted * (1 - 1e-12)), 1.0)
        dt = wanted if pieces > 2 else (duration - elapsed) / pieces
        # Time cannot resolve a shorter step. One this short steps over a jump in a function of t.
        shortest = larger(1e-13 * elapsed, larger(1e-15 * abs(w.time), 1e-20 * duration))
        w.time, w.is_first_try = w.start + elapsed, tries == 0
        try_step(w, dt)
        # Steps that have shrunk steadily while something grows are closing in on a pole instead.
        is_at_pole = longest_strained > 1e3 * shortest and _is_growing(w)
        is_accurate = w.error <= 1 or (dt <= shortest and not is_at_pole)
        if method.check_until and duration > 0 and is_accurate and _is_safe(w):
            run(method.check_until, w)
        if w.fault and (w.fault != NOT_FINITE or dt <= shortest):
            w.outcome = FAULTED
        if w.outcome == FAULTED or duration == 0:
            return
        wanted = _next_step(w, longest, shortest)
        if dt <= shortest and not is_accurate and _is_safe(w):
            w.outcome = STALLED
            return
        if is_accurate and _is_safe(w):
            longest_strained = larger(longest_strained, dt) if w.error > NEGLIGIBLE else 0.0
            _accept(w)
            elapsed += w.dt
            if pieces == 1 or w.outcome == UNTIL_MET:
                w.time = w.end if pieces == 1 and w.dt == dt else w.start + elapsed
                return
        tries += 1
        if tries % w.patience == 0:
            # With `until`, the last output time may be far beyond where the run will end.
            ahead = elapsed if method.check_until else w.final - w.time
            gain, checked = elapsed - checked, elapsed
            if gain * (MOST_STEPS / w.patience) <= ahead and gain <= 1.01 * last_gain:
                w.outcome = STALLED
                return
            last_gain = gain


@kernel
def _is_growing(w: Worker) -> bool:
    """False only if the error is that of an ODE variable that is running out."""
    for k in range(len(w.odes)):
        if w.odes[k].number == w.error_term:
            return w.scalars[NEXT, LEDGER_SIZE + k] / w.scalars[STATE, LEDGER_SIZE + k] > 1
    return True


@kernel
def _is_safe(w: Worker) -> bool:
    return w.fault == OK and w.rate * w.dt <= 1


@kernel
def _next_step(w: Worker, longest: float, shortest: float) -> float:
    """The step to try next. It also notes what limits that step."""
    if w.fault:
        return 0.25 * w.dt  # a long step may have led a function outside its domain
    factor = clamp(0.85 * larger(w.error, 1e-30) ** (-1 / w.method.error_order), 0.1, w.most_growth)
    accurate = larger(factor * w.dt, 0.5 * shortest)
    safe = smaller(w.method.cfl, 0.99) / w.rate
    wanted = smaller(smaller(accurate, safe), longest)
    w.limiting_term = w.rate_term if wanted == safe else w.error_term
    if wanted == longest:
        w.limiting_term = MAX_STEP
    return wanted


@kernel
def _accept(w: Worker) -> None:
    w.state, w.next, w.steps_taken = w.next, w.state, w.steps_taken + 1
    w.has_integrals = w.next_has_integrals
    w.departed += abs(w.scalars[NEXT, LEFT - ENTERED])
    for k in range(len(w.slopes)):
        w.scalars[STATE, k] = w.scalars[NEXT, k]
    if w.member == 0:
        for k in range(LEDGER_SIZE):
            w.ledgers[w.group, k] += w.scalars[NEXT, k]


@kernel
def try_step(w: Worker, dt: float) -> None:
    w.dt, w.rate, w.error, w.fault, w.fault_term = dt, 0.0, 0.0, OK, NO_TERM
    for k in range(LEDGER_SIZE):
        w.scalars[STATE, k] = 0.0
    run(w.method.step, w)
    if w.fault == OK and not math.isfinite(w.rate):
        w.fault = NOT_FINITE
