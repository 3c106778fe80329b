"""A Dataset from variables that are known to fit together.

xarray's constructor aligns and merges them, which takes longer than a small run does. This skips
that by one private call, and falls back on the constructor if a release of xarray changes it.
"""

from collections.abc import Hashable
from typing import Any

import pandas as pd
import xarray as xr


def assemble(
    data: dict[str, xr.Variable], coordinates: dict[str, xr.Variable], attributes: dict[str, Any]
) -> xr.Dataset:
    """What `xr.Dataset(data, coordinates, attributes)` gives."""
    try:
        return _without_merging(data, coordinates, attributes)
    except (AttributeError, TypeError):
        return xr.Dataset(data, coordinates, attributes)


def _without_merging(
    data: dict[str, xr.Variable], coordinates: dict[str, xr.Variable], attributes: dict[str, Any]
) -> xr.Dataset:
    variables: dict[Hashable, xr.Variable] = {**data, **coordinates}  # type: ignore[dict-item]
    indexes: dict[Hashable, xr.Index] = {}
    for name, variable in coordinates.items():
        if variable.dims == (name,):
            labels = pd.Index(variable.values, variable.dtype, name=name, copy=True)
            indexes[name] = xr.indexes.PandasIndex(labels, name, labels.dtype, fastpath=True)
            variables.update(indexes[name].create_variables({name: variable}))
    return xr.Dataset._construct_direct(
        variables, set(coordinates), attrs=attributes, indexes=indexes
    )
