"""Keeps long steps from holding the solution at a state that is unstable.

An L-stable step damps a mode that grows or swings many times within it, and while that mode is
small there is no error to show for it. So Arnoldi's iteration on (1 − hJ)⁻¹ looks for one, for a
ladder of h. An eigenvalue λ of J appears as θ = 1 / (1 − hλ), and grows if θ is outside the circle
from 0 to 1. It starts from du/dt, so it does not find what is absent, such as a species that has
yet to arrive.
"""

import ctypes
import math
from collections.abc import Callable

import numpy as np

from fvphase.engine.implicit.newton import Newton
from fvphase.engine.implicit.sheets import add_multiple, begin_sheets, next_sheet, start_of
from fvphase.engine.implicit.trial import Trial
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import UNDERFLOW, call, call_c, is_set, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.stepping.state import Snapshot, Step

BASIS = 10
RUNG = 30.0  # the ratio of one h to the next
SEEN = (0.1, 10.0)  # the range of h |λ| that a rung answers for
MARGIN = 1e-3  # in θ, for the error of the Jacobian
E_FOLDS = 50.0  # by then even round-off has grown, so a mode that has not is not there
TRIES_BETWEEN, WATCHFUL_TRIES = 32, 8


class Instability(Struct):
    newton: Newton
    basis: list[Snapshot]  # the first is in proportion to du/dt
    hessenberg: Table
    find_mode: int  # the address of a C function from the size of that matrix to `mode`
    mode: Floats  # h |λ| and h Re λ
    rate: float  # |λ| of the fastest mode that grew when last looked for, or 0
    growth: float
    looked: float  # how long after the last output that was
    tries: int  # since then
    watchful: int  # tries that are still to be looked at, since one was refused


def new_instability(newton: Newton, basis: list[Snapshot]) -> Callable[[Step], None]:
    hessenberg, mode = np.zeros((BASIS + 1, BASIS)), np.zeros(2)

    def find_mode(size: int) -> int:
        mode[:] = _growing_mode(hessenberg[: size + 1, :size])
        return 0

    callback = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(find_mode)
    instability = Instability(newton=newton, basis=basis, hessenberg=hessenberg, mode=mode)
    instability.find_mode = ctypes.c_size_t.from_buffer(callback).value
    vars(instability).update(callback=callback)
    return follow_growth.on(instability)


def _growing_mode(hessenberg: np.ndarray) -> tuple[float, float]:
    """Among the Ritz values that are outside the circle by more than their residuals."""
    try:
        values, vectors = np.linalg.eig(hessenberg[:-1])
    except np.linalg.LinAlgError:  # 1 − hJ was singular, so hλ = 1
        return 1.0, 1.0
    doubts = MARGIN + abs(hessenberg[-1, -1] * vectors[-1])
    modes = 1 - 1 / values[abs(values - 0.5) - 0.5 > doubts]
    seen = [(abs(mode), mode.real) for mode in modes if SEEN[0] < abs(mode) < SEEN[1]]
    return max(seen, default=(0.0, 0.0))


@Routine
def follow_growth(own: Out[Instability], step: Out[Step]) -> None:
    """After a step that was accurate, raise its rate to that of any mode that grows."""
    clock = own.newton.trial.euler.curves.clock
    dt, elapsed = clock.dt, clock.time + clock.dt - clock.start
    if step.e_folds < 0:
        step.e_folds, own.looked, own.watchful = 0.0, 0.0, 0
    own.tries += 1
    is_due = elapsed > 4 * own.looked or clock.time + 1.001 * dt >= clock.end
    if is_due or own.watchful or own.tries >= TRIES_BETWEEN:
        _look(own, step, smaller(elapsed, 4 * TRIES_BETWEEN * dt))
        own.looked, own.tries, own.watchful = elapsed, 0, max(own.watchful - 1, 0)
    rate = own.rate / (1e3 * step.rtol) ** 0.2
    if rate == 0:
        step.e_folds = 0.0
    elif step.e_folds < E_FOLDS:
        if rate * dt > 8:  # it may have set in only late in the step
            rate, own.watchful = 8 / dt, WATCHFUL_TRIES
        step.rate = larger(step.rate, rate)
        step.e_folds += own.growth * dt if step.rate * dt <= 1 else 0.0


