"""Chooses the steps that take each group from one output time to the next.

Nothing is carried from one output to the next, so a resumed run repeats an unbroken one exactly.
"""

import math

import numpy as np

from fvphase.engine.compiling import Routine, kernel
from fvphase.engine.curves import update_curves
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
from fvphase.engine.team import meet, my_blocks, open_block, share
from fvphase.engine.terms import evaluate_once, exists
from fvphase.engine.tiles import clamp, gather

MOST_STEPS = 1e8  # a run that needs more, and is not speeding up, has stalled
TRIES_BETWEEN_CHECKS = 256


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
        w.state, w.time, w.is_cached, w.departed = home, w.start, 0, 0.0
        for k in range(len(w.odes)):
            w.scalars[STATE, LEDGER_SIZE + k] = w.ode_values[k]
        steps = _advance_group(w)
        w.steps = max(w.steps, steps)
        part = share(size * (steps % 2), w.member, w.team.size)
        gather(home[part.start :], w.state[part.start :], 1, len(part))
        w.next = next
        _agree(w)
    if w.outcome >= FAULTED:
        atomic_add(w.stop, 1)
    swap_denormal_mode(mode)


@kernel
def _advance_group(w: Worker) -> int:
    duration, method = w.end - w.start, w.method
    longest = smaller(w.max_step, w.time_resolution if w.is_coupled or not method.trace else np.inf)
    elapsed = checked = last_gain = 0.0
    wanted, steps, tries = longest, 0, 0
    sign = _until(w, STATE) if exists(w.until) else 0.0
    while True:
        remaining = duration - elapsed
        pieces = larger(np.ceil(remaining / wanted * (1 - 1e-12)), 1.0)
        dt = remaining / pieces
        w.time, w.is_first_try = w.start + elapsed, tries == 0
        _try_step(w, dt)
        tries += 1
        # Time cannot resolve a shorter step. One this short steps over a jump in a function of t.
        shortest = larger(1e-13 * elapsed, larger(1e-15 * abs(w.time), 1e-20 * duration))
        if w.fault and (w.fault != NOT_FINITE or dt <= shortest):
            w.outcome = FAULTED
        if w.outcome == FAULTED or duration == 0:
            return steps
        wanted = _next_step(w, longest, shortest)
        is_good = w.fault == OK and w.rate * dt <= 1 and (w.error <= 1 or dt <= shortest)
        if is_good and exists(w.until):
            after = _stop_where_sign_changes(w, sign)
            if w.outcome == FAULTED:
                return steps
            is_good = w.rate * w.dt <= 1  # a shortened step can meet a faster stage
            sign, wanted = (after, wanted) if is_good else (sign, 0.5 * w.dt)
        if is_good:
            _accept(w)
            elapsed, steps = elapsed + w.dt, steps + 1
            if pieces == 1 or w.outcome == UNTIL_MET:
                w.time = w.end if pieces == 1 and w.dt == dt else w.start + elapsed
                return steps
        if tries % TRIES_BETWEEN_CHECKS == 0:
            # With `until`, the last output time may be far beyond where the run will end.
            ahead = w.time - w.start if exists(w.until) else w.final - w.time
            gain, checked = elapsed - checked, elapsed
            if gain * (MOST_STEPS / TRIES_BETWEEN_CHECKS) <= ahead and gain <= 1.2 * last_gain:
                w.outcome = STALLED
                return steps
            last_gain = gain


@kernel
def _try_step(w: Worker, dt: float) -> None:
    w.dt, w.rate, w.error, w.fault, w.fault_term = dt, 0.0, 0.0, OK, NO_TERM
    for k in range(LEDGER_SIZE):
        w.scalars[STATE, k] = 0.0
    run(w.method.step, w)
    if w.fault == OK and not math.isfinite(w.rate):
        w.fault = NOT_FINITE


@kernel
def _next_step(w: Worker, longest: float, shortest: float) -> float:
    """The step to try next. It also notes what limits that step."""
    if w.fault:
        return 0.25 * w.dt  # a long step may have led a function outside its domain
    factor = clamp(0.85 * larger(w.error, 1e-30) ** (-1 / w.method.error_order), 0.1, 5.0)
    accurate = larger(factor * w.dt, 0.5 * shortest)
    safe = smaller(w.method.cfl, 0.99) / w.rate
    wanted = smaller(smaller(accurate, safe), longest)
    w.limiting_term = w.rate_term if wanted == safe else w.error_term
    if wanted == longest:
        w.limiting_term = MAX_STEP
    return wanted


@kernel
def _accept(w: Worker) -> None:
    w.state, w.next = w.next, w.state
    w.departed += abs(w.scalars[NEXT, LEFT - ENTERED])
    for k in range(len(w.slopes)):
        w.scalars[STATE, k] = w.scalars[NEXT, k]
    if w.member == 0:
        for k in range(LEDGER_SIZE):
            w.ledgers[w.group, k] += w.scalars[NEXT, k]


@kernel
def _agree(w: Worker) -> None:
    """Meet with nothing to tally."""
    for block in my_blocks(w):
        open_block(w, block, 0)
    meet(w)


@kernel
def _until(w: Worker, which: int) -> float:
    field, fraction = (w.state, 0.0) if which == STATE else (w.next, 1.0)
    update_curves(w, field, w.scalars[which][LEDGER_SIZE:], fraction)
    value = evaluate_once(w, w.until)
    _agree(w)
    if w.fault:
        w.outcome = FAULTED
    return value


@kernel
def _stop_where_sign_changes(w: Worker, before: float) -> float:
    """If `until` changes sign in this step, retake the step to that moment (Illinois method)."""
    after = _until(w, NEXT)
    if w.outcome == FAULTED or before == 0 or (after != 0 and (after > 0) == (before > 0)):
        return after
    w.outcome, w.is_first_try = UNTIL_MET, 0
    other, at_other, tolerance = 0.0, before, 1e-12 * w.dt
    for _ in range(60):
        last, at_last = w.dt, after
        dt = last + at_last / (at_last - at_other) * (other - last)
        if abs(dt - last) <= tolerance or dt <= 0:
            break
        _try_step(w, dt)
        if w.fault == OK and w.rate * dt > 1:
            w.outcome = ARRIVED
            break
        after = _until(w, NEXT)
        if w.outcome == FAULTED:
            break
        other, at_other = (
            (other, 0.5 * at_other) if (after > 0) == (at_last > 0) else (last, at_last)
        )
    return after
