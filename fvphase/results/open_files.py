"""The files that results hold open, and how to replace one without changing those results."""

import os
import shutil
import time
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from fvphase.results.disk import hidden_beside

LOCK = NETCDF4_PYTHON_LOCK  # the NetCDF library is not thread-safe, and xarray calls it too
# Seconds between attempts to rename a file, which a virus scanner may briefly hold open.
PAUSES = (0.05, 0.2, 0.75)

_OPEN: "weakref.WeakSet[OpenFile]" = weakref.WeakSet()


class OpenFile:
    """A NetCDF file, and what is known of it since it was opened."""

    def __init__(self, path: str, mode: Literal["r"]) -> None:
        self._path = Path(path)
        self._process = os.getpid()
        self._status = os.stat(path)
        self.checksums: set[int] = set()  # of the results that it holds
        self.open(self._path)
        _OPEN.add(self)

    def open(self, source: Path) -> None:
        """If `source` is a hidden name to which the file was moved, closing will remove it."""
        import netCDF4

        self.dataset = netCDF4.Dataset(os.fspath(source), "r")
        self.source = source
        if source != self._path:
            self._close_and_remove = weakref.finalize(
                self, _discard, self.dataset, source, self._process
            )

    def is_stale(self) -> bool:
        """Whether the file must be opened again."""
        # A forked child would share the file position with its parent.
        if os.getpid() != self._process or not self.dataset.isopen():
            return True
        try:
            now, then = os.stat(self._path), self._status
        except OSError:
            return False
        # When another file has taken the path, the open one still has the data.
        changed = (now.st_size, now.st_mtime_ns) != (then.st_size, then.st_mtime_ns)
        return changed and os.path.samestat(now, then)

    def close(self) -> None:
        if self.source != self._path:
            self._close_and_remove()
        if self.dataset.isopen():
            self.dataset.close()


def _discard(dataset: Any, name: Path, process: int) -> None:
    if os.getpid() == process:
        dataset.close()
        with suppress(OSError):  # another result has it open, and will remove it
            name.unlink()


def replace_file(new: Path, path: Path) -> None:
    """Rename `new` to `path`. Results that were read from there keep their values."""
    with suppress(OSError):
        shutil.copymode(path, new)
    for pause in PAUSES:
        # Windows refuses to replace a file that is open, so the second way closes it first.
        for replace in (Path.replace, _replace_held):
            with suppress(PermissionError):
                replace(new, path)
                return
        time.sleep(pause)
    new.replace(path)


def _replace_held(new: Path, path: Path) -> None:
    """Replace a file that results hold open. It moves to a hidden name, where they reopen it."""
    with LOCK:
        held = [f for f in _OPEN if f.source == path and f.dataset.isopen()]
        if not held:
            new.replace(path)
            return
        aside = hidden_beside(path)
        try:
            for file in held:
                file.close()
            path.replace(aside)
            new.replace(path)
        finally:
            if not path.exists():
                aside.replace(path)
            for file in held:
                file.open(aside if aside.exists() else path)
