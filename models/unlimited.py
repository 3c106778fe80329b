"""Exponential growth, each population at its own rate.

    dn/dt = α n

    u(n, α, t) = exp(−α t) u0(n exp(−α t), α)

Figure 1 of Budko and Vermolen, "Phase-space analysis of large ODE systems using a low-dimensional
conservation law".
"""

import numpy as np

import fvphase as fv


def initial(n: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    return np.exp(-((n - 15) ** 2 + (alpha - 20) ** 2) / 100)


def exact(n: np.ndarray, alpha: np.ndarray, t: float) -> np.ndarray:
    shrink = np.exp(-alpha * t)
    return shrink * initial(n * shrink, alpha)


problem = fv.Problem(
    fv.Model(velocity={"n": lambda n, alpha: alpha * n}, integrals={"N": lambda n, u: n * u}),
    fv.Grid(
        n=fv.Axis(0, 240, 480, long_name="size n"),
        alpha=fv.Axis(0, 60, 60, long_name="growth rate α"),
    ),
    initial=initial,
    times=np.linspace(0, 0.03, 11),
    exact=exact,
)
