"""What Python calls: take every group to the next output time, and find an output's curves."""

from fvphase.engine.mesh.fields import Fields
from fvphase.engine.mesh.tiles import Walk, synchronize
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import FLUSH_DENORMALS, atomic_add, call, swap_denormal_mode
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.native.threads import share
from fvphase.engine.stepping.control import ARRIVED, FAULTED, Control, advance_group
from fvphase.engine.stepping.state import Snapshot
from fvphase.engine.terms.integrals import Integrals
from fvphase.engine.terms.protocol import Stage


class Groups(Struct):
    """One thread's work on a run."""

    control: Control
    walk: Walk
    stage: Stage
    solution: Floats  # each density in turn, on all of this process's cells
    gathered: Floats  # room for a group's densities, if they do not lie together in `solution`
    ode_values: Floats  # at the start, and then at the end
    ledgers: Table  # by group, for this call
    next_group: int  # the address of a counter
    outcome: int
    steps: int  # the most that any group took


class Observer(Struct):
    integrals: Integrals
    solution: Floats
    fields: Fields


@Routine
def advance(groups: Out[Groups]) -> None:
    control, walk, state = groups.control, groups.walk, groups.control.state
    mode, first, second = swap_denormal_mode(FLUSH_DENORMALS), state.now, state.next
    groups.outcome, groups.steps, group = ARRIVED, 0, -1
    while groups.outcome == ARRIVED:
        # Threads that share passes take the groups in order. Others take whichever is next.
        group = group + 1 if walk.reduction.threads > 1 else atomic_add(groups.next_group, 1)
        if group >= len(groups.ledgers):
            break
        walk.mesh.group, state.now, state.next = group, first, second
        _enter_group(groups, first)
        groups.outcome = advance_group(control)
        groups.steps = max(groups.steps, control.step.taken)
        _leave_group(groups, state.now)
    state.now, state.next = first, second
    if groups.outcome >= FAULTED:
        atomic_add(walk.reduction.stop, 1)
    swap_denormal_mode(mode)


@kernel
def _enter_group(groups: Out[Groups], now: Out[Snapshot]) -> None:
    control, walk, cells = groups.control, groups.walk, groups.walk.mesh.cells
    now.u = groups.gathered if len(groups.gathered) else groups.solution[_stored_at(groups, 0) :]
    if len(groups.gathered):
        start, stop = _my_part(walk)
        for density in range(len(now.ledgers)):
            copy(
                now.u[density * cells + start :],
                groups.solution[_stored_at(groups, density) + start :],
                stop - start,
            )
        synchronize(walk)
    copy(now.odes, groups.ode_values, len(now.odes))
    fill(control.ledgers, 0.0, len(control.ledgers))
    fill(control.state.departed, 0.0, len(control.state.departed))
    groups.stage.is_restart = 1


@kernel
def _leave_group(groups: Out[Groups], now: Snapshot) -> None:
    walk, cells, fault = groups.walk, groups.walk.mesh.cells, groups.walk.scope.fault
    start, stop = _my_part(walk)
    for density in range(len(now.ledgers)):
        stored, stepped = (
            groups.solution[_stored_at(groups, density) + start :],
            now.u[density * cells + start :],
        )
        copy(stored, stepped, (stop - start) * (stored.ctypes.data != stepped.ctypes.data))
    copy(groups.ode_values, now.odes, len(now.odes))
    if walk.reduction.thread == 0:
        copy(groups.ledgers[walk.mesh.group], groups.control.ledgers, len(groups.control.ledgers))
    synchronize(walk)
    if walk.scope.fault and not fault:
        groups.outcome = FAULTED


@kernel
def _stored_at(groups: Groups, density: int) -> int:
    mesh = groups.walk.mesh
    return (density * len(groups.ledgers) + mesh.group) * mesh.cells


@kernel
def _my_part(walk: Walk) -> tuple[int, int]:
    cells, thread, threads = walk.mesh.cells, walk.reduction.thread, walk.reduction.threads
    return share(cells, thread, threads), share(cells, thread + 1, threads)


@Routine
def observe(observer: Out[Observer]) -> None:
    """Put every integral into the observer's scope, and each density's count into its tally."""
    call(observer.integrals.integrate, observer.solution)
