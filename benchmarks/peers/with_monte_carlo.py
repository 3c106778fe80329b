"""The size distribution from individuals: draw them, integrate their ODEs, and count them."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from . import cases
from .measure import Entry

BATCH = 2**14  # individuals at once, which stay in the cache
SAMPLES = [4**power for power in range(6, 14)]

# The initial state is a normal distribution in (n, rate), cut off at the ends of the axes.
MEAN = np.array([[cases.SIZE_PEAK], [cases.RATE_PEAK]])
SPREAD = cases.WIDTH / np.sqrt(2)
BELOW = ndtr(-MEAN / SPREAD)
WITHIN = ndtr((np.array([[cases.LARGEST_SIZE], [cases.LARGEST_RATE]]) - MEAN) / SPREAD) - BELOW
TOTAL = np.pi * cases.WIDTH**2 * WITHIN.prod()


def sizes(draw, samples, steps, threads):
    """`draw(first, count)` yields batches of (n, rate) pairs from the individual `first` on."""
    share = samples // threads

    def histogram(first):
        return sum(_grow_and_count(n, rate, steps) for n, rate in draw(first, share))

    with ThreadPoolExecutor(threads) as pool:
        counts = sum(pool.map(histogram, range(0, share * threads, share)))
    return counts * TOTAL / (share * threads) * cases.BINS / cases.LARGEST_SIZE


def random_individuals(first, count):
    generator = np.random.default_rng(first)
    for size in _batches(count):
        yield _from_uniform(generator.random((2, size)))


def sobol_individuals(first, count):
    sequence = qmc.Sobol(2, rng=0)
    if first:
        sequence.fast_forward(first)
    for size in _batches(count):
        yield _from_uniform(np.ascontiguousarray(sequence.random(size).T))


def _batches(count):
    return [min(BATCH, count - done) for done in range(0, count, BATCH)]


def _from_uniform(points):
    return MEAN + SPREAD * ndtri(BELOW + WITHIN * points)


@numba.njit(nogil=True, fastmath=True)
def _grow_and_count(n, rate, steps):
    """Classical Runge–Kutta on dn/dt = rate n, in place."""
    dt = cases.UNLIMITED_END / steps
    for _ in range(steps):
        for i in range(n.size):
            k1 = rate[i] * n[i]
            k2 = rate[i] * (n[i] + dt / 2 * k1)
            k3 = rate[i] * (n[i] + dt / 2 * k2)
            k4 = rate[i] * (n[i] + dt * k3)
            n[i] += dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    counts = np.zeros(cases.BINS)
    for size in n:
        if size < cases.LARGEST_SIZE:
            counts[int(size * cases.BINS / cases.LARGEST_SIZE)] += 1
    return counts


ENTRIES = [
    Entry(
        "sizes",
        "Monte Carlo",
        method,
        partial(sizes, draw),
        {"steps": 6},
        threads=(1, 2),
        ladder=SAMPLES,
    )
    for method, draw in {"random": random_individuals, "Sobol": sobol_individuals}.items()
]
