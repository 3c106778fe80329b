"""An observed density, and the bins in which a run is compared with it."""

import numpy as np
import xarray as xr

from fvphase.data.counts import CLASS_COUNTS, CLASS_EDGES
from fvphase.errors import DataError
from fvphase.problem.grid import Axis, Grid
from fvphase.problem.rebinning import regridded
from fvphase.studies.fitting.observed import Observed

ROUND_OFF = 1e-9  # relative, in edges and in total counts
CENTER_TOLERANCE = 0.01  # of a cell's width: stated centres this close are the grid's own


def floats(data: xr.DataArray, source: str) -> xr.DataArray:
    if data.dtype.kind not in "biuf" or np.isinf(data.values).any():
        found = "an infinite value" if data.dtype.kind == "f" else f"values of type {data.dtype}"
        raise DataError(f"{source}: {data.name!r} holds {found}. Give numbers, or NaN for a gap.")
    return data.astype(float)


def distribution(
    data: xr.DataArray, dataset: xr.Dataset, grid: Grid, source: str, is_sample: bool
) -> Observed:
    """`data` is a density of the Dataset, along t and then some of the grid's axes."""
    binning: dict[str, np.ndarray | None] = {}
    volume = np.ones(())
    for name, axis in grid.items():
        if name not in data.dims:
            binning[name] = axis.widths
            continue
        bounds = _bins(dataset, name, axis, source)
        if data.ndim == 2 and CLASS_EDGES in data[name].attrs and data.notnull().all():
            data, bounds = _by_class(data, dataset, _cells(axis) if bounds is None else bounds)
        widths = axis.widths if bounds is None else bounds[:, 1] - bounds[:, 0]
        if bounds is None:
            binning[name] = None
        else:
            lower, upper = (
                np.clip(ends, axis.edges[:-1, None], axis.edges[1:, None]) for ends in bounds.T
            )
            binning[name] = (upper - lower) / widths
        centers = axis.centers if bounds is None else bounds.mean(axis=1)
        labels = {"long_name": axis.long_name or name, "units": axis.units}
        data = data.assign_coords({name: (name, centers, labels), f"{name}_width": (name, widths)})
        volume = np.multiply.outer(volume, widths if is_sample else widths / widths.max())
    if not is_sample:
        # So that the sum of squares is an integral, however the bins are stretched.
        return Observed(str(data.name), data, binning, np.sqrt(volume))
    if (data < 0).any() or not (data > 0).any():
        raise DataError(
            f"{source}: {data.name!r} goes down to {float(data.min()):g}, so it is no sample. "
            "Give counts of 0 or more, not all 0, or leave out shape_only."
        )
    has_counts = (data > 0).any(data.dims[1:]).values
    return Observed(str(data.name), data[has_counts], binning, volume, is_sample=True)


def _cells(axis: Axis) -> np.ndarray:
    return np.column_stack([axis.edges[:-1], axis.edges[1:]])


def _by_class(
    data: xr.DataArray, dataset: xr.Dataset, bins: np.ndarray
) -> tuple[xr.DataArray, np.ndarray]:
    """The density and the bounds of the classes that were counted.

    The smooth curve that `from_counts` drew through them is not a measurement, and is not fitted.
    """
    name = data.dims[1]
    cells = np.append(bins[:, 0], bins[-1, 1])
    edges = np.asarray(data[name].attrs[CLASS_EDGES])
    tolerance = ROUND_OFF * np.ptp(cells)
    selected = edges[(edges > cells[0] - tolerance) & (edges < cells[-1] + tolerance)]
    if selected.size < 2:
        return data, bins
    counts = regridded(data.values * np.diff(cells), cells, selected, 1)
    stated = np.atleast_2d(dataset.get(CLASS_COUNTS, 0))
    # Use the exact counts, unless the density has since been scaled or truncated.
    totals = data.values @ np.diff(cells)
    if stated.shape == counts.shape and np.allclose(stated.sum(1), totals, rtol=ROUND_OFF, atol=0):
        counts = stated
    by_class = xr.DataArray(
        counts / np.diff(selected), {"t": data["t"].values}, data.dims, data.name
    )
    return by_class, np.column_stack([selected[:-1], selected[1:]])


def _bins(dataset: xr.Dataset, name: str, axis: Axis, source: str) -> np.ndarray | None:
    """The (lower, upper) of each observed bin, or None if they are the grid's cells."""
    stated = floats(dataset[name], source).values if name in dataset.coords else axis.centers
    tolerance = CENTER_TOLERANCE * axis.widths
    if dataset.sizes[name] == axis.cells and np.all(abs(stated - axis.centers) < tolerance):
        return None
    if f"{name}_bounds" in dataset.variables:
        bounds = floats(dataset[f"{name}_bounds"], source).transpose(name, ...).values
    elif f"{name}_width" in dataset.variables and name in dataset.coords:
        widths = floats(dataset[f"{name}_width"], source).values
        bounds = np.column_stack([stated - widths / 2, stated + widths / 2])
    else:
        bounds = np.empty(0)
    if bounds.shape != (dataset.sizes[name], 2) or not np.all(bounds[:, 1] > bounds[:, 0]):
        raise DataError(
            f"{source}: the {dataset.sizes[name]} values of {name!r} are not those of {axis!r}. "
            f"Give their centres as the coordinate {name!r}, and their widths as '{name}_width'."
        )
    return bounds
