"""The densities that a result holds, whether it has `u` or several by name."""

import numpy as np
import xarray as xr

from fvphase.problem.names import DENSITY_DIMENSION
from fvphase.results.dataset import variables_on_grid


def named_densities(result: xr.Dataset) -> list[str]:
    """The names along the dimension `density`, or none for a model with only `u`.

    Such a model may have an axis called `density`, but its coordinate is numeric.
    """
    labels = result.variables.get(DENSITY_DIMENSION)
    if labels is None or labels.dtype.kind not in "OUT":
        return []
    return list(map(str, np.ravel(labels)))


def stored_densities(result: xr.Dataset) -> list[str]:
    """The variables that hold the cells of a density."""
    if "u" in result:
        return ["u"]
    if names := named_densities(result):
        return [name for name in names if name in result]
    # A selection such as `result[["S"]]` has no coordinate `density`.
    return variables_on_grid(result) if result.attrs.get("format_version", 1) > 1 else []


def with_ledger_of(result: xr.Dataset, density: str) -> xr.Dataset:
    """The result, with the ledger of this density alone."""
    if density == "u" or DENSITY_DIMENSION not in result.dims:
        return result
    return result.sel({DENSITY_DIMENSION: density}, drop=True)
