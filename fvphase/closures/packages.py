"""Tells the code of libraries from the user's."""

import functools
import site
import sys
from pathlib import Path
from types import BuiltinMethodType, FunctionType, ModuleType
from typing import Any

# Their code is never part of a model, so it is never copied, traced or compiled from its source.
LIBRARIES = (
    sys.stdlib_module_names
    | {"numba", "numpy", "pandas", "scipy", "xarray"}
    | {"loguru", "matplotlib", "rich", "structlog", "tqdm"}
)


def module_of(value: Any) -> str:
    """The name of the module that defines a function or a class, or else the value's class."""
    kind = type(value)
    if kind is FunctionType:  # `functools.wraps` overwrites `__module__`
        return str(value.__globals__.get("__name__"))
    if issubclass(kind, ModuleType):
        return str(vars(value).get("__name__"))
    if kind is BuiltinMethodType and value.__module__ is None:  # a method of a class written in C
        bases = type(value.__self__).__mro__
        return next((b.__module__ for b in bases if value.__name__ in vars(b)), "builtins")
    if issubclass(kind, type) or is_compiled_function(value):
        return str(value.__module__)
    return str(kind.__module__)


def is_compiled_function(value: Any) -> bool:
    """Whether it is a function written in C or Cython, or one that NumPy dispatches by type."""
    return type(value).__name__ in (
        "builtin_function_or_method",
        "cython_function_or_method",
        "fused_cython_function",
        "_ArrayFunctionDispatcher",
    )


def package_of(value: Any) -> str:
    return module_of(value).partition(".")[0]


def in_library(value: Any) -> bool:
    return package_of(value) in LIBRARIES


def is_installed(value: Any) -> bool:
    """Whether it comes from fvphase, or from any package in site-packages."""
    package = package_of(value)
    if package == "__main__":  # the user's script, even if an installed launcher runs it
        return False
    file = getattr(sys.modules.get(module_of(value)), "__file__", None)
    return package == "fvphase" or (isinstance(file, str) and _in_site_packages(file))


@functools.cache
def _in_site_packages(file: str) -> bool:
    folders = [*site.getsitepackages(), site.getusersitepackages()]
    return any(Path(file).is_relative_to(folder) for folder in folders)
