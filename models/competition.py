"""Populations that grow until they have used up a shared resource.

    dn/dt = β n c        dc/dt = −γ c N        N = ∫∫ n u

    u(n, β, t) = exp(−β ξ) u0(n exp(−β ξ), β)        ξ = ∫ c dt

Figure 3 and Algorithm 1 of Budko and Vermolen, "Phase-space analysis of large ODE systems using a
low-dimensional conservation law".
"""

from functools import lru_cache

import numpy as np

import fvphase as fv

N_MAX, BETA_MAX = 300, 60


def initial(n: np.ndarray, beta: np.ndarray) -> np.ndarray:
    return np.exp(-((n - 15) ** 2 + (beta - 20) ** 2) / 100)


def grown(n: np.ndarray, beta: np.ndarray, xi: float) -> np.ndarray:
    shrink = np.exp(-beta * xi)
    return shrink * initial(n * shrink, beta)


@lru_cache(maxsize=1024)
def reduced(t: float, gamma: float, c0: float) -> tuple[float, float, float]:
    """(ξ, c, N) with no grid: every size grows by exp(β ξ), which leaves two ODEs."""
    from scipy.integrate import solve_ivp
    from scipy.special import roots_sh_legendre

    x, weights = roots_sh_legendre(150)
    n, beta = N_MAX * x[:, None], BETA_MAX * x
    sizes = N_MAX * BETA_MAX * weights * (weights @ (n * initial(n, beta)))

    def rates(_: float, state: np.ndarray) -> list[float]:
        xi, c = state
        return [c, -gamma * c * (sizes @ np.exp(beta * xi))]

    xi, c = solve_ivp(rates, (0, t), [0, c0], "LSODA", rtol=1e-12, atol=1e-15).y[:, -1]
    return xi, c, sizes @ np.exp(beta * xi)


def exact(n: np.ndarray, beta: np.ndarray, t: float, gamma: float, c0: float) -> np.ndarray:
    xi, _, _ = np.vectorize(reduced)(t, gamma, c0)
    return grown(n, beta, xi)


problem = fv.Problem(
    fv.Model(
        velocity={"n": lambda n, beta, c: beta * n * c},
        integrals={"N": lambda n, u: n * u},
        odes={"c": lambda c, N, gamma: -gamma * c * N},
        parameters={"gamma": 0.005, "c0": 1.0},
    ),
    fv.Grid(
        n=fv.Axis(0, N_MAX, 600, long_name="size n"),
        beta=fv.Axis(0, BETA_MAX, 60, long_name="growth rate β"),
    ),
    initial={"u": initial, "c": lambda c0: c0},
    times=np.linspace(0, 0.0655, 21),
    exact=exact,
)
