"""The DataArray in which a measured density is handed back."""

from typing import Any

import numpy as np
import xarray as xr

from fvphase.problem.grid import Grid


def density_on(grid: Grid, values: np.ndarray) -> xr.DataArray:
    coordinates: dict[str, Any] = {}
    for name, axis in grid.items():
        units = {} if axis.units is None else {"units": axis.units}
        coordinates[name] = (name, axis.centers, {"long_name": axis.long_name or name, **units})
        coordinates[f"{name}_width"] = (name, axis.widths.copy(), units)
    return xr.DataArray(values, coordinates, tuple(grid), "u", {"long_name": "density"})
