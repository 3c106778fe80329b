"""Algorithm 2 of Budko and Vermolen, for the model `coexistence`."""

from itertools import pairwise

import numpy as np
import xarray as xr

import fvphase as fv
from fvphase_models import coexistence
from fvphase_models.algorithms.common import as_result, cells, check
from fvphase_models.coexistence import grown, initial


def algorithm_2(
    problem: fv.Problem = coexistence.problem, *, dt: float = 1e-3, tolerance: float = 1e-6
) -> xr.Dataset:
    """The paper's Algorithm 2, first order in `dt`, with `u` at the centres of the cells.

    It ends at the last time, or once c and N are both within the relative `tolerance` of the
    equilibrium. Its own equilibrium has N too large by about α dt / (2 κ) of its value.
    """
    check(problem, dt, 2, coexistence)
    alpha, gamma, kappa, c0, n_center = (
        problem.model.parameters[name] for name in ("alpha", "gamma", "kappa", "c0", "n_center")
    )
    n, beta, area = cells(problem.grid, "beta")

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
    total = np.sum(us * area, axis=(1, 2))
    return as_result(problem, "beta", times, us, N=Ns, c=cs, total=total)
