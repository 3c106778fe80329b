"""A density from one row per individual."""

import math
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fvphase.data.classes.spacing import is_regular
from fvphase.data.columns import DataTable
from fvphase.data.densities import density_on
from fvphase.data.estimation.kernel_density import histogram, kernel_estimate
from fvphase.data.notation.labels import MOST_CLASSES
from fvphase.data.notation.units import check_units
from fvphase.data.reading import as_table
from fvphase.errors import DataError, ModelError, suggest, warn
from fvphase.problem import checks
from fvphase.problem.averaging import along
from fvphase.problem.grid import Axis, Grid
from fvphase.problem.memory import require_memory

METHODS = {"kde": kernel_estimate, "histogram": histogram}
METHOD = "method"  # an attribute, which tells `fit` whether the counts were smoothed
WORKING_COPIES = 5  # arrays of the grid's size that an estimate needs at once
# What a column must have to be suspected of holding classes: this many distinct values if they
# are regularly spaced, or more if not, each with at most CLASS_DIGITS significant digits.
LEAST_REGULAR_CLASSES = 3
LEAST_IRREGULAR_CLASSES = 5
CLASS_DIGITS = 5
LEAST_ROWS_OF_COUNTS = 4  # to suspect a column of being counts from its values alone
SAME_WIDTH = 0.99  # cells this wide, relative to the classes, are taken to be those classes
ROUND_OFF = 1e-12  # relative
FOR_GAPS = "Fill it in, or leave out such rows with missing='drop' (--drop-gaps)."
COUNTS = re.compile(
    r"(?i)(?<![a-z])(counts?|freq|frequency|stems|population|individuals|abundance|retained)(?![a-z])"
)


def from_samples(
    table: pd.DataFrame | str | os.PathLike[str],
    grid: Grid,
    *,
    columns: Mapping[str, str] | None = None,
    weights: str | ArrayLike | None = None,
    method: str = "kde",
    missing: str | None = None,
) -> xr.DataArray:
    """A density from one row per individual. Its integral is their number, or their total weight.

    The default is a Gaussian kernel estimate, with a two-stage plug-in bandwidth for each axis. It
    smooths a geometric axis in the logarithm, and is mirrored at the grid's ends. It keeps the
    sample's means, variances and covariances (with divisor N), or the histogram's where cells
    cannot hold those. A column that spreads over less than half a cell is not smoothed.

    Args:
        table: A DataFrame, a dict of columns, or the path of a file.
        grid: The cells. A sample outside them is an error.
        columns: By axis, its column's name, where that is not the axis's own.
        weights: A column's name, or a number for each row. Whole numbers act as repeated rows.
        method: "kde", or "histogram" to count the rows in each cell.
        missing: "drop" leaves out rows with a gap, and says how many. By default a gap is an error.

    Examples:
        >>> grid = fv.Grid(height=fv.Axis(0, 4, 4))
        >>> fv.from_samples({"height": [0.3, 1.2, 1.7, 3.4]}, grid, method="histogram").values
        array([1., 2., 0., 1.])
    """
    checks.instance(grid, Grid, "The grid")
    if not isinstance(method, str) or method not in METHODS:
        raise ModelError(f"There is no method {checks.brief(method)}. {suggest(method, METHODS)}")
    if missing not in (None, "drop"):
        raise ModelError(
            f"missing is {checks.brief(missing)}. Give 'drop', or leave it out. Codes for a gap "
            "go to read_table(path, missing=...)."
        )
    names = _column_names(columns, grid)
    cells = math.prod(grid.shape)
    require_memory(8 * WORKING_COPIES * cells, f"A density of {cells:,} cells", "Use fewer cells.")
    rows = as_table(table, names.values())
    chosen = _axis_columns(rows, names)
    counts = _weights(rows, weights, gaps=missing == "drop")
    if missing == "drop":
        complete = _complete_rows(rows, list(chosen.values()), counts)
        rows, counts = rows.rows(complete), counts[complete]
    points = _points(rows, chosen, grid)
    if len(grid) == 1:
        (name,) = grid
        _warn_of_classes(rows, chosen[name], grid[name], weights is not None, method)

    total = math.fsum(counts)
    counted = counts > 0
    edges = [axis.edges for axis in grid.values()]
    density = METHODS[method](points[:, counted], counts[counted], edges)
    density *= total / density.sum()
    for k, axis in enumerate(grid.values()):
        density /= along(axis.widths, k, len(grid))
    return density_on(grid, density).assign_attrs({METHOD: method})


def _column_names(columns: Any, grid: Grid) -> dict[str, str]:
    given = checks.named(columns, "columns", "axis")
    for axis in given:
        if axis not in grid:
            raise ModelError(
                f"columns has {axis!r}, which is not an axis. It maps axis to column. "
                f"{suggest(axis, grid)}"
            )
    return {axis: str(given.get(axis, axis)) for axis in grid}


