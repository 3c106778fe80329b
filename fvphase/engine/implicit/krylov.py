"""BiCGSTAB (van der Vorst 1992), for the sheets whose factors are not exact."""

import math

from fvphase.engine.implicit.dense import SLACK
from fvphase.engine.implicit.factors import Factors
from fvphase.engine.implicit.jacobian import PINNING
from fvphase.engine.implicit.sheets import add_multiple
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.intrinsics import UNDERFLOW, call, clamp, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct, Table

VECTORS = 5
MOST_ITERATIONS = 400


class Krylov(Struct):
    factors: Factors
    vectors: Table


@Routine
def iterate(krylov: Out[Krylov], x: Out[Floats], stiffness: float, negligible: float) -> int:
    """Improve x, which the factors gave. Gives the number of iterations, or the most if it fails.

    The stiffer the step, the more error a given residual can hide. An error of `negligible` in
    each cell does not matter.
    """
    factors, vectors, n, size = krylov.factors, krylov.vectors, len(x), 0.0
    residual, shadow, direction, image, turned = (
        vectors[0],
        vectors[1],
        vectors[2],
        vectors[3],
        vectors[4],
    )
    for i in range(n):
        size = larger(size, abs(x[i]))
    if not size > UNDERFLOW:
        return 0
    for i in range(n):
        residual[i] = shadow[i] = direction[i] = x[i] * (1 / size)
    fill(x, 0.0, n)
    rho = _dot(residual, residual)
    share = clamp(0.1 / stiffness, 1e-4, 1e-2)
    goal = larger(rho * share**2, smaller(n * (share * negligible / size) ** 2, 0.25 * rho))
    for iteration in range(1, MOST_ITERATIONS):
        _multiply(image, factors, direction)
        alpha = rho / _dot(shadow, image)
        add_multiple(x, alpha * size, direction, n)
        add_multiple(residual, -alpha, image, n)
        if _dot(residual, residual) <= goal:
            _settle_pins(x, factors, residual, size)
            return iteration
        _multiply(turned, factors, residual)
        omega = _dot(turned, residual) / _dot(turned, turned)
        add_multiple(x, omega * size, residual, n)
        add_multiple(residual, -omega, turned, n)
        left, last, rho = _dot(residual, residual), rho, _dot(shadow, residual)
        if left <= goal:
            _settle_pins(x, factors, residual, size)
            return iteration
        if not math.isfinite(left):
            break
        beta = rho / last * alpha / omega
        if abs(rho) < 1e-10 * left:  # near a breakdown, so start again from here
            copy(shadow, residual, n)
            rho, beta = left, 0.0
        for i in range(n):
            direction[i] = residual[i] + beta * (direction[i] - omega * image[i])
    return MOST_ITERATIONS


@kernel
def _settle_pins(x: Out[Floats], factors: Factors, residual: Floats, size: float) -> None:
    """An empty cell's x is too small to count in the residual, yet says what its sink takes."""
    sheets = factors.sheets
    for a in range(sheets.densities):
        slopes, at = (
            factors.jacobian.gains[a * (sheets.densities + 1)][sheets.origin :],
            a * sheets.cells,
        )
        for i in range(sheets.cells):
            if -factors.h * slopes[i] > 0.1 * PINNING:
                x[at + i] += size * residual[at + i]


@summing
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _multiply(out: Out[Floats], factors: Out[Factors], x: Floats) -> None:
    """By 1 − hJ, and then by the inverse of its factors."""
    sheets, jacobian, h, at = factors.sheets, factors.jacobian, factors.h, factors.sheets.origin
    densities, n = sheets.densities, sheets.cells
    for a in range(densities):
        y, own = out[a * n :], x[a * n :]
        copy(y, own, n)
        _subtract(y, h * SLACK, jacobian.own[a][at:], own, n)
        for b in range(densities):
            slopes = jacobian.gains[a * densities + b][at:]
            _subtract(y, h * (SLACK if a == b else 1.0), slopes, x[b * n :], n)
        for k in range(len(sheets.axes)):
            axis, row = sheets.axes[k], k * densities + a
            stride, span = axis.stride, axis.stride * (axis.cells - 1)
            _subtract(y[stride:], h, jacobian.lower[row][at + stride :], own, n - stride)
            _subtract(y, h, jacobian.upper[row][at:], own[stride:], n - stride)
            for first in range(0, n if axis.is_periodic else 0, span + stride):
                wraps, last = jacobian.wraps[row][at:], first + span
                _subtract(y[first:], h, wraps[first:], own[last:], stride)
                _subtract(y[last:], h, wraps[last:], own[first:], stride * (span > 0))
    call(factors.apply, out)


@kernel
def _subtract(out: Out[Floats], h: float, slopes: Floats, x: Floats, n: int) -> None:
    for i in range(n):
        out[i] -= h * slopes[i] * x[i]
