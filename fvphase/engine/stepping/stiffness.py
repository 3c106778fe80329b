"""Turns to implicit steps where they go further for their work, and back where they do not.

Every choice rests on numbers that all threads and ranks have in common. The implicit stepper is
built, and its routines are loaded, only when a run first needs it.
"""

import ctypes
import math
import threading
import weakref
from collections.abc import Callable
from typing import Any

from fvphase.engine.mesh.tiles import Walk, synchronize
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import INTERRUPTED, NOT_FINITE
from fvphase.engine.native.intrinsics import (
    call,
    call_c,
    is_set,
    larger,
    smaller,
    swap_denormal_mode,
)
from fvphase.engine.native.structs import Out, Struct
from fvphase.engine.stepping.clock import Clock
from fvphase.engine.stepping.state import State, Step, Stepper

# Four-stage steps that must lie before the next output: where stiffness plainly holds them, where
# it is only likely, and where the CFL limit does, which a run can outgrow only by coming to rest.
FEW, MANY, ENDLESS = 64, 256, 1e5
EVIDENCE = 8  # tries in a row whose error is out of proportion to their change
FIRST_PAUSE, PATIENCE = (
    4,
    2048,
)  # explicit tries: after implicit ones lose, and before ENDLESS counts
VERY_STIFF = 1e4
SMOOTH_WORK = 100  # of an implicit step whose Newton iterations converge readily
IMPLICIT_ORDER = 4.0
_BUILDING = threading.Lock()


class Switch(Struct):
    explicit: Stepper
    implicit: Callable[[State, Step], None]
    build: int  # the address of a C function that sets `implicit`
    walk: Walk
    clock: Clock
    stages: float  # the work of an explicit step
    is_implicit: int
    was_implicit: int  # in the last try
    tries: int  # since the last output
    pause: int
    next_pause: int
    evidence: int
    losses: int  # implicit tries in a row that explicit ones would have beaten
    is_suspected: int  # only the errors have spoken of stiffness, and the Jacobian has yet to
    hidden_rate: float  # 1 / the explicit step, where only its error held it


def new_switch(
    explicit: Stepper, build: Callable[[], Any], walk: Walk, clock: Clock, stages: int
) -> Stepper:
    """If `build` fails, the run is interrupted, and the stepper's `failures` has the error."""
    switch = Switch(explicit=explicit, walk=walk, clock=clock, stages=stages)
    reference, failures = weakref.ref(switch), list[BaseException]()

    def build_now(_: int) -> int:
        try:
            with _BUILDING:
                reference().implicit = build()  # type: ignore[union-attr]
        except BaseException as error:
            failures.append(error)
        return 0

    callback = _CALLBACK(build_now)
    switch.build = ctypes.c_size_t.from_buffer(callback).value
    stepper = Stepper(attempt=switching_step.on(switch), error_order=explicit.error_order)
    vars(stepper).update(callback=callback, failures=failures)
    return stepper


_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


@Routine
def switching_step(switch: Out[Switch], state: Out[State], step: Out[Step]) -> None:
    if step.is_first_try:
        switch.is_implicit = switch.was_implicit = switch.tries = switch.pause = switch.evidence = 0
        switch.next_pause, step.e_folds = FIRST_PAUSE, -1.0
    if not step.is_retake and switch.is_implicit != switch.was_implicit:
        # What either stepper remembers is out of date.
        step.is_first_try, step.is_after_jump, switch.was_implicit = 1, 1, switch.is_implicit
    step.stiffness, step.drift, step.change, step.work = 0.0, 0.0, math.inf, 0.0
    call(switch.implicit if switch.was_implicit else switch.explicit.attempt, state, step)
    step.order = IMPLICIT_ORDER if switch.was_implicit else switch.explicit.error_order
    if step.is_retake or switch.clock.dt == 0 or switch.walk.scope.fault > NOT_FINITE:
        return
    switch.tries += 1
    if switch.was_implicit:
        _judge_implicit(switch, step)
    elif _is_stiff(switch, step) and _is_built(switch):
        switch.is_implicit, switch.losses = 1, 0
        is_first = switch.next_pause == FIRST_PAUSE
        step.suggested = step.longest if is_first else 8 / _explicit_rate(switch, step)


