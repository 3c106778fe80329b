"""Finds complex wave speeds in a block of three or more densities, where tr B² need not show them.

The Faddeev–LeVerrier recurrence gives the characteristic polynomial, and Durand and Kerner's
iteration its roots. Neither depends on the densities' units. LAPACK's solver would need memory,
which compiled code cannot allocate.
"""

import math

import numpy as np

from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import larger
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.terms.systems.flux_jacobian import StateBatch

MOST_ITERATIONS = 200  # Durand and Kerner's iteration converges only linearly at a multiple root


class Spectrum(Struct):
    batch: StateBatch
    matrix: Table
    power: Table
    product: Table
    coefficients: Floats  # from that of the second highest power down
    roots: Table  # their real and imaginary parts


def new_spectrum(batch: StateBatch, size: int) -> Spectrum:
    matrix, power, product = np.zeros((3, size, size))
    spectrum = Spectrum(batch=batch, matrix=matrix, power=power, product=product)
    spectrum.fill(coefficients=np.zeros(size), roots=np.zeros((size, 2)))
    return spectrum


@Routine
def find_imaginary(spectrum: Out[Spectrum], i: int) -> float:
    """The largest imaginary part of a speed at state i of the batch, or 0 if that is only noise."""
    batch = spectrum.batch
    matrix = spectrum.matrix
    entry = 0
    largest = 0.0
    unit = math.sqrt(batch.noise[i]) / batch.tolerance
    for block in range(len(batch.blocks) - 1):
        m = batch.blocks[block + 1] - batch.blocks[block]
        mean = 0.0
        for j in range(m):
            mean += batch.jacobian[entry + j * m + j, i] / m
        for j in range(m):
            for k in range(m):
                matrix[j, k] = (batch.jacobian[entry + j * m + k, i] - mean * (j == k)) / unit
        if m > 2:
            _find_polynomial(spectrum, m)
            largest = larger(largest, _most_imaginary_root(spectrum, m, batch.tolerance))
        entry += m * m
    return largest * unit if largest > batch.tolerance else 0.0


@kernel
def _find_polynomial(spectrum: Out[Spectrum], m: int) -> None:
    matrix = spectrum.matrix
    power = spectrum.power
    product = spectrum.product
    coefficient = 1.0
    for degree in range(m):
        for j in range(m):
            for k in range(m):
                power[j, k] = (product[j, k] if degree else 0.0) + coefficient * (j == k)
        coefficient = 0.0
        for j in range(m):
            for k in range(m):
                product[j, k] = 0.0
                for inner in range(m):
                    product[j, k] += matrix[j, inner] * power[inner, k]
            coefficient -= product[j, j] / (degree + 1)
        spectrum.coefficients[degree] = coefficient


@kernel
def _most_imaginary_root(spectrum: Out[Spectrum], m: int, tolerance: float) -> float:
    roots = spectrum.roots
    largest = 0.0
    for j in range(m):  # start on the unit circle, turned so that no guess is real
        roots[j, 0] = math.cos(0.4 + j * 6.28 / m)
        roots[j, 1] = math.sin(0.4 + j * 6.28 / m)
    for _ in range(MOST_ITERATIONS):
        moved = largest = 0.0
        for j in range(m):
            z = complex(roots[j, 0], roots[j, 1])
            value = 1 + 0j
            gaps = 1 + 0j
            for k in range(m):
                value = value * z + spectrum.coefficients[k]
                gaps *= z - complex(roots[k, 0], roots[k, 1]) if k != j else 1 + 0j
            change = value * gaps.conjugate() * (1 / (gaps.real**2 + gaps.imag**2 + 1e-300))
            roots[j, 0] = z.real - change.real
            roots[j, 1] = z.imag - change.imag
            moved = larger(moved, abs(change.real) + abs(change.imag))
            largest = larger(largest, abs(roots[j, 1]))
        if moved < 0.01 * tolerance:
            return largest
    return 0.0  # only a cluster of roots that rounding has blurred keeps moving
