"""Solvers with a fault put in on purpose. Each wraps `solve`, and knows nothing of the engine."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import fvphase as fv

Solver = Callable[..., xr.Dataset]


def hasty(problem: fv.Problem, **options: Any) -> xr.Dataset:
    """Every rate is 1% too high."""
    result = fv.solve(problem.replace(times=1.01 * problem.times), **options)
    return result.assign_coords(t=problem.times)


def leaky(problem: fv.Problem, **options: Any) -> xr.Dataset:
    """Loses 0.5% of the count."""
    result = fv.solve(problem, **options)
    kept = 1 - 0.005 * result.t / result.t[-1]
    return result.assign(u=result.u * kept, total=result.total * kept)


def smearing(problem: fv.Problem, **options: Any) -> xr.Dataset:
    """Has a little diffusion that no refinement removes."""
    old = problem.model
    model = fv.Model(old.velocity, boundary=old.boundary, diffusion={"x": 1e-4})
    return fv.solve(problem.replace(model=model), **options)


def first_order(problem: fv.Problem, **options: Any) -> xr.Dataset:
    options["scheme"] = "upwind"
    return fv.solve(problem, **options)


def unstable(problem: fv.Problem, **options: Any) -> xr.Dataset:
    """Has a checkerboard that grows on finer grids, though it averages out."""
    result = fv.solve(problem, **options)
    cells = result.x.size
    return result.assign(u=result.u * (1 + 1e-4 * cells * (-1) ** np.arange(cells)))


def erratic(problem: fv.Problem, **options: Any) -> xr.Dataset:
    """Is far off on one grid alone."""
    result = fv.solve(problem, **options)
    return result.assign(u=result.u * (1.3 if result.x.size == 200 else 1))


def creeping(problem: fv.Problem, **options: Any) -> xr.Dataset:
    """Has an error that falls, but only at order 0.1."""
    result = fv.solve(problem, **options)
    return result.assign(u=result.u * (1 + 0.03 * result.x.size**-0.1))


def blind_to_pulses(problem: fv.Problem, **options: Any) -> xr.Dataset:
    """Passes over the source, unless its steps are kept short."""
    if (options.get("max_step") or np.inf) > 3e-4:
        old = problem.model
        problem = problem.replace(model=fv.Model(old.velocity, boundary=old.boundary))
    return fv.solve(problem, **options)


def freezing(problem: fv.Problem, **options: Any) -> xr.Dataset:
    """With limiters, leaves a part of a fan standing as an expansion shock."""
    result = fv.solve(problem, **options)
    if options["scheme"] == "upwind":
        return result
    frozen = xr.where(abs(result.u - 0.5) < 0.1, 0.5 + 0.1 * np.sign(result.u - 0.5), result.u)
    return result.assign(u=frozen)


def careless_with_odes(problem: fv.Problem, **options: Any) -> xr.Dataset:
    """Gets u right, but lets the ODE variables drift by 1%."""
    result = fv.solve(problem, **options)
    drift = 1 + 0.01 * result.t / result.t[-1]
    return result.assign({name: result[name] * drift for name in problem.model.odes})
