"""The benchmark's problems and their exact solutions, which owe nothing to any of the solvers.

Each solution is given as cell averages and as values at the cells' centres, so that a solver is
measured against the quantity that it represents.
"""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize.elementwise import find_root
from scipy.special import erf

# unlimited: dn/dt = rate n.  competition: dn/dt = rate n c and dc/dt = −γ c N, with N = ∫∫ n u.
LARGEST_SIZE, LARGEST_RATE, LINES = 240.0, 60.0, 64
SIZE_PEAK, RATE_PEAK, WIDTH = 15.0, 20.0, 10.0
GAMMA = 0.005
UNLIMITED_END, COMPETITION_END = 0.03, 0.0655
BINS = 32  # of the size distribution, which is `unlimited` integrated over the rates

# burgers: flux u² / 2 on the periodic unit interval, from sin 2πx + 1/2. A shock forms at t = 0.16.
BURGERS_END = 0.5

# rotation: a Gaussian goes once around the centre of [−1, 1]², in unit time.
HUMP_X, HUMP_WIDTH = 0.5, 0.14


def edges(lower, upper, cells):
    return np.linspace(lower, upper, cells + 1)


def centers(lower, upper, cells):
    return lower + (np.arange(cells) + 0.5) * (upper - lower) / cells


RATES = centers(0, LARGEST_RATE, LINES)


def populations(n, rate):
    return np.exp(-((n - SIZE_PEAK) ** 2 + (rate - RATE_PEAK) ** 2) / WIDTH**2)


def wave(x):
    return np.sin(2 * np.pi * x) + 0.5


def hump(x, y):
    return np.exp(-((x - HUMP_X) ** 2 + y**2) / HUMP_WIDTH**2)


def unlimited(cells, pointwise):
    return grown(cells, pointwise, UNLIMITED_END)


def competition(cells, pointwise):
    return grown(cells, pointwise, _resource_integral())


def grown(cells, pointwise, duration, rates=RATES):
    """u on (rate, n) once every population has grown by the factor exp(rate × duration)."""
    rates = rates[:, None]
    shrink = np.exp(-rates * duration)
    if pointwise:
        return populations(centers(0, LARGEST_SIZE, cells) * shrink, rates) * shrink
    counts = _gaussian_areas(edges(0, LARGEST_SIZE, cells) * shrink - SIZE_PEAK, WIDTH)
    return populations(SIZE_PEAK, rates) * counts * cells / LARGEST_SIZE


def size_distribution(_resolution, _pointwise):
    """Averages over BINS bins, whatever the solver's resolution, with the rate continuous."""
    return _size_distribution()


@cache  # also because BLAS threads go on spinning after it, and would slow the next timed run
def _size_distribution():
    nodes, weights = np.polynomial.legendre.leggauss(200)
    half = LARGEST_RATE / 2
    return half * weights @ grown(BINS, False, UNLIMITED_END, half * (nodes + 1))


def burgers(cells, pointwise, t=BURGERS_END):
    """By characteristics. Seen from a frame that moves at 1/2, u − 1/2 is odd about the shock."""
    x = centers(0, 1, cells) if pointwise else edges(0, 1, cells)
    y = (x - t / 2 + 0.5) % 1 - 0.5
    # Characteristics from beyond the fold have all run into the shock.
    fold = np.arccos(-1 / max(2 * np.pi * t, 1)) / (2 * np.pi)
    foot = find_root(
        lambda foot, y: foot + t * np.sin(2 * np.pi * foot) - y, (-fold, fold + 1e-12), args=(y,)
    ).x
    speed = np.sin(2 * np.pi * foot)
    if pointwise:
        return speed + 0.5
    return np.diff(t * speed**2 / 2 - np.cos(2 * np.pi * foot) / (2 * np.pi)) * cells + 0.5


def rotation(cells, pointwise):
    """u on (x, y), at the start and at the end alike."""
    if pointwise:
        x = centers(-1, 1, cells)
        return hump(x[:, None], x)
    x = edges(-1, 1, cells)
    along_x, along_y = _gaussian_areas(x - HUMP_X, HUMP_WIDTH), _gaussian_areas(x, HUMP_WIDTH)
    return np.outer(along_x, along_y) * (cells / 2) ** 2


def _gaussian_areas(limits, width):
    return np.diff(erf(limits / width)) * width * np.sqrt(np.pi) / 2


@cache
def _resource_integral():
    """∫ c dt from the reduced ODEs. N sums over the solvers' own rates, so errors have no floor."""
    z = SIZE_PEAK / WIDTH
    first_moment = WIDTH**2 / 2 * (np.exp(-(z**2)) + z * np.sqrt(np.pi) * (1 + erf(z)))
    biomass = first_moment * populations(SIZE_PEAK, RATES) * LARGEST_RATE / LINES

    def slopes(_t, state):
        integral, c = state
        return c, -GAMMA * c * (biomass @ np.exp(RATES * integral))

    return solve_ivp(slopes, (0, COMPETITION_END), [0, 1], "DOP853", rtol=1e-12, atol=1e-15).y[
        0, -1
    ]


# name: (exact solution, the relative L1 error to reach)
CASES = {
    "unlimited": (unlimited, 1e-4),
    "competition": (competition, 1e-4),
    "burgers": (burgers, 1e-4),
    "rotation": (rotation, 1e-3),
    "sizes": (size_distribution, 1e-4),
}
