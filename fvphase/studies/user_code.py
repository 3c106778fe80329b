"""Telling the user's own code from installed code, to cite it in errors and to pickle it."""

import io
import sys
import sysconfig
import threading
import traceback
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import cloudpickle

from fvphase.errors import DataError, ModelError, SolverError

PACKAGE = Path(__file__).resolve().parents[1]
CACHED_FUNCTION = type(cache(abs))
_REGISTERING = threading.Lock()  # cloudpickle's list of modules is global


@cache
def is_user_file(filename: str) -> bool:
    path = Path(filename)
    if not path.is_absolute() or {"site-packages", "dist-packages"} & set(path.parts):
        return False
    installed = (PACKAGE, Path(sysconfig.get_path("stdlib")).resolve())
    return not any(path.resolve().is_relative_to(folder) for folder in installed)


def user_line(error: BaseException) -> str | None:
    """The file and the line of the user's code that the error came from, if it did."""
    if isinstance(error, SyntaxError) and is_user_file(error.filename or ""):
        return f"{error.filename}, line {error.lineno}"
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if is_user_file(frame.f_code.co_filename):
            return f"{frame.f_code.co_filename}, line {line}"
    return user_line(error.__cause__) if error.__cause__ else None


def explain(error: BaseException) -> str:
    """An error in a line or two, with its place in the user's code."""
    text = error.msg if isinstance(error, SyntaxError) else str(error)
    if not isinstance(error, ModelError | DataError | SolverError):
        text = type(error).__name__ + (f": {text}" if text else "")
    place = user_line(error)
    return "\n".join([f"{place}: {text}" if place else text, *getattr(error, "__notes__", [])])


def pickle_with_code(value: Any) -> bytes:
    """A pickle that holds the user's modules' code, where cloudpickle would give their names."""
    with _REGISTERING:
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [
            module
            for name, module in list(sys.modules.items())
            if name not in registered and _is_user_module(name, module)
        ]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            with io.BytesIO() as pickled:
                _Pickler(pickled).dump(value)
                return pickled.getvalue()
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # Otherwise a function under `functools.cache` is always pickled by name.
        if isinstance(value, CACHED_FUNCTION) and not _is_installed(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _is_installed(name: str) -> bool:
    if name not in sys.modules or name == "__main__":
        return False
    return not _is_user_module(name, sys.modules[name])


def _cached(function: Any, options: dict[str, Any]) -> Any:
    return lru_cache(**options)(function)


def _is_user_module(name: str, module: Any) -> bool:
    # Not getattr, which would trigger the imports of lazily loaded modules.
    found = object.__getattribute__(module, "__dict__") if isinstance(module, type(sys)) else {}
    if found.get("__name__") != name or name.partition(".")[0] == "fvphase_models":
        return False
    # A folder without __init__.py has no file.
    filename = found.get("__file__") or next(iter(found.get("__path__", ())), "")
    return Path(filename).suffix in (".py", "") and is_user_file(filename)
