"""The files that results hold open, and how a new file takes the path of one."""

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
PAUSES = (0.05, 0.2, 0.75)  # seconds; a virus scanner holds a new file for a moment

_OPEN: "weakref.WeakSet[OpenFile]" = weakref.WeakSet()


class OpenFile:
    """A NetCDF file, and what is known of it since it was opened."""

    def __init__(self, path: str, mode: Literal["r"]) -> None:
        self._path, self._process, self._status = Path(path), os.getpid(), os.stat(path)
        self.checksums: set[int] = set()  # of the results that it holds
        self.open(self._path)
        _OPEN.add(self)

    def open(self, source: Path) -> None:
        """A source other than its path is where it was set aside, and is removed on closing."""
        import netCDF4

        self.source, self.dataset = source, netCDF4.Dataset(os.fspath(source), "r")
        if source != self._path:
            self._tidy = weakref.finalize(self, _discard, self.dataset, source, self._process)

    def is_stale(self) -> bool:
        # A forked child would share its position in the file.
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
            self._tidy()
        if self.dataset.isopen():
            self.dataset.close()


def _discard(dataset: Any, name: Path, process: int) -> None:
    if os.getpid() == process:
        dataset.close()
        with suppress(OSError):  # another result has it open, and will remove it
            name.unlink()


def take_place(new: Path, path: Path) -> None:
    """Rename `new` to `path`. Results that were read from there keep their values."""
    with suppress(OSError):
        shutil.copymode(path, new)
    for pause in PAUSES:
        # Windows replaces no file that is open.
        for replace in (Path.replace, _replace_held):
            with suppress(PermissionError):
                replace(new, path)
                return
        time.sleep(pause)
    new.replace(path)


def _replace_held(new: Path, path: Path) -> None:
    """The file that results hold open moves to a hidden name, where they go on reading it."""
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
