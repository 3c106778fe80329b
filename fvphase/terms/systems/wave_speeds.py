"""Bounds on the slowest and the fastest wave that can leave each face of a tile, in a system.

The speeds are found for the mean of two cells' states, at the face and at its two neighbours. So an
isolated jump is judged by both of its states and their mean. A *rough* face, across which the
state or the speeds change much, is sampled more finely, since a flux that is not convex is steepest
inside the jump. Its reconstructed states may have speeds that are complex or far outside the
others, as with q/h beside a dry bed or a negative pressure. It then takes the cells' averages.

Those bounds limit the step. The flux takes the face's own speeds where they are nearly as wide,
which smears waves no more than Roe's solver does. They are widened to at least half of each bound.
That is an entropy fix: it keeps a rarefaction from stalling where a speed changes sign.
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
from fvphase.terms.systems.components import Component
from fvphase.terms.systems.flux_jacobian import StateBatch

# The states sampled at a rough face: 0 to 4 run evenly from one cell's average to the other's, 5
# and 6 are the reconstructed states, and 7 and 8 are their reflections about the cells' averages.
SAMPLES = 9
# A divisor's ratio across a face. Above the first the face is rough, and above the second it takes
# the cells' averages.
ROUGH_RATIO = 1.1
STEEP_RATIO = 3.0
# A face is rough too if the spread of the speeds differs between its neighbours by this share of
# their sum, plus this share of the fastest speed on the grid.
SUDDEN_CHANGE = 0.2
LEAST_CHANGE = 1e-3
OUT_OF_LINE = 0.1  # the reconstructed states' speeds may exceed the others' bounds by this share
# Eigenvalues are costly, so explicit steps check those of a face once in so many passes at most.
CHECKED_EVERY = 256


class WaveSpeeds(Struct):
    components: list[Component]
    batch: StateBatch
    places: Floats  # of the whole axis's faces
    fields: Fields
    given: Ints  # the fields that the fluxes take, and the system does not move
    given_at_faces: Buffers  # from one face before the first, as `x` is
    is_end_prescribed: Ints  # by end: nothing is to be evaluated there
    needs_real_speeds: int
    slack: float  # own speeds are used if within this share of their spread from the bounds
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
def find_wave_speeds(waves: Out[WaveSpeeds], tile: Tile, scope: Out[Scope], passes: int) -> None:
    """`passes` counts those since the speeds settled, and is negative until they have."""
    prefer_wide_vectors()
    batch = waves.batch
    n = tile.count
    load_batch_faces(waves, 0, n + 3)
    for component in waves.components:
        row = batch.states[component.law.density]
        line = component.line.cells
        for j in range(n + 3):
            row[j] = 0.5 * (line[j + 1] + line[j + 2])
    call(batch.find_speeds, scope, n + 3)
    if waves.needs_real_speeds and passes >= 0:
        _require_real_speeds(waves, tile, scope, passes)
    low, high = batch.slowest, batch.fastest
    for j in range(n + 1):
        waves.slowest[j] = smaller(smaller(low[j], low[j + 2]), low[j + 1])
        waves.fastest[j] = larger(larger(high[j], high[j + 2]), high[j + 1])
    copy(waves.own_slowest, low[1:], n + 1)
    copy(waves.own_fastest, high[1:], n + 1)
    _mark_rough_faces(waves, n)
    chosen = waves.chosen
    roughness = waves.roughness
    count = 0
    for j in range(n + 1):
        if roughness[j] > 0:
            chosen[count] = j
            count = count + 1
    waves.rough_count = count
    for start in range(0, count, TILE // SAMPLES):
        _sample_rough_faces(waves, scope, chosen[start:], min(count - start, TILE // SAMPLES))
    for j in range(n + 1):
        a = waves.slowest[j]
        b = waves.fastest[j]
        own_a = waves.own_slowest[j]
        own_b = waves.own_fastest[j]
        slack = waves.slack * (own_b - own_a)
        waves.reach[j] = larger(-a, b)
        waves.slowest[j] = smaller(own_a - clamp(2 * (own_a - a - slack), 0.0, own_a - a), 0.5 * a)
        waves.fastest[j] = larger(own_b + clamp(2 * (b - own_b - slack), 0.0, b - own_b), 0.5 * b)


@kernel
def load_batch_faces(waves: Out[WaveSpeeds], start: int, count: int) -> None:
    """Copy x and the given fields at these faces into the batch."""
    copy(waves.batch.x, waves.x[start:], count)
    for k in range(len(waves.given)):
        copy(waves.batch.states[waves.given[k]], waves.given_at_faces[k][start:], count)


@kernel
def place_faces(waves: Out[WaveSpeeds], tile: Tile, state: Floats) -> None:
    """Fill `waves.x` and the given fields, for a new tile."""
    n = tile.count
    fields = waves.fields
    axis = tile.axis
    copy(waves.x, waves.places[tile.first :], n + 3)
    for side in range(2):
        if touches(tile, side) and waves.is_end_prescribed[side]:
            fill(waves.x[side * (n + 1) :], axis.centers[side * (axis.cells - 1)], 2)
    for k in range(len(waves.given)):
        field = waves.given[k]
        row = waves.given_at_faces[k]
        line = fields.line.cells
        if field < fields.densities:
            call(fields.line.load, tile, state, field * tile.group_cells)
        else:
            call(fields.line.load, tile, fields.windows[field - fields.densities], 0)
        for j in range(n + 3):
            row[j] = 0.5 * (line[j + 1] + line[j + 2])
        for side in range(2):
            if touches(tile, side):  # extrapolating must not make a field negative
                value = row[1 + side * n]
                inside = line[3 + side * (n - 1)]
                fill(row[side * (n + 1) :], 0.0 if value < 0 <= inside else value, 2)


@kernel
def _require_real_speeds(
    waves: Out[WaveSpeeds], tile: Tile, scope: Out[Scope], passes: int
) -> None:
    """Note a fault if a speed is complex. A stepper then tries a shorter step before it fails."""
    batch = waves.batch
    start = 2 if touches(tile, 0) else 1  # the faces at the axis's ends are left out
    stop = tile.count + 1 if touches(tile, 1) else tile.count + 2
    stride = CHECKED_EVERY if passes else 1
    if is_set(waves.find_imaginary):
        for i in range(start + (passes + tile.line) % stride, stop, stride):
            batch.imaginary[i] = call(waves.find_imaginary, i)
    worst = _largest(batch.imaginary[start:], stop - start)
    if worst > 0:
        for i in range(start, stop):
            if batch.imaginary[i] == worst and scope.fault == OK:
                for component in waves.components:
                    if component.is_stepped:
                        u = batch.states[component.law.density][i]
                        function = component.law.function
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
def _mark_rough_faces(waves: Out[WaveSpeeds], n: int) -> None:
    """Set `roughness` to 0 at a smooth face, 1 at a rough one, and 2 above STEEP_RATIO."""
    roughness = waves.roughness
    low = waves.batch.slowest
    high = waves.batch.fastest
    for j in range(n + 1):  # the speed of sound changes fast where the pressure runs out
        behind, ahead = high[j] - low[j], high[j + 2] - low[j + 2]
        is_sudden = (
            abs(ahead - behind)
            > SUDDEN_CHANGE * (ahead + behind) + LEAST_CHANGE * waves.batch.speed
        )
        roughness[j] = 1.0 if is_sudden else 0.0
    for component in waves.components:
        line = component.line.cells
        jump = component.rough_jump
        for j in range(n + 1):
            mark = 1.0 if abs(line[j + 3] - line[j + 2]) > jump else 0.0
            roughness[j] = larger(roughness[j], mark)
        if component.is_divisor:
            for j in range(n + 1):
                a, b = abs(line[j + 2]), abs(line[j + 3])
                less, more = smaller(a, b), larger(a, b)
                mark = (
                    2.0 if more > STEEP_RATIO * less else 1.0 if more > ROUGH_RATIO * less else 0.0
                )
                roughness[j] = larger(roughness[j], mark)


@kernel
def _sample_rough_faces(waves: Out[WaveSpeeds], scope: Scope, chosen: Ints, count: int) -> None:
    """Widen the bounds at these faces, and drop their reconstruction where it is unsound."""
    batch = waves.batch
    for c in range(count):
        j = chosen[c]
        at = c * SAMPLES
        fill(batch.x[at:], waves.x[j + 1], SAMPLES)
        for k in range(len(waves.given)):
            fill(batch.states[waves.given[k]][at:], waves.given_at_faces[k, j + 1], SAMPLES)
        for component in waves.components:
            row = batch.states[component.law.density][at:]
            line = component.line.cells
            for k in range(5):
                row[k] = (1 - k / 4) * line[j + 2] + k / 4 * line[j + 3]
            row[5] = component.reconstruction.upper[j]
            row[6] = component.reconstruction.lower[j + 1]
            row[7], row[8] = 2 * row[0] - row[5], 2 * row[4] - row[6]
    call(batch.find_speeds, scope, count * SAMPLES)
    for c in range(count):
        j = chosen[c]
        at = c * SAMPLES
        low, high = waves.slowest[j], waves.fastest[j]
        for k in range(at, at + 5):
            low = smaller(low, batch.slowest[k])
            high = larger(high, batch.fastest[k])
        lowest = smaller(smaller(batch.slowest[at + 5], batch.slowest[at + 6]), low)
        highest = larger(larger(batch.fastest[at + 5], batch.fastest[at + 6]), high)
        is_admissible = larger(low - lowest, highest - high) <= OUT_OF_LINE * larger(-low, high)
        if waves.needs_real_speeds:
            for k in range(at + 5, at + SAMPLES):
                is_admissible &= batch.complex_margin[k] == 0
        for k in range(len(waves.components)):
            is_admissible &= abs(batch.fluxes[k, at + 5] + batch.fluxes[k, at + 6]) < 1e300
        if is_admissible and waves.roughness[j] < 2:
            waves.slowest[j] = lowest
            waves.fastest[j] = highest
            continue
        waves.slowest[j] = waves.own_slowest[j] = low
        waves.fastest[j] = waves.own_fastest[j] = high
        for component in waves.components:
            line = component.line.cells
            component.reconstruction.upper[j] = line[j + 2]
            component.reconstruction.lower[j + 1] = line[j + 3]
