"""A velocity that does not depend on u, at the faces of a tile."""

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
from fvphase.terms.boundaries.ends import End, open_faces
from fvphase.terms.subcell.jumps import Jumps, mend_velocity, new_jumps

# An entry starts with what was last measured: the tile's cells, the rate, and the ends needed.
FIRST, COUNT, RATE, NEEDED, HEADER = range(5)


class Velocity(Struct):
    function: Function
    ends: list[End]
    fields: Fields
    jumps: Jumps
    has_jumps: int
    cache: TileCache
    variants: int  # of a tile's entry: one for each Gauss line, and the last for the middle
    find: Callable[[Tile, Floats, Scope, int], None]
    uncached: Floats
    entry: Floats
    # For the current tile, from one place before its first:
    faces: Floats
    is_level: Floats  # by cell: whether it holds a jump, so that u has no slope there


def new_velocity(motion: Motion, builder: Builder, ends: list[End], gauss_lines: int) -> Velocity:
    stated, axis = motion.law, motion.axis
    function = builder.function(stated, axis)
    breakpoints = builder.breakpoints([stated], axis, on_faces=True)
    variants = gauss_lines + (gauss_lines > 1 and builder.scheme.step_flux is not None)
    velocity = Velocity(
        function=function,
        ends=ends,
        fields=builder.fields,
        cache=builder.cache(stated, axis, 2 if breakpoints else 1, variants),
        variants=variants,
        uncached=aligned(2 * BUFFER) if breakpoints else np.empty(BUFFER),
    )
    velocity.find = find_velocity.on(velocity)
    if breakpoints:
        velocity.fill(
            jumps=new_jumps(breakpoints, function, builder, mend_velocity), has_jumps=True
        )
        own = builder.planner.equations.densities[motion.density]
        diffusion = builder.function(own.diffusivity.get(axis), axis)
        if not diffusion.takes_u and not len(diffusion.fields):
            velocity.jumps.diffusion = diffusion
    return velocity


@Routine
def find_velocity(
    velocity: Out[Velocity], tile: Tile, state: Floats, scope: Out[Scope], variant: int
) -> None:
    """Set `velocity.faces`. Those that are not evaluated are extrapolated."""
    axis, cache, first, count = tile.axis, velocity.cache, tile.first, tile.count
    entry, number, is_stale = velocity.uncached, 0, True
    if len(cache.entries):  # an entry covers the resting cells too
        number = entry_of(cache, tile, variant, velocity.variants)
        entry, is_stale = cache.entries[number], claim(cache, tile, number)
        if tile.inactive_below or tile.inactive_above:
            first = share(axis.cells, tile.segment, axis.segments)
            count = share(axis.cells, tile.segment + 1, axis.segments) - first
    faces, is_level = entry[HEADER:], entry[len(entry) // 2 :]
    if is_stale:
        function, entry[COUNT] = velocity.function, 0
        load_fields(velocity.fields, function, tile, state, AT_FACES)
        start, stop = open_faces(
            velocity.ends, axis.cells, first, count, int(len(function.fields) == 0)
        )
        x, rows = axis.faces[first + start + 1 :], velocity.fields.rows[max(start, 0) :]
        evaluate(function, scope, stop - start, faces[start + 1 :], x, x, rows)
        _extrapolate(faces, start + 1, stop + 1, count + 3)
        if velocity.has_jumps:
            call(velocity.jumps.mend, tile, scope, first, count, faces, is_level)
        if scope.fault and len(cache.entries):
            release(cache, number)
    velocity.entry = entry
    velocity.faces, velocity.is_level = faces[tile.first - first :], is_level[tile.first - first :]


@kernel
def _extrapolate(values: Out[Floats], start: int, stop: int, size: int) -> None:
    known = stop - start
    for k in range(start - 1, -1, -1):
        values[k] = (
            0.0 if known < 1 else values[k + 1] if known < 2 else 2 * values[k + 1] - values[k + 2]
        )
    for k in range(max(stop, start), size):
        values[k] = (
            0.0 if known < 1 else values[k - 1] if known < 2 else 2 * values[k - 1] - values[k - 2]
        )


@kernel
def measure(velocity: Out[Velocity], tile: Tile) -> tuple[float, int]:
    """The rate at which the fastest cell empties, and which ends of the cells u comes from."""
    entry, n, axis = velocity.entry, tile.count, tile.axis
    if entry[FIRST] != tile.first or entry[COUNT] != n:
        start, stop = open_faces(velocity.ends, axis.cells, tile.first, n, 0)
        low, high = _range(velocity.faces[start + 1 : stop + 1])
        v, inverse_widths = velocity.faces[1:], axis.inverse_widths[table_start(tile) :]
        rate = (high - low) * inverse_widths[1]
        if axis.stretched or low < 0 < high:
            rate = 0.0
            for i in range(n):
                leaving = smaller(larger(v[i + 1], 0.0), high) - larger(smaller(v[i], 0.0), low)
                rate = larger(rate, leaving * inverse_widths[i + 1])
        entry[FIRST], entry[COUNT], entry[RATE] = tile.first, n, rate
        entry[NEEDED] = (BOTH if high > 0 else LOWER) if low < 0 else UPPER
    return entry[RATE], int(entry[NEEDED])


@summing
def _range(values: Floats) -> tuple[float, float]:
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
