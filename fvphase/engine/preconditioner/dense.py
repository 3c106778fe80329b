"""Small dense systems. Compiled code cannot allocate, so it cannot use LAPACK's wrappers."""

import numpy as np

from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.structs import Out, Table

# A factor on the diagonal of I − hJ. Once hJ is over 1e16 the identity is lost in round-off, and a
# J that conserves the count would leave the matrix singular.
DIAGONAL_BOOST = 1 + 2e-15


def new_system(size: int, right_sides: int) -> np.ndarray:
    """A square matrix, followed by columns for the right-hand sides."""
    return np.zeros((size, size + right_sides))


@kernel
def eliminate(system: Out[Table]) -> None:
    """Gauss–Jordan elimination with row pivoting. The right-hand sides become the solutions."""
    rows, columns = system.shape
    for k in range(rows):
        pivot = k
        for row in range(k + 1, rows):
            if abs(system[row, k]) > abs(system[pivot, k]):
                pivot = row
        scale = 1 / system[pivot, k]
        for column in range(k, columns):
            value = system[pivot, column] * scale
            system[pivot, column] = system[k, column]
            system[k, column] = value
        for row in range(rows):
            if row != k:
                factor = system[row, k]
                for column in range(k, columns):
                    system[row, column] -= factor * system[k, column]
