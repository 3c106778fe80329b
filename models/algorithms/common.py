"""What the four algorithms share: their checks, and the layout of what they return."""

from types import ModuleType

import numpy as np
import xarray as xr

import fvphase as fv


def check(problem: fv.Problem, dt: float, algorithm: int, model: ModuleType) -> None:
    if problem.exact is not model.exact:
        raise fv.ModelError(
            f"Algorithm {algorithm} is written for {model.__name__}, and needs this file's model "
            "and initial state. Give its problem, with any parameters, cells and times."
        )
    if not dt > 0:
        raise fv.ModelError(f"dt is {dt}. Give a positive step.")


def cells(grid: fv.Grid, rate: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centres along n and along the axis `rate`, and the areas, all on (n, rate)."""
    area = np.outer(grid["n"].widths, grid[rate].widths)
    return grid["n"].centers[:, None], grid[rate].centers, area


def as_result(
    problem: fv.Problem, rate: str, times: np.ndarray, u: np.ndarray, **curves: np.ndarray
) -> xr.Dataset:
    """`u`, on (t, n, rate), and the curves, laid out like a result of `fv.solve`."""
    result = xr.Dataset({"u": (("t", "n", rate), u)}, {"t": times})
    result.update({name: ("t", values) for name, values in curves.items()})
    for name, axis in problem.grid.items():
        result.coords[name] = name, axis.centers, {"long_name": axis.long_name or name}
        result.coords[f"{name}_width"] = name, axis.widths
        result.coords[f"{name}_bounds"] = (name, "bounds"), np.c_[axis.edges[:-1], axis.edges[1:]]
    result.attrs = {f"parameter_{name}": value for name, value in problem.model.parameters.items()}
    return result.transpose("t", *problem.grid, ...)
