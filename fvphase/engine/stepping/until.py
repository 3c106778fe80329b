"""Ends a run where the user's function `until` changes sign."""

from fvphase.engine.mesh.tiles import synchronize
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import Function, evaluate_once
from fvphase.engine.native.structs import Out, Struct
from fvphase.engine.stepping.curves import Curves, update_curves
from fvphase.engine.stepping.state import Snapshot, State, Step, Stepper
from fvphase.engine.stepping.trying import is_safe, try_step

MOST_RETAKES = 60


class Until(Struct):
    function: Function
    stepper: Stepper
    curves: Curves
    value: float  # at the start of the step


@Routine
def check_until(until: Out[Until], state: Out[State], step: Out[Step]) -> int:
    """If the sign changes in this step, retake it to there by the Illinois method, and give 1.

    A retaken step may turn out unsafe, or meet a fault. The caller then rejects it.
    """
    clock, scope = until.curves.clock, until.curves.scope
    if step.taken == 0:
        until.value = _evaluate(until, state.now, 0.0)
    before = until.value
    after = _evaluate(until, state.next, 1.0) if scope.fault == 0 else 0.0
    if scope.fault:
        return 0
    if before == 0 or (after != 0 and (after > 0) == (before > 0)):
        until.value = after
        return 0
    other, at_other, tolerance = 0.0, before, 1e-12 * clock.dt
    step.is_first_try, step.is_retake = 0, 1
    for _ in range(MOST_RETAKES):
        last, at_last = clock.dt, after
        dt = last + at_last / (at_last - at_other) * (other - last)
        if abs(dt - last) <= tolerance or dt <= 0:
            break
        try_step(until.stepper, state, step, until.curves, dt)
        if is_safe(step, scope, dt):
            after = _evaluate(until, state.next, 1.0)
        if not is_safe(step, scope, dt):
            return 0
        if (after > 0) == (at_last > 0):
            at_other *= 0.5
        else:
            other, at_other = last, at_last
    return 1


@kernel
def _evaluate(until: Out[Until], snapshot: Snapshot, fraction: float) -> float:
    update_curves(until.curves, snapshot.u, snapshot.odes, fraction)
    value = evaluate_once(until.function, until.curves.scope)
    synchronize(until.curves.integrals.walk)
    return value
