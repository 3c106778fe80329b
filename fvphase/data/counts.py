"""A density from counts by class."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fvphase.data.classes.class_table import find_class_table
from fvphase.data.classes.edges import (
    Classes,
    edges_on_axis,
    find_classes,
    rising_order,
    warn_of_omitted_classes,
)
from fvphase.data.classes.spacing import decades
from fvphase.data.classes.ungrouping import numbers_from_volumes, ungrouped
from fvphase.data.densities import density_on
from fvphase.data.notation.units import check_units
from fvphase.data.reading import as_table
from fvphase.data.times import time_coordinate
from fvphase.errors import DataError, ModelError, suggest
from fvphase.problem import checks
from fvphase.problem.grid import Grid

KINDS = ("count", "cumulative", "per_log10", "volume")
POSITIONS = ("lower", "middle", "upper")
# An attribute of the axis's coordinate, which tells `fit` the classes that were measured.
CLASS_EDGES = "class_edges"
CLASS_COUNTS = "class_counts"
ROUND_OFF = 1e-9  # a cumulative count may fall by this fraction of the largest count


@checks.suggests_keywords
def from_counts(
    table: pd.DataFrame | str | os.PathLike[str],
    grid: Grid,
    *,
    classes: str | Sequence[str],
    counts: Any,
    kind: str = "count",
    at: str | None = None,
) -> xr.DataArray | xr.Dataset:
    """A smooth, non-negative density in which every class keeps its count.

    Classes may come in any order. An empty count is 0, counts may end in `%`, and a row of totals
    serves as a check. `1,200` is a thousand, with a warning if nothing shows the decimal mark.

    Where the classes run across the header, `classes` names the column before them, or lists them.
    `counts` then names rows, by what another column holds for them, or else by their index.

    Args:
        table: A DataFrame, a dict of columns, or the path of a file.
        grid: A grid of one axis. Open classes end where it does.
        classes: The column of labels ("0-4", "85+", "Pan") or numbers. A pair, such as
            `["from", "to"]`, names the columns of lower and upper edges.
        counts: A column's name. A dict from times or dates to columns gives a Dataset for `fit`,
            with `u` and the `class_counts`.
        kind: "count", or any other amount such as a mass; "cumulative", below the number if the
            values rise and above it if they fall; "per_log10", for dN/dlog₁₀D; or "volume", that
            of the class's spheres, which gives the density of their number.
        at: Whether numbers are each class's "lower" edge, "middle" or "upper" edge. By default
            middles, on an even or a geometric scale, but lower edges beside a label such as "Pan".
            The outermost class continues the spacing.

    Examples:
        >>> census = {"age": ["0-4", "5-9", "10+"], "people": [50, 40, 60]}
        >>> grid = fv.Grid(age=fv.Axis.from_edges([0, 5, 10, 30]))
        >>> fv.from_counts(census, grid, classes="age", counts="people").values.round(6)
        array([10.,  8.,  3.])
    """
    _check_arguments(grid, counts, kind, at)
    ((name, axis),) = grid.items()
    samples = list(counts.values()) if isinstance(counts, Mapping) else [counts]
    wanted = [str(classes)] if np.ndim(classes) == 0 else list(map(str, classes))
    rows = as_table(table, wanted, summaries=True)
    class_table = find_class_table(rows, classes, samples)
    check_units(f"{rows.source}: each class", class_table.unit, name, axis.units)

    order = rising_order(class_table.labels)
    labels = [class_table.labels[k] for k in order]
    places = [class_table.places[k] for k in order]
    values = class_table.counts[:, order]
    if kind == "cumulative":
        values, rises = _differences(values, places)
        at = at or ("upper" if rises else "lower")
    values = np.nan_to_num(values)
    if not values.any():
        raise DataError(f"{rows.source} has no count above 0 in {checks.brief(samples)}. Check it.")
    found = find_classes(labels, places, at, logarithmic=kind == "per_log10")
    if kind == "cumulative":
        found = _with_open_end(found, at)
    elif at in ("lower", "upper"):
        warn_of_omitted_classes(found)
    bounds = edges_on_axis(found, values.any(axis=0), name, axis)
    if kind == "per_log10":
        values = values * _log_widths(found, bounds)
    edges, values = _contiguous_classes(bounds, values)

    ungroup = numbers_from_volumes if kind == "volume" else ungrouped
    if kind == "volume" and edges[0] < 0:
        raise ModelError(f"Volumes need diameters, but the classes begin at {edges[0]:g}.")
    densities = [
        density_on(grid, ungroup(each, edges, axis.edges) / axis.widths) for each in values
    ]
    for each in densities:
        each[name].attrs[CLASS_EDGES] = edges
    if not isinstance(counts, Mapping):
        return densities[0]
    dataset = xr.concat(densities, "t").assign_coords(t=time_coordinate(list(counts))).to_dataset()
    if kind != "volume":
        dataset[CLASS_COUNTS] = (("t", "class"), values)
    return dataset.sortby("t")


def _check_arguments(grid: Any, counts: Any, kind: Any, at: Any) -> None:
    checks.instance(grid, Grid, "The grid")
    if len(grid) > 1:
        raise ModelError(
            f"The grid has the axes {', '.join(grid)}, but classes lie along one. Give a grid of "
            "that axis, and multiply the density by a DataArray along the others."
        )
    if kind not in KINDS:
        raise ModelError(f"There is no kind {checks.brief(kind)}. {suggest(kind, KINDS)}")
    if at is not None and at not in POSITIONS:
        raise ModelError(f"at is {checks.brief(at)}. {suggest(at, POSITIONS)}")
    if isinstance(counts, Mapping):
        is_valid = len(counts) > 0
    else:
        is_valid = counts is not None and np.ndim(counts) == 0
    if not is_valid:
        raise ModelError(
            f"counts is {checks.brief(counts)}. Give a column's name, or a dict from times to "
            "columns, such as {0: 'May', 31: 'June'}."
        )


def _differences(cumulative: np.ndarray, places: list[str]) -> tuple[np.ndarray, bool]:
    """Each class's own count, and whether they were summed from the smallest class up."""
    frame = pd.DataFrame(cumulative.T)
    rises = bool(np.nansum(frame.ffill().diff()) >= 0)
    direction = slice(None, None, 1 if rises else -1)
    rising = frame[direction].ffill().fillna(0).to_numpy().T
    counts = np.diff(rising, prepend=0)[:, direction]
    is_negative = (counts < -ROUND_OFF * counts.max()).any(axis=0)
    if is_negative.any():
        k = np.argmax(is_negative)
        raise DataError(
            f"{places[k]}: the cumulative count turns back by {-counts[:, k].min():g} here. "
            "Correct it, or give kind='count' if each class has a count of its own."
        )
    return np.maximum(counts, 0), rises


