"""Keeps long steps from holding the solution at a state that is unstable.

An L-stable step damps a mode that grows or oscillates many times within it, and while that mode is
small there is no error to show for it. So Arnoldi's process on (I − hJ)⁻¹ looks for such a mode,
for a falling sequence of h. An eigenvalue λ of J appears as θ = 1 / (1 − hλ), and it grows if θ
lies outside the circle whose diameter runs from 0 to 1. The process starts from du/dt, so it does
not find what is absent, such as a species that has yet to arrive.
"""

import ctypes
import math

import numpy as np

from fvphase.engine.implicit.arnoldi import VectorList, new_vector_list, orthogonalise, select
from fvphase.engine.implicit.newton import Newton
from fvphase.engine.implicit.tableau import implicit_growth_limit
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import call, call_c, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.operator.jacobian import take_jacobian_at
from fvphase.engine.operator.vectors import Vector, assign, inner_product
from fvphase.engine.operator.workspace import Workspace
from fvphase.engine.preconditioner.stencil import amplification_rate
from fvphase.engine.stepping.clock import time_at
from fvphase.engine.stepping.state import Step

BASIS_SIZE = 10  # the modes that matter are the outermost, and converge first
# Each h resolves the modes with h |λ| in this range. The next h is smaller by a factor that lets
# the ranges overlap.
RESOLVED, SHIFT_RATIO = (0.1, 10.0), 30.0
MARGIN = 1e-3  # in θ, for the error of the Jacobian
SOLVE_TOLERANCE = 0.1 * MARGIN  # of GMRES, so that its error takes little of the margin
EXHAUSTED = 1e-12  # the norm of a new direction that is only round-off
# By then even round-off has grown, so a mode that has not is not there.
E_FOLDS_BEFORE_GIVING_UP = 50.0
# A search costs several steps. It is made each time that the time elapsed has grown by this factor,
# or after so many steps, and on the last step.
SEARCH_TIME_RATIO, STEPS_BETWEEN_SEARCHES = 4, 32
# A mode may have set in only late in a long step. So that step is cut by this factor at most, and
# the next steps that make it up are each searched.
MOST_CUT = 8

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


class InstabilitySearch(Struct):
    newton: Newton
    basis: VectorList
    columns: Table  # of the Hessenberg matrix
    find_mode: int  # the address of a C function, from the size of that matrix to `mode`
    mode: Floats  # h |λ| and h Re λ
    # Of the fastest growing mode that the last search found, or 0.
    modulus: float
    growth_rate: float
    e_folds: float  # by which it should have grown since
    last_search: float  # its time, from the start of the interval
    steps_since_search: int
    searches_due: int


def new_instability_search(newton: Newton, workspace: Workspace) -> InstabilitySearch:
    columns, mode = np.zeros((BASIS_SIZE, BASIS_SIZE + 1)), np.zeros(2)

    def find_mode(size: int) -> int:
        mode[:] = _growing_mode(columns[:size, : size + 1].T)
        return 0

    callback = _CALLBACK(find_mode)
    search = InstabilitySearch(
        newton=newton,
        basis=new_vector_list(workspace, "basis of modes", BASIS_SIZE),
        columns=columns,
        find_mode=ctypes.c_size_t.from_buffer(callback).value,
        mode=mode,
    )
    vars(search).update(callback=callback)
    return search


def _growing_mode(hessenberg: np.ndarray) -> tuple[float, float]:
    """Among the Ritz values that are outside the circle by more than their residuals."""
    try:
        values, vectors = np.linalg.eig(hessenberg[:-1])
    except np.linalg.LinAlgError:  # I − hJ was singular, so hλ = 1
        return 1.0, 1.0
    uncertainties = MARGIN + abs(hessenberg[-1, -1] * vectors[-1])
    modes = 1 - 1 / values[abs(values - 0.5) - 0.5 > uncertainties]
    resolved = [(abs(mode), mode.real) for mode in modes if RESOLVED[0] < abs(mode) < RESOLVED[1]]
    return max(resolved, default=(0.0, 0.0))


@kernel
def restart_search(search: Out[InstabilitySearch]) -> None:
    search.e_folds = search.last_search = 0.0
    search.steps_since_search = search.searches_due = 0


@Routine
def follow_growth(search: Out[InstabilitySearch], step: Out[Step], start: Vector) -> None:
    """After an accurate attempt, raise its rate to follow any mode that grows.

    `start` is in proportion to du/dt.
    """
    clock, dt = step.clock, step.clock.dt
    elapsed = clock.time + dt - clock.start
    search.steps_since_search += 1
    is_last = time_at(clock, 1.0) >= smaller(clock.end, clock.latest)
    is_due = search.searches_due > 0 or search.steps_since_search >= STEPS_BETWEEN_SEARCHES
    if is_due or is_last or elapsed > SEARCH_TIME_RATIO * search.last_search:
        time_to_next = SEARCH_TIME_RATIO * STEPS_BETWEEN_SEARCHES * dt
        _search(search, step, start, smaller(elapsed, time_to_next))
        search.last_search = elapsed
        search.steps_since_search = 0
        search.searches_due = max(search.searches_due - 1, 0)

    rate = search.modulus / implicit_growth_limit(step.rtol)
    if rate == 0:
        search.e_folds = 0.0
    elif search.e_folds < E_FOLDS_BEFORE_GIVING_UP:
        if rate * dt > MOST_CUT:
            rate = MOST_CUT / dt
            search.searches_due = MOST_CUT
        step.rate = larger(step.rate, rate)
        if step.rate * dt <= 1:
            search.e_folds += search.growth_rate * dt


@kernel
def _search(search: Out[InstabilitySearch], step: Step, start: Vector, h: float) -> None:
    """From this h down to one that resolves the fastest mode that could grow."""
    newton, preconditioner = search.newton, search.newton.preconditioner
    fastest = amplification_rate(preconditioner.stencil.jacobian, newton.blocks)
    if newton.needs_gmres or len(preconditioner.border.responses):
        fastest = larger(fastest, step.damping_rate + step.advective_rate)
    if newton.needs_gmres:
        take_jacobian_at(newton.gmres.jacobian, time_at(step.clock, 1.0), newton.point)
    search.modulus = search.growth_rate = 0.0
    while h * fastest > RESOLVED[0] and math.isfinite(fastest):
        call(preconditioner.factorise, newton.point, h)
        size = _arnoldi(search, start)
        if size:
            call_c(search.find_mode, size)
            if search.mode[0] > search.modulus * h:
                search.modulus = search.mode[0] / h
                search.growth_rate = search.mode[1] / h
        h /= SHIFT_RATIO


@kernel
def _arnoldi(search: Out[InstabilitySearch], start: Vector) -> int:
    """Fill in the Hessenberg matrix, and return its size."""
    newton, blocks, w = search.newton, search.newton.blocks, search.newton.correction
    assign(blocks, w, 1.0, start)
    norm = math.sqrt(inner_product(blocks, newton.weights, w, w))
    if not 0 < norm < math.inf:
        return 0
    for k in range(BASIS_SIZE):
        assign(blocks, w, 1 / norm, w)
        assign(blocks, select(search.basis, k), 1.0, w)
        if not newton.needs_gmres:
            call(newton.preconditioner.solve, w, 0.0)
        elif not call(newton.gmres.solve, w, newton.weights, SOLVE_TOLERANCE):
            return k
        orthogonalise(blocks, newton.weights, search.basis, k + 1, w, search.columns[k])
        norm = search.columns[k, k + 1]
        if not norm > EXHAUSTED:
            return k + 1
    return BASIS_SIZE
