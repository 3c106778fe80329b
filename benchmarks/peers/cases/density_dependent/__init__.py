"""The shipped model dn/dt = α δ n u, at four times the time of its first shock.

In s = 2 √n, the variable w = 2 α δ √n u obeys Burgers' equation. The peers solve that, on equal
cells of s, and their error is measured in those cells.
"""

from functools import cache

import numpy as np
from scipy.special import erf

import fvphase as fv

from ...case import Case
from ...tools.cells import centers, edges, gaussian_areas

LARGEST_SIZE, LARGEST_RATE, LINES = 120.0, 60.0, 25
SIZE_PEAK, RATE_PEAK, WIDTH = 20.0, 30.0, 10.0
DELTA, END = 0.1, 0.3
RATES = centers(0, LARGEST_RATE, LINES)
LARGEST_S = 2 * np.sqrt(LARGEST_SIZE)
MODEL = fv.Model(
    velocity={"n": lambda n, alpha, u, delta: alpha * delta * n * u}, parameters={"delta": DELTA}
)


def populations(n: np.ndarray | float, alpha: np.ndarray) -> np.ndarray:
    return np.exp(-((n - SIZE_PEAK) ** 2 + (alpha - RATE_PEAK) ** 2) / WIDTH**2)


def problem(cells: int) -> fv.Problem:
    grid = fv.Grid(alpha=fv.Axis(0, LARGEST_RATE, LINES), n=fv.Axis(0, LARGEST_SIZE, cells))
    return fv.Problem(MODEL, grid, initial=populations, times=[0, END])


@cache
def exact(cells: int) -> np.ndarray:
    return _counts(edges(0, LARGEST_SIZE, cells)) * cells / LARGEST_SIZE


@cache
def counts_in_s(cells: int) -> np.ndarray:
    return _counts(edges(0, LARGEST_S, cells) ** 2 / 4)


def as_burgers(cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The averages of w at the start, and the factor that turns w into a cell's count."""
    areas = gaussian_areas(edges(0, LARGEST_S, cells) ** 2 / 4 - SIZE_PEAK, WIDTH)
    factor = LARGEST_S / cells / (2 * DELTA * RATES[:, None])
    return populations(SIZE_PEAK, RATES[:, None]) * areas / factor, factor


def _counts(sizes: np.ndarray) -> np.ndarray:
    return np.diff([_count_below(sizes, alpha) for alpha in RATES])


def _count_below(sizes: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """By Hopf and Lax: the least count that any characteristic brings to each size."""
    m, tau = np.linspace(0, LARGEST_SIZE, 100_001), alpha * DELTA * END
    u0 = populations(m, alpha)
    reached = m * (1 + tau * u0) ** 2
    at_start = populations(SIZE_PEAK, alpha) * erf((m - SIZE_PEAK) / WIDTH) * WIDTH * np.pi**0.5 / 2
    count = at_start + tau * m * u0**2
    turned = np.flatnonzero(np.diff(reached) < 0)
    if not turned.size:
        return np.interp(sizes, reached, count)
    behind, ahead = slice(turned[0] + 1), slice(turned[-1] + 1, None)
    return np.minimum(
        np.interp(sizes, reached[behind], count[behind], right=np.inf),
        np.interp(sizes, reached[ahead], count[ahead], left=np.inf),
    )


CASE = Case("density_dependent", __name__, 3e-4, exact, problem, "pyclaw", {"defaults": 5}, span=3)
