"""The files that results hold open, and how a new file takes the path of one."""

import os
import shutil
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from fvphase.results.disk import hidden_beside

LOCK = NETCDF4_PYTHON_LOCK  # the NetCDF library is not thread-safe, and xarray calls it too
PAUSES = (0.0, 0.05, 0.2, 0.75)  # seconds; a virus scanner holds a new file for a moment

_OPEN: "weakref.WeakSet[OpenFile]" = weakref.WeakSet()


class OpenFile:
    """A NetCDF file, and what is known of it since it was opened."""

    def __init__(self, path: str, mode: Literal["r"]) -> None:
        self.path, self._process, self._status = path, os.getpid(), os.stat(path)
        self.checksums: set[int] = set()  # of the results that it holds
        self.open(Path(path))
        _OPEN.add(self)

    def open(self, source: Path) -> None:
        """A source other than its path is a second name for it, and is removed on closing."""
        import netCDF4

        self.dataset = netCDF4.Dataset(os.fspath(source), "r")
        self.is_set_aside = source != Path(self.path)
        if self.is_set_aside:
            self._tidy = weakref.finalize(self, _discard, self.dataset, source, self._process)

    def is_stale(self) -> bool:
        # A forked child would share its position in the file.
        if os.getpid() != self._process or not self.dataset.isopen():
            return True
        try:
            now, then = os.stat(self.path), self._status
        except OSError:
            return False
        # When another file has taken the path, the open one still has the data.
        changed = (now.st_size, now.st_mtime_ns) != (then.st_size, then.st_mtime_ns)
        return changed and os.path.samestat(now, then)

    def close(self) -> None:
        if self.is_set_aside:
            self._tidy()
        if self.dataset.isopen():
            self.dataset.close()


def _discard(dataset: Any, name: Path, process: int) -> None:
    if os.getpid() == process:
        dataset.close()
        with suppress(OSError):  # another result has it open, and will remove it
            name.unlink()


def take_place(new: Path, path: Path) -> None:
    """Rename `new` to `path` in one step. Results that were read from there keep their values."""
    with suppress(OSError):
        shutil.copymode(path, new)
    for pause in PAUSES:
        try:
            new.replace(path)
            return
        except PermissionError:  # Windows replaces no file that is open
            time.sleep(pause)
        with suppress(PermissionError), LOCK, _set_aside(path):
            new.replace(path)
            return
    new.replace(path)


@contextmanager
def _set_aside(path: Path) -> Iterator[None]:
    """Close the file at `path` for a moment. If it is replaced, read on under a second name."""
    held = [f for f in _OPEN if Path(f.path) == path and f.dataset.isopen() and not f.is_set_aside]
    aside = hidden_beside(path)
    for file in held:
        file.close()
    if held:
        with suppress(OSError):  # without hard links, those results say that they are overwritten
            os.link(path, aside)
    try:
        yield
    except BaseException:
        aside.unlink(missing_ok=True)
        for file in held:
            file.open(path)
        raise
    for file in held if aside.exists() else ():
        file.open(aside)
