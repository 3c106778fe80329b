"""Reads what was measured from a table or a Dataset."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from fvphase.data.columns import DataTable
from fvphase.data.counts import CLASS_COUNTS
from fvphase.data.notation.names import matches
from fvphase.data.reading import as_table
from fvphase.data.time_columns import with_dates
from fvphase.data.times import TimeConversion, read_times
from fvphase.errors import DataError, ModelError, suggest, warn
from fvphase.problem import checks
from fvphase.problem.problem import Problem
from fvphase.results.dataset import is_on_grid, variable_names
from fvphase.studies.fitting.by_density import measured_in, observable_curves, observed_curve
from fvphase.studies.fitting.distributions import distribution, floats
from fvphase.studies.fitting.observed import Observed, check_not_early

NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
NAMES_FOR_DATES = ("date", "datetime", "date time", "date/time", "timestamp")
USUAL_GAP_CODES = (-999, -9999, -99999, -999.9, -99.99, -999.99, -9999.9)
GAP_CODE_MARGIN = 5  # a code is suspected only if no other value is even a fifth as negative


def read_observations(
    observed: Any, problem: Problem, columns: Any, conversion: TimeConversion, shape_only: bool
) -> tuple[list[Observed], list[str]]:
    """The measured variables, and the names in `observed` that are none of the problem's."""
    curves = observable_curves(problem)
    columns = checks.named(columns, "columns", "curve")
    for name in columns:
        if name not in (known := ["t", *variable_names(problem)]):
            raise ModelError(
                f"columns has {name!r}, which the result lacks. It maps t and the curves to the "
                f"table's names. {suggest(name, known)}"
            )
    if isinstance(observed, xr.DataArray):
        observed = observed.to_dataset(name=observed.name or "u")
    source = "The Dataset"
    if _is_netcdf(observed):
        source = os.fsdecode(observed)
        observed = _load(observed, dated=conversion.unit is not None)
    if isinstance(observed, xr.Dataset):
        dataset = _renamed(observed, columns, source)
        variables, unused = _from_dataset(dataset, problem, conversion, shape_only, source)
    else:
        table = as_table(observed, _listed(columns.get("t", "t")))
        source = table.source
        variables, unused = _from_table(table, problem, curves, columns, conversion)
    if not variables:
        raise DataError(
            f"{source} has {', '.join(map(repr, ['t', *unused]))}, but no values for any of the "
            f"problem's curves. {suggest(unused[0] if unused else '', curves)} Name a curve's "
            "column in columns= (--column). A distribution goes in a Dataset, as from from_counts."
        )
    if shape_only and not any(each.is_sample for each in variables):
        raise DataError(
            f"shape_only is for distributions, but there are only curves in {source}. "
            "Give a Dataset, as from from_counts, or leave it out."
        )
    return variables, unused


def _listed(names: Any) -> list[str]:
    return list(map(str, names)) if isinstance(names, list | tuple) and names else [str(names)]


def _is_netcdf(observed: Any) -> bool:
    if isinstance(observed, str | os.PathLike) and os.path.isfile(observed):
        with suppress(OSError), open(observed, "rb") as file:
            return file.read(4) in NETCDF_SIGNATURES
    return False


def _load(path: Any, dated: bool) -> xr.Dataset:
    try:
        return xr.load_dataset(path, decode_times=dated, decode_timedelta=dated)
    except (OSError, ValueError) as error:
        raise DataError(f"{path} cannot be read as NetCDF: {error}. Write it again.") from None


def _from_table(
    table: DataTable,
    problem: Problem,
    curves: list[str],
    columns: Mapping[str, Any],
    conversion: TimeConversion,
) -> tuple[list[Observed], list[str]]:
    stated = {name: list(map(table.find, _listed(each))) for name, each in columns.items()}
    taken = {k for each in stated.values() for k in each}
    time = _time_columns(table, stated.get("t"))
    times = read_times(table, time, conversion)
    check_not_early(times, problem, table.place(int(np.argmin(times)), time[-1]))

    variables = []
    used = set(time)
    for name in curves:
        # Names match in any case, except that a column C is not taken for c if C is a curve too.
        # Several columns of one name are replicates.
        found = stated.get(name) or [
            k
            for k in matches(name, table.names)
            if k not in {*time, *taken} and (table.names[k] == name or table.names[k] not in curves)
        ]
        if shared := used.intersection(found):
            raise DataError(
                f"{table.source}: the column {table.names[shared.pop()]!r} could be {name!r} or "
                "another curve. Name it exactly as the model does."
            )
        values = np.array([_measurements(table, k) for k in found]).ravel()
        if (present := ~np.isnan(values)).any():
            coordinates = {"t": np.tile(times, len(found))[present]}
            data = xr.DataArray(values[present], coordinates, "t")
            variables.append(observed_curve(problem, name, data))
            used.update(found)
    return variables, [name for k, name in enumerate(table.names) if k not in used]


