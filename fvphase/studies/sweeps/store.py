"""The layout of a sweep, and where its members go: into memory, or into a file as they come."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fvphase.errors import DataError, ModelError
from fvphase.problem.problem import Problem
from fvphase.results import disk
from fvphase.results.dataset import (
    AT_END,
    ESTIMATED_ERROR,
    NO_FILL,
    REFINEMENT,
    build_dataset,
    output_sizes,
    variables_on_grid,
)
from fvphase.results.netcdf import open_result
from fvphase.results.open_files import LOCK, replace_file
from fvphase.run.options import Options

Index = tuple[int, ...]


def empty_layout(problem: Problem, swept: Mapping[str, np.ndarray], options: Options) -> xr.Dataset:
    """The sweep before any member has run. Its variables are views that take no memory."""
    names = options.keep
    shapes = {name: output_sizes(problem, name).values() for name in names}
    blank = {
        name: np.broadcast_to(np.nan, (problem.times.size, *shape))
        for name, shape in shapes.items()
    }
    single = build_dataset(problem, problem.times, blank, {})
    added = {
        "status": _scalar("pending", "done, stopped (by until), failed or pending"),
        "message": _scalar("", "why the member failed"),
        "steps": _scalar(0, "time steps"),
    }
    if options.accuracy is not None:
        added[ESTIMATED_ERROR] = _scalar(np.nan, "estimated relative error")
        added[REFINEMENT] = _scalar(0, "times the cells on each moving axis")
    at_end = ["t", *names] if options.until else []
    for name in at_end:
        last = single[name].variable.to_base_variable()[-1]
        last.attrs = {"long_name": f"{last.attrs['long_name']} at the member's end"}
        added[f"{name}{AT_END}"] = last.copy(data=np.broadcast_to(np.nan, last.shape))
    if clashes := added.keys() & {*single.variables, *swept}:
        raise ModelError(
            f"{min(clashes)!r} is the name of a variable that a sweep adds. Rename it in the model."
        )
    layout = single.assign(added).expand_dims(dict(swept))
    for name in swept:
        layout[name].attrs = {"long_name": name}
        layout[name].encoding = dict(NO_FILL)
    return layout


def _scalar(value: str | float, long_name: str) -> xr.Variable:
    kind = object if isinstance(value, str) else type(value)
    return xr.Variable((), np.array(value, dtype=kind), {"long_name": long_name})


class InMemory:
    def __init__(self, layout: xr.Dataset) -> None:
        arrays = {name: np.array(variable.values, order="C") for name, variable in layout.items()}
        self._result = layout.copy(data=arrays)

    def add(self, index: Index, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            self._result.variables[name].values[index] = value

    def close(self) -> None:
        """Nothing is open."""

    def result(self) -> xr.Dataset:
        return self._result


class OnDisk:
    """A NetCDF-4 file. It replaces what is at `path` only once it holds a member."""

    def __init__(self, layout: xr.Dataset, path: Path) -> None:
        self._layout = layout
        self._path = path
        self._file: Any = None

    def add(self, index: Index, values: Mapping[str, Any]) -> None:
        with self._reporting():
            if self._file is None:
                self._create(index, values)
            else:
                with LOCK:
                    _write(self._file, index, values)

    def close(self) -> None:
        if self._file is not None:
            with self._reporting(), LOCK:
                self._file.close()

    def result(self) -> xr.Dataset:
        return open_result(self._path)

    def _create(self, index: Index, values: Mapping[str, Any]) -> None:
        import netCDF4

        on_grid = variables_on_grid(self._layout)
        disk.refuse_if_in_use(self._path)
        hidden = disk.hidden_beside(self._path)
        try:
            self._layout.drop_vars(list(self._layout)).to_netcdf(hidden, engine="netcdf4")
            with LOCK, netCDF4.Dataset(hidden, "a") as file:
                for name, variable in self._layout.items():
                    _declare(file, str(name), variable, len(index), name in on_grid)
                _write(file, index, values)
            replace_file(hidden, self._path)
        finally:
            hidden.unlink(missing_ok=True)
        with LOCK:
            self._file = netCDF4.Dataset(self._path, "a")
            # Each chunk is written once, so a cache of them would only take memory.
            for variable in self._file.variables.values():
                variable.set_var_chunk_cache(size=0)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:
            # The NetCDF library has no error of its own for a full disk.
            remedy = f"Check that the disk has room for {self._layout.nbytes / 1e6:,.0f} MB."
            if isinstance(error, PermissionError) and sys.platform == "win32":
                remedy = disk.remedy_for(error)
            raise DataError(f"{self._path} cannot be written ({error}). {remedy}") from error


def _declare(file: Any, name: str, variable: xr.DataArray, swept: int, on_grid: bool) -> None:
    if variable.dtype.kind == "f":
        # Each chunk is one member's curve, or its density at one time. Members that have not run
        # then take no room, and read as NaN.
        ones = swept  # leading dimensions along which a chunk has length 1
        if on_grid and "t" in variable.dims:
            ones += 1
        chunks = (1,) * ones + variable.shape[ones:] if variable.ndim > swept else None
        stored = file.createVariable(
            name, "f8", variable.dims, fill_value=np.nan, chunksizes=chunks
        )
    else:
        stored = file.createVariable(name, str if variable.dtype == object else "i8", variable.dims)
        stored[:] = np.array(variable.values)
    stored.setncatts(variable.attrs)


def _write(file: Any, index: Index, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        file[name][index] = value
    file.sync()