def _axis_columns(table: DataTable, names: dict[str, str]) -> dict[str, int]:
    columns = {}
    for name, wanted in names.items():
        remedy = f"Rename one, or give columns={{{name!r}: ...}} (or --column {name}=...)."
        column = table.find(wanted, remedy)
        columns[name] = column
        found = table.distinct_names[column]
        if found != wanted and found in names.values():
            raise DataError(
                f"{table.source} has the column {found!r}, but no {wanted!r}. "
                "Give each axis a column of its own."
            )
    return columns


def _complete_rows(table: DataTable, columns: list[int], weights: np.ndarray) -> np.ndarray:
    gaps = np.isnan([weights, *(table.numbers(k, gaps=True) for k in columns)]).any(axis=0)
    if gaps.all() or not weights[~gaps].any():
        raise DataError(f"{table.source}: every row that counts has a gap. Check the columns.")
    if gaps.any():
        warn(
            f"{table.source}: {gaps.sum():,} of {len(table):,} rows were left out for a gap. "
            f"The first is row {table.labels[int(np.argmax(gaps))]}."
        )
    return np.asarray(~gaps)


def _points(table: DataTable, columns: dict[str, int], grid: Grid) -> np.ndarray:
    """The samples, shaped (axis, row)."""
    points = []
    for name, axis in grid.items():
        column = columns[name]
        place = f"{table.source}, column {table.names[column]!r},"
        check_units(place, table.unit(column), name, axis.units)
        values = table.numbers(column, gaps=False, for_gaps=FOR_GAPS)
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


def _warn_of_classes(
    table: DataTable, column: int, axis: Axis, weighted: bool, method: str
) -> None:
    """Warn if the rows look like classes with a count beside each, rather than individuals."""
    values = table.values(column)
    distinct = np.unique(values)
    if not LEAST_REGULAR_CLASSES <= distinct.size <= MOST_CLASSES or not _are_round(distinct):
        return
    others = [k for k in range(len(table.names)) if k != column]
    has_count_column = any(COUNTS.search(table.names[k]) for k in others)
    steps = np.diff(values)
    is_monotonic = bool(np.all(steps > 0) or np.all(steps < 0))
    if is_regular(distinct):
        are_classes = (
            weighted
            or has_count_column
            or (is_monotonic and any(_may_be_counts(table, k) for k in others))
        )
    else:
        are_classes = is_monotonic and has_count_column and distinct.size >= LEAST_IRREGULAR_CLASSES
    # A weighted histogram whose cells are the classes gives the right density anyway.
    is_exact = (
        weighted
        and method == "histogram"
        and np.isin(distinct, axis.centers).all()
        and axis.widths.min() > SAME_WIDTH * np.diff(distinct).min()
    )
    if are_classes and not is_exact:
        outcome = "a point, and spread into its neighbours" if weighted else "one individual"
        warn(
            f"{table.source}, column {table.names[column]!r}, looks like the classes of a table of "
            f"counts, but each row was taken as {outcome}. For counts by class, use from_counts "
            "(--counts COLUMN)."
        )


def _are_round(values: np.ndarray) -> bool:
    rounded = [float(f"{value:.{CLASS_DIGITS}g}") for value in values]
    return np.allclose(rounded, values, rtol=ROUND_OFF, atol=0)


def _may_be_counts(table: DataTable, column: int) -> bool:
    if table.is_text(column):
        return False
    values = np.nan_to_num(table.values(column))
    is_numbering = np.all(np.abs(np.diff(values)) == 1) or np.ptp(values) == 0
    return bool(len(table) >= LEAST_ROWS_OF_COUNTS and values.min() >= 0 and not is_numbering)


def _weights(table: DataTable, weights: Any, gaps: bool) -> np.ndarray:
    if weights is None:
        return np.ones(len(table))
    if isinstance(weights, str):
        column = table.find(weights)
        values = table.numbers(column, gaps=gaps, for_gaps=FOR_GAPS)
        place = table.place(int(np.argmin(np.nan_to_num(values))), column)
    else:
        ordered = _in_row_order(weights, table)
        absent = gaps & np.asarray(pd.isna(ordered))
        values = checks.real_array(np.nan_to_num(ordered) if absent.any() else ordered, "weights")
        values[absent] = np.nan
        if values.shape not in ((), (len(table),)):
            raise ModelError(
                f"weights has shape {values.shape}, but the table has {len(table):,} rows. "
                "Give one weight for each row, or a column's name."
            )
        values = np.broadcast_to(values, len(table))
        place = f"{table.source}, row {table.labels[int(np.argmin(values))]}"
    if (least := np.nan_to_num(values).min()) < 0 or not values.any():
        raise DataError(f"{place}: the weight is {least:g}. Give weights of 0 or more, not all 0.")
    return values


def _in_row_order(weights: Any, table: DataTable) -> Any:
    """Align a Series with the table by its labels, as pandas does. The table may be sorted."""
    labels = table.labels
    by_label = isinstance(weights, pd.Series) and isinstance(labels, pd.Index)
    if by_label and weights.index.is_unique and pd.Index(labels).isin(weights.index).all():
        return weights.loc[labels]
    return weights
