"""Species with different needs for a renewed resource, which reach no equilibrium.

    dm/dt = β m (c − κ)        dc/dt = α − c M        M = ∫∫∫ m u

    u(m, β, κ, t) = exp(−β ξ) u0(m exp(−β ξ), β, κ)        ξ = ∫ c dt − κ t

No level of c equals every κ, so the species that need least keep displacing the rest.

The model is from Budko and Vermolen, "Phase-space analysis of large ODE systems using a
low-dimensional conservation law".
"""

from functools import lru_cache

import numpy as np

import fvphase as fv

M_MIN, M_MAX, BETA_MAX, KAPPA_MIN, KAPPA_MAX = 0.01, 20_000, 20, 0.5, 1.3


def initial(m: np.ndarray, beta: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    sizes = 2.5 * np.exp(-2 * np.log(m / 15) ** 2) / m
    return sizes * np.exp(-((beta - 10) ** 2) / 9 - (kappa - 0.9) ** 2 / 0.01)


@lru_cache(maxsize=1)
def _species() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes (β, κ) of a Gauss rule, and the part of M that each starts with."""
    from scipy.special import roots_sh_legendre

    x, weights = roots_sh_legendre(40)
    beta, kappa = np.meshgrid(BETA_MAX * x, KAPPA_MIN + (KAPPA_MAX - KAPPA_MIN) * x)
    area = BETA_MAX * (KAPPA_MAX - KAPPA_MIN) * np.outer(weights, weights)
    m = np.geomspace(M_MIN, M_MAX, 1001)[:, None, None]
    return beta, kappa, area * np.trapezoid(m**2 * initial(m, beta, kappa), np.log(m), axis=0)


@lru_cache(maxsize=1024)
def reduced(t: float, alpha: float, c0: float) -> tuple[float, float, float]:
    """(∫ c dt, c, M) with no grid: every size grows by exp(β ξ), which leaves two ODEs."""
    from scipy.integrate import solve_ivp

    beta, kappa, sizes = _species()

    def total_size(time: float, fed: float) -> float:
        return np.sum(sizes * np.exp(beta * (fed - kappa * time)))

    def rates(time: float, state: np.ndarray) -> list[float]:
        fed, c = state
        return [c, alpha - c * total_size(time, fed)]

    fed, c = solve_ivp(rates, (0, t), [0, c0], "LSODA", rtol=1e-12, atol=1e-15).y[:, -1]
    return fed, c, total_size(t, fed)


def exact(
    m: np.ndarray, beta: np.ndarray, kappa: np.ndarray, t: float, alpha: float, c0: float
) -> np.ndarray:
    fed, _, _ = np.vectorize(reduced)(t, alpha, c0)
    shrink = np.exp(-beta * (fed - kappa * t))
    return shrink * initial(m * shrink, beta, kappa)


problem = fv.Problem(
    fv.Model(
        velocity={"m": lambda m, beta, kappa, c: beta * m * (c - kappa)},
        integrals={"M": lambda m, u: m * u},
        odes={"c": lambda c, M, alpha: alpha - c * M},
        parameters={"alpha": 45, "c0": 1.0},
    ),
    fv.Grid(
        m=fv.Axis.geometric(M_MIN, M_MAX, 320, long_name="weighted size m"),
        beta=fv.Axis(0, BETA_MAX, 12, long_name="reaction rate β"),
        kappa=fv.Axis(KAPPA_MIN, KAPPA_MAX, 16, long_name="need κ"),
    ),
    initial={"u": initial, "c": lambda c0: c0},
    times=np.linspace(0, 1, 21),
    exact=exact,
)
