"""Refuses work that cannot fit in memory, before any of it is allocated."""

import sys
from contextlib import suppress
from pathlib import Path

from fvphase.errors import ModelError

ALWAYS_FITS = 2**25  # bytes; a small run is spared the import of psutil and its queries
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise ModelError unless `size` more bytes can be had."""
    if size > ALWAYS_FITS and size > (free := _available_bytes()):
        raise ModelError(
            f"{what} needs {_readable(size)} of memory, but only {_readable(free)} is available. "
            f"{remedy}"
        )


def _available_bytes() -> int:
    import psutil

    used = psutil.Process().memory_info()
    limits = [psutil.virtual_memory().available]
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - used.rss)
    if sys.platform == "linux":
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(cap - taken)
    return max(min(limits), 0)


def _readable(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
