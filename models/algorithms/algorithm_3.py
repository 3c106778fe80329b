"""Algorithm 3 of Budko and Vermolen, for the model `biased_migration`."""

import numpy as np
import xarray as xr

import fvphase as fv
from fvphase_models import biased_migration
from fvphase_models.algorithms.common import as_result, cells, check
from fvphase_models.biased_migration import initial, moved


def algorithm_3(problem: fv.Problem = biased_migration.problem, *, dt: float = 1e-4) -> xr.Dataset:
    """The paper's Algorithm 3, first order in `dt`, with `u` at the centres of the cells."""
    check(problem, dt, 3, biased_migration)
    beta = problem.model.parameters["beta"]
    n, alpha, area = cells(problem.grid, "alpha")

    t, xi, u = 0.0, np.zeros_like(alpha), initial(n, alpha)
    N, A = np.sum(n * u * area), np.sum(alpha * u * area)
    rows = [(u, N, A)]
    for span in np.diff(problem.times):
        steps = int(np.ceil(span / dt))
        for _ in range(steps):
            xi += N / A * np.exp(-(alpha - beta) * t) * span / steps
            t += span / steps
            u = moved(n, alpha, t, beta, xi)
            N = np.sum(n * u * area)
        rows.append((u, N, A))

    us, Ns, As = map(np.array, zip(*rows, strict=True))
    total = np.sum(us * area, axis=(1, 2))
    return as_result(problem, "alpha", problem.times, us, N=Ns, A=As, total=total)
