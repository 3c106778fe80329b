"""Migrants who choose their new habitat at random, which evens out the populations.

    dn/dt = β (n̄ − n)        n̄ = N / P        N = ∫ n u        P = ∫ u

    u(n, t) = exp(β t) u0(n̄ + (n − n̄) exp(β t))

The mean n̄ is constant, and u keeps its shape as it shrinks to a spike there.

Figure 6 of Budko and Vermolen, "Phase-space analysis of large ODE systems using a low-dimensional
conservation law". The paper does not give its two peaks; these have its mean, 5.7.
"""

from functools import cache

import numpy as np

import fvphase as fv

N_MAX = 12


def initial(n: np.ndarray) -> np.ndarray:
    return 0.6 * np.exp(-((n - 4.5) ** 2) / 0.8) + 0.4 * np.exp(-((n - 7.5) ** 2) / 0.8)


@cache
def _mean() -> float:
    n = np.linspace(0, N_MAX, 10_001)
    return np.trapezoid(n * initial(n)) / np.trapezoid(initial(n))


def exact(n: np.ndarray, t: float, beta: float) -> np.ndarray:
    squeeze = np.exp(beta * t)
    return squeeze * initial(_mean() + (n - _mean()) * squeeze)


problem = fv.Problem(
    fv.Model(
        velocity={"n": lambda n, N, P, beta: beta * (N / P - n)},
        integrals={"N": lambda n, u: n * u, "P": lambda u: u},
        parameters={"beta": 1.0},
    ),
    fv.Grid(n=fv.Axis(0, N_MAX, 1200, long_name="size n")),
    initial=initial,
    times=np.linspace(0, 2, 9),
    exact=exact,
)
