"""The flux of a system through a face.

With the slowest wave a ≤ 0 and the fastest b ≥ 0 at a face, the flux between the states l and r is

    F = (b (f(l) − a l) − a (f(r) − b r)) / (b − a)

(Harten, Lax and van Leer 1983; with reconstructed states, the central-upwind scheme of Kurganov,
Noelle and Petrova 2001). It has the order of the reconstruction along one axis, second order
along several, and the Courant limit of the scheme. Where a density has a velocity, a and b bound
that too. Each state then only gives to the other side, and the density stays non-negative.
"""

from fvphase.engine.mesh.tiles import Tile, table_start, touches
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import kernel, summing
from fvphase.engine.native.functions import NOT_FINITE, OK, Scope, note_fault
from fvphase.engine.native.intrinsics import (
    call,
    clamp,
    larger,
    smaller,
)
from fvphase.engine.native.structs import Buffer, Out, Struct
from fvphase.terms.boundaries.ends import is_prescribed
from fvphase.terms.systems.components import (
    Component,
    is_empty_outside,
)
from fvphase.terms.systems.wave_speeds import WaveSpeeds


class Hll(Struct):
    waves: WaveSpeeds
    left_share: Buffer  # b / (b − a)
    flux: Buffer  # of one density


@kernel
def find_side_fluxes(waves: Out[WaveSpeeds], scope: Out[Scope], faces: int, is_right: int) -> None:
    """The fluxes of the states on one side of the faces. a and b widen to their velocities."""
    batch = waves.batch
    for component in waves.components:
        states = (
            component.reconstruction.lower[1:] if is_right else component.reconstruction.upper[0:]
        )
        copy(batch.states[component.law.density], states, faces)
    for component in waves.components:
        flux = component.at_right if is_right else component.at_left
        u = batch.states[component.law.density]
        i = call(batch.find_flux, scope, component.law, faces, flux)
        if i >= 0 and scope.fault == OK:
            note_fault(component.law.function, scope, NOT_FINITE, batch.x[i], u[i], batch.rows[i:])
        if component.vanishes_at_zero:
            for j in range(faces):
                velocity = flux[j] / u[j] if u[j] != 0 else 0.0
                waves.slowest[j] = smaller(waves.slowest[j], velocity)
                waves.fastest[j] = larger(waves.fastest[j], velocity)


@summing
def find_hll_weights(hll: Out[Hll], tile: Tile) -> tuple[float, float]:
    """Set a ≤ 0 ≤ b and `left_share`. Gives the largest speed / Δx, and the largest speed."""
    slowest = hll.waves.slowest
    fastest = hll.waves.fastest
    rate = 0.0
    speed = 0.0
    inverse_widths = tile.axis.inverse_widths[table_start(tile) :]
    for j in range(tile.count + 1):
        a, b = smaller(slowest[j], 0.0), larger(fastest[j], 0.0)
        slowest[j] = a
        fastest[j] = b
        hll.left_share[j] = b / (b - a) if b > a else 0.5
        reach = larger(larger(-a, b), hll.waves.reach[j])
        rate = larger(rate, reach * larger(inverse_widths[j], inverse_widths[j + 1]))
        speed = larger(speed, reach)
    return rate, speed


@kernel
def find_hll_flux(hll: Out[Hll], component: Component, tile: Tile) -> None:
    """Fill `hll.flux` for one component."""
    flux = hll.flux
    slowest = hll.waves.slowest
    fastest = hll.waves.fastest
    left = component.reconstruction.upper
    right = component.reconstruction.lower[1:]
    n = tile.count
    for j in range(n + 1):
        up = component.at_left[j] - slowest[j] * left[j]
        down = component.at_right[j] - fastest[j] * right[j]
        if component.vanishes_at_zero:  # rounding must not let a state take from the other side
            up = larger(up, 0.0) if left[j] >= 0 else up
            down = smaller(down, 0.0) if right[j] >= 0 else down
        if (
            component.regularization > 0
        ):  # below it, a state gives no more than the waves could carry
            width = fastest[j] - slowest[j]
            up = clamp(up, 0.0, width * left[j]) if 0 <= left[j] < component.regularization else up
            down = (
                clamp(down, -width * right[j], 0.0)
                if 0 <= right[j] < component.regularization
                else down
            )
        flux[j] = hll.left_share[j] * up + (1 - hll.left_share[j]) * down
    for side in range(2):
        face = side * n
        outward = 2 * side - 1
        if touches(tile, side) and is_prescribed(component.ends[side]):
            flux[face] = 0.0
        elif touches(tile, side) and is_empty_outside(component, side):
            # Only what moves outward leaves, at the end cell's velocity or at that beyond it.
            outward *= 1 if component.line.cells[3 + side * (n - 1)] >= 0 else -1
            is_moving = (
                larger(outward * component.at_left[face], outward * component.at_right[face]) > 0
            )
            flux[face] = flux[face] if is_moving and outward * flux[face] > 0 else 0.0
