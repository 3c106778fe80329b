"""Populations that grow until they have used up a shared resource.

    dn/dt = β n c        dc/dt = −γ c N        N = ∫∫ n u

    u(n, β, t) = exp(−β ξ) u0(n exp(−β ξ), β)        ξ = ∫ c dt

Figure 3 and Algorithm 1 of Budko and Vermolen, "Phase-space analysis of large ODE systems using a
low-dimensional conservation law".
"""

from functools import lru_cache

import numpy as np
import xarray as xr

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


def algorithm_1(problem: fv.Problem = problem, *, dt: float = 1e-4) -> xr.Dataset:
    """The paper's Algorithm 1, first order in `dt`, with `u` at the centres of the cells.

    It ends at the last time: the paper's condition, c ≥ 0, holds for ever.
    """
    if problem.exact is not exact:
        raise fv.ModelError("Algorithm 1 needs this file's model and initial state.")
    if not dt > 0:
        raise fv.ModelError(f"dt is {dt}. Give a positive step.")
    gamma, c0 = problem.model.parameters["gamma"], problem.model.parameters["c0"]
    n, beta = problem.grid["n"].centers[:, None], problem.grid["beta"].centers
    area = np.outer(problem.grid["n"].widths, problem.grid["beta"].widths)

    xi, c, N_tilde, u = 0.0, c0, 0.0, initial(n, beta)
    rows = [(u, np.sum(n * u * area), c)]
    for span in np.diff(problem.times):
        steps = int(np.ceil(span / dt))
        for _ in range(steps):
            xi += c * span / steps
            u = grown(n, beta, xi)
            N = np.sum(n * u * area)
            N_tilde += N * span / steps
            c = c0 * np.exp(-gamma * N_tilde)
        rows.append((u, N, c))

    us, Ns, cs = map(np.array, zip(*rows, strict=True))
    return _dataset(problem, problem.times, us, N=Ns, c=cs, total=np.sum(us * area, axis=(1, 2)))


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
