"""The size distribution from individuals: draw them, integrate their ODEs, and count them."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from ...case import Entry
from .. import growth

BATCH = 2**14  # individuals at once, which stay in the cache
SAMPLES = [4**power for power in range(6, 14)]

# The initial state is a normal distribution in (n, rate), cut off at the ends of the axes.
MEAN = np.array([[growth.SIZE_PEAK], [growth.RATE_PEAK]])
SPREAD = growth.WIDTH / np.sqrt(2)
BELOW = ndtr(-MEAN / SPREAD)
WITHIN = ndtr((np.array([[growth.LARGEST_SIZE], [growth.LARGEST_RATE]]) - MEAN) / SPREAD) - BELOW
TOTAL = np.pi * growth.WIDTH**2 * WITHIN.prod()


def sizes(
    draw: Callable[[int, int], Iterator[np.ndarray]], samples: int, steps: int, threads: int
) -> np.ndarray:
    """`draw(first, count)` yields batches of (n, rate) pairs from the individual `first` on."""
    share = samples // threads

    def histogram(first: int) -> np.ndarray:
        return np.sum([_grow_and_count(n, rate, steps) for n, rate in draw(first, share)], axis=0)

    with ThreadPoolExecutor(threads) as pool:
        counts = np.sum(list(pool.map(histogram, range(0, share * threads, share))), axis=0)
    return counts * TOTAL / (share * threads) * growth.BINS / growth.LARGEST_SIZE


def random_individuals(first: int, count: int) -> Iterator[np.ndarray]:
    generator = np.random.default_rng(first)
    for size in _batches(count):
        yield _from_uniform(generator.random((2, size)))


def sobol_individuals(first: int, count: int) -> Iterator[np.ndarray]:
    sequence = qmc.Sobol(2, rng=0)
    if first:
        sequence.fast_forward(first)
    for size in _batches(count):
        yield _from_uniform(np.ascontiguousarray(sequence.random(size).T))


def _batches(count: int) -> list[int]:
    return [min(BATCH, count - done) for done in range(0, count, BATCH)]


def _from_uniform(points: np.ndarray) -> np.ndarray:
    return MEAN + SPREAD * ndtri(BELOW + WITHIN * points)


@numba.njit(nogil=True, fastmath=True)
def _grow_and_count(n: np.ndarray, rate: np.ndarray, steps: int) -> np.ndarray:
    """Classical Runge–Kutta on dn/dt = rate n, in place."""
    dt = growth.UNLIMITED_END / steps
    for _ in range(steps):
        for i in range(n.size):
            k1 = rate[i] * n[i]
            k2 = rate[i] * (n[i] + dt / 2 * k1)
            k3 = rate[i] * (n[i] + dt / 2 * k2)
            k4 = rate[i] * (n[i] + dt * k3)
            n[i] += dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    counts = np.zeros(growth.BINS)
    for size in n:
        if size < growth.LARGEST_SIZE:
            counts[int(size * growth.BINS / growth.LARGEST_SIZE)] += 1
    return counts


ENTRIES = [
    Entry(
        growth.SIZES,
        "Monte Carlo",
        method,
        partial(sizes, draw),
        {"steps": 6},
        threads=(1, 2),
        ladder=SAMPLES,
    )
    for method, draw in {"random": random_individuals, "Sobol": sobol_individuals}.items()
]
