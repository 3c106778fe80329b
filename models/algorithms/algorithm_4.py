"""Algorithm 4 of Budko and Vermolen, for the model `density_dependent`."""

import warnings
from itertools import pairwise

import numpy as np
import xarray as xr

import fvphase as fv
from fvphase_models import density_dependent
from fvphase_models.algorithms.common import as_result, cells, check
from fvphase_models.density_dependent import first_shock_time, initial


def algorithm_4(
    problem: fv.Problem = density_dependent.problem,
    *,
    dt: float = 0.002,
    tolerance: float = 1e-4,
    max_iterations: int = 200,
) -> xr.Dataset:
    """The paper's Algorithm 4, with `u` at the centres of the cells.

    It solves for u every `dt`, starting from the last answer. At each output, `iterations` counts
    the sweeps and `residual` is the largest change in the last one. Past the first shock the
    iteration can meet its tolerance on a wrong branch, so `valid` is true only where it converged
    before that time, and a warning says when it is not.
    """
    check(problem, dt, 4, density_dependent)
    if not max_iterations > 0:
        raise fv.ModelError(f"max_iterations is {max_iterations}. Give 1 or more.")
    delta = problem.model.parameters["delta"]
    n, alpha, area = cells(problem.grid, "alpha")

    def iterate(u: np.ndarray, t: float) -> tuple[np.ndarray, int, float]:
        tau, iterations, residual = alpha * delta * t, 0, np.inf
        while residual > tolerance and iterations < max_iterations:
            u0 = initial(n * (tau * u - 1) ** 2, alpha)
            previous, u = u, u0 / (tau * u0 + 1)
            iterations, residual = iterations + 1, np.abs(u - previous).max()
        return u, iterations, residual

    elapsed = problem.times - problem.times[0]
    row = (initial(n, alpha), 0, 0.0)
    rows = [row]
    for start, end in pairwise(elapsed):
        for t in np.linspace(start, end, int(np.ceil((end - start) / dt)) + 1)[1:]:
            row = iterate(row[0], t)
        rows.append(row)

    us, iterations, residual = map(np.array, zip(*rows, strict=True))
    shock = first_shock_time(delta)
    valid = (elapsed < shock) & (residual <= tolerance)
    if not valid.all():
        bad = np.argmin(valid)
        cause = f"the first shock forms at t = {problem.times[0] + shock:.6g}"
        cause = cause if elapsed[bad] >= shock else f"its residual is {residual[bad]:.2g}"
        warnings.warn(
            f"Algorithm 4 is not valid at t = {problem.times[bad]:g}: {cause}. "
            "Keep only the times where `valid` is true, or use fv.solve.",
            stacklevel=2,
        )
    N, total = np.sum(n * us * area, axis=(1, 2)), np.sum(us * area, axis=(1, 2))
    report = {"iterations": iterations, "residual": residual, "valid": valid}
    return as_result(problem, "alpha", problem.times, us, N=N, total=total, **report)
