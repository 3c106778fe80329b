"""Exponential growth at rates that all drift with the seasons.

    dn/dt = α n        dα/dt = g(t) = drift cos(ω t)

    u(n, α, t) = E u0(n E, α − G)        E = exp(−(α − G) t − H)        G = ∫ g dt        H = ∫ G dt

A parameter that changes in time is one more moving axis, as in the general formulation of Budko
and Vermolen, "Phase-space analysis of large ODE systems using a low-dimensional conservation law".
"""

import numpy as np

import fvphase as fv


def initial(n: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    return np.exp(-((n - 15) ** 2) / 100 - (alpha - 20) ** 2 / 25)


def exact(n: np.ndarray, alpha: np.ndarray, t: float, drift: float, omega: float) -> np.ndarray:
    # Written with sinc, so that ω may be 0.
    G = drift * t * np.sinc(omega * t / np.pi)
    H = drift * t**2 / 2 * np.sinc(omega * t / (2 * np.pi)) ** 2
    shrink = np.exp(-(alpha - G) * t - H)
    return shrink * initial(n * shrink, alpha - G)


problem = fv.Problem(
    fv.Model(
        velocity={
            "n": lambda n, alpha: alpha * n,
            "alpha": lambda t, drift, omega: drift * np.cos(omega * t),
        },
        integrals={"N": lambda n, u: n * u},
        parameters={"drift": 800, "omega": 80},
    ),
    fv.Grid(
        n=fv.Axis(0, 160, 160, long_name="size n"),
        alpha=fv.Axis(0, 50, 100, long_name="growth rate α"),
    ),
    initial=initial,
    times=np.linspace(0, 0.03, 7),
    exact=exact,
)
