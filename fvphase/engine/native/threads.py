"""How the threads that share a pass add up what they find.

A pass is cut into a fixed number of chunks, and their tallies are added in order. So the result
does not depend on the number of threads. The first of a tally's numbers are maxima, the rest sums.
"""

from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.intrinsics import atomic_add, atomic_read, call_c, larger
from fvphase.engine.native.structs import Floats, Out, Struct, Table

SPINS = 30_000  # about 10 µs; after that, the thread that is awaited may need this core


class Reduction(Struct):
    """One thread's part in a barrier that combines tallies. The arrays and counters are shared."""

    threads: int
    thread: int  # this one's number
    by_chunk: Table  # a row for each chunk's tally
    combined: Floats
    maxima: int  # how many of a row's numbers are maxima
    # The addresses of integers.
    arrivals: int  # counts the times that a thread other than the first has reached the barrier
    releases: int  # counts the times that the first thread has let the others go on
    stop: int  # a flag that stops every thread of the run
    # The addresses of C functions.
    yield_core: int
    across_ranks: int  # combines `combined` over MPI ranks, or 0


@kernel
def share(total: int, part: int, parts: int) -> int:
    """Where this part starts, when `total` items are divided into nearly equal parts."""
    return total * part // parts


@kernel
def all_reduce(reduction: Reduction, numbers: Out[Floats]) -> None:
    """Wait for all threads to have filled their chunks' rows, and give each the combined row."""
    rows, combined = reduction.by_chunk, reduction.combined
    barriers = atomic_read(reduction.releases) + 1  # so far, with this one
    if reduction.thread == 0:
        _wait(reduction, reduction.arrivals, barriers * (reduction.threads - 1))
        copy(combined, rows[0], len(combined))
        for chunk in range(1, len(rows)):
            for k in range(len(combined)):
                a, b = combined[k], rows[chunk, k]
                combined[k] = larger(a, b) if k < reduction.maxima else a + b
        if reduction.across_ranks:
            call_c(reduction.across_ranks, 0)
        if reduction.threads > 1:
            atomic_add(reduction.releases, 1)
    else:
        atomic_add(reduction.arrivals, 1)
        _wait(reduction, reduction.releases, barriers)
    copy(numbers, combined, len(combined))


@kernel
def _wait(reduction: Reduction, counter: int, value: int) -> None:
    """Spin until the counter at this address reaches the value."""
    spins = 0
    while atomic_read(counter) < value:
        spins += 1
        if spins > SPINS:
            call_c(reduction.yield_core, 0)