def _time_columns(table: DataTable, stated: list[int] | None) -> list[int]:
    """The column of times, after that of their dates if they are clock times."""
    if stated is None:
        # Unless a column is exactly t, prefer "time" to T, which may be a temperature.
        order = ["t"] if "t" in table.names else ["time", "t", *NAMES_FOR_DATES]
        remedy = "Name the column of times 't', or give columns={'t': ...} (--column t=...)."
        stated = [table.find(next(filter(table.has, order), "t"), remedy)]
    return with_dates(table, stated[0]) if len(stated) == 1 else stated


def _measurements(table: DataTable, column: int) -> np.ndarray:
    values = table.numbers(column, gaps=True)
    coded = np.isin(values, USUAL_GAP_CODES)
    if coded.any() and not np.any(values[~coded] < values[coded].max() / GAP_CODE_MARGIN):
        row = int(np.argmax(coded))
        warn(
            f"{table.place(row, column)}: {values[row]:g} looks like a code for a gap, but is "
            f"fitted. To leave it out, give read_table(path, missing={values[row]:g}) (--missing)."
        )
    return values


def _renamed(dataset: xr.Dataset, columns: Mapping[str, Any], source: str) -> xr.Dataset:
    for theirs in map(str, columns.values()):
        if theirs not in dataset.variables:
            known = map(str, dataset.variables)
            raise DataError(f"{source} has no variable {theirs!r}. {suggest(theirs, known)}")
    return dataset.rename_vars({theirs: name for name, theirs in columns.items() if theirs != name})


def _from_dataset(
    dataset: xr.Dataset, problem: Problem, conversion: TimeConversion, shape_only: bool, source: str
) -> tuple[list[Observed], list[str]]:
    if "t" not in dataset.variables or dataset["t"].ndim > 1:
        raise DataError(
            f"{source} has no coordinate 't' of one dimension. Add the times with assign_coords."
        )
    written = dataset["t"].values.ravel()
    if not written.size or dataset["t"].isnull().any():
        raise DataError(f"{source} lacks a value of 't'. Give every observation a time.")
    table = as_table({"t": written}, ())
    table.source = source
    times = read_times(table, [0], conversion)
    check_not_early(times, problem, source)
    variables = []
    used = {"t", CLASS_COUNTS}
    for name, measured in measured_in(dataset, problem, source):
        data = _along_time(floats(measured, source), dataset["t"], times)
        is_count = name in problem.model.densities and data.ndim == 1
        axes = tuple(problem.grid) if is_on_grid(problem, name) and not is_count else ()
        if not {"t"} <= set(data.dims) <= {"t", *axes} or (axes and data.ndim == 1):
            raise DataError(
                f"{source}: {name!r} has the dimensions {measured.dims}. Give it t"
                + (f" and one or more of {', '.join(axes)}." if axes else " alone.")
            )
        data = data.dropna("t", how="all").transpose("t", *axes, missing_dims="ignore")
        if data.size:
            used.add(name if name in dataset else "u")
            if axes:
                variables.append(distribution(data, dataset, problem.grid, source, shape_only))
            else:
                variables.append(observed_curve(problem, name, data))
    return variables, [str(name) for name in dataset.data_vars if name not in used]


def _along_time(data: xr.DataArray, time: xr.DataArray, times: np.ndarray) -> xr.DataArray:
    data = data.drop_vars("t", errors="ignore")
    if not time.dims:
        return data.expand_dims(t=times)
    if time.dims[0] not in data.dims:
        return data
    data = data.drop_vars(time.dims, errors="ignore")
    if time.dims != ("t",):
        data = data.rename({time.dims[0]: "t"})
    return data.assign_coords(t=times)
