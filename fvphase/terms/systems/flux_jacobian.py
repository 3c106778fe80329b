"""The fluxes of a system at a batch of states, and bounds on the speeds of its waves there.

The speeds are the eigenvalues of the fluxes' Jacobian J, which is found by forward differences. It
is block triangular, so each block of densities that depend on each other is taken alone. The m real
eigenvalues of a block lie within √((m − 1) tr B² / m) of their mean, where B = J − mean (Wolkowicz
and Styan 1980). That is exact for m ≤ 2, and unlike a norm it ignores the densities' units.
"""

import math
from collections.abc import Callable

from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import OK, RAISED, Function, Scope, try_evaluate
from fvphase.engine.native.intrinsics import call, larger, prefer_wide_vectors, smaller
from fvphase.engine.native.structs import Buffer, Buffers, Floats, Ints, Out, Struct
from fvphase.engine.schemes.godunov import LEAST_DIFFERENCE_STEP

NUDGE = 2e-8  # of a density's size: about the square root of the rounding error


class Law(Struct):
    """The flux of one density of a system."""

    function: Function
    density: int
    is_velocity: int
    takes: Ints  # by law: whether this flux depends on that density
    divisors: Ints  # the laws without whose density there is no flux, as q²/h has none without h
    vacuum: float  # up to this, the density counts as none
    least_difference_step: float  # a smaller one would be lost beside a constant, as in H + η


class Batch(Struct):
    laws: list[Law]
    blocks: Ints  # where each starts among the laws, and where the last stops
    speed: float  # of the fastest wave, as the last pass found
    tolerance: float  # the imaginary part, as a share of the speeds, that differencing can cause
    find_flux: Callable[[Scope, Law, int, Floats], int]
    find_speeds: Callable[[Scope, int], None]
    states: Buffers  # by density and then by window
    rows: Floats  # the same numbers, as functions take them
    fluxes: Buffers  # by law
    jacobian: Buffers  # the entries of each block in turn, row by row
    x: Buffer
    slowest: Buffer
    fastest: Buffer
    imaginary: Buffer  # 0, unless some speed is clearly complex
    doubt: Buffer  # above 0 where some speed may be complex
    noise: Buffer  # the square of the imaginary part that means nothing
    kept: Buffer
    inverse: Buffer
    mean: Buffer
    spread: Buffer
    magnitude: Buffer


@Routine
def find_flux(batch: Batch, scope: Scope, law: Law, n: int, out: Out[Floats]) -> int:
    """Gives the first state at which the flux is not finite, or −1."""
    prefer_wide_vectors()
    function, u, rows = law.function, batch.states[law.density], batch.rows
    status = try_evaluate(function, scope, n, out, batch.x, u, rows)
    for i in range(n if status == RAISED else 0):
        if try_evaluate(function, scope, 1, out[i:], batch.x[i:], u[i:], rows[i:]) != OK:
            out[i] = math.nan
    for i in range(n if law.is_velocity else 0):
        out[i] = out[i] * u[i] if u[i] != 0 else 0.0
    for k in law.divisors:
        divisor, vacuum = batch.states[batch.laws[k].density], batch.laws[k].vacuum
        for i in range(n):
            out[i] = out[i] if abs(divisor[i]) > vacuum else 0.0
    failed = -1
    for i in range(n if status != OK else 0):
        if not math.isfinite(out[i]):
            is_empty = False  # a share such as a / (a + b) is 0/0 where nothing is
            for field in function.fields:
                is_empty |= u[i] == 0 and batch.states[field, i] == 0
            if is_empty:
                out[i] = 0.0
            elif failed < 0:
                failed = i
    return failed


@Routine
def find_speeds(batch: Out[Batch], scope: Scope, n: int) -> None:
    """Fill the buffers from `slowest` to `noise`. A flux that is not finite adds no speed."""
    prefer_wide_vectors()
    fill(batch.slowest, 1e300, n)
    fill(batch.fastest, -1e300, n)
    fill(batch.imaginary, 0.0, n)
    fill(batch.doubt, 0.0, n)
    fill(batch.noise, 0.0, n)
    entry = 0
    for block in range(len(batch.blocks) - 1):
        first, m = batch.blocks[block], batch.blocks[block + 1] - batch.blocks[block]
        for k in range(first, first + m):
            call(batch.find_flux, scope, batch.laws[k], n, batch.fluxes[k])
        for k in range(m):
            _differentiate(batch, scope, n, first, m, entry, k)
        _bound(batch, n, m, entry)
        entry += m * m


@kernel
def _differentiate(
    batch: Out[Batch], scope: Scope, n: int, first: int, m: int, entry: int, k: int
) -> None:
    """Column k of a block. A density that is 0, as a momentum at rest, is sized by its flux."""
    law, own_flux, kept, inverse = (
        batch.laws[first + k],
        batch.fluxes[first + k],
        batch.kept,
        batch.inverse,
    )
    u, slowness, least = (
        batch.states[law.density],
        1 / batch.speed,
        law.least_difference_step + LEAST_DIFFERENCE_STEP,
    )
    copy(kept, u, n)
    for i in range(n):
        u[i] = kept[i] + (NUDGE * (abs(kept[i]) + abs(own_flux[i]) * slowness) + least)
        inverse[i] = 1 / (u[i] - kept[i])
    for j in range(m):
        slope, flux = batch.jacobian[entry + j * m + k], batch.fluxes[first + j]
        if not batch.laws[first + j].takes[first + k]:
            continue
        call(batch.find_flux, scope, batch.laws[first + j], n, slope)
        for i in range(n):
            value = (slope[i] - flux[i]) * inverse[i]
            slope[i] = value if abs(value) < 1e300 else 0.0
    for i in range(n if law.vacuum > 0 else 0):  # a nudge out of the vacuum would see a jump
        if abs(kept[i]) <= law.vacuum < u[i]:
            for j in range(m):
                batch.jacobian[entry + j * m + k, i] = 0.0
    copy(u, kept, n)


@kernel
def _bound(batch: Out[Batch], n: int, m: int, entry: int) -> None:
    mean, spread, size, share = batch.mean, batch.spread, batch.magnitude, 1 / m
    fill(mean, 0.0, n)
    fill(spread, 0.0, n)
    fill(size, 0.0, n)
    for j in range(m):
        diagonal = batch.jacobian[entry + j * m + j]
        for i in range(n):
            mean[i] += share * diagonal[i]
    for j in range(m):
        for k in range(j + 1):
            a, b = batch.jacobian[entry + j * m + k], batch.jacobian[entry + k * m + j]
            shift, times = (1.0, 1.0) if j == k else (0.0, 2.0)
            for i in range(n):
                product = times * (a[i] - shift * mean[i]) * (b[i] - shift * mean[i])
                spread[i] += product
                size[i] += abs(product)
    tolerance, least, reach = batch.tolerance, batch.speed**2, (m - 1) * share
    for i in range(n):
        radius = math.sqrt(reach * abs(spread[i]))
        batch.slowest[i] = smaller(batch.slowest[i], mean[i] - radius)
        batch.fastest[i] = larger(batch.fastest[i], mean[i] + radius)
        batch.noise[i] = larger(batch.noise[i], tolerance**2 * (size[i] + least))
        batch.doubt[i] = larger(batch.doubt[i], -spread[i] - 5 * NUDGE * size[i])
        is_complex = -share * spread[i] > batch.noise[i]
        batch.imaginary[i] = radius if is_complex else batch.imaginary[i]
