"""Marginals, moments and quantiles of a result's density."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks

# A result on disk may be larger than memory, so it is read this many values at a time.
BLOCK = 2**21


def grid_axes(result: xr.Dataset) -> list[str]:
    """The dimensions that are axes of the grid, as against time and swept parameters."""
    dimensions = result["u"].dims if "u" in result else result.dims
    return [str(name) for name in dimensions if f"{name}_width" in result.variables]


def cell_ends(result: xr.Dataset, axis: str) -> tuple[np.ndarray, np.ndarray]:
    # Not from the bounds, which xarray drops from `result[["u"]]`.
    centers, widths = result[axis].values, result[f"{axis}_width"].values
    return centers - widths / 2, centers + widths / 2


def check_axes(result: xr.Dataset, axes: Sequence[str]) -> None:
    if "u" not in result:
        raise ModelError(
            f"The result holds no u, only {', '.join(map(str, result.data_vars))}. "
            "Solve again with 'u' in keep."
        )
    known = grid_axes(result)
    for axis in axes:
        if axis not in known:
            raise ModelError(f"The result has no axis {axis!r}. {suggest(axis, known)}")
        if axes.count(axis) > 1:
            raise ModelError(f"The axis {axis!r} is named twice. Name each once.")


def marginal(result: xr.Dataset, axes: Sequence[str]) -> xr.DataArray:
    check_axes(result, axes)
    u = result["u"]
    others = [name for name in grid_axes(result) if name not in axes]
    density = _integral(u.variable, {name: result[f"{name}_width"].values for name in others})
    coordinates = {
        name: values for name, values in u.coords.items() if set(values.dims) <= set(density.dims)
    }
    attributes = {"long_name": f"density in {', '.join(axes)}" if axes else "count"}
    return xr.DataArray(density, coordinates, name="u", attrs=attributes).transpose(..., *axes)


def mean(result: xr.Dataset, axis: str) -> xr.DataArray:
    shares = _shares(result, axis)
    return _named((shares * shares[axis]).sum(axis, skipna=False), "mean", result[axis])


def std(result: xr.Dataset, axis: str) -> xr.DataArray:
    shares = _shares(result, axis)
    offsets = shares[axis] - (shares * shares[axis]).sum(axis, skipna=False)
    variance = (shares * offsets**2).sum(axis, skipna=False)
    return _named(variance.where(variance >= 0) ** 0.5, "std", result[axis])


def quantile(result: xr.Dataset, axis: str, q: ArrayLike) -> xr.DataArray:
    levels = checks.real_array(q, "The quantile q")
    if levels.ndim > 1 or not levels.size or levels.min() < 0 or levels.max() > 1:
        raise ModelError(
            f"The quantile q is {checks.brief(q)}. Give a number from 0 to 1, or a list of them."
        )
    shares = _shares(result, axis)
    order = np.argsort(shares[axis].values)
    lower, upper = (ends[order] for ends in cell_ends(result, axis))
    below = np.cumsum(np.insert(shares.values[..., order], 0, 0.0, axis=-1), axis=-1)
    found = [_position(below / below[..., -1:], lower, upper, level) for level in levels.flat]
    layout = shares.isel({axis: 0}, drop=True).expand_dims(quantile=levels.ravel())
    positions = _named(layout.copy(data=np.array(found)), "quantile", result[axis])
    return positions if levels.ndim else positions.isel(quantile=0)


def _position(below: np.ndarray, lower: np.ndarray, upper: np.ndarray, level: float) -> np.ndarray:
    """Where the share below each edge first reaches the level, linearly within that cell."""
    reached = below[..., 1:] >= level if level else below[..., 1:] > 0
    cell = np.argmax(reached, axis=-1)
    start, end = (np.take_along_axis(below, cell[..., None] + i, -1)[..., 0] for i in (0, 1))
    return lower[cell] + (upper - lower)[cell] * (level - start) / (end - start)


def _shares(result: xr.Dataset, axis: str) -> xr.DataArray:
    """The fraction of the count in each cell of the axis, which is NaN where there is none."""
    counts = marginal(result, [axis]) * result[f"{axis}_width"].variable
    total = counts.sum(axis, skipna=False)
    return counts / total.where(total != 0)


def _named(values: xr.DataArray, statistic: str, axis: xr.DataArray) -> xr.DataArray:
    values.name = f"{axis.name}_{statistic}"
    values.attrs = {"long_name": f"{statistic} of {axis.attrs.get('long_name', axis.name)}"}
    if "units" in axis.attrs:
        values.attrs["units"] = axis.attrs["units"]
    return values


def _integral(u: xr.Variable, widths: dict[str, np.ndarray]) -> xr.Variable:
    """The integral over the dimensions that have widths, halving u until a part is small."""
    if u.size <= BLOCK:
        values, dimensions = u.values, list(u.dims)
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
