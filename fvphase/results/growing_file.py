"""A result's file as it is being written.

A record is written whole before the header counts it, so the file is valid whenever the process
dies. A new file is written under a hidden name, and is renamed once it holds an output.
"""

import math
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from io import FileIO
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fvphase.errors import DataError
from fvphase.problem.averaging import boxes
from fvphase.results import disk, netcdf3
from fvphase.results.dataset import variables_on_grid
from fvphase.results.open_files import replace_file

VALUES_AT_ONCE = 2**17  # 1 MiB, which bounds the copies that are made for reading and writing
SECONDS_BETWEEN_SYNCS = 1.0


class GrowingFile:
    """Writes records to `path`. `layout` is the result with no outputs yet."""

    def __init__(self, path: Path, layout: xr.Dataset) -> None:
        self.path = path
        self.records = 0
        self._preamble = netcdf3.preamble(layout)
        names = netcdf3.record_names(layout)
        on_grid = variables_on_grid(layout)
        self._curves = [name for name in names if name not in on_grid]
        values_per_record = sum(math.prod(layout[name].shape[1:]) for name in names)
        self._record_size = netcdf3.DOUBLE.itemsize * values_per_record
        self._file: FileIO | None = None
        self._hidden: Path | None = None
        self._synced = time.monotonic()

    def create(self) -> None:
        with self._reporting():
            disk.refuse_if_in_use(self.path)
            self._hidden = disk.hidden_beside(self.path)
            self._file = FileIO(self._hidden, "x+")
            disk.lock(self._file, self.path, exclusive=True)
            self._write(0, self._preamble)

    def extend(self, saved: xr.Dataset, last_cells: Iterable[np.ndarray]) -> bool:
        """Carry on in the existing file, if it has this layout and holds just what was saved."""
        with self._reporting():
            if not self.path.exists():
                return False
            self._file = FileIO(self.path, "r+")
            disk.lock(self._file, self.path, exclusive=False)
            count = saved.sizes["t"]
            prefix = netcdf3.counts_prefix(self._preamble, count, int(saved.attrs["steps"]))
            curves = np.column_stack([saved[name].values for name in self._curves])
            last_cells_offset = self._start(count - 1) + curves[0].size * netcdf3.DOUBLE.itemsize
            if (
                self._holds(0, [prefix, self._preamble[len(prefix) :]])
                and all(self._holds(self._start(k), _bytes([curves[k]])) for k in range(count))
                and self._holds(last_cells_offset, _bytes(last_cells))
            ):
                disk.lock(self._file, self.path, exclusive=True)
                self.records = count
                return True
            self._file.close()
            return False

    def append(self, curves: Mapping[str, Any], cells: Iterable[np.ndarray], steps: int) -> None:
        with self._reporting():
            at = self._start(self.records)
            curve_values = np.hstack([curves[name] for name in self._curves])
            for data in _bytes(chain([curve_values], cells)):
                self._write(at, data)
                at += len(data)
            # A sync protects the outputs from a power cut. It is slow, so it is not done for each.
            if time.monotonic() > self._synced + SECONDS_BETWEEN_SYNCS:
                self._sync()
            self._write(0, netcdf3.counts_prefix(self._preamble, self.records + 1, steps))
            self.records += 1

    def publish(self) -> None:
        """Give a new file its name, in one step."""
        if self._hidden is None:
            return
        with self._reporting():
            self._sync()
            if sys.platform == "win32":  # where an open file cannot be renamed
                self._open.close()
            replace_file(self._hidden, self.path)
            self._hidden = None
            if sys.platform == "win32":
                self._file = FileIO(self.path, "r+")
                disk.lock(self._file, self.path, exclusive=True)

    def close(self) -> bool:
        """Drop whatever is unfinished, and say whether `path` now holds this run."""
        if self._file is not None and not self._file.closed:
            with suppress(OSError), self._file as file:
                file.seek(len(netcdf3.MAGIC))
                # Use the header's count, since Ctrl-C may have come before `records` was updated.
                if self._hidden is None and self.records:
                    file.truncate(self._start(int.from_bytes(file.read(4), "big")))
        if self._hidden is not None:
            self._hidden.unlink(missing_ok=True)
        return self._hidden is None

    @property
    def _open(self) -> FileIO:
        assert self._file is not None
        return self._file

    def _start(self, record: int) -> int:
        return len(self._preamble) + record * self._record_size

    def _write(self, at: int, data: bytes | memoryview) -> None:
        self._open.seek(at)
        rest = memoryview(data).cast("B")
        while rest:
            rest = rest[self._open.write(rest) :]

    def _holds(self, at: int, parts: Iterable[bytes]) -> bool:
        self._open.seek(at)
        return all(self._open.read(len(data)) == data for data in parts)

    def _sync(self) -> None:
        disk.flush_to_drive(self._open)
        self._synced = time.monotonic()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            state = (
                f"Its {self.records} finished output(s) can be read, and resume carries on."
                if self.records and self._hidden is None
                else "Nothing there was changed."
            )
            remedy = f"{state} {disk.remedy_for(error)}"
            reason = error.strerror or error
            raise DataError(f"{self.path} cannot be written: {reason}. {remedy}") from error


def _bytes(arrays: Iterable[np.ndarray]) -> Iterator[bytes]:
    """The values in C order and big-endian, in pieces of bounded size."""
    for array in arrays:
        for box in boxes(array.shape, VALUES_AT_ONCE):
            yield array[box].astype(netcdf3.DOUBLE, order="C").tobytes()