@kernel
def _is_stiff(switch: Out[Switch], step: Step) -> bool:
    dt, ahead = switch.clock.dt, switch.clock.end - switch.clock.time
    rate = step.stiffness + step.drift
    # A fast mode at the edge of stability makes errors, but hardly any change.
    is_odd = step.change < 0.1 * step.rtol ** (-2 / 3) * step.error and step.drift * dt < 0.1
    if step.error > 0.01:
        switch.evidence = switch.evidence + 1 if is_odd else 0
    switch.pause, switch.hidden_rate, switch.is_suspected = max(switch.pause - 1, 0), 0.0, 0
    if switch.pause:
        return False
    if rate * dt > 0.4 * step.cfl and rate * step.longest > 4 and step.stiffness > 0.2 * step.drift:
        return rate * ahead * switch.stages / 4 > (FEW if step.stiffness > 2 * step.drift else MANY)
    is_hidden = switch.evidence >= EVIDENCE and step.error <= 1 and ahead > MANY * dt
    is_endless = ahead > (PATIENCE if step.stiffness else ENDLESS) * dt and switch.tries > PATIENCE
    is_endless &= step.rate * dt > 0.2 * step.cfl
    switch.hidden_rate, switch.is_suspected = 1 / dt, not is_endless
    return (is_hidden or is_endless) and step.longest > 16 * dt


@kernel
def _is_built(switch: Out[Switch]) -> bool:
    if not is_set(switch.implicit):
        scope, mode = switch.walk.scope, swap_denormal_mode(0)
        call_c(switch.build, 0)
        swap_denormal_mode(mode)
        if not is_set(switch.implicit):
            scope.fault = INTERRUPTED
        synchronize(switch.walk)
    return bool(switch.walk.scope.fault != INTERRUPTED)


@kernel
def _explicit_rate(switch: Switch, step: Step) -> float:
    return larger(larger(step.stiffness + step.drift, switch.hidden_rate), 1e-300)


@kernel
def _judge_implicit(switch: Out[Switch], step: Out[Step]) -> None:
    dt, rate = switch.clock.dt, _explicit_rate(switch, step)
    is_good = step.error <= 1 and step.rate * dt <= 1
    accurate = dt * 0.85 * larger(step.error, 1e-30) ** (-1 / IMPLICIT_ORDER)
    reach = smaller(smaller(accurate, step.cfl / step.rate), step.longest)
    gain = reach * rate / larger(step.work / switch.stages, 2.0)
    # Through a fast transient both kinds of step are held to the same error, at much the same cost.
    is_very_stiff = step.stiffness * (switch.clock.end - switch.clock.time) > VERY_STIFF
    if (
        is_very_stiff
        and step.stiffness > 10 * step.drift
        and reach == accurate
        and reach * rate < 4
    ):
        gain = 1.0 if step.work < SMOOTH_WORK else gain
    switch.losses = switch.losses + 1 if gain < 1 else 0
    if step.error > 1e3 and dt * rate > 1e4:  # so large an error does not say how far to cut
        step.suggested = math.sqrt(dt / rate)
    if is_good and gain > 4 and dt * rate > 16:
        switch.next_pause = 2 * FIRST_PAUSE
    is_mistaken = switch.is_suspected and step.stiffness < 0.02 * switch.hidden_rate
    is_beaten = (gain < 0.25 or switch.losses > 3) and not (is_good and dt < 0.5 * step.wanted)
    switch.is_suspected = 0
    if is_mistaken:
        step.rate = 2 / dt
    if is_mistaken or is_beaten:
        switch.is_implicit, switch.evidence = 0, 0
        switch.pause = max(switch.next_pause, switch.tries // 2 if switch.hidden_rate else 0)
        switch.next_pause *= 2
        step.suggested = smaller(reach, smaller(step.cfl, 0.99) / rate)
