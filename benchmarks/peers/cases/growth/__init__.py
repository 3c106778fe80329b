"""Populations that each grow at their own rate.

unlimited       dn/dt = rate n
competition     dn/dt = rate n c        dc/dt = −γ c N        N = ∫∫ n u
sizes           `unlimited`, integrated over the rates and into a few bins
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import erf

import fvphase as fv

from ...case import CELLS, Case, last_density
from ...tools.cells import centers, edges, gaussian_areas

LARGEST_SIZE, LARGEST_RATE, LINES = 240.0, 60.0, 64
SIZE_PEAK, RATE_PEAK, WIDTH = 15.0, 20.0, 10.0
GAMMA = 0.005
UNLIMITED_END, COMPETITION_END = 0.03, 0.0655
BINS = 32
RATES = centers(0, LARGEST_RATE, LINES)

UNLIMITED_MODEL = fv.Model(velocity={"n": lambda n, rate: rate * n}, boundary={"n": "open"})
COMPETITION_MODEL = fv.Model(
    velocity={"n": lambda n, rate, c: rate * n * c},
    integrals={"N": lambda n, u: n * u},
    odes={"c": lambda c, N, gamma: -gamma * c * N},
    parameters={"gamma": GAMMA},
    boundary={"n": "open"},
)


def populations(n: np.ndarray | float, rate: np.ndarray) -> np.ndarray:
    return np.exp(-((n - SIZE_PEAK) ** 2 + (rate - RATE_PEAK) ** 2) / WIDTH**2)


def unlimited_problem(cells: int) -> fv.Problem:
    return fv.Problem(UNLIMITED_MODEL, _grid(cells), initial=populations, times=[0, UNLIMITED_END])


def competition_problem(cells: int) -> fv.Problem:
    start = {"u": populations, "c": 1.0}
    return fv.Problem(COMPETITION_MODEL, _grid(cells), initial=start, times=[0, COMPETITION_END])


def _grid(cells: int) -> fv.Grid:
    return fv.Grid(rate=fv.Axis(0, LARGEST_RATE, LINES), n=fv.Axis(0, LARGEST_SIZE, cells))


def grown(cells: int, duration: float, rates: np.ndarray = RATES) -> np.ndarray:
    """Averages on (rate, n) once every population has grown by the factor exp(rate × duration)."""
    shrink = np.exp(-rates[:, None] * duration)
    counts = gaussian_areas(edges(0, LARGEST_SIZE, cells) * shrink - SIZE_PEAK, WIDTH)
    return populations(SIZE_PEAK, rates[:, None]) * counts * cells / LARGEST_SIZE


def grown_at_centers(cells: int, duration: float) -> np.ndarray:
    shrink = np.exp(-RATES[:, None] * duration)
    return populations(centers(0, LARGEST_SIZE, cells) * shrink, RATES[:, None]) * shrink


def unlimited(cells: int) -> np.ndarray:
    return grown(cells, UNLIMITED_END)


def unlimited_at_centers(cells: int) -> np.ndarray:
    return grown_at_centers(cells, UNLIMITED_END)


def competition(cells: int) -> np.ndarray:
    return grown(cells, _resource_integral())


def competition_at_centers(cells: int) -> np.ndarray:
    return grown_at_centers(cells, _resource_integral())


@cache
def _resource_integral() -> float:
    """∫ c dt from the reduced ODEs. N sums over the solvers' own rates, so errors have no floor."""
    z = SIZE_PEAK / WIDTH
    first_moment = WIDTH**2 / 2 * (np.exp(-(z**2)) + z * np.sqrt(np.pi) * (1 + erf(z)))
    biomass = first_moment * populations(SIZE_PEAK, RATES) * LARGEST_RATE / LINES

    def slopes(_t: float, state: np.ndarray) -> tuple[float, float]:
        integral, c = state
        return c, -GAMMA * c * (biomass @ np.exp(RATES * integral))

    solution = solve_ivp(slopes, (0, COMPETITION_END), [0, 1], "DOP853", rtol=1e-12, atol=1e-15)
    return solution.y[0, -1]


@cache  # also because BLAS threads go on spinning after it, and would slow the next timed run
def _size_distribution() -> np.ndarray:
    """Averages over the bins, with the rate continuous."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    half = LARGEST_RATE / 2
    return half * weights @ grown(BINS, UNLIMITED_END, half * (nodes + 1))


def _binned(result: Any) -> np.ndarray:
    return last_density(result).reshape(LINES, BINS, -1).mean(axis=(0, 2)) * LARGEST_RATE


UNLIMITED = Case(
    "unlimited",
    __name__,
    1e-4,
    unlimited,
    unlimited_problem,
    "pyclaw",
    {"defaults": 10, "auto": 75},
)
COMPETITION = Case(
    "competition",
    __name__,
    1e-4,
    competition,
    competition_problem,
    "pyclaw",
    {"defaults": 10, "auto": 30},
)
UNLIMITED_FINE = Case(
    "unlimited_fine",
    __name__,
    1e-6,
    unlimited,
    unlimited_problem,
    "pyclaw",
    {"auto": 400},
    settings={"auto": {"scheme": "auto", "rtol": 1e-7}},
)
SIZES = Case(
    "sizes",
    __name__,
    1e-4,
    lambda _: _size_distribution(),
    unlimited_problem,
    "monte_carlo",
    state=_binned,
    ladder=[cells for cells in CELLS if cells % BINS == 0],
)
