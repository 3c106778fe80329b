"""Where the count lies along one axis: its mean, spread and quantiles."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fvphase.errors import ModelError, warn
from fvphase.problem import checks
from fvphase.results.statistics.circle import Circle, circle_of
from fvphase.results.statistics.marginals import marginal


class _Distribution(NamedTuple):
    """The distribution along an axis, which is the last dimension."""

    shares: xr.DataArray  # of the count in each cell; NaN where there is no count
    centers: np.ndarray  # shaped like the shares, since each distribution has its own cut
    widths: np.ndarray
    circle: Circle | None


def mean(result: xr.Dataset, axis: str) -> xr.DataArray:
    distribution = _distribution(result, axis)
    values = _wrapped(
        distribution, (distribution.shares.values * distribution.centers).sum(axis=-1)
    )
    return _named(_template(distribution).copy(data=values), "mean", result[axis])


def std(result: xr.Dataset, axis: str) -> xr.DataArray:
    distribution = _distribution(result, axis)
    shares = distribution.shares.values
    offsets = distribution.centers - (shares * distribution.centers).sum(axis=-1, keepdims=True)
    variance = (shares * offsets**2).sum(axis=-1)
    values = np.sqrt(np.where(variance >= 0, variance, np.nan))
    return _named(_template(distribution).copy(data=values), "std", result[axis])


def quantile(result: xr.Dataset, axis: str, q: ArrayLike) -> xr.DataArray:
    levels = checks.real_array(q, "The quantile q")
    if levels.ndim > 1 or not levels.size or levels.min() < 0 or levels.max() > 1:
        raise ModelError(
            f"The quantile q is {checks.brief(q)}. Give a number from 0 to 1, or a list of them."
        )
    distribution = _distribution(result, axis)
    order = np.argsort(distribution.centers, axis=-1, kind="stable")
    shares, centers = (
        np.take_along_axis(a, order, -1) for a in (distribution.shares.values, distribution.centers)
    )
    widths = distribution.widths[order]
    below = np.cumsum(np.insert(shares, 0, 0.0, axis=-1), axis=-1)
    below = below / below[..., -1:]
    found = [_position(below, centers - widths / 2, widths, level) for level in levels.flat]
    template = _template(distribution).expand_dims(quantile=levels.ravel())
    positions = _named(
        template.copy(data=_wrapped(distribution, np.array(found))), "quantile", result[axis]
    )
    return positions if levels.ndim else positions.isel(quantile=0)


def _position(below: np.ndarray, lower: np.ndarray, widths: np.ndarray, level: float) -> np.ndarray:
    """Where the share below each edge first reaches the level, linearly within that cell."""
    reached = below[..., 1:] >= level if level else below[..., 1:] > 0
    cell = np.argmax(reached, axis=-1, keepdims=True)
    arrays = below, below[..., 1:], lower, widths
    start, end, edge, width = (np.take_along_axis(each, cell, -1)[..., 0] for each in arrays)
    return edge + width * (level - start) / (end - start)


def _distribution(result: xr.Dataset, axis: str) -> _Distribution:
    counts = marginal(result, [axis]) * result[f"{axis}_width"].variable
    total = counts.sum(axis, skipna=False)
    shares = (counts / total.where(total != 0)).sortby(axis)
    centers = shares[axis].values
    widths = result[f"{axis}_width"].values[np.argsort(result[axis].values)]
    circle = circle_of(result, axis)
    shifts = np.zeros(shares.shape)
    if circle:
        shifts = circle.period * circle.turns(centers, shares.values)
    if circle and not circle.certain and shifts.any():
        warn(
            f"The axis {axis!r} is periodic, but this part of an older result does not say where "
            "it ends, so it is taken as a line. Select with where(..., 0), which keeps every cell."
        )
        return _Distribution(shares, np.broadcast_to(centers, shares.shape), widths, None)
    return _Distribution(shares, centers + shifts, widths, circle)


def _wrapped(distribution: _Distribution, positions: np.ndarray) -> np.ndarray:
    return distribution.circle.wrap(positions) if distribution.circle else positions


def _template(distribution: _Distribution) -> xr.DataArray:
    """The dimensions and coordinates of a statistic."""
    return distribution.shares.sum(distribution.shares.dims[-1:])


def _named(values: xr.DataArray, statistic: str, axis: xr.DataArray) -> xr.DataArray:
    values.name = f"{axis.name}_{statistic}"
    values.attrs = {"long_name": f"{statistic} of {axis.attrs.get('long_name', axis.name)}"}
    if "units" in axis.attrs:
        values.attrs["units"] = axis.attrs["units"]
    return values
