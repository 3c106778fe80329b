"""The slowest and the fastest wave that can leave each face of a tile, in a system.

They are taken midway between the cells, at the face and at its two neighbours. So an isolated jump
is judged by both of its states and their mean. A *rough* face is sampled more finely, since a flux
that is not convex is steepest inside the jump. If its reconstructed states have speeds that are
complex or out of line, as with q/h beside a dry bed or a negative pressure, it takes the cells'
averages instead.

Those bounds limit the step. The flux takes the face's own speeds where they are nearly as wide,
which smears waves no more than Roe's solver does. They keep at least half of each bound, so a fan
cannot freeze where a speed changes sign.
"""

from collections.abc import Callable

from fvphase.engine.mesh.fields import Fields
from fvphase.engine.mesh.tiles import Tile, touches
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.functions import NOT_FINITE, OK, Scope, note_fault
from fvphase.engine.native.intrinsics import (
    call,
    clamp,
    is_set,
    larger,
    prefer_wide_vectors,
    smaller,
)
from fvphase.engine.native.structs import TILE, Buffer, Buffers, Floats, Ints, Out, Struct
from fvphase.terms.systems.flux_jacobian import Batch
from fvphase.terms.systems.members import Member

# At a rough face: five from one cell to the other, the two reconstructed states, and what each of
# those leaves for the other half of its cell.
SAMPLES = 9
ROUGH_RATIO, STEEP_RATIO = 1.1, 3.0  # of a divisor across a face; a steep one has no slopes
OUT_OF_LINE = 0.1  # of the fastest speed at the face
CHECKED_EVERY = 256  # passes, in which each face has its speeds found in full once


class Fans(Struct):
    members: list[Member]
    batch: Batch
    places: Floats  # of the whole axis's faces
    fields: Fields
    given: Ints  # the fields that the fluxes take, and the system does not move
    given_at_faces: Buffers  # from one face before the first, as `x` is
    shuns_ends: Ints  # by end: nothing is to be evaluated there
    needs_real_speeds: int
    slack: float  # of the fan's width: how far inside the bounds its edges may be drawn
    find_imaginary: Callable[[int], float]
    find: Callable[[Tile, Scope, int], None]
    chosen: Ints  # rough faces
    rough_count: int
    x: Buffer
    roughness: Buffer
    slowest: Buffer
    fastest: Buffer
    own_slowest: Buffer  # midway across the face itself
    own_fastest: Buffer
    reach: Buffer  # the bound on |speed|, which limits the step


