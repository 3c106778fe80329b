"""What writing a file safely takes, on Linux, macOS and Windows."""

import errno
import os
import shutil
import sys
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any

from fvphase.errors import DataError
from fvphase.problem import checks

# On Windows a locked byte cannot be read, so the lock is put on a byte beyond any data.
LOCKED_BYTE = 2**43
LONGEST_NAME_PART = 40  # characters of a file's name that its hidden name repeats


def as_path(path: Any) -> Path:
    """A full path, with `~` and links followed."""
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise DataError(f"{checks.brief(path)} is not the path of a file. Give one like 'run.nc'.")
    return Path(os.path.realpath(os.path.expanduser(text)))


def check_writable(path: str | os.PathLike[str]) -> Path:
    """The full path of a file that can be written. Nothing is changed."""
    target = as_path(path)
    folder = target.parent
    try:
        if target.is_dir() or os.fspath(path)[-1:] in (os.sep, "/"):
            fault = "it is a folder. Add the name of a file."
        elif not folder.is_dir():
            fault = f"the folder {folder} does not exist. Create it, or give another path."
        elif target.exists() and not target.is_file():
            fault = "it is not an ordinary file. Give another path."
        elif target.exists() and not os.access(target, os.W_OK):
            fault = "the file is read-only. Make it writable, or give another path."
        else:
            # Permission bits do not show read-only mounts or access lists, so try to create a file.
            # Not with tempfile: on Windows it takes a refusal for a name in use, and keeps trying.
            trial = hidden_beside(target)
            trial.touch(exist_ok=False)
            trial.unlink()
            return target
    except OSError as error:
        is_denied = error.errno in (errno.EACCES, errno.EPERM, errno.EROFS)
        if is_denied:
            remedy = "Give a path in a folder that is not read-only."
        else:
            remedy = remedy_for(error)
        fault = f"{error.strerror}. {remedy}"
    raise DataError(f"{os.fspath(path)} cannot be written: {fault}")


def hidden_beside(path: Path) -> Path:
    """An unused, hidden name in the folder of `path`, for a file that will replace it."""
    return path.with_name(f".{path.name[:LONGEST_NAME_PART]}.{os.urandom(4).hex()}.part")


def write_whole(path: str | os.PathLike[str], data: bytes) -> None:
    """Write a file such that a failure leaves an older one as it was."""
    target = check_writable(path)
    hidden = hidden_beside(target)
    try:
        hidden.write_bytes(data)
        with suppress(OSError):
            shutil.copymode(target, hidden)
        hidden.replace(target)
    except OSError as error:
        raise DataError(
            f"{os.fspath(path)} cannot be written: {error.strerror}. {remedy_for(error)}"
        ) from error
    finally:
        hidden.unlink(missing_ok=True)


def remedy_for(error: BaseException) -> str:
    code = getattr(error, "errno", None)
    if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Free some space, or give another path."
    if isinstance(error, PermissionError) and sys.platform == "win32":
        return "If another program has the file open, close it there. Or give another path."
    return "Give another path."


def flush_to_drive(file: FileIO) -> None:
    if sys.platform == "darwin":  # where fsync leaves the data in the drive's cache
        import fcntl

        with suppress(OSError):  # some network file systems do not support this
            fcntl.fcntl(file.fileno(), fcntl.F_FULLFSYNC)
            return
    os.fsync(file.fileno())


def refuse_if_in_use(path: Path) -> None:
    with suppress(FileNotFoundError), FileIO(path, "r+") as file:
        lock(file, path, exclusive=False)


def lock(file: FileIO, path: Path, exclusive: bool) -> None:
    """Refuse a file that another run writes. If `exclusive`, keep others out until it closes."""
    # Some network file systems have no locks.
    with suppress(OSError):
        if not _takes_lock(file, exclusive):
            raise DataError(
                f"{path} is in use by another run or program. Wait for it to end, "
                "close the file there, or give another path."
            )


def _takes_lock(file: FileIO, exclusive: bool) -> bool:
    if sys.platform == "win32":
        import msvcrt

        try:
            # Only NetCDF-3 files are locked by a run. The readers of a NetCDF-4 file lock it too,
            # and would be mistaken for one.
            file.seek(0)
            if not exclusive and file.read(3) != b"CDF":
                return True
            file.seek(LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError:
            return False
        if not exclusive:  # Windows has no shared locks, so release it at once
            msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        try:
            fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True
