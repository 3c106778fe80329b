"""A result's axes, and its densities integrated over some of them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from fvphase.errors import ModelError, suggest
from fvphase.problem.names import DENSITY_DIMENSION
from fvphase.results.densities import named_densities, stored_densities

# A result on disk may be larger than memory, so it is read this many values at a time.
BLOCK = 2**21


def grid_axes(result: xr.Dataset) -> list[str]:
    """The dimensions that are axes of the grid, as against time and swept parameters."""
    stored = stored_densities(result)
    dimensions = result[stored[0]].dims if stored else result.dims
    return [str(name) for name in dimensions if f"{name}_width" in result.variables]


def cell_ends(result: xr.Dataset, axis: str) -> tuple[np.ndarray, np.ndarray]:
    # Not from the bounds, which xarray drops from `result[["u"]]`.
    centers, widths = result[axis].values, result[f"{axis}_width"].values
    return centers - widths / 2, centers + widths / 2


def check_axes(result: xr.Dataset, axes: Sequence[str]) -> None:
    if not stored_densities(result):
        names = named_densities(result) or ["u"]
        raise ModelError(
            f"The result holds no {' or '.join(names)}, only "
            f"{', '.join(map(str, result.data_vars))}. Solve again with {names[0]!r} in keep."
        )
    known = grid_axes(result)
    for axis in axes:
        if axis not in known:
            raise ModelError(f"The result has no axis {axis!r}. {suggest(axis, known)}")
        if axes.count(axis) > 1:
            raise ModelError(f"The axis {axis!r} is named twice. Name each once.")


def marginal(result: xr.Dataset, axes: Sequence[str]) -> xr.DataArray:
    """Where the densities have names, they lie along a dimension before the axes."""
    check_axes(result, axes)
    names = stored_densities(result)
    each = [marginal_of(result, name, axes) for name in names]
    if names == ["u"] or (named_densities(result) and DENSITY_DIMENSION not in result.dims):
        return each[0]  # as after .sel(density="S")
    labels = xr.Variable(DENSITY_DIMENSION, np.array(names, object))
    joined = xr.Variable.concat([part.variable for part in each], DENSITY_DIMENSION)
    coordinates = {**each[0].coords, DENSITY_DIMENSION: labels}
    together = xr.DataArray(joined, coordinates, name="u", attrs=each[0].attrs)
    return together.transpose(..., DENSITY_DIMENSION, *axes)


def marginal_of(result: xr.Dataset, which: str, axes: Sequence[str]) -> xr.DataArray:
    u = result[which]
    others = [name for name in grid_axes(result) if name not in axes]
    density = _integral(u.variable, {name: result[f"{name}_width"].values for name in others})
    coordinates = {
        name: values for name, values in u.coords.items() if set(values.dims) <= set(density.dims)
    }
    attributes = {"long_name": f"density in {', '.join(axes)}" if axes else "count"}
    return xr.DataArray(density, coordinates, name=which, attrs=attributes).transpose(..., *axes)


def _integral(u: xr.Variable, widths: dict[str, np.ndarray]) -> xr.Variable:
    """The integral over the dimensions that have widths, halving u until a part is small."""
    if u.size <= BLOCK:
        values = u.values
        dimensions = list(u.dims)
        for name, width in widths.items():
            values = np.tensordot(values, width, (dimensions.index(name), 0))
            dimensions.remove(name)
        return xr.Variable(dimensions, values if widths else values.copy())
    name = next(str(name) for name, size in u.sizes.items() if size > 1)
    middle = u.sizes[name] // 2
    halves = [
        _integral(
            u.isel({name: half}),
            {axis: width[half] if axis == name else width for axis, width in widths.items()},
        )
        for half in (slice(middle), slice(middle, None))
    ]
    return halves[0] + halves[1] if name in widths else xr.Variable.concat(halves, name)
