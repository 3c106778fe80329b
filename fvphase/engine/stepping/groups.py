"""What Python calls: take every group through an interval, and find the curves of an output."""

from fvphase.engine.mesh.fields import Fields
from fvphase.engine.mesh.tiles import Walk, synchronize
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import (
    FLUSH_DENORMALS,
    atomic_add,
    call,
    swap_denormal_mode,
)
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.native.threads import share
from fvphase.engine.operator.integrals import Integrals
from fvphase.engine.operator.terms import Stage
from fvphase.engine.stepping.control import ARRIVED, FAULTED, Control, advance_interval
from fvphase.engine.stepping.events import EventFinder
from fvphase.engine.stepping.rest import RestDetector


class Worker(Struct):
    """One thread's part in a run."""

    control: Control
    walk: Walk
    # For Python to read and set, if the run has them.
    event_finder: EventFinder
    rest_detector: RestDetector
    stage: Stage  # the operator's, if there is one
    finite_time_sinks: Floats  # the operator's flags
    solution: Floats  # each density in turn, on all of this process's cells
    gathered: Floats  # room for a group's densities, if they do not lie together in `solution`
    ode_values: Floats  # at the start of the interval, and then at its end
    ledgers: Table  # by group, for this interval
    next_group: int  # the address of a counter that the threads share
    outcome: int
    steps: int  # the most that any group took


class Observer(Struct):
    integrals: Integrals
    solution: Floats
    fields: Fields


@Routine
def advance(worker: Out[Worker]) -> None:
    control, walk, state = worker.control, worker.walk, worker.control.state
    usual_mode = swap_denormal_mode(FLUSH_DENORMALS)
    first, second = state.now, state.next  # the steps swap them
    worker.outcome = ARRIVED
    worker.steps = 0
    group = -1
    while worker.outcome == ARRIVED:
        # Threads that share passes take the groups in order. Others take whichever is next.
        group = group + 1 if walk.reduction.threads > 1 else atomic_add(worker.next_group, 1)
        if group >= len(worker.ledgers):
            break
        walk.mesh.group = group
        _enter_group(worker)
        worker.outcome = advance_interval(control)
        worker.steps = max(worker.steps, control.step.taken)
        _leave_group(worker)
        state.now, state.next = first, second
    if worker.outcome >= FAULTED:
        atomic_add(walk.reduction.stop, 1)
    swap_denormal_mode(usual_mode)


@kernel
def _enter_group(worker: Out[Worker]) -> None:
    now, cells = worker.control.state.now, worker.walk.mesh.cells
    if len(worker.gathered):
        now.u = worker.gathered
        start, stop = _own_cells(worker.walk)
        for density in range(len(now.ledgers)):
            stored = worker.solution[_stored_at(worker, density) + start :]
            copy(now.u[density * cells + start :], stored, stop - start)
        synchronize(worker.walk)
    else:
        now.u = worker.solution[_stored_at(worker, 0) :]
    copy(now.odes, worker.ode_values, len(now.odes))
    worker.stage.reuses_scales = 0
    fill(worker.finite_time_sinks, 0.0, len(worker.finite_time_sinks))


@kernel
def _leave_group(worker: Out[Worker]) -> None:
    walk, now, cells = worker.walk, worker.control.state.now, worker.walk.mesh.cells
    start, stop = _own_cells(walk)
    for density in range(len(now.ledgers)):
        stored = worker.solution[_stored_at(worker, density) + start :]
        stepped = now.u[density * cells + start :]
        if stored.ctypes.data != stepped.ctypes.data:
            copy(stored, stepped, stop - start)
    copy(worker.ode_values, now.odes, len(now.odes))
    if walk.reduction.thread == 0:
        copy(worker.ledgers[walk.mesh.group], worker.control.ledgers, len(worker.control.ledgers))
    had_fault = walk.scope.fault
    synchronize(walk)
    if walk.scope.fault and not had_fault:
        worker.outcome = FAULTED


@kernel
def _stored_at(worker: Worker, density: int) -> int:
    """Where the current group starts in `solution`, for this density."""
    mesh, groups = worker.walk.mesh, len(worker.ledgers)
    return (density * groups + mesh.group) * mesh.cells


@kernel
def _own_cells(walk: Walk) -> tuple[int, int]:
    """The range of the group's cells that this thread copies."""
    cells, thread, threads = walk.mesh.cells, walk.reduction.thread, walk.reduction.threads
    return share(cells, thread, threads), share(cells, thread + 1, threads)


@Routine
def observe(observer: Out[Observer]) -> None:
    """Put every integral into the observer's scope, and each density's count into its tally."""
    call(observer.integrals.integrate, observer.solution)
