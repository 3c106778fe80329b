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
from fvphase.terms.systems.members import (
    Member,
    is_empty_outside,
)
from fvphase.terms.systems.wave_speeds import Fans


class Hll(Struct):
    fans: Fans
    left_share: Buffer  # b / (b − a)
    flux: Buffer  # of one density


@kernel
def find_side_fluxes(fans: Out[Fans], scope: Out[Scope], faces: int, is_right: int) -> None:
    """Of the states on one side of the faces. The fans are widened to hold every velocity."""
    batch = fans.batch
    for member in fans.members:
        states = member.reconstruction.lower[1:] if is_right else member.reconstruction.upper[0:]
        copy(batch.states[member.law.density], states, faces)
    for member in fans.members:
        flux, u = member.at_right if is_right else member.at_left, batch.states[member.law.density]
        i = call(batch.find_flux, scope, member.law, faces, flux)
        if i >= 0 and scope.fault == OK:
            note_fault(member.law.function, scope, NOT_FINITE, batch.x[i], u[i], batch.rows[i:])
        for j in range(faces if member.vanishes_at_zero else 0):
            velocity = flux[j] / u[j] if u[j] != 0 else 0.0
            fans.slowest[j] = smaller(fans.slowest[j], velocity)
            fans.fastest[j] = larger(fans.fastest[j], velocity)


@summing
def share_out(hll: Out[Hll], tile: Tile) -> tuple[float, float]:
    """Gives the most cells that a wave crosses per unit time, and the fastest speed."""
    slowest, fastest, rate, speed = hll.fans.slowest, hll.fans.fastest, 0.0, 0.0
    inverse_widths = tile.axis.inverse_widths[table_start(tile) :]
    for j in range(tile.count + 1):
        a, b = smaller(slowest[j], 0.0), larger(fastest[j], 0.0)
        slowest[j], fastest[j] = a, b
        hll.left_share[j] = b / (b - a) if b > a else 0.5
        reach = larger(larger(-a, b), hll.fans.reach[j])
        rate = larger(rate, reach * larger(inverse_widths[j], inverse_widths[j + 1]))
        speed = larger(speed, reach)
    return rate, speed


@kernel
def blend_fluxes(hll: Out[Hll], member: Member, tile: Tile) -> None:
    flux, slowest, fastest = hll.flux, hll.fans.slowest, hll.fans.fastest
    left, right, n = member.reconstruction.upper, member.reconstruction.lower[1:], tile.count
    for j in range(n + 1):
        up = member.at_left[j] - slowest[j] * left[j]
        down = member.at_right[j] - fastest[j] * right[j]
        if member.vanishes_at_zero:  # rounding must not let a state take from the other side
            up = larger(up, 0.0) if left[j] >= 0 else up
            down = smaller(down, 0.0) if right[j] >= 0 else down
        if member.guard > 0:
            width = fastest[j] - slowest[j]
            up = clamp(up, 0.0, width * left[j]) if 0 <= left[j] < member.guard else up
            down = clamp(down, -width * right[j], 0.0) if 0 <= right[j] < member.guard else down
        flux[j] = hll.left_share[j] * up + (1 - hll.left_share[j]) * down
    for which in range(2):
        face, outward = which * n, 2 * which - 1
        if touches(tile, which) and is_prescribed(member.ends[which]):
            flux[face] = 0.0
        elif touches(tile, which) and is_empty_outside(member, which):
            # Only what moves outward leaves, at the end cell's velocity or at that beyond it.
            outward *= 1 if member.line.cells[3 + which * (n - 1)] >= 0 else -1
            is_moving = larger(outward * member.at_left[face], outward * member.at_right[face]) > 0
            flux[face] = flux[face] if is_moving and outward * flux[face] > 0 else 0.0