@kernel
def _look(own: Out[Instability], step: Step, longest: float) -> None:
    newton, trial = own.newton, own.newton.trial
    fastest = _fastest_gain(trial)
    if len(trial.point.odes) or trial.feedback > 0:
        fastest = larger(fastest, step.stiffness + step.drift)
    own.rate, own.growth, trial.h = 0.0, 0.0, longest
    while trial.h * fastest > SEEN[0] and math.isfinite(fastest):
        call(newton.prepare, 0)
        size = _arnoldi(own)
        if size:
            call_c(own.find_mode, size)
            if own.mode[0] > own.rate * trial.h:
                own.rate, own.growth = own.mode[0] / trial.h, own.mode[1] / trial.h
        trial.h /= RUNG


@kernel
def _fastest_gain(trial: Out[Trial]) -> float:
    """Where gains or ends can enlarge a disturbance, as decay and exchange cannot."""
    sheets, jacobian = trial.sheets, trial.linear.factors.jacobian
    gains, densities, peaks = jacobian.gains, sheets.densities, sheets.walk.tally.peaks[0]
    begin_sheets(sheets)
    while next_sheet(sheets):
        for b in range(densities):
            for cell in range(sheets.origin, sheets.origin + sheets.cells):
                total = larger(jacobian.entered[b, cell] - jacobian.left[b, cell], 0.0)
                for a in range(densities):
                    total += abs(gains[a * densities + b, cell])
                if total + 2 * smaller(gains[b * (densities + 1), cell], 0.0) > 1e-9 * total:
                    peaks.height = larger(peaks.height, total)
    return larger(peaks.height, 0.0)


@kernel
def _arnoldi(own: Out[Instability]) -> int:
    """Fill in the Hessenberg matrix, and give its size."""
    trial, sheets, matrix = own.newton.trial, own.newton.trial.sheets, own.hessenberg
    work, odes = trial.slopes, len(trial.point.odes)
    _add(trial, work, 0.0, 1.0, own.basis[0])
    norm = math.sqrt(_dot(own.newton, work, work))
    if not 0 < norm < math.inf:
        return 0
    copy(trial.base.odes, trial.point.odes, odes)
    for k in range(BASIS):
        _add(trial, own.basis[k], 0.0, 1 / norm, work)
        _add(trial, work, 0.0, 1.0, own.basis[k])
        begin_sheets(sheets)
        while next_sheet(sheets):
            call(trial.linear.solve, work.u, 0.0)
        if is_set(own.newton.correct_curves):
            for j in range(odes):
                work.odes[j] /= trial.h
            call(own.newton.correct_curves)
        for j in range(k + 1):
            matrix[j, k] = _dot(own.newton, work, own.basis[j])
            _add(trial, work, 1.0, -matrix[j, k], own.basis[j])
        norm = matrix[k + 1, k] = math.sqrt(_dot(own.newton, work, work))
        if not norm > 1e-12:
            return k + 1
    return BASIS


@kernel
def _add(trial: Out[Trial], out: Out[Snapshot], keeps: float, factor: float, x: Snapshot) -> None:
    sheets = trial.sheets
    for k in range(len(out.odes)):
        out.odes[k] = (out.odes[k] if keeps else 0.0) + factor * x.odes[k]
    begin_sheets(sheets)
    while next_sheet(sheets):
        for density in range(sheets.densities):
            at = start_of(sheets, density)
            fill(out.u[at:], 0.0, 0 if keeps else sheets.cells)
            add_multiple(out.u[at:], factor, x.u[at:], sheets.cells)


@kernel
def _dot(newton: Out[Newton], x: Snapshot, y: Snapshot) -> float:
    """Each density and ODE variable is relative to its own size."""
    trial, sheets, total = newton.trial, newton.trial.sheets, 0.0
    sums = sheets.walk.tally.sums[0]
    begin_sheets(sheets)
    while next_sheet(sheets):
        for density in range(sheets.densities):
            at, scale = start_of(sheets, density), 1 / newton.differences.heights[density]
            first, second, part = x.u[at:], y.u[at:], 0.0
            for i in range(sheets.cells):
                part += sheets.volumes[i] * (scale * first[i]) * (scale * second[i])
            sums.norm += part / sheets.volume
    for k in range(len(x.odes)):
        size = larger(abs(trial.point.odes[k]), trial.sizes[sheets.densities + k])
        total += (x.odes[k] / size) * (y.odes[k] / size) if size > UNDERFLOW else 0.0
    return total + sums.norm
