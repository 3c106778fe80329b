"""BiCGSTAB (van der Vorst 1992), for the blocks on which the LU factors are not exact.

Those have several moving axes, or a periodic one. It solves with the stencil Jacobian, and with the
factors as a left preconditioner.
"""

import math

from fvphase.engine.native.arrays import add_multiple, copy, dot, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import UNDERFLOW, call, clamp, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.preconditioner.dense import DIAGONAL_BOOST
from fvphase.engine.preconditioner.factors import Factors
from fvphase.engine.preconditioner.pins import is_pinned

WORK_VECTORS = 5
MOST_ITERATIONS = 400  # beyond this, a shorter step is cheaper
# The residual must fall by this over the stiffness, since the stiffer the step, the more error a
# residual can hide.
ERROR_REDUCTION = 0.1
# Newton's method needs no less than the first of these, and gains little from more than the second.
LEAST_REDUCTION, MOST_REDUCTION = 1e-2, 1e-4
BREAKDOWN = 1e-10  # the cosine between the residual and its shadow at which the method restarts


class Bicgstab(Struct):
    factors: Factors
    vectors: Table


@Routine
def refine(method: Out[Bicgstab], x: Out[Floats], stiffness: float, negligible: float) -> int:
    """Turn the factors' solution x into the block's. Returns the iterations, or else the most.

    `stiffness` is h times the largest rate. An error of `negligible` in each cell does not matter.
    """
    factors, n = method.factors, len(x)
    residual, shadow, direction = method.vectors[0], method.vectors[1], method.vectors[2]
    on_direction, on_residual = method.vectors[3], method.vectors[4]
    scale = 0.0  # the vectors are divided by it, so that their squares cannot underflow
    for i in range(n):
        scale = larger(scale, abs(x[i]))
    if not scale > UNDERFLOW:
        return 0
    for i in range(n):
        residual[i] = shadow[i] = direction[i] = x[i] * (1 / scale)
    fill(x, 0.0, n)

    rho = dot(residual, residual, n)
    reduction = clamp(ERROR_REDUCTION / stiffness, MOST_REDUCTION, LEAST_REDUCTION)
    negligible_square = n * (reduction * negligible / scale) ** 2
    goal = larger(rho * reduction**2, smaller(negligible_square, 0.25 * rho))
    for iteration in range(1, MOST_ITERATIONS):
        _multiply(on_direction, factors, direction)
        alpha = rho / dot(shadow, on_direction, n)
        add_multiple(x, alpha * scale, direction, n)
        add_multiple(residual, -alpha, on_direction, n)
        square = dot(residual, residual, n)
        omega = 0.0
        if square > goal:
            _multiply(on_residual, factors, residual)
            omega = dot(on_residual, residual, n) / dot(on_residual, on_residual, n)
            add_multiple(x, omega * scale, residual, n)
            add_multiple(residual, -omega, on_residual, n)
            square = dot(residual, residual, n)
        if square <= goal:
            _finish_pinned_cells(x, factors, residual, scale)
            return iteration
        if not math.isfinite(square):
            break

        last_rho = rho
        rho = dot(shadow, residual, n)
        beta = rho / last_rho * alpha / omega
        if abs(rho) < BREAKDOWN * square:
            copy(shadow, residual, n)
            rho = square
            beta = 0.0
        for i in range(n):
            direction[i] = residual[i] + beta * (direction[i] - omega * on_direction[i])
    return MOST_ITERATIONS


@kernel
def _finish_pinned_cells(x: Out[Floats], factors: Factors, residual: Floats, scale: float) -> None:
    """A pinned cell's x is too small to count in the residual, yet it sets the refund."""
    blocks = factors.blocks
    for density in range(blocks.densities):
        at = density * blocks.cells
        for i in range(blocks.cells):
            if is_pinned(factors.jacobian, blocks.densities, density, blocks.origin + i, factors.h):
                x[at + i] += scale * residual[at + i]


@kernel
def _multiply(out: Out[Floats], factors: Out[Factors], x: Floats) -> None:
    """By I − hJ, and then by the inverse of its factors."""
    blocks, jacobian, h = factors.blocks, factors.jacobian, factors.h
    densities, n, at = blocks.densities, blocks.cells, blocks.origin
    for a in range(densities):
        result, own = out[a * n :], x[a * n :]
        copy(result, own, n)
        _subtract(result, h * DIAGONAL_BOOST, jacobian.diagonal[a][at:], own, n)
        for b in range(densities):
            factor = h * DIAGONAL_BOOST if a == b else h
            _subtract(result, factor, jacobian.sources[a * densities + b][at:], x[b * n :], n)
        for k in range(len(blocks.axes)):
            axis, row = blocks.axes[k], k * densities + a
            stride = axis.stride
            _subtract(result[stride:], h, jacobian.lower[row][at + stride :], own, n - stride)
            _subtract(result, h, jacobian.upper[row][at:], own[stride:], n - stride)
            if not axis.is_periodic:
                continue
            wraps = jacobian.wraps[row][at:]
            for first in range(0, n, stride * axis.cells):
                last = first + stride * (axis.cells - 1)
                _subtract(result[first:], h, wraps[first:], own[last:], stride)
                if last != first:
                    _subtract(result[last:], h, wraps[last:], own[first:], stride)
    call(factors.substitute, out)


@kernel
def _subtract(out: Out[Floats], h: float, entries: Floats, x: Floats, n: int) -> None:
    for i in range(n):
        out[i] -= h * entries[i] * x[i]
