"""What was measured, and the same quantities taken from a result."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from fvphase.data.columns import Table, as_table
from fvphase.data.header import matches
from fvphase.errors import DataError, suggest
from fvphase.problem.grid import Axis
from fvphase.problem.problem import Problem
from fvphase.results.dataset import variable_names

NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
SAME_TIME = 1e-12  # of the largest time: what a trip through a text file may change


@dataclass(frozen=True)
class Observed:
    """One variable's measurements."""

    name: str
    data: xr.DataArray  # along t, and for u along some of the axes; NaN in the gaps
    # For u, what turns the grid's cells along each axis into the observed bins, or integrates them.
    binning: Mapping[str, np.ndarray | None] = field(default_factory=dict)
    weight: np.ndarray | float = 1.0

    def predicted(self, result: xr.Dataset) -> np.ndarray:
        """The result's values, laid out like `data`."""
        values = result[self.name].sel(t=self.data["t"].values, method="nearest").values
        for matrix in self.binning.values():
            values = np.moveaxis(values, 1, -1)
            if matrix is not None:
                values = values @ matrix
        return values

    def flat(self, values: np.ndarray) -> np.ndarray:
        """The weighted values at the places that were measured."""
        return (values * self.weight)[~np.isnan(self.data.values)]

    def laid_out(self, flat: np.ndarray) -> np.ndarray:
        """The inverse of `flat`."""
        values = self.data.values.copy()
        values[~np.isnan(values)] = flat
        return values / self.weight


def read_observations(observed: Any, problem: Problem) -> tuple[list[Observed], list[str]]:
    """The measured variables, and the names in `observed` that are none of the problem's."""
    if isinstance(observed, xr.DataArray):
        observed = observed.to_dataset(name=observed.name or "u")
    if _is_netcdf(observed):
        source, found = os.fsdecode(observed), _load(observed)
        variables, unused = _from_dataset(found, problem, source)
    elif isinstance(observed, xr.Dataset):
        source = "The Dataset"
        variables, unused = _from_dataset(observed, problem, source)
    else:
        table = as_table(observed, ["t"])
        source, (variables, unused) = table.source, _from_table(table, problem)
    if not variables:
        remedy = suggest(unused[0] if unused else "", variable_names(problem)[1:])
        raise DataError(
            f"{source} has {', '.join(map(repr, ['t', *unused]))}, but no values for any of the "
            f"problem's curves. {remedy} A distribution goes in a Dataset, as u."
        )
    return variables, unused


def run_times(problem: Problem, variables: list[Observed], *others: np.ndarray) -> np.ndarray:
    """The start, the observed times and any others, with no two closer than round-off."""
    start = problem.times[0]
    times = np.unique(np.concatenate([*(each.data["t"].values for each in variables), *others]))
    times = np.concatenate([[start], times[times > start]])
    return times[np.diff(times, prepend=-np.inf) > SAME_TIME * np.abs(times).max()]


def _is_netcdf(observed: Any) -> bool:
    if isinstance(observed, str | os.PathLike) and os.path.isfile(observed):
        with suppress(OSError), open(observed, "rb") as file:
            return file.read(4) in NETCDF_SIGNATURES
    return False


