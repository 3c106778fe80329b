"""Ends a run where the user's function `until` changes sign."""

from fvphase.engine.compiling import Routine, kernel
from fvphase.engine.control import try_step
from fvphase.engine.curves import update_curves
from fvphase.engine.records import LEDGER_SIZE, NEXT, STATE, UNTIL_MET, Worker
from fvphase.engine.team import agree
from fvphase.engine.terms import evaluate_once

MOST_RETAKES = 60


@Routine
def check_until(w: Worker) -> None:
    """If the sign changes in this step, retake it to that moment, by the Illinois method.

    A retaken step may turn out unsafe, or meet a fault. The caller then rejects it.
    """
    if w.steps_taken == 0:
        w.until_value = _until(w, STATE)
    before = w.until_value
    after = _until(w, NEXT) if w.fault == 0 else 0.0
    if w.fault:
        return
    if before == 0 or (after != 0 and (after > 0) == (before > 0)):
        w.until_value = after
        return
    other, at_other, tolerance = 0.0, before, 1e-12 * w.dt
    w.is_first_try = 0
    for _ in range(MOST_RETAKES):
        last, at_last = w.dt, after
        dt = last + at_last / (at_last - at_other) * (other - last)
        if abs(dt - last) <= tolerance or dt <= 0:
            break
        try_step(w, dt)
        if w.fault == 0 and w.rate * dt <= 1:
            after = _until(w, NEXT)
        if w.fault or w.rate * dt > 1:
            return
        if (after > 0) == (at_last > 0):
            at_other *= 0.5
        else:
            other, at_other = last, at_last
    w.outcome = UNTIL_MET


@kernel
def _until(w: Worker, which: int) -> float:
    field, fraction = (w.state, 0.0) if which == STATE else (w.next, 1.0)
    update_curves(w, field, w.scalars[which][LEDGER_SIZE:], fraction)
    value = evaluate_once(w, w.until)
    agree(w)
    return value
