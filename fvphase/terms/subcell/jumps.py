"""Effective velocities and diffusivities for cells in which they jump or change abruptly.

Both act like resistances in series. The time to cross a cell is ∫ dx/v, so the face that it empties
by takes the harmonic mean of v over the cell. A face's D is the harmonic mean between the centres
on either side. Where diffusion dominates, u has no jump, and v is the arithmetic mean between them.
A *cut* cell is one that holds a breakpoint of the function.
"""

from collections.abc import Callable

from fvphase.engine.mesh.breakpoints import (
    AxisBreakpoints,
    SamplePoints,
    broadcast_fields,
    next_cut_cell,
    weighted_sum,
)
from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.arrays import count_up_to, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import NO_FUNCTION, Function, Scope, evaluate, try_evaluate
from fvphase.engine.native.intrinsics import UNDERFLOW, call, larger, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.planning.builder import Builder

REACH = 3  # the cells beyond each end of a tile that are looked at
STEEP = 0.1  # a kink is abrupt if v departs from a straight line by this share of the speed


class JumpCorrection(Struct):
    function: Function
    diffusion: Function  # beside a velocity; or NO_FUNCTION
    rows: Floats  # of the function's fields, at the faces
    breakpoints: AxisBreakpoints
    samples: SamplePoints
    mark: Callable[[Scope, int, int], int]
    sample: Callable[[Scope, int, int, int, int], None]
    correct: Callable[[Tile, Scope, int, int, Floats, Floats], None]
    is_cut: Buffer  # by cell, from REACH before the first


def new_jumps(
    breakpoints: AxisBreakpoints, function: Function, builder: Builder, correct: Routine | None
) -> JumpCorrection:
    jumps = JumpCorrection(
        function=function,
        rows=builder.fields.rows,
        breakpoints=breakpoints,
        samples=builder.sample_points(),
    )
    jumps.fill(mark=mark_cut_cells.on(jumps), diffusion=builder.function(None, None))
    if correct:
        jumps.fill(sample=sample_cell.on(jumps), correct=correct.on(jumps))
    return jumps


@Routine
def mark_cut_cells(jumps: Out[JumpCorrection], scope: Scope, first: int, count: int) -> int:
    """Fill `jumps.is_cut`, and give whether any cell is."""
    breakpoints = jumps.breakpoints
    cells = jumps.breakpoints.axis.cells
    is_any = 0
    fill(jumps.is_cut, 0.0, count + 2 * REACH)
    # A periodic axis repeats, and may be shorter than REACH.
    laps = REACH if breakpoints.axis.is_periodic else 0
    for shift in range(-laps * cells, laps * cells + 1, cells):
        start = max(first - REACH - shift, 0)
        stop = min(first + count + REACH - shift, cells)
        if start < stop:
            call(breakpoints.find, scope, start, stop - start)
            cell = next_cut_cell(breakpoints, start)
            while 0 <= cell < stop:
                jumps.is_cut[cell + shift - first + REACH] = 1.0
                is_any = 1
                cell = next_cut_cell(breakpoints, cell + 1)
    return is_any


@Routine
def sample_cell(
    jumps: Out[JumpCorrection], scope: Out[Scope], cell: int, column: int, start: int, stop: int
) -> None:
    """Evaluate the function over part of a cell, whose ends are counted in half cells."""
    breakpoints = jumps.breakpoints
    samples = jumps.samples
    axis = jumps.breakpoints.axis
    cell %= axis.cells
    places = axis.edges[cell], axis.centers[cell], axis.edges[cell + 1]
    call(breakpoints.find, scope, cell, 1)
    call(samples.place, breakpoints.found, places[start], places[stop])
    broadcast_fields(samples, jumps.function, jumps.rows[column:])
    n = samples.count
    evaluate(jumps.function, scope, n, samples.values, samples.x, samples.u, samples.rows)


@kernel
def _resistance(samples: SamplePoints) -> float:
    """The mean of 1 / |value|."""
    total = 0.0
    for k in range(samples.count):
        total += samples.weights[k] / larger(abs(samples.values[k]), UNDERFLOW)
    return total


@kernel
def _mean_between_centers(
    jumps: Out[JumpCorrection], scope: Out[Scope], face: int, column: int, is_harmonic: bool
) -> float:
    """The function's mean over the two half cells beside a face."""
    axis = jumps.breakpoints.axis
    total = 0.0
    length = 0.0
    for side in range(2):
        cell = face - 1 + side
        if axis.is_periodic or 0 <= cell < axis.cells:
            call(jumps.sample, scope, cell, column, 1 - side, 2 - side)
            mean = _resistance(jumps.samples) if is_harmonic else weighted_sum(jumps.samples)
            width = axis.widths[cell % axis.cells]
            total = total + mean * width
            length = length + width
    return length / total if is_harmonic else total / length


