"""Ends a stretch of steps where a trigger rises through zero, and changes the densities."""

from collections.abc import Callable

from fvphase.engine.mesh.tiles import Walk, begin, first_cell, synchronize
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import Function, evaluate_once
from fvphase.engine.native.intrinsics import call, clamp, is_set, smaller
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.stepping.curves import Curves, update_curves
from fvphase.engine.stepping.state import State, Step, Stepper
from fvphase.engine.stepping.trying import is_safe, try_step
from fvphase.engine.terms.protocol import Balance, Stage, Term

MOST_RETAKES = 100
CLOSENESS = 1e-12  # to the root, as a share of the step
LEAST_TURN = 0.01  # of the step: a turn that is nearer its ends has been seen there
DOUBT = 2.0  # a trigger may go so many times as far as its parabola


class Triggers(Struct):
    functions: list[Function]
    stepper: Stepper
    curves: Curves
    check_until: Callable[[State, Step], int]
    is_over: int  # `until` has ended the run
    before: Floats  # their values at the start of the last step; Python gives the first
    after: Floats
    earlier: Floats  # and at the start of the step before that one
    earlier_step: float


class Change(Struct):
    walk: Walk
    stage: Stage  # holds the state before
    windows: list[Term]
    terms: list[Term]
    balance: Balance
    gains: Floats  # each term's, in turn


@Routine
def check_triggers(triggers: Out[Triggers], state: Out[State], step: Out[Step]) -> int:
    """If any rises to zero in this step, retake it to the first that does, and give 1.

    A retaken step may turn out unsafe, or meet a fault. The caller then rejects it.
    """
    clock, scope = triggers.curves.clock, triggers.curves.scope
    highest = _evaluate(triggers, state)
    turn = clock.dt if step.is_after_jump or scope.fault else _first_turn(triggers)
    if turn < clock.dt:
        step.is_first_try, step.is_retake = 0, 1
        try_step(triggers.stepper, state, step, triggers.curves, turn)
        highest = _evaluate(triggers, state) if is_safe(step, scope, turn) else -1.0
    if highest >= 0 and not scope.fault:
        _land(triggers, state, step)
    dt = clock.dt
    if is_set(triggers.check_until) and is_safe(step, scope, dt):
        triggers.is_over = call(triggers.check_until, state, step)
        if clock.dt != dt and is_safe(step, scope, clock.dt):
            _evaluate(triggers, state)
    if not is_safe(step, scope, clock.dt):
        return 0
    if triggers.is_over or _highest(triggers, triggers.after) >= 0:
        return 1
    copy(triggers.earlier, triggers.before, len(triggers.after))
    copy(triggers.before, triggers.after, len(triggers.after))
    triggers.earlier_step = clock.dt
    return 0


@kernel
def _first_turn(triggers: Triggers) -> float:
    """Where to end the step, if a parabola says that a trigger may cross zero and return in it."""
    dt = first = triggers.curves.clock.dt
    for k in range(len(triggers.functions)):
        before, after, gap = triggers.before[k], triggers.after[k], triggers.earlier_step
        slope = (after - before) / dt
        bend = (slope - (before - triggers.earlier[k]) / gap) / (dt + gap)
        if (before < 0) == (after < 0) and bend * before > 0:
            turn = (dt - slope / bend) / 2
            is_inside = LEAST_TURN * dt < turn < (1 - LEAST_TURN) * dt
            if is_inside and (before - DOUBT * bend * turn**2) * before < 0:
                first = smaller(first, turn)
    return first


@kernel
def _land(triggers: Out[Triggers], state: Out[State], step: Out[Step]) -> None:
    """By the Illinois method. It ends just past the root, so the trigger cannot rise again."""
    clock, scope = triggers.curves.clock, triggers.curves.scope
    low, high, tolerance, side = 0.0, clock.dt, CLOSENESS * clock.dt, 0
    at_low, at_high = _highest(triggers, triggers.before), _highest(triggers, triggers.after)
    step.is_first_try, step.is_retake = 0, 1
    for attempt in range(MOST_RETAKES + 1):
        is_last = high - low <= 2 * tolerance or attempt == MOST_RETAKES
        if is_last and clock.dt == high:
            return
        share = 0.5 if attempt > 8 and attempt % 2 else at_low / (at_low - at_high)
        dt = clamp(low + share * (high - low), low + tolerance, high - tolerance)
        try_step(triggers.stepper, state, step, triggers.curves, high if is_last else dt)
        value = _evaluate(triggers, state) if is_safe(step, scope, clock.dt) else 0.0
        if is_last or not is_safe(step, scope, clock.dt):
            return
        if value >= 0:
            high, at_high, at_low, side = dt, value, at_low * (0.5 if side > 0 else 1.0), 1
        else:
            low, at_low, at_high, side = dt, value, at_high * (0.5 if side < 0 else 1.0), -1


@kernel
def _evaluate(triggers: Out[Triggers], state: State) -> float:
    curves = triggers.curves
    update_curves(curves, state.next.u, state.next.odes, 1.0)
    for k in range(len(triggers.functions)):
        triggers.after[k] = evaluate_once(triggers.functions[k], curves.scope)
    synchronize(curves.integrals.walk)
    return _highest(triggers, triggers.after)


@kernel
def _highest(triggers: Triggers, values: Floats) -> float:
    """Among the triggers that were negative at the start of the step."""
    highest = -1e300
    for k in range(len(values)):
        if triggers.before[k] < 0 and values[k] > highest:
            highest = values[k]
    return highest


@Routine
def find_changes(change: Out[Change]) -> None:
    """The walk's scope holds t and the curves."""
    walk, tile, stage = change.walk, change.walk.tile, change.stage
    for window in change.windows:
        call(window.prepare, walk, stage)
    begin(walk, walk.mesh.last)
    while call(walk.next_tile):
        for k in range(len(change.terms)):
            gain = change.balance.gain[change.terms[k].density]
            fill(gain, 0.0, tile.count)
            call(change.terms[k].add_gain, tile, stage, walk.scope, change.balance, walk.tally)
            copy(change.gains[first_cell(tile, k) :], gain, tile.count)
