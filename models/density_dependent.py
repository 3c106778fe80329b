"""Growth in proportion to the local density, which forms a shock.

    dn/dt = α δ n u

A characteristic that starts at m is at n = m (1 + τ u0(m))², where τ = α δ t, and carries
u = u0(m) / (1 + τ u0(m)). Where several arrive, the entropy solution takes the one that gives the
minimum in the Hopf–Lax formula for the count below n:

    U(n, t) = min over m of U0(m) + (√n − √m)² / τ

Figure 8 and Algorithm 4 of Budko and Vermolen, "Phase-space analysis of large ODE systems using a
low-dimensional conservation law". The paper stops before the shock.
"""

from functools import lru_cache

import numpy as np

import fvphase as fv

N_MAX, ALPHA_MAX = 120, 60


def initial(n: np.ndarray, alpha: np.ndarray | float) -> np.ndarray:
    return np.exp(-((n - 20) ** 2 + (alpha - 30) ** 2) / 100)


def first_shock_time(delta: float) -> float:
    """When characteristics first cross: 1 / max(−α δ (u0 + 2 n ∂u0/∂n))."""
    from scipy.optimize import brute

    def spreading(point: np.ndarray) -> np.ndarray:
        n, alpha = point
        return alpha * (initial(n, alpha) + 2 * n * _slope(n, alpha))

    rate = -delta * spreading(brute(spreading, [(0, N_MAX), (0, ALPHA_MAX)], Ns=40))
    return float(1 / rate) if rate > 0 else np.inf


def _slope(n: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    step = 1e-6 * N_MAX
    return (initial(n + step, alpha) - initial(n - step, alpha)) / (2 * step)


@lru_cache(maxsize=16384)
def _fold(alpha: float, tau: float) -> tuple[float, float, float]:
    """The shock's position, and the range of starts m over which characteristics have turned."""
    from scipy.integrate import cumulative_simpson

    m = np.linspace(0, N_MAX, 30001)
    u0 = initial(m, alpha)
    n = m * (1 + tau * u0) ** 2
    turned = np.flatnonzero(np.diff(n) < 0)
    if not turned.size:
        return np.inf, np.inf, np.inf
    first, last = turned[0], turned[-1] + 1
    count = cumulative_simpson(u0, x=m, initial=0) + tau * m * u0**2
    # The shock stands where the branches behind and ahead of it give the same count.
    overlap = np.linspace(n[last], n[first], 30001)
    behind = np.interp(overlap, n[: first + 1], count[: first + 1])
    ahead = np.interp(overlap, n[last:], count[last:])
    return np.interp(0, behind - ahead, overlap), m[first], m[last]


def shock_position(alpha: float, t: float, delta: float) -> float:
    """The size at which the populations with this α have their shock, or infinity."""
    return float(_fold(alpha, alpha * delta * t)[0])


def exact(n: np.ndarray, alpha: np.ndarray, t: float, delta: float) -> np.ndarray:
    tau = alpha * delta * t
    if np.any(tau < 0):
        raise fv.ModelError(f"delta is {delta}, but the exact solution needs α δ t of 0 or more.")
    shock, first, last = np.vectorize(_fold)(alpha, tau)
    lower = np.where(n < shock, 0, last)
    width = np.where(n < shock, np.minimum(n, first), n) - lower
    for _ in range(48):  # bisect for the start, on the branch that holds on this side of the shock
        width = width / 2
        m = lower + width
        u0 = initial(m, alpha)
        lower = np.where(m * (1 + tau * u0) ** 2 < n, m, lower)
    return u0 / (1 + tau * u0)


problem = fv.Problem(
    fv.Model(
        velocity={"n": lambda n, alpha, u, delta: alpha * delta * n * u},
        integrals={"N": lambda n, u: n * u},
        parameters={"delta": 0.1},
    ),
    fv.Grid(
        n=fv.Axis(0, N_MAX, 1200, long_name="size n"),
        # An odd number of cells puts a centre on the peak, α = 30.
        alpha=fv.Axis(0, ALPHA_MAX, 25, long_name="growth rate α"),
    ),
    initial=initial,
    times=[0, 0.03, 0.054, 0.09, 0.1, 0.15, 0.2, 0.25, 0.3],
    exact=exact,
)
