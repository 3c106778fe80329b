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

DIFFERENCE_STEP = 2e-8  # of a density's size: about √(rounding error), best for forward differences


class ComponentFlux(Struct):
    """The flux of one density of a system."""

    function: Function
    density: int
    is_velocity: int
    takes: Ints  # by law: whether this flux depends on that density
    divisors: Ints  # the components without which this flux is 0, as q²/h is without h
    vacuum: float  # up to this, the density counts as none
    least_difference_step: float  # a smaller one would be lost beside a constant, as in H + η


class StateBatch(Struct):
    """Many states of the system, with their fluxes and wave speeds."""

    laws: list[ComponentFlux]
    blocks: Ints  # where each starts among the laws, and where the last stops
    speed: float  # of the fastest wave, as the last pass found
    tolerance: float  # the imaginary part, as a share of the speeds, that differencing can cause
    find_flux: Callable[[Scope, ComponentFlux, int, Floats], int]
    find_speeds: Callable[[Scope, int], None]
    states: Buffers  # by density and then by window
    rows: Floats  # the same numbers, as functions take them
    fluxes: Buffers  # by law
    jacobian: Buffers  # the entries of each block in turn, row by row
    x: Buffer
    slowest: Buffer
    fastest: Buffer
    imaginary: Buffer  # 0, unless some speed is clearly complex
    complex_margin: Buffer  # above 0 where some speed may be complex
    noise: Buffer  # the square of an imaginary part that the differences' error could cause
    kept: Buffer  # a density, before its finite-difference step
    inverse: Buffer  # 1 / that step
    mean: Buffer  # of a block's eigenvalues
    spread: Buffer  # tr B²
    magnitude: Buffer  # the sum of the magnitudes of its terms


@Routine
def find_flux(batch: StateBatch, scope: Scope, law: ComponentFlux, n: int, out: Out[Floats]) -> int:
    """Gives the first state at which the flux is not finite, or −1."""
    prefer_wide_vectors()
    function = law.function
    u = batch.states[law.density]
    rows = batch.rows
    status = try_evaluate(function, scope, n, out, batch.x, u, rows)
    if status == RAISED:
        for i in range(n):
            if try_evaluate(function, scope, 1, out[i:], batch.x[i:], u[i:], rows[i:]) != OK:
                out[i] = math.nan
    if law.is_velocity:
        for i in range(n):
            out[i] = out[i] * u[i] if u[i] != 0 else 0.0
    for k in law.divisors:
        divisor = batch.states[batch.laws[k].density]
        vacuum = batch.laws[k].vacuum
        for i in range(n):
            out[i] = out[i] if abs(divisor[i]) > vacuum else 0.0
    failed = -1
    if status != OK:
        for i in range(n):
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
def find_speeds(batch: Out[StateBatch], scope: Scope, n: int) -> None:
    """Fill the buffers from `slowest` to `noise`. A flux that is not finite adds no speed."""
    prefer_wide_vectors()
    fill(batch.slowest, 1e300, n)
    fill(batch.fastest, -1e300, n)
    fill(batch.imaginary, 0.0, n)
    fill(batch.complex_margin, 0.0, n)
    fill(batch.noise, 0.0, n)
    entry = 0
    for block in range(len(batch.blocks) - 1):
        first = batch.blocks[block]
        m = batch.blocks[block + 1] - batch.blocks[block]
        for k in range(first, first + m):
            call(batch.find_flux, scope, batch.laws[k], n, batch.fluxes[k])
        for k in range(m):
            _differentiate(batch, scope, n, first, m, entry, k)
        _bound(batch, n, m, entry)
        entry += m * m


@kernel
def _differentiate(
    batch: Out[StateBatch], scope: Scope, n: int, first: int, m: int, entry: int, k: int
) -> None:
    """Column k of a block's Jacobian, by a forward difference.

    The step is sized by the density, and by its flux over the fastest speed. The second matters
    where the density is 0, as a momentum is at rest.
    """
    law = batch.laws[first + k]
    own_flux = batch.fluxes[first + k]
    kept = batch.kept
    inverse = batch.inverse
    u = batch.states[law.density]
    slowness = 1 / batch.speed
    least = law.least_difference_step + LEAST_DIFFERENCE_STEP
    copy(kept, u, n)
    for i in range(n):
        u[i] = kept[i] + (DIFFERENCE_STEP * (abs(kept[i]) + abs(own_flux[i]) * slowness) + least)
        inverse[i] = 1 / (u[i] - kept[i])
    for j in range(m):
        slope = batch.jacobian[entry + j * m + k]
        flux = batch.fluxes[first + j]
        if not batch.laws[first + j].takes[first + k]:
            continue
        call(batch.find_flux, scope, batch.laws[first + j], n, slope)
        for i in range(n):
            value = (slope[i] - flux[i]) * inverse[i]
            slope[i] = value if abs(value) < 1e300 else 0.0
    if law.vacuum > 0:  # the flux jumps at the vacuum's edge
        for i in range(n):
            if abs(kept[i]) <= law.vacuum < u[i]:
                for j in range(m):
                    batch.jacobian[entry + j * m + k, i] = 0.0
    copy(u, kept, n)


@kernel
def _bound(batch: Out[StateBatch], n: int, m: int, entry: int) -> None:
    """Widen the batch's bounds by those of the block of size m that starts at this entry."""
    mean = batch.mean
    spread = batch.spread
    size = batch.magnitude
    share = 1 / m
    fill(mean, 0.0, n)
    fill(spread, 0.0, n)
    fill(size, 0.0, n)
    for j in range(m):
        diagonal = batch.jacobian[entry + j * m + j]
        for i in range(n):
            mean[i] += share * diagonal[i]
    for j in range(m):
        for k in range(j + 1):
            a = batch.jacobian[entry + j * m + k]
            b = batch.jacobian[entry + k * m + j]
            shift, times = (1.0, 1.0) if j == k else (0.0, 2.0)
            for i in range(n):
                product = times * (a[i] - shift * mean[i]) * (b[i] - shift * mean[i])
                spread[i] += product
                size[i] += abs(product)
    tolerance = batch.tolerance
    least = batch.speed**2
    reach = (m - 1) * share
    for i in range(n):
        radius = math.sqrt(reach * abs(spread[i]))
        batch.slowest[i] = smaller(batch.slowest[i], mean[i] - radius)
        batch.fastest[i] = larger(batch.fastest[i], mean[i] + radius)
        batch.noise[i] = larger(batch.noise[i], tolerance**2 * (size[i] + least))
        batch.complex_margin[i] = larger(
            batch.complex_margin[i], -spread[i] - 5 * DIFFERENCE_STEP * size[i]
        )
        is_complex = -share * spread[i] > batch.noise[i]
        batch.imaginary[i] = radius if is_complex else batch.imaginary[i]
