"""What a step starts from, what it makes, and how it went."""

from collections.abc import Callable

import numpy as np

from fvphase.engine.mesh.tally import Ledger
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.structs import Floats, Out, Struct

MAX_STEP = -2  # what limits the step, where no function's number says it


class Snapshot(Struct):
    """A group's densities, and the scalars that are stepped with them."""

    u: Floats
    scalars: Floats  # the ledgers and then the ODE variables
    ledgers: list[Ledger]
    odes: Floats


class State(Struct):
    now: Snapshot
    next: Snapshot
    spare: Snapshot
    kept: Snapshot
    departed: Floats  # by density: the count that has left the group since the last output
    foresight: Floats  # by density: how far ahead its size is taken, while it fills
    consumed: Floats  # and that which the gains have taken; then the ODE variables' most


class Step(Struct):
    """One try at a step, whose start and length are in the Clock."""

    # What the stepper is told.
    rtol: float
    cfl: float
    wanted: float  # the length before it was cut to end on a stop
    longest: float  # that max_step and the forcing allow, up to the next output
    ceiling: float  # that `until` allows
    taken: int  # steps since the last output
    is_first_try: int
    is_after_jump: int  # this step starts on a stop or an output
    is_retake: int  # of a good step, to end it on an event
    # What it finds.
    rate: float  # 1 / the longest safe step
    rate_term: int
    courant: float
    error: float  # as a fraction of the tolerance
    error_term: int
    order: float  # the power of the step's length in that error
    suggested: float  # the next step's length, if the stepper knows better; or 0
    # What tells whether implicit steps would pay.
    drift: float  # the part of an explicit step's rate that implicit ones hardly relieve
    stiffness: float  # the rest of it
    change: float  # the most that anything changed, as a multiple of its tolerance
    e_folds: float  # of a growing mode that implicit steps have followed; −1 after an output
    work: float  # of an implicit step, in evaluations of the terms


class Stepper(Struct):
    attempt: Callable[[State, Step], None]  # takes `state.now` to `state.next`
    error_order: float  # the power of the step's length in its error


def new_snapshot(u: np.ndarray | None, densities: int, odes: int) -> Snapshot:
    scalars = np.zeros(densities * Ledger.size + odes)
    entries, values = scalars[: densities * Ledger.size], scalars[densities * Ledger.size :]
    ledgers = [Ledger(row) for row in entries.reshape(densities, -1)]
    return Snapshot(u=u, scalars=scalars, ledgers=ledgers, odes=values)


@kernel
def blame(step: Out[Step], error: float, term: int) -> None:
    if error > step.error:
        step.error, step.error_term = error, term
