"""Where the compiled engine is kept: in the user's cache folder, never beside the package.

Files that pip did not install outlive an uninstall, and then hide the next install. numba's cache
also overlooks edits to a function's helpers, so a folder's name has a digest of the whole engine.
"""

import hashlib
import os
import shutil
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
from llvmlite import binding

ENGINE = Path(__file__).resolve().parents[1]
FOLDERS = (ENGINE, ENGINE.with_name("terms"))  # those that hold kernels
UNUSED_FOR = 30 * 86400  # seconds, after which an entry is stale


@cache
def cache_folder() -> Path | None:
    """This engine's own folder, or None if it cannot be written. Stale ones are removed."""
    flags = [os.environ.get(f"NUMBA_{name}") for name in ("BOUNDSCHECK", "CPU_NAME", "OPT")]
    # The machines of a cluster share a home, so each kind of processor is an installation.
    installation = _digest(ENGINE, sys.prefix, binding.get_host_cpu_name(), *flags)
    sources = [path.read_bytes() for folder in FOLDERS for path in sorted(folder.rglob("*.py"))]
    name = f"{installation}-{_digest(numba.__version__, sys.version, *sources)}"
    try:
        folder = _root() / name
        folder.mkdir(parents=True, exist_ok=True)
        # Not tempfile, which on Windows tries a folder that is denied without end.
        (trial := folder / os.urandom(8).hex()).touch()
        trial.unlink()
        os.utime(folder)
    except (OSError, RuntimeError):  # the latter if there is no home
        return None
    for other in folder.parent.glob("????????????-????????????"):
        with suppress(OSError):
            is_unused = time.time() - other.stat().st_mtime > UNUSED_FOR
            if other != folder and (other.name.startswith(installation) or is_unused):
                shutil.rmtree(other)
    return folder


def _root() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen).absolute() / "fvphase"
    from platformdirs import user_cache_path

    return user_cache_path("fvphase", appauthor=False)


def _digest(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part if isinstance(part, bytes) else repr(part).encode())
    return digest.hexdigest()[:12]
