"""Logistic growth, each population with its own rate and its own ceiling.

    dn/dt = γ n (k − n)

    u(n, γ, k, t) = (k² E / D²) u0(k n E / D, γ, k)        E = exp(−γ k t)        D = n E + k − n

where D > 0, and u = 0 elsewhere. The formula is from Budko and Vermolen, "Phase-space analysis of
large ODE systems using a low-dimensional conservation law".
"""

import numpy as np

import fvphase as fv


def initial(n: np.ndarray, gamma: np.ndarray, k: np.ndarray) -> np.ndarray:
    return np.exp(-((n - 15) ** 2 + (gamma - 20) ** 2 + (k - 80) ** 2) / 100)


def exact(n: np.ndarray, gamma: np.ndarray, k: np.ndarray, t: float) -> np.ndarray:
    decay = np.exp(-gamma * k * t)
    divisor = n * decay + (k - n)
    ratio = k / np.where(divisor > 0, divisor, np.inf)
    return ratio * decay * ratio * initial(n * decay * ratio, gamma, k)


problem = fv.Problem(
    fv.Model(
        velocity={"n": lambda n, gamma, k: gamma * n * (k - n)},
        integrals={"N": lambda n, u: n * u},
    ),
    fv.Grid(
        n=fv.Axis(0, 110, 330, long_name="size n"),
        gamma=fv.Axis(0, 50, 15, long_name="rate constant γ"),
        k=fv.Axis(50, 110, 10, long_name="ceiling k"),
    ),
    initial=initial,
    times=np.linspace(0, 0.001, 5),
    exact=exact,
)
