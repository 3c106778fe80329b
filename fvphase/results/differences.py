"""How a problem differs from the one that made a result."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from fvphase.problem.densities import density_names
from fvphase.problem.grid import Axis
from fvphase.problem.problem import Problem
from fvphase.results.dataset import PARAMETER_PREFIX, stored_units
from fvphase.results.fingerprint import FINGERPRINT, model_differences

ROUNDING = 8 * np.finfo(float).eps  # relative: the error of a few arithmetic operations
EDGE_TOLERANCE = 1e-9  # of the narrowest cell, for edges near 0, where ROUNDING allows nothing


def differences(problem: Problem, saved: xr.Dataset) -> Iterator[str]:
    """One phrase for each change of the grid, the parameters or the model."""
    grid = problem.grid
    axes = [str(name) for name in saved.coords if f"{name}_bounds" in saved.variables]
    if kept := [name for name in density_names(problem.model) if name in saved]:
        axes = [str(name) for name in saved[kept[0]].dims if name != "t"]
    if axes != list(grid) and (kept or set(axes) != set(grid)):
        yield f"the axes were ({', '.join(axes)}), and are now ({', '.join(grid)})"
    for name in grid:
        if name in axes:
            yield from _axis_differences(name, grid[name], saved)
    old = {
        key.removeprefix(PARAMETER_PREFIX): value
        for key, value in saved.attrs.items()
        if key.startswith(PARAMETER_PREFIX)
    }
    for name in {**old, **problem.model.parameters}:
        before = old.get(name, "absent")
        now = problem.model.parameters.get(name, "absent")
        if before != now:
            yield f"the parameter {name!r} was {before}, and is now {now}"
    # With the saved values, so that a changed parameter is not also taken for a changed formula.
    yield from model_differences(problem, saved.attrs[FINGERPRINT], old, float(saved["t"].max()))


def _axis_differences(name: str, axis: Axis, saved: xr.Dataset) -> Iterator[str]:
    if f"{name}_bounds" not in saved.variables:
        yield f"the axis {name!r} has lost its coordinate {name}_bounds"
        return
    bounds = saved[f"{name}_bounds"].values
    edges = np.append(bounds[:, 0], bounds[-1:, 1])
    tolerance = EDGE_TOLERANCE * axis.widths.min() + ROUNDING * np.abs(axis.edges)
    if edges.size != axis.edges.size or (np.abs(edges - axis.edges) > tolerance)[[0, -1]].any():
        yield f"the axis {name!r} had {_extent(edges)}, and now has {_extent(axis.edges)}"
    elif (moved := np.flatnonzero(np.abs(edges - axis.edges) > tolerance)).size:
        k = moved[0]
        yield f"the axis {name!r} had edge {k} at {edges[k]:.12g}, and now at {axis.edges[k]:.12g}"
    before, now = saved[name].attrs.get("units"), stored_units(axis)
    if before and now and before != now:
        yield f"the axis {name!r} was in {before}, and is now in {now}"


def _extent(edges: np.ndarray) -> str:
    if not edges.size:
        return "no cells"
    return f"{edges.size - 1} cells from {edges[0]:.12g} to {edges[-1]:.12g}"
