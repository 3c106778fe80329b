"""Species that share a renewed resource and settle into an equilibrium.

    dn/dt = β n (c − κ)        dc/dt = α − γ c N        N = ∫∫ n u

    u(n, β, t) = exp(−β ξ) u0(n exp(−β ξ), β)        ξ = ∫ (c − κ) dt

At the equilibrium c = κ and N = α / (γ κ), but u depends on the start.

Figures 4 and 5, Theorem 1 and Algorithm 2 of Budko and Vermolen, "Phase-space analysis of large
ODE systems using a low-dimensional conservation law".
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
import xarray as xr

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


def algorithm_2(
    problem: fv.Problem = problem, *, dt: float = 1e-3, tolerance: float = 1e-6
) -> xr.Dataset:
    """The paper's Algorithm 2, first order in `dt`, with `u` at the centres of the cells.

    It ends at the last time, or once c and N are both within the relative `tolerance` of the
    equilibrium. Its own equilibrium has N too large by about α dt / (2 κ) of its value.
    """
    if problem.exact is not exact:
        raise fv.ModelError("Algorithm 2 needs this file's model and initial state.")
    if not dt > 0:
        raise fv.ModelError(f"dt is {dt}. Give a positive step.")
    alpha, gamma, kappa, c0, n_center = (
        problem.model.parameters[name] for name in ("alpha", "gamma", "kappa", "c0", "n_center")
    )
    n, beta = problem.grid["n"].centers[:, None], problem.grid["beta"].centers
    area = np.outer(problem.grid["n"].widths, problem.grid["beta"].widths)

    # `supplied` is the paper's R exp(−γ Ñ), since R alone overflows.
    xi, c, N_tilde, supplied = 0.0, c0, 0.0, 0.0
    u = initial(n, beta, n_center)
    N = np.sum(n * u * area)
    rows = [(problem.times[0], u, N, c)]
    for start, end in pairwise(problem.times):
        ticks, step = np.linspace(start, end, int(np.ceil((end - start) / dt)) + 1, retstep=True)
        for t in ticks[1:]:  # noqa: B007
            xi += step * (c - kappa)
            u = grown(n, beta, xi, n_center)
            N = np.sum(n * u * area)
            N_tilde += step * N
            supplied = supplied * np.exp(-gamma * step * N) + step
            c = c0 * np.exp(-gamma * N_tilde) + alpha * supplied
            settled = abs(c - kappa) < tolerance * kappa
            settled &= abs(gamma * kappa * N - alpha) < tolerance * alpha
            if settled:
                break
        rows.append((t, u, N, c))
        if settled:
            break

    times, us, Ns, cs = map(np.array, zip(*rows, strict=True))
    return _dataset(problem, times, us, N=Ns, c=cs, total=np.sum(us * area, axis=(1, 2)))


def _dataset(
    problem: fv.Problem, times: np.ndarray, u: np.ndarray, **curves: np.ndarray
) -> xr.Dataset:
    """Laid out like a result of `fv.solve`."""
    result = xr.Dataset({"u": (("t", "n", "beta"), u)}, {"t": times})
    result.update({name: ("t", values) for name, values in curves.items()})
    for name, axis in problem.grid.items():
        result.coords[name] = name, axis.centers, {"long_name": axis.long_name or name}
        result.coords[f"{name}_width"] = name, axis.widths
        result.coords[f"{name}_bounds"] = (name, "bounds"), np.c_[axis.edges[:-1], axis.edges[1:]]
    result.attrs = {f"parameter_{name}": value for name, value in problem.model.parameters.items()}
    return result.transpose("t", *problem.grid, ...)
