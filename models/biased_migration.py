"""Growing populations whose migrants prefer the habitats where growth is fast.

    dn/dt = (α − β) n + α β R        R = N / A        N = ∫∫ n u        A = ∫∫ α u

    u(n, α, t) = E u0(n E − α β ξ, α)        E = exp(−(α − β) t)        ξ(α, t) = ∫ R E dt

Nothing enters at n = 0, so a small jump travels in from there.

Figure 7 and Algorithm 3 of Budko and Vermolen, "Phase-space analysis of large ODE systems using a
low-dimensional conservation law".
"""

from functools import lru_cache

import numpy as np

import fvphase as fv

N_MAX, ALPHA_MAX = 200, 70


def initial(n: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    return np.exp(-((n - 20) ** 2 + (alpha - 30) ** 2) / 100)


def moved(n: np.ndarray, alpha: np.ndarray, t: float, beta: float, xi: np.ndarray) -> np.ndarray:
    shrink = np.exp(-(alpha - beta) * t)
    start = n * shrink - alpha * beta * xi
    return np.where(start >= 0, shrink * initial(start, alpha), 0)


@lru_cache(maxsize=1024)
def _history(t: float, beta: float) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of a Gauss rule from 0 to t, and R dt at each.

    No grid is involved: the summed size of the populations with one α obeys a linear ODE.
    """
    from scipy.integrate import solve_ivp
    from scipy.special import roots_sh_legendre

    x, weights = roots_sh_legendre(150)
    n, alpha = N_MAX * x[:, None], ALPHA_MAX * x
    counts = N_MAX * ALPHA_MAX * np.outer(weights, weights) * initial(n, alpha)
    appeal = alpha * counts.sum(axis=0)

    def rates(_: float, sizes: np.ndarray) -> np.ndarray:
        return (alpha - beta) * sizes + beta * appeal * sizes.sum() / appeal.sum()

    start = (n * counts).sum(axis=0)
    tolerances = {"rtol": 1e-12, "atol": 1e-15 * start.sum()}
    sizes = solve_ivp(rates, (0, t), start, "DOP853", dense_output=True, **tolerances).sol(t * x)
    return t * x, t * weights * sizes.sum(axis=0) / appeal.sum()


def _xi(alpha: float, t: float, beta: float) -> float:
    times, weights = _history(t, beta)
    return float(weights @ np.exp(-(alpha - beta) * times))


def exact(n: np.ndarray, alpha: np.ndarray, t: float, beta: float) -> np.ndarray:
    return moved(n, alpha, t, beta, np.vectorize(_xi)(alpha, t, beta))


problem = fv.Problem(
    fv.Model(
        velocity={"n": lambda n, alpha, beta, N, A: (alpha - beta) * n + alpha * beta * N / A},
        integrals={"N": lambda n, u: n * u, "A": lambda alpha, u: alpha * u},
        parameters={"beta": 50},
    ),
    fv.Grid(
        n=fv.Axis(0, N_MAX, 800, long_name="size n"),
        alpha=fv.Axis(0, ALPHA_MAX, 35, long_name="growth rate α"),
    ),
    initial=initial,
    times=np.arange(0, 35, 2) / 1000,
    exact=exact,
)
