"""Two size-structured species that grow on one resource, and of which the quicker dies.

    dn/dt = β n c        dc/dt = −γ c N        N = ∫ n (quick + hardy)

    quick(n, t) = exp(−β ξ − μ t) quick0(n exp(−β ξ))        ξ = ∫ c dt

and likewise for `hardy`, which has β = 1 and μ = 0. This is the competition of Budko and Vermolen,
"Phase-space analysis of large ODE systems using a low-dimensional conservation law", with deaths.
"""

from functools import lru_cache

import numpy as np

import fvphase as fv

START, WIDTH = 20, 5


def initial(n: np.ndarray) -> np.ndarray:
    return np.exp(-(((n - START) / WIDTH) ** 2))


@lru_cache(maxsize=1024)
def reduced(t: float, beta: float, mu: float, gamma: float) -> tuple[float, float]:
    """(ξ, c) with no grid: each species' sizes grow by one factor, which leaves two ODEs."""
    from scipy.integrate import solve_ivp

    def rates(t: float, state: np.ndarray) -> list[float]:
        xi, c = state
        N = START * WIDTH * np.sqrt(np.pi) * (np.exp(beta * xi - mu * t) + np.exp(xi))
        return [c, -gamma * c * N]

    xi, c = solve_ivp(rates, (0, t), [0, 1], "LSODA", rtol=1e-12, atol=1e-15).y[:, -1]
    return xi, c


def exact_quick(n: np.ndarray, t: float, beta: float, mu: float, gamma: float) -> np.ndarray:
    shrink = np.exp(-beta * np.vectorize(reduced)(t, beta, mu, gamma)[0])
    return shrink * np.exp(-mu * t) * initial(n * shrink)


def exact_hardy(n: np.ndarray, t: float, beta: float, mu: float, gamma: float) -> np.ndarray:
    shrink = np.exp(-np.vectorize(reduced)(t, beta, mu, gamma)[0])
    return shrink * initial(n * shrink)


problem = fv.Problem(
    fv.Model(
        densities=["quick", "hardy"],
        velocity={"n": {"quick": lambda n, c, beta: beta * n * c, "hardy": lambda n, c: n * c}},
        source={"quick": lambda u, mu: -mu * u},
        integrals={"N": lambda n, quick, hardy: n * (quick + hardy)},
        odes={"c": lambda c, N, gamma: -gamma * c * N},
        parameters={"beta": 2.0, "mu": 0.5, "gamma": 0.003},
    ),
    fv.Grid(n=fv.Axis(0, 200, 800, long_name="size n")),
    initial={"quick": initial, "hardy": initial, "c": 1.0},
    times=np.linspace(0, 3, 31),
    exact={"quick": exact_quick, "hardy": exact_hardy},
)
