"""One stage of a Runge–Kutta step: a forward Euler update, blended with earlier stages.

There is a pass over the grid for each moving axis. The first writes `w.target`, and the others add
to it. The last also adds the source, blends, and estimates the step's error.
"""

from fvphase.engine.across import move_to_gauss_line
from fvphase.engine.boundaries import impose_fluxes, impose_values
from fvphase.engine.compiling import Routine, kernel, summing
from fvphase.engine.curves import integrate_ahead
from fvphase.engine.fluxes import find_velocity, upwind_flux
from fvphase.engine.intrinsics import run
from fvphase.engine.records import (
    BOTH,
    DIFFUSION_RATE,
    ENTERED,
    ERROR,
    GHOSTS,
    LEDGER_SIZE,
    LOSS_RATE,
    MOTION,
    NON_CONVEX,
    NORM,
    TRANSPORT_RATE,
    Worker,
)
from fvphase.engine.structs import Floats
from fvphase.engine.team import meet, my_blocks, open_block
from fvphase.engine.terms import exists
from fvphase.engine.tiles import (
    count_tiles,
    enter_tile,
    gather,
    gauss_lines,
    load_line,
    table_start,
)

# The columns of Method.stages. With E the Euler update of the last stage's result, a stage writes
# u + NEW_WEIGHT (E − u) + KEPT_WEIGHT (kept − u) to its TARGET. It starts at FRACTION of the step.
TARGET, FRACTION, NEW_WEIGHT, KEPT_WEIGHT = range(4)


@Routine
def euler_stage(w: Worker) -> None:
    """Fill `w.target` and the ledger's `w.slopes`, and raise `w.rate` to what this stage needs."""
    for k in range(LEDGER_SIZE):
        w.slopes[k] = 0.0
    total, strongest, strongest_term, is_non_convex = 0.0, 0.0, 0, False
    w.courant = 0.0
    for index in range(len(w.passes)):
        axis = w.passes[index]
        for block in my_blocks(w):
            for tile in open_block(w, block, count_tiles(w, axis)):
                if enter_tile(w, axis, tile):
                    _find_fluxes(w)
                    _update_tile(w, index)
        meet(w)
        w.courant += w.dt * (w.totals[TRANSPORT_RATE] + w.totals[DIFFUSION_RATE])
        is_non_convex |= w.totals[NON_CONVEX] > 0
        for k in range(LEDGER_SIZE):
            w.slopes[k] += w.totals[ENTERED + k]
        for rate, term in (
            (w.totals[TRANSPORT_RATE] / axis.courant_limit, axis.velocity.number),
            (w.totals[DIFFUSION_RATE], axis.diffusion.number),
            (w.totals[LOSS_RATE], w.source_term.number),
        ):
            total += rate
            if rate > strongest:
                strongest, strongest_term = rate, term
    w.is_non_convex = is_non_convex
    if total * w.method.stage_fraction > w.rate:
        w.rate, w.rate_term = total * w.method.stage_fraction, strongest_term


@kernel
def _find_fluxes(w: Worker) -> None:
    axis, method, lines, flux, mean = w.axis, w.method, gauss_lines(w), w.flux, w.mean_flux
    if len(w.windows):
        w.windows_at_faces = 1
        run(method.load_windows, w)
    w.needed = 0
    for line in range(lines):
        w.gauss_line = line
        move_to_gauss_line(w)
        needed = BOTH if axis.velocity.uses_density else find_velocity(w)
        if needed & ~w.needed:
            w.needed |= needed
            load_line(w, w.source, method.ghost_degree)
            run(method.reconstruct, w)
            if lines > 1:
                run(method.find_changes, w)
        if lines > 1:
            run(method.shift_states, w)
        impose_values(w)
        if axis.velocity.uses_density:
            run(method.godunov, w)
        else:
            upwind_flux(w)
        if exists(axis.diffusion):
            run(method.add_diffusion, w)
        impose_fluxes(w)
        for j in range(w.count + 1 if lines > 1 else 0):
            flux[j] = mean[j] = flux[j] * (1 / lines) + (mean[j] if line else 0.0)
    if axis.is_unsteady:
        _tally_motion(w)


@kernel
def _update_tile(w: Worker, index: int) -> None:
    n, stride, flux = w.count, w.axis.stride, w.flux
    start = w.origin + w.first * stride
    target = w.target[start:]
    result = target if stride == 1 else w.scratch[0]
    before = w.line[GHOSTS:]
    if index > 0:
        before = w.scratch[1]
        gather(before, target, stride, n)
    h, inverse_widths = w.dt * w.method.stage_fraction, w.axis.inverse_widths[table_start(w) :]
    for i in range(n):
        result[i] = before[i] - h * inverse_widths[i + 1] * (flux[i + 1] - flux[i])
    if stride != 1:
        for i in range(n):
            target[i * abs(stride)] = result[i]
    if index == len(w.passes) - 1:
        if exists(w.source_term):
            w.result = target
            run(w.method.add_source, w)
        _blend(w, target, start)
        if w.method.integrates_ahead:
            integrate_ahead(w)


@kernel
def _blend(w: Worker, target: Floats, start: int) -> None:
    # As changes from u, so that weights that do not quite sum to one cannot leak any count.
    stage, u = w.method.stages[w.stage], w.state[start:]
    new_weight, kept_weight = stage[NEW_WEIGHT], stage[KEPT_WEIGHT]
    if kept_weight != 0:
        kept = w.kept[start:]
        for i in range(w.count):
            target[i] = u[i] + new_weight * (target[i] - u[i]) + kept_weight * (kept[i] - u[i])
    elif new_weight != 1:
        for i in range(w.count):
            target[i] = u[i] + new_weight * (target[i] - u[i])
    if w.stage == len(w.method.stages) - 1:
        _tally_error(w, target, w.source[start:], u)


@summing
def _tally_error(w: Worker, new: Floats, last: Floats, old: Floats) -> None:
    widths = w.axis.widths[table_start(w) :]
    new_weight, old_weight = w.method.error_weights[0], w.method.error_weights[1]
    error = norm = 0.0
    for i in range(w.count):
        error += abs(new_weight * (new[i] - last[i]) + old_weight * (old[i] - last[i])) * widths[i]
        norm += abs(new[i]) * widths[i]
    w.tally[ERROR] += error * w.volume
    w.tally[NORM] += norm * w.volume


@summing
def _tally_motion(w: Worker) -> None:
    """The mean |F| of the faces. Its error shows a velocity that the steps do not resolve."""
    flux, total = w.flux, 0.0
    for j in range(w.count + 1):
        total += abs(flux[j])
    w.tally[MOTION] += total * w.volume / w.axis.cells
