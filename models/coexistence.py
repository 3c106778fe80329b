"""Species that share a renewed resource and settle into an equilibrium.

    dn/dt = β n (c − κ)        dc/dt = α − γ c N        N = ∫∫ n u

    u(n, β, t) = exp(−β ξ) u0(n exp(−β ξ), β)        ξ = ∫ (c − κ) dt

At the equilibrium c = κ and N = α / (γ κ), but u depends on the start.

Figures 4 and 5, Theorem 1 and Algorithm 2 of Budko and Vermolen, "Phase-space analysis of large
ODE systems using a low-dimensional conservation law".
"""

from functools import lru_cache

import numpy as np

import fvphase as fv

N_MAX, BETA_MAX = 200, 60


def initial(n: np.ndarray, beta: np.ndarray, n_center: float) -> np.ndarray:
    return np.exp(-((n - n_center) ** 2 + (beta - 20) ** 2) / 100)


def grown(n: np.ndarray, beta: np.ndarray, xi: float, n_center: float) -> np.ndarray:
    shrink = np.exp(-beta * xi)
    return shrink * initial(n * shrink, beta, n_center)


@lru_cache(maxsize=1024)
def reduced(
    t: float, alpha: float, gamma: float, kappa: float, c0: float, n_center: float
) -> tuple[float, float, float]:
    """(ξ, c, N) with no grid: every size grows by exp(β ξ), which leaves two ODEs."""
    from scipy.integrate import solve_ivp
    from scipy.special import roots_sh_legendre

    x, weights = roots_sh_legendre(150)
    n, beta = N_MAX * x[:, None], BETA_MAX * x
    sizes = N_MAX * BETA_MAX * weights * (weights @ (n * initial(n, beta, n_center)))

    def rates(_: float, state: np.ndarray) -> list[float]:
        xi, c = state
        return [c - kappa, alpha - gamma * c * (sizes @ np.exp(beta * xi))]

    xi, c = solve_ivp(rates, (0, t), [0, c0], "LSODA", rtol=1e-12, atol=1e-15).y[:, -1]
    return xi, c, sizes @ np.exp(beta * xi)


def exact(
    n: np.ndarray,
    beta: np.ndarray,
    t: float,
    alpha: float,
    gamma: float,
    kappa: float,
    c0: float,
    n_center: float,
) -> np.ndarray:
    xi, _, _ = np.vectorize(reduced)(t, alpha, gamma, kappa, c0, n_center)
    return grown(n, beta, xi, n_center)


problem = fv.Problem(
    fv.Model(
        velocity={"n": lambda n, beta, c, kappa: beta * n * (c - kappa)},
        integrals={"N": lambda n, u: n * u},
        odes={"c": lambda c, N, alpha, gamma: alpha - gamma * c * N},
        parameters={"alpha": 20, "gamma": 0.01, "kappa": 0.9, "c0": 1.0, "n_center": 15},
    ),
    fv.Grid(
        # Finer towards 0, where the species that decline crowd together.
        n=fv.Axis.from_edges(
            N_MAX * np.sinh(np.linspace(0, 4, 321)) / np.sinh(4), long_name="size n"
        ),
        beta=fv.Axis(0, BETA_MAX, 120, long_name="reaction rate β"),
    ),
    initial={"u": initial, "c": lambda c0: c0},
    times=np.linspace(0, 0.84, 43),
    exact=exact,
)
