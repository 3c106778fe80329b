"""Where the count lies along one axis: its mean, spread and quantiles."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fvphase.errors import ModelError
from fvphase.problem import checks
from fvphase.results.statistics.marginals import cell_ends, marginal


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