def _load(path: Any) -> xr.Dataset:
    try:
        return xr.load_dataset(path, decode_times=False, decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise DataError(f"{path} cannot be read as NetCDF: {error}. Write it again.") from None


def _from_table(table: Table, problem: Problem) -> tuple[list[Observed], list[str]]:
    spelt_out = "t" not in table.names and matches("time", table.names)  # T may be a temperature
    time = table.find("time" if spelt_out else "t", "Name the column of times 't'.")
    times = table.numbers(time, gaps=False, remedy="Times are numbers, in the model's units.")
    _check_not_early(times, problem, table.place(int(np.argmin(times)), time))

    names = variable_names(problem)[1:]
    claims = {name: [k for k in matches(name, table.names) if k != time] for name in names}
    variables, used = [], {time}
    for name, columns in claims.items():
        # A column that is exactly C is not also c. One name on several columns is replicates.
        columns = [k for k in columns if table.names[k] == name or table.names[k] not in names]
        if shared := used.intersection(columns):
            raise DataError(
                f"{table.source}: the column {table.names[shared.pop()]!r} could be {name!r} or "
                "another curve. Name it exactly as the model does."
            )
        values = np.array([table.numbers(k, gaps=True) for k in columns]).ravel()
        if (present := ~np.isnan(values)).any():
            coordinates = {"t": np.tile(times, len(columns))[present]}
            variables.append(Observed(name, xr.DataArray(values[present], coordinates, "t")))
            used.update(columns)
    return variables, [name for k, name in enumerate(table.names) if k not in used]


def _check_not_early(times: np.ndarray, problem: Problem, place: str) -> None:
    start = problem.times[0]
    if times.min() < start - SAME_TIME * np.abs(times).max():
        raise DataError(
            f"{place}: t = {times.min():.15g} is before the problem's start, {start:.15g}. "
            "Start the problem earlier, or leave out the early observations."
        )


def _from_dataset(
    dataset: xr.Dataset, problem: Problem, source: str
) -> tuple[list[Observed], list[str]]:
    if "t" not in dataset.variables or dataset["t"].ndim > 1:
        raise DataError(
            f"{source} has no coordinate 't' of one dimension. Add the times with assign_coords."
        )
    times = _floats(dataset["t"], source).values.ravel()
    if not times.size or np.isnan(times).any():
        raise DataError(f"{source} lacks a value of 't'. Give every observation a time.")
    _check_not_early(times, problem, source)
    variables = []
    for name in variable_names(problem):
        if name in dataset.data_vars:
            data = _along_time(_floats(dataset[name], source), dataset["t"], times)
            axes = tuple(problem.grid) if name == "u" else ()
            if not {"t"} <= set(data.dims) <= {"t", *axes} or (axes and data.ndim == 1):
                raise DataError(
                    f"{source}: {name!r} has the dimensions {dataset[name].dims}. Give it t"
                    + (f" and one or more of {', '.join(axes)}." if axes else " alone.")
                )
            data = data.dropna("t", how="all").transpose("t", *axes, missing_dims="ignore")
            if data.size:
                made = _distribution(data, dataset, problem, source) if axes else None
                variables.append(made or Observed(name, data))
    used = {"t", *(each.name for each in variables)}
    return variables, [str(name) for name in dataset.data_vars if name not in used]


def _floats(data: xr.DataArray, source: str) -> xr.DataArray:
    if data.dtype.kind not in "biuf" or np.isinf(data.values).any():
        found = "an infinite value" if data.dtype.kind == "f" else f"values of type {data.dtype}"
        raise DataError(f"{source}: {data.name!r} holds {found}. Give numbers, or NaN for a gap.")
    return data.astype(float)


def _along_time(data: xr.DataArray, time: xr.DataArray, times: np.ndarray) -> xr.DataArray:
    data = data.drop_vars("t", errors="ignore")
    if not time.dims:
        return data.expand_dims(t=times)
    if time.dims[0] not in data.dims:
        return data
    data = data.drop_vars(time.dims, errors="ignore")
    return (data if time.dims == ("t",) else data.rename({time.dims[0]: "t"})).assign_coords(
        t=times
    )


def _distribution(
    data: xr.DataArray, dataset: xr.Dataset, problem: Problem, source: str
) -> Observed:
    binning: dict[str, np.ndarray | None] = {}
    volume = np.ones(())
    for name, axis in problem.grid.items():
        if name not in data.dims:
            binning[name] = axis.widths
            continue
        bounds = _bins(dataset, name, axis, source)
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
        volume = np.multiply.outer(volume, widths / widths.max())
    # So that the sum of squares is an integral, however the bins are stretched.
    return Observed("u", data, binning, np.sqrt(volume))


def _bins(dataset: xr.Dataset, name: str, axis: Axis, source: str) -> np.ndarray | None:
    """The (lower, upper) of each observed bin, or None if they are the grid's cells."""
    stated = _floats(dataset[name], source).values if name in dataset.coords else axis.centers
    if dataset.sizes[name] == axis.cells and np.all(abs(stated - axis.centers) < axis.widths / 100):
        return None
    if f"{name}_bounds" in dataset.variables:
        bounds = _floats(dataset[f"{name}_bounds"], source).transpose(name, ...).values
    elif f"{name}_width" in dataset.variables and name in dataset.coords:
        widths = _floats(dataset[f"{name}_width"], source).values
        bounds = np.column_stack([stated - widths / 2, stated + widths / 2])
    else:
        bounds = np.empty(0)
    if bounds.shape != (dataset.sizes[name], 2) or not np.all(bounds[:, 1] > bounds[:, 0]):
        raise DataError(
            f"{source}: the {dataset.sizes[name]} values of {name!r} are not those of {axis!r}. "
            f"Give their centres as the coordinate {name!r}, and their widths as '{name}_width'."
        )
    return bounds
