"""Densities left on disk, and read as they were when the file was opened.

xarray reopens a file by its path, so after a second run to the same path the old result would show
the new values. Here a checksum ensures that it gives the old values, or an error.
"""

import math
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from xarray.backends import BackendArray, CachingFileManager
from xarray.core import indexing

from fvphase.errors import DataError
from fvphase.problem.averaging import boxes
from fvphase.results.dataset import has_cells
from fvphase.results.growing_file import VALUES_AT_ONCE
from fvphase.results.open_files import LOCK

PIECES_CHECKED = 16  # of one output, evenly spread, so that opening a huge file is quick


def lazy_density(path: Path, manager: CachingFileManager, name: str) -> Any:
    """Data for an xarray Variable. `manager` gives an OpenFile, and the caller holds LOCK."""
    lazy: Any = indexing.LazilyIndexedArray(_Density(path, manager, name))
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))


class _Density(BackendArray):
    def __init__(self, path: Path, manager: CachingFileManager, name: str) -> None:
        file = manager.acquire()
        self.shape = file.dataset[name].shape
        self.dtype = np.dtype(float)
        self._path = path
        self._manager = manager
        self._name = name
        self._checksum = self._checksum_of(file.dataset)
        file.checksums.add(self._checksum)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        # The file may have grown since, so the indices are resolved against its original shape.
        key = tuple(
            slice(*part.indices(size)) if isinstance(part, slice) else part % size
            for part, size in zip(key, self.shape, strict=True)
        )
        with LOCK:
            return _values(self._checked_dataset()[self._name], key)

    def _checked_dataset(self) -> Any:
        with suppress(OSError, RuntimeError, IndexError, ValueError):
            if self._manager.acquire().is_stale():
                self._manager.close()
            file = self._manager.acquire()
            if self._checksum not in file.checksums:
                file.checksums.add(self._checksum_of(file.dataset))
            if self._checksum in file.checksums:
                return file.dataset
        self._manager.close()  # or it would hold a lock on the file that is there now
        raise DataError(
            f"{self._path} has been overwritten or removed since this result was read from it. "
            "Give each run its own file, or call result.load() first."
        )

    def _checksum_of(self, dataset: Any) -> int:
        """A checksum of all small variables, and of samples of the first and the last output.

        Records that were added after the file was opened are left out.
        """
        records = dataset[self._name].dimensions[0]
        checksum = zlib.crc32(repr(dataset[self._name].shape[1:]).encode())
        for name, variable in sorted(dataset.variables.items()):
            is_small = not has_cells(name, variable.dimensions, dataset.variables)
            if is_small and variable.dimensions and variable.dtype == np.float64:
                variable.set_auto_maskandscale(False)
                end = self.shape[0] if variable.dimensions[0] == records else None
                checksum = zlib.crc32(variable[:end].tobytes(), checksum)
        pieces = list(boxes(self.shape[1:], VALUES_AT_ONCE)) if self.shape[1:] else [()]
        for record in sorted({0, self.shape[0] - 1}):
            for box in pieces[:: math.ceil(len(pieces) / PIECES_CHECKED)]:
                values = _values(dataset[self._name], (record, *box))
                checksum = zlib.crc32(values.tobytes(), checksum)
        return checksum


def _values(variable: Any, key: tuple[Any, ...]) -> np.ndarray:
    # Only a file that its user has packed needs the library's slower decoding.
    variable.set_auto_maskandscale("scale_factor" in variable.ncattrs())
    return np.ma.filled(np.asanyarray(variable[key], dtype=float), np.nan)
