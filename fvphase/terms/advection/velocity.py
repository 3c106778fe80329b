"""A velocity that does not depend on u: its values at a tile's faces, and its Courant rate.

A velocity of the axes and parameters alone is evaluated once for each tile, and then cached.
"""

from collections.abc import Callable

import numpy as np

from fvphase.engine.mesh.cache import TileCache, claim, entry_of, release
from fvphase.engine.mesh.fields import AT_FACES, Fields, load_fields
from fvphase.engine.mesh.tiles import Tile, table_start
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.functions import Function, Scope, evaluate
from fvphase.engine.native.intrinsics import call, larger, smaller
from fvphase.engine.native.structs import BUFFER, Floats, Out, Struct, aligned
from fvphase.engine.native.threads import share
from fvphase.engine.schemes.reconstruction import BOTH, LOWER, UPPER
from fvphase.planning.builder import Builder
from fvphase.terms.advection.motion import Motion
from fvphase.terms.boundaries.ends import End, unprescribed_faces
from fvphase.terms.subcell.jumps import JumpCorrection, correct_velocity, new_jumps

# A tile's entry starts with the last result of `courant_rate`, and the cells that it was for. The
# velocities follow from HEADER on. If the velocity jumps, the entry's second half is `is_flat`.
FIRST, COUNT, RATE, NEEDED, HEADER = range(5)


class Velocity(Struct):
    function: Function
    ends: list[End]
    fields: Fields
    jumps: JumpCorrection
    has_jumps: int
    cache: TileCache
    variants: int  # of a tile's entry: one for each Gauss line, and the last for the middle
    find: Callable[[Tile, Floats, Scope, int], None]
    uncached: Floats  # the entry to use if there is no cache
    entry: Floats
    # For the current tile, from one place before its first:
    faces: Floats
    is_flat: Floats  # by cell: whether the velocity jumps in it, so that u is given no slope


def new_velocity(motion: Motion, builder: Builder, ends: list[End], gauss_lines: int) -> Velocity:
    stated, axis = motion.law, motion.axis
    function = builder.function(stated, axis)
    breakpoints = builder.breakpoints([stated], axis, on_faces=True)
    variants = gauss_lines
    if gauss_lines > 1 and builder.scheme.step_flux is not None:
        variants += 1  # a one-stage step also needs the velocity on the line through the centres
    # Beside a jump, the velocities at the faces depend on a diffusivity that takes no density.
    diffusivity = builder.planner.equations.densities[motion.density].diffusivity.get(axis)
    diffusion = builder.function(diffusivity if breakpoints else None, axis)
    uses_diffusion = not diffusion.takes_u and not len(diffusion.fields)
    others = [diffusivity] if diffusivity and breakpoints and uses_diffusion else []
    velocity = Velocity(
        function=function,
        ends=ends,
        fields=builder.fields,
        cache=builder.cache(stated, axis, 2 if breakpoints else 1, variants, others),
        variants=variants,
        uncached=aligned(2 * BUFFER) if breakpoints else np.empty(BUFFER),
    )
    velocity.find = find_velocity.on(velocity)
    if breakpoints:
        velocity.fill(
            jumps=new_jumps(breakpoints, function, builder, correct_velocity), has_jumps=True
        )
        if uses_diffusion:
            velocity.jumps.diffusion = diffusion
    return velocity


@Routine
def find_velocity(
    velocity: Out[Velocity], tile: Tile, state: Floats, scope: Out[Scope], variant: int
) -> None:
    """Set `velocity.faces`. It is extrapolated to faces at which it may not be evaluated."""
    axis = tile.axis
    cache = velocity.cache
    first = tile.first
    count = tile.count
    entry = velocity.uncached
    number = 0
    is_stale = True
    if len(cache.entries):  # an entry covers the inactive cells too
        number = entry_of(cache, tile, variant, velocity.variants)
        entry = cache.entries[number]
        is_stale = claim(cache, tile, number)
        if tile.inactive_below or tile.inactive_above:
            first = share(axis.cells, tile.segment, axis.segments)
            count = share(axis.cells, tile.segment + 1, axis.segments) - first
    faces = entry[HEADER:]
    is_flat = entry[len(entry) // 2 :]
    if is_stale:
        function = velocity.function
        entry[COUNT] = 0
        load_fields(velocity.fields, function, tile, state, AT_FACES)
        extra = 0 if len(function.fields) else 1  # fields are known only at the tile's own faces
        start, stop = unprescribed_faces(velocity.ends, axis.cells, first, count, extra)
        x = axis.faces[first + start + 1 :]
        rows = velocity.fields.rows[max(start, 0) :]
        evaluate(function, scope, stop - start, faces[start + 1 :], x, x, rows)
        _extrapolate(faces, start + 1, stop + 1, count + 3)
        if velocity.has_jumps:
            call(velocity.jumps.correct, tile, scope, first, count, faces, is_flat)
        if scope.fault and len(cache.entries):
            release(cache, number)
    velocity.entry = entry
    velocity.faces = faces[tile.first - first :]
    velocity.is_flat = is_flat[tile.first - first :]


@kernel
def _extrapolate(values: Out[Floats], start: int, stop: int, size: int) -> None:
    """Continue values[start:stop] to all of values[:size], linearly if two or more are known."""
    known = stop - start
    for k in range(start - 1, -1, -1):
        if known >= 2:
            values[k] = 2 * values[k + 1] - values[k + 2]
        else:
            values[k] = values[k + 1] if known == 1 else 0.0
    for k in range(max(stop, start), size):
        if known >= 2:
            values[k] = 2 * values[k - 1] - values[k - 2]
        else:
            values[k] = values[k - 1] if known == 1 else 0.0


@kernel
def courant_rate(velocity: Out[Velocity], tile: Tile) -> tuple[float, int]:
    """The largest (v⁺ at a cell's upper face − v⁻ at its lower) / Δx on the tile.

    It also gives which ends of the cells are upwind of some face: LOWER, UPPER or BOTH.
    """
    entry = velocity.entry
    n = tile.count
    axis = tile.axis
    if entry[FIRST] != tile.first or entry[COUNT] != n:
        start, stop = unprescribed_faces(velocity.ends, axis.cells, tile.first, n, 0)
        low, high = _range(velocity.faces[start + 1 : stop + 1])
        v = velocity.faces[1:]
        inverse_widths = axis.inverse_widths[table_start(tile) :]
        rate = (high - low) * inverse_widths[1]  # exact for equal cells and a flow of one sign
        if axis.stretched or low < 0 < high:
            rate = 0.0
            for i in range(n):  # `low` and `high` bound any extrapolated velocity at an end
                leaving = smaller(larger(v[i + 1], 0.0), high) - larger(smaller(v[i], 0.0), low)
                rate = larger(rate, leaving * inverse_widths[i + 1])
        entry[FIRST] = tile.first
        entry[COUNT] = n
        entry[RATE] = rate
        if low < 0:
            entry[NEEDED] = BOTH if high > 0 else LOWER
        else:
            entry[NEEDED] = UPPER
    return entry[RATE], int(entry[NEEDED])


@summing
def _range(values: Floats) -> tuple[float, float]:
    """The smallest interval that holds the values and 0."""
    low = high = 0.0
    for j in range(len(values)):
        low, high = smaller(low, values[j]), larger(high, values[j])
    return low, high


@summing
def mean_magnitude(tile: Tile, flux: Floats) -> float:
    """The tile's share of the mean |flux| along its line, times the line's cross-section."""
    total = 0.0
    for j in range(tile.count + 1):
        total += abs(flux[j])
    return total * tile.volume / tile.axis.cells
