"""Logistic growth towards a common ceiling k, each population at its own rate.

    dn/dt = γ n (k − n)

    u(n, γ, t) = (k² E / D²) u0(k n E / D, γ)        E = exp(−γ k t)        D = n E + k − n

where D > 0, and u = 0 elsewhere. In time u becomes a spike at n = k.

Figure 2 of Budko and Vermolen, "Phase-space analysis of large ODE systems using a low-dimensional
conservation law".
"""

import numpy as np

import fvphase as fv


def initial(n: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    return np.exp(-((n - 15) ** 2 + (gamma - 20) ** 2) / 100)


def exact(n: np.ndarray, gamma: np.ndarray, t: float, k: float) -> np.ndarray:
    decay = np.exp(-gamma * k * t)
    divisor = n * decay + (k - n)
    ratio = k / np.where(divisor > 0, divisor, np.inf)
    return ratio * decay * ratio * initial(n * decay * ratio, gamma)


problem = fv.Problem(
    fv.Model(
        velocity={"n": lambda n, gamma, k: gamma * n * (k - n)},
        integrals={"N": lambda n, u: n * u},
        parameters={"k": 80},
    ),
    fv.Grid(
        n=fv.Axis(0, 90, 720, long_name="size n"),
        gamma=fv.Axis(0, 60, 30, long_name="rate constant γ"),
    ),
    initial=initial,
    times=np.linspace(0, 0.002, 11),
    exact=exact,
)
