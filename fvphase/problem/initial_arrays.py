"""An initial density that is given as values, on the grid's cells or on bins of its own."""

import math
from typing import Any

import numpy as np
import xarray as xr

from fvphase.errors import ModelError
from fvphase.problem import checks
from fvphase.problem.averaging import along
from fvphase.problem.grid import Axis, Grid
from fvphase.problem.rebinning import regridded

SAME_PLACE = 0.01  # of a cell's width: allows for coordinates that were rounded in a file
NEGLIGIBLE = 1e-6  # of the count: a tail that may lie beyond the grid, and be dropped


def density_array(values: Any, grid: Grid, what: str) -> np.ndarray:
    """A read-only value for each cell. `what` names the density in messages."""
    if isinstance(values, xr.DataArray):
        values = _on_grid(values, grid, what)
    array = checks.real_array(values, what)
    if array.shape != grid.shape:
        raise ModelError(
            f"{what} has shape {array.shape}, but the grid ({', '.join(grid)}) has shape "
            f"{grid.shape}. Give one value for each of its {math.prod(grid.shape):,} cells, "
            "a DataArray with coordinates, or a function."
        )
    array.flags.writeable = False
    return array


def _on_grid(density: xr.DataArray, grid: Grid, what: str) -> np.ndarray:
    if set(density.dims) != set(grid):
        raise ModelError(
            f"{what} has the dimensions {density.dims}, but the grid has {tuple(grid)}. "
            "Rename them, or select one time with .isel(t=-1)."
        )
    density = density.transpose(*grid).sortby([name for name in grid if name in density.coords])
    values = checks.real_array(density.values, what)
    for k, (name, axis) in enumerate(grid.items()):
        if name in density.coords and (edges := _other_edges(density, name, axis, what)).size:
            counts = values * along(np.diff(edges), k, len(grid))
            _check_within(counts, edges, k, name, axis, what)
            values = regridded(counts, edges, axis.edges, k) / along(axis.widths, k, len(grid))
    return values


def _other_edges(density: xr.DataArray, name: str, axis: Axis, what: str) -> np.ndarray:
    """The edges of the density's bins along an axis; none if they are the grid's cells."""
    centers = checks.real_array(density[name].values, f"{what}'s coordinate {name!r}")
    if centers.size == axis.cells and np.all(
        np.abs(centers - axis.centers) <= SAME_PLACE * axis.widths
    ):
        return np.empty(0)
    units = density[name].attrs.get("units")
    if units and axis.units and units != axis.units:
        raise ModelError(
            f"{what} has {name!r} in {units}, but the axis is in {axis.units}. Convert one."
        )
    if f"{name}_width" in density.coords:
        stated = checks.real_array(density[f"{name}_width"].values, f"{what}'s {name}_width")
    else:
        stated = np.asarray(np.ptp(centers) / max(centers.size - 1, 1))
    widths = np.broadcast_to(stated, centers.shape)
    lower, upper = centers - widths / 2, centers + widths / 2
    slack = SAME_PLACE * np.minimum(widths[1:], widths[:-1])
    if widths.min() <= 0 or np.any(np.abs(lower[1:] - upper[:-1]) > slack):
        raise ModelError(
            f"{what} has {name!r} from {centers[0]:g} to {centers[-1]:g}, which are neither the "
            f"centres of {axis!r} nor those of bins that adjoin. Give the bins' widths as the "
            f"coordinate '{name}_width', or interpolate with .interp({name}=axis.centers)."
        )
    return np.append(lower, upper[-1])


def _check_within(
    counts: np.ndarray, edges: np.ndarray, dimension: int, name: str, axis: Axis, what: str
) -> None:
    sizes = np.abs(counts)
    inside = regridded(sizes, edges, axis.edges[[0, -1]], dimension).sum()
    if inside < (1 - NEGLIGIBLE) * sizes.sum():
        raise ModelError(
            f"{what} has bins of {name!r} from {edges[0]:g} to {edges[-1]:g}, and "
            f"{100 * (1 - inside / sizes.sum()):.3g}% of its count lies outside {axis!r}. "
            "Widen the axis, or select the bins that you want with .sel."
        )
