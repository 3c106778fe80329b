"""Opens a result's file, of any NetCDF flavour, leaving densities on disk until they are used."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from fvphase.errors import DataError
from fvphase.results import netcdf3
from fvphase.results.dataset import NO_FILL, check_format, variables_on_grid
from fvphase.results.disk import as_path
from fvphase.results.lazy import lazy_density
from fvphase.results.open_files import LOCK, OpenFile


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """The result in a file. A file that is foreign, damaged or too new gets a DataError."""
    source = as_path(path)
    if not os.path.isfile(source):
        found = "is not a file" if os.path.exists(source) else "does not exist"
        raise DataError(f"{os.fspath(path)} {found}. Give the path of a saved result.")
    try:
        with LOCK:
            return _read(source, os.fspath(path))
    except (OSError, RuntimeError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(
            f"{os.fspath(path)} cannot be read as a NetCDF file ({reason}). "
            "Give a file that out= or result.to_netcdf wrote."
        ) from error


def _read(path: Path, label: str) -> xr.Dataset:
    manager = CachingFileManager(OpenFile, os.fspath(path), mode="r")
    try:
        file = manager.acquire().dataset
        raw = xr.open_dataset(NetCDF4DataStore(file, lock=False), decode_cf=False)
        check_format(raw, label)
        if file.data_model in ("NETCDF3_64BIT_OFFSET", "NETCDF3_CLASSIC"):
            _check_length(raw, file.data_model, path, label)
        found = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
        variables = {}
        on_grid = variables_on_grid(found)
        for name in sorted(found.data_vars, key=lambda name: name not in on_grid):
            variable = found.variables[name]
            lazy = name in on_grid and variable.dtype.kind == "f" and variable.size
            data = lazy_density(path, manager, str(name)) if lazy else variable.values
            variables[name] = xr.Variable(variable.dims, data, variable.attrs)
        coordinates = {
            name: xr.Variable(each.dims, _plain(each.values), each.attrs, NO_FILL)
            for name, each in found.coords.variables.items()
        }
    except BaseException:
        manager.close()
        raise
    if not on_grid:
        manager.close()
    # The file's integers are NumPy's, which json and the like refuse.
    attributes = {k: v.item() if isinstance(v, np.generic) else v for k, v in found.attrs.items()}
    result = xr.Dataset(variables, coordinates, attributes)
    result.encoding["source"] = str(path)
    result.set_close(partial(_close, manager))
    return result


def _plain(values: np.ndarray) -> np.ndarray:
    """Names as Python's strings, as a result in memory has them."""
    return values.astype(object) if values.dtype.kind == "U" else values


def _close(manager: CachingFileManager) -> None:
    with LOCK:
        manager.close()


def _check_length(raw: xr.Dataset, flavour: str, path: Path, label: str) -> None:
    """The library would read the missing end of a NetCDF-3 file as zeros."""
    needed = len(netcdf3.header(raw.sizes, raw.attrs, raw.variables)) + raw.nbytes
    if flavour == "NETCDF3_CLASSIC":
        needed -= 4 * len(raw.variables)  # its offsets have 32 bits
    if (found := path.stat().st_size) < needed:
        raise DataError(
            f"{label} is cut short: it has {found:,} of {needed:,} bytes. "
            "Copy it again, or run the problem anew."
        )
