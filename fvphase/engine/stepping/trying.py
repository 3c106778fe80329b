"""One try at a step, with whichever stepper."""

import math

from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.functions import NO_FUNCTION, NOT_FINITE, OK, Scope
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Out
from fvphase.engine.stepping.curves import Curves
from fvphase.engine.stepping.state import State, Step, Stepper


@kernel
def try_step(
    stepper: Stepper, state: Out[State], step: Out[Step], curves: Out[Curves], dt: float
) -> None:
    scope, now = curves.scope, state.now
    curves.clock.dt, curves.next_has_integrals = dt, 0
    step.rate, step.error, step.error_term = 0.0, 0.0, NO_FUNCTION
    step.order, step.suggested = stepper.error_order, 0.0
    scope.fault, scope.failed = OK, NO_FUNCTION
    fill(now.scalars, 0.0, len(now.scalars) - len(now.odes))
    call(stepper.attempt, state, step)
    if scope.fault == OK and not math.isfinite(step.rate):
        scope.fault = NOT_FINITE


@kernel
def is_safe(step: Step, scope: Scope, dt: float) -> bool:
    return scope.fault == OK and step.rate * dt <= 1
