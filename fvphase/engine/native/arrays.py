"""Loops over plain arrays. numba's slice assignment and NumPy's functions would allocate."""

from fvphase.engine.native.compiling import kernel, summing
from fvphase.engine.native.structs import Floats, Out


@kernel
def copy(out: Out[Floats], values: Floats, n: int) -> None:
    for i in range(n):
        out[i] = values[i]


@kernel
def fill(out: Out[Floats], value: float, n: int) -> None:
    for i in range(n):
        out[i] = value


@kernel
def gather(out: Out[Floats], field: Floats, stride: int, n: int) -> None:
    """Copy every `stride`-th value. The `abs` spares numba its test for a negative index."""
    if stride == 1:
        copy(out, field, n)
    else:
        for i in range(n):
            out[i] = field[i * abs(stride)]


@kernel
def count_up_to(values: Floats, limit: float) -> int:
    """How many of the sorted values are at most `limit`."""
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) >> 1
        if values[middle] <= limit:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def add_multiple(out: Out[Floats], factor: float, values: Floats, n: int) -> None:
    for i in range(n):
        out[i] += factor * values[i]


@summing
def dot(a: Floats, b: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total
