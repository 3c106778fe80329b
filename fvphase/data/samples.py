"""A density from one row per individual."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fvphase.data.columns import Table, as_table
from fvphase.data.kernel import histogram, kernel_estimate
from fvphase.errors import DataError, ModelError, suggest
from fvphase.problem import checks
from fvphase.problem.averaging import along
from fvphase.problem.grid import Grid
from fvphase.problem.memory import require_memory

METHODS = {"kde": kernel_estimate, "histogram": histogram}
WORKING_COPIES = 5


def from_samples(
    table: pd.DataFrame | str | os.PathLike[str],
    grid: Grid,
    *,
    columns: Mapping[str, str] | None = None,
    weights: str | ArrayLike | None = None,
    method: str = "kde",
) -> xr.DataArray:
    """A density on the grid whose integral is the number of rows, or the sum of the weights.

    `table` is a DataFrame or the path of a file. Each axis reads the column of its own name, or
    the one that `columns` gives for it. `weights` is a column's name or a number for each row.
    `"kde"` smooths the sample and keeps its means, variances and covariances; `"histogram"`
    counts the rows in each cell.
    """
    checks.instance(grid, Grid, "The grid")
    if not isinstance(method, str) or method not in METHODS:
        raise ModelError(f"There is no method {checks.brief(method)}. {suggest(method, METHODS)}")
    names = _column_names(columns, grid)
    cells = math.prod(grid.shape)
    require_memory(8 * WORKING_COPIES * cells, f"A density of {cells:,} cells", "Use fewer cells.")
    rows = as_table(table, names.values())
    points = _points(rows, names, grid)
    counts = _weights(rows, weights)

    total = math.fsum(counts)
    counted = counts > 0
    edges = [axis.edges for axis in grid.values()]
    density = METHODS[method](points[:, counted], counts[counted] / total, edges)
    density *= total / density.sum()
    for k, axis in enumerate(grid.values()):
        density /= along(axis.widths, k, len(grid))
    return xr.DataArray(density, _coordinates(grid), tuple(grid), "u", {"long_name": "density"})


def _column_names(columns: Any, grid: Grid) -> dict[str, str]:
    given = checks.named(columns, "columns", "axis")
    for axis in given:
        if axis not in grid:
            raise ModelError(
                f"columns has {axis!r}, which is not an axis. It maps axis to column. "
                f"{suggest(axis, grid)}"
            )
    return {axis: str(given.get(axis, axis)) for axis in grid}


def _points(table: Table, names: dict[str, str], grid: Grid) -> np.ndarray:
    """The samples, shaped (axis, row)."""
    points = []
    for name, axis in grid.items():
        wanted = names[name]
        remedy = f"Rename one, or give columns={{{name!r}: ...}} (or --column {name}=...)."
        column = table.find(wanted, remedy)
        if table.names[column] != wanted and table.names[column] in names.values():
            raise DataError(
                f"{table.source} has the column {table.names[column]!r}, but no {wanted!r}. "
                "Give each axis a column of its own."
            )
        values = table.numbers(column, gaps=False)
        lower, upper = axis.edges[[0, -1]]
        if (outside := (values < lower) | (values > upper)).any():
            row = int(np.argmax(outside))
            raise DataError(
                f"{table.place(row, column)}: {values[row]:.15g} lies outside the axis {name!r}, "
                f"which runs from {lower:.15g} to {upper:.15g}. The samples run from "
                f"{values.min():.15g} to {values.max():.15g}, with {outside.sum():,} of "
                f"{len(table):,} outside. Widen the axis, or check the units."
            )
        points.append(values)
    return np.array(points)


def _weights(table: Table, weights: Any) -> np.ndarray:
    if weights is None:
        return np.ones(len(table))
    if isinstance(weights, str):
        column = table.find(weights)
        values = table.numbers(column, gaps=False)
        place = table.place(int(np.argmin(values)), column)
    else:
        values = checks.real_array(_in_row_order(weights, table), "weights")
        if values.shape not in ((), (len(table),)):
            raise ModelError(
                f"weights has shape {values.shape}, but the table has {len(table):,} rows. "
                "Give one weight for each row, or a column's name."
            )
        values = np.broadcast_to(values, len(table))
        place = f"{table.source}, row {table.labels[int(np.argmin(values))]}"
    if values.min() < 0 or not values.any():
        raise DataError(
            f"{place}: the weight is {values.min():g}. Give weights of 0 or more, not all 0."
        )
    return values


def _in_row_order(weights: Any, table: Table) -> Any:
    """A Series follows its labels, as everywhere in pandas: the table may have been sorted."""
    labels = table.labels
    by_label = isinstance(weights, pd.Series) and isinstance(labels, pd.Index)
    if by_label and weights.index.is_unique and pd.Index(labels).isin(weights.index).all():
        return weights.loc[labels]
    return weights


def _coordinates(grid: Grid) -> dict[str, Any]:
    coordinates: dict[str, Any] = {}
    for name, axis in grid.items():
        units = {} if axis.units is None else {"units": axis.units}
        coordinates[name] = (name, axis.centers, {"long_name": axis.long_name or name, **units})
        coordinates[f"{name}_width"] = (name, axis.widths.copy(), units)
    return coordinates
