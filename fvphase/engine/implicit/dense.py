"""Small dense matrices. Compiled code cannot allocate, so it cannot use LAPACK's wrappers."""

import numpy as np

from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.structs import Out, Table

# Of the diagonal: keeps 1 − hJ from rounding to a singular matrix when hJ is over 1e16.
SLACK = 1 + 2e-15


def new_system(size: int, right_sides: int) -> np.ndarray:
    return np.zeros((size, size + right_sides))


@kernel
def eliminate(system: Out[Table]) -> None:
    """Gauss–Jordan with row pivoting. The columns after the square part become the solutions."""
    rows, columns = system.shape
    for k in range(rows):
        best = k
        for row in range(k + 1, rows):
            best = row if abs(system[row, k]) > abs(system[best, k]) else best
        scale = 1 / system[best, k]
        for column in range(k, columns):
            value = system[best, column] * scale
            system[best, column] = system[k, column]
            system[k, column] = value
        for row in range(rows):
            factor = system[row, k]
            for column in range(k, columns if row != k else k):
                system[row, column] -= factor * system[k, column]
