"""Algorithm 1 of Budko and Vermolen, for the model `competition`."""

import numpy as np
import xarray as xr

import fvphase as fv
from fvphase_models import competition
from fvphase_models.algorithms.common import as_result, cells, check
from fvphase_models.competition import grown, initial


def algorithm_1(problem: fv.Problem = competition.problem, *, dt: float = 1e-4) -> xr.Dataset:
    """The paper's Algorithm 1, first order in `dt`, with `u` at the centres of the cells.

    It ends at the last time: the paper's condition, c ≥ 0, holds for ever.
    """
    check(problem, dt, 1, competition)
    gamma, c0 = problem.model.parameters["gamma"], problem.model.parameters["c0"]
    n, beta, area = cells(problem.grid, "beta")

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
    total = np.sum(us * area, axis=(1, 2))
    return as_result(problem, "beta", problem.times, us, N=Ns, c=cs, total=total)
