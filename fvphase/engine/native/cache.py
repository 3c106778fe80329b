"""Where the compiled engine is kept: in the user's cache folder, never beside the package.

pip would leave such files behind on an uninstall, and their folders would then shadow the next
install. numba's cache also overlooks edits to the functions that a cached one calls. So each
folder's name is a digest of the installation, and then one of the engine's whole source.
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
        # Test that it can be written. On Windows, tempfile would retry a denied folder for ever.
        trial = folder / os.urandom(8).hex()
        trial.touch()
        trial.unlink()
        os.utime(folder)
    except (OSError, RuntimeError):  # the latter if there is no home
        return None
    _remove_stale_folders(folder, installation)
    return folder


def _remove_stale_folders(current: Path, installation: str) -> None:
    """Those of this installation's earlier sources, and any that have long been unused."""
    for other in current.parent.glob("????????????-????????????"):
        with suppress(OSError):
            is_unused = time.time() - other.stat().st_mtime > UNUSED_FOR
            if other != current and (other.name.startswith(installation) or is_unused):
                shutil.rmtree(other)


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