@Routine
def find_fans(fans: Out[Fans], tile: Tile, scope: Out[Scope], passes: int) -> None:
    """`passes` counts those since the speeds settled, and is negative until they have."""
    prefer_wide_vectors()
    batch, n = fans.batch, tile.count
    hold_faces(fans, 0, n + 3)
    for member in fans.members:
        row, line = batch.states[member.law.density], member.line.cells
        for j in range(n + 3):
            row[j] = 0.5 * (line[j + 1] + line[j + 2])
    call(batch.find_speeds, scope, n + 3)
    if fans.needs_real_speeds and passes >= 0:
        _require_real_speeds(fans, tile, scope, passes)
    low, high = batch.slowest, batch.fastest
    for j in range(n + 1):
        fans.slowest[j] = smaller(smaller(low[j], low[j + 2]), low[j + 1])
        fans.fastest[j] = larger(larger(high[j], high[j + 2]), high[j + 1])
    copy(fans.own_slowest, low[1:], n + 1)
    copy(fans.own_fastest, high[1:], n + 1)
    _mark_rough_faces(fans, n)
    chosen, roughness, count = fans.chosen, fans.roughness, 0
    for j in range(n + 1):
        if roughness[j] > 0:
            chosen[count], count = j, count + 1
    fans.rough_count = count
    for start in range(0, count, TILE // SAMPLES):
        _sample_rough_faces(fans, scope, chosen[start:], min(count - start, TILE // SAMPLES))
    for j in range(n + 1):
        a, b, own_a, own_b = (
            fans.slowest[j],
            fans.fastest[j],
            fans.own_slowest[j],
            fans.own_fastest[j],
        )
        slack, fans.reach[j] = fans.slack * (own_b - own_a), larger(-a, b)
        fans.slowest[j] = smaller(own_a - clamp(2 * (own_a - a - slack), 0.0, own_a - a), 0.5 * a)
        fans.fastest[j] = larger(own_b + clamp(2 * (b - own_b - slack), 0.0, b - own_b), 0.5 * b)


@kernel
def hold_faces(fans: Out[Fans], start: int, count: int) -> None:
    """Put the batch's states at these faces, as far as x and the given fields go."""
    copy(fans.batch.x, fans.x[start:], count)
    for k in range(len(fans.given)):
        copy(fans.batch.states[fans.given[k]], fans.given_at_faces[k][start:], count)


@kernel
def place_faces(fans: Out[Fans], tile: Tile, state: Floats) -> None:
    """Fill `fans.x` and the given fields, for a new tile."""
    n, fields, axis = tile.count, fans.fields, tile.axis
    copy(fans.x, fans.places[tile.first :], n + 3)
    for which in range(2):
        if touches(tile, which) and fans.shuns_ends[which]:
            fill(fans.x[which * (n + 1) :], axis.centers[which * (axis.cells - 1)], 2)
    for k in range(len(fans.given)):
        field, row, line = fans.given[k], fans.given_at_faces[k], fields.line.cells
        if field < fields.densities:
            call(fields.line.load, tile, state, field * tile.group_cells)
        else:
            call(fields.line.load, tile, fields.windows[field - fields.densities], 0)
        for j in range(n + 3):
            row[j] = 0.5 * (line[j + 1] + line[j + 2])
        for which in range(2):
            if touches(tile, which):  # extrapolating must not make a field negative
                value, inside = row[1 + which * n], line[3 + which * (n - 1)]
                fill(row[which * (n + 1) :], 0.0 if value < 0 <= inside else value, 2)


@kernel
def _require_real_speeds(fans: Out[Fans], tile: Tile, scope: Out[Scope], passes: int) -> None:
    """The fault is of the kind that a shorter step may avoid."""
    batch, start = fans.batch, 1 + touches(tile, 0)
    stop, stride = tile.count + 2 - touches(tile, 1), CHECKED_EVERY if passes else 1
    if is_set(fans.find_imaginary):
        for i in range(start + (passes + tile.line) % stride, stop, stride):
            batch.imaginary[i] = call(fans.find_imaginary, i)
    worst = _largest(batch.imaginary[start:], stop - start)
    for i in range(start, stop if worst > 0 else 0):
        if batch.imaginary[i] == worst and scope.fault == OK:
            for member in fans.members:
                if member.is_stepped:
                    u = batch.states[member.law.density][i]
                    function = member.law.function
                    note_fault(function, scope, NOT_FINITE, batch.x[i], u, batch.rows[i:])
            for row in range(len(batch.states)):
                scope.failed_at[scope.first_field_slot + row] = batch.states[row, i]


@summing
def _largest(values: Floats, n: int) -> float:
    largest = 0.0
    for i in range(n):
        largest = larger(largest, values[i])
    return largest


@kernel
def _mark_rough_faces(fans: Out[Fans], n: int) -> None:
    """With 1, or with 2 where a divisor is steep."""
    roughness, low, high = fans.roughness, fans.batch.slowest, fans.batch.fastest
    for j in range(n + 1):  # the speed of sound changes fast where the pressure runs out
        behind, ahead = high[j] - low[j], high[j + 2] - low[j + 2]
        is_sudden = abs(ahead - behind) > 0.2 * (ahead + behind) + 1e-3 * fans.batch.speed
        roughness[j] = 1.0 if is_sudden else 0.0
    for member in fans.members:
        line, jump = member.line.cells, member.rough_jump
        for j in range(n + 1):
            mark = 1.0 if abs(line[j + 3] - line[j + 2]) > jump else 0.0
            roughness[j] = larger(roughness[j], mark)
        for j in range(n + 1 if member.is_divisor else 0):
            a, b = abs(line[j + 2]), abs(line[j + 3])
            less, more = smaller(a, b), larger(a, b)
            mark = 2.0 if more > STEEP_RATIO * less else 1.0 if more > ROUGH_RATIO * less else 0.0
            roughness[j] = larger(roughness[j], mark)


@kernel
def _sample_rough_faces(fans: Out[Fans], scope: Scope, chosen: Ints, count: int) -> None:
    batch = fans.batch
    for c in range(count):
        j, at = chosen[c], c * SAMPLES
        fill(batch.x[at:], fans.x[j + 1], SAMPLES)
        for k in range(len(fans.given)):
            fill(batch.states[fans.given[k]][at:], fans.given_at_faces[k, j + 1], SAMPLES)
        for member in fans.members:
            row, line = batch.states[member.law.density][at:], member.line.cells
            for k in range(5):
                row[k] = (1 - k / 4) * line[j + 2] + k / 4 * line[j + 3]
            row[5], row[6] = member.reconstruction.upper[j], member.reconstruction.lower[j + 1]
            row[7], row[8] = 2 * row[0] - row[5], 2 * row[4] - row[6]
    call(batch.find_speeds, scope, count * SAMPLES)
    for c in range(count):
        j, at = chosen[c], c * SAMPLES
        low, high = fans.slowest[j], fans.fastest[j]
        for k in range(at, at + 5):
            low, high = smaller(low, batch.slowest[k]), larger(high, batch.fastest[k])
        lowest = smaller(smaller(batch.slowest[at + 5], batch.slowest[at + 6]), low)
        highest = larger(larger(batch.fastest[at + 5], batch.fastest[at + 6]), high)
        is_sound = larger(low - lowest, highest - high) <= OUT_OF_LINE * larger(-low, high)
        for k in range(at + 5, at + SAMPLES if fans.needs_real_speeds else 0):
            is_sound &= batch.doubt[k] == 0
        for k in range(len(fans.members)):
            is_sound &= abs(batch.fluxes[k, at + 5] + batch.fluxes[k, at + 6]) < 1e300
        if is_sound and fans.roughness[j] < 2:
            fans.slowest[j], fans.fastest[j] = lowest, highest
            continue
        fans.slowest[j] = fans.own_slowest[j] = low
        fans.fastest[j] = fans.own_fastest[j] = high
        for member in fans.members:
            line = member.line.cells
            member.reconstruction.upper[j], member.reconstruction.lower[j + 1] = (
                line[j + 2],
                line[j + 3],
            )