@Routine
def correct_diffusion(
    jumps: Out[JumpCorrection],
    tile: Tile,
    scope: Out[Scope],
    start: int,
    stop: int,
    out: Out[Floats],
    u: Floats,
) -> None:
    """Correct D at the tile's faces from `start` up to `stop`, where the density is `u`."""
    if call(jumps.mark, scope, tile.first, tile.count):
        for j in range(start, stop):
            if (jumps.is_cut[j - 1 + REACH] or jumps.is_cut[j + REACH]) and out[j] >= 0:
                fill(jumps.samples.u, u[j], len(jumps.samples.u) * jumps.function.takes_u)
                out[j] = _mean_between_centers(jumps, scope, tile.first + j, j, True)


@Routine
def correct_velocity(
    jumps: Out[JumpCorrection],
    tile: Tile,
    scope: Out[Scope],
    first: int,
    count: int,
    velocity: Out[Floats],
    is_flat: Out[Floats],
) -> None:
    """Give the face by which an abrupt cell empties the harmonic mean of v, and mark the cell flat.

    Both arrays start one place before the tile's first. A face's velocity is also made 0 if it
    points against the velocity just inside the cell.
    """
    fill(is_flat, 0.0, count + 2)
    if not call(jumps.mark, scope, first, count):
        return
    axis = tile.axis
    samples = jumps.samples
    for i in range(-2, count + 2):
        if not jumps.is_cut[i + REACH]:
            continue
        call(jumps.sample, scope, first + i, max(min(i, count), 0), 0, 2)
        if not _is_abrupt(jumps, (first + i) % axis.cells):
            jumps.is_cut[i + REACH] = 0.0
            continue
        least = most = samples.values[0]
        for k in range(samples.count):
            least = smaller(least, samples.values[k])
            most = larger(most, samples.values[k])
        at_lower = samples.values[0]
        at_upper = samples.values[samples.count - 1]
        speed = 1 / _resistance(samples) if least > 0 or most < 0 else 0.0
        if i >= -1:
            is_flat[i + 1] = 1.0 if i <= count else 0.0
            if at_lower > 0:
                velocity[i + 1] = larger(velocity[i + 1], 0.0)
            elif at_lower < 0 and at_upper < 0:
                velocity[i + 1] = -speed
        if i <= count:
            if at_upper < 0:
                velocity[i + 2] = smaller(velocity[i + 2], 0.0)
            elif at_lower > 0 and at_upper > 0:
                velocity[i + 2] = speed
    if jumps.diffusion.number != NO_FUNCTION:
        _allow_for_diffusion(jumps, scope, first, count, velocity, is_flat)


@kernel
def _is_abrupt(jumps: JumpCorrection, cell: int) -> bool:
    """Whether the cell last sampled holds a jump, a moving breakpoint, or a kink above STEEP."""
    breakpoints = jumps.breakpoints
    x = jumps.samples.x
    v = jumps.samples.values
    last = jumps.samples.count - 1
    lower = breakpoints.axis.edges[cell]
    upper = breakpoints.axis.edges[cell + 1]
    fixed = count_up_to(breakpoints.fixed, upper) - count_up_to(breakpoints.fixed, lower)
    if len(breakpoints.found) > fixed or count_up_to(breakpoints.jumps, upper) > count_up_to(
        breakpoints.jumps, lower
    ):
        return True
    bound = STEEP * larger(abs(v[0]), abs(v[last]))
    for k in range(last):
        if abs(v[k] - v[0] - (v[last] - v[0]) * (x[k] - x[0]) / (x[last] - x[0])) > bound:
            return True
    return False


@kernel
def _allow_for_diffusion(
    jumps: Out[JumpCorrection],
    scope: Out[Scope],
    first: int,
    count: int,
    velocity: Out[Floats],
    is_flat: Out[Floats],
) -> None:
    """Blend each corrected velocity towards the arithmetic mean, by 1 / (1 + (Pe/2)²).

    Pe = |v| Δx / D is the cell Péclet number. Below Pe = 2 the cells keep their slopes too.
    """
    axis = jumps.breakpoints.axis
    diffusion = scope.result
    for j in range(count + 1):
        if jumps.is_cut[j - 1 + REACH] or jumps.is_cut[j + REACH]:
            mean = _mean_between_centers(jumps, scope, first + j, j, False)
            x = axis.faces[first + j + 1 :]
            try_evaluate(jumps.diffusion, scope, 1, diffusion, x, x, x)
            speed = larger(abs(mean), abs(velocity[j + 1]))
            if axis.is_periodic:
                face = (first + j) % axis.cells
            else:
                face = max(min(first + j, axis.cells - 1), 1)
            drift = 0.25 * speed * (axis.widths[face - 1] + axis.widths[face % axis.cells])
            if diffusion[0] > 0:
                velocity[j + 1] += (mean - velocity[j + 1]) / (1 + (drift / diffusion[0]) ** 2)
            if drift < diffusion[0]:
                is_flat[j] = is_flat[j + 1] = 0.0