def _with_open_end(classes: Classes, at: str | None) -> Classes:
    """Open the outermost class, since a cumulative value counts everything beyond its edge."""
    lower, upper = classes.lower.copy(), classes.upper.copy()
    is_single = classes.written[:, 0] == classes.written[:, 1]
    if at == "upper" and is_single[0]:
        lower[0] = -np.inf
    if at == "lower" and is_single[-1]:
        upper[-1] = np.inf
    return replace(classes, lower=lower, upper=upper)


def _log_widths(classes: Classes, bounds: np.ndarray) -> np.ndarray:
    edges = np.column_stack([classes.lower, classes.upper])
    lower, upper = np.where(np.isfinite(edges), edges, bounds).T
    if lower[0] <= 0:
        raise DataError(
            f"{classes.places[0]} begins at {lower[0]:g}, and so has no width in the logarithm. "
            "Give it a positive lower edge, or check kind='per_log10'."
        )
    return decades(lower, np.maximum(upper, lower))


def _contiguous_classes(bounds: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges and counts, with an empty class in each gap, and without those off the axis."""
    on_axis = bounds[:, 1] > bounds[:, 0]
    edges = np.unique(bounds[on_axis])
    filled = np.zeros((len(counts), edges.size - 1))
    filled[:, np.searchsorted(edges, bounds[on_axis, 0])] = counts[:, on_axis]
    return edges, filled
