"""How the engine's functions are compiled.

A *kernel* is an ordinary compiled function. A *routine* is compiled by itself, is cached on disk,
and is called through a field of a record. So a run loads only the routines that it needs, and
numba does not optimise a routine again inside each of its callers.
"""

import ctypes
import sys
import threading
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, TypeVar, cast

import numba
from numba import extending
from numba.core import event

from fvphase.engine.native import numba_insides
from fvphase.engine.native.cache import FOLDERS, cache_folder
from fvphase.engine.native.structs import Bound, Struct, kind_of

F = TypeVar("F", bound=Callable[..., Any])

OWN_MODULES = tuple(f"fvphase.{folder.name}." for folder in FOLDERS)
_CHOOSING_FOLDER = threading.Lock()


class LazyKernel:
    """A function that is handed to numba only when a routine that calls it is compiled."""

    def __init__(self, function: Any, **options: Any) -> None:
        self._function = function
        self._options = options

    @cached_property
    def dispatcher(self) -> Any:
        return numba_insides.kernel_maker()(self._function, **self._options)


extending.typeof_impl.register(LazyKernel)(lambda kernel, context: numba.typeof(kernel.dispatcher))


def kernel(function: F) -> F:
    """A function that only compiled code can call."""
    return cast(F, LazyKernel(function))


def inlined(function: F) -> F:
    """A kernel that is part of its caller's loop, so that the loop is vectorised."""
    return cast(F, LazyKernel(function, forceinline=True))


def summing(function: F) -> F:
    """A kernel whose sums may be reordered, which vectorising them needs."""
    return cast(F, LazyKernel(function, fastmath={"contract", "reassoc"}))


class Routine:
    """Its first argument is its own record, and its annotations are its signature."""

    def __init__(self, function: Callable[..., Any]) -> None:
        annotations = dict(function.__annotations__)
        self._result = kind_of(annotations.pop("return"))
        self._own, *self._arguments = map(kind_of, annotations.values())
        self._signature = (self._result, *self._arguments)
        self._function = function

    def on(self, record: Struct, is_owner: bool = False) -> Any:
        """The routine bound to its record, for a Callable field of this or another record.

        Pass `is_owner` if `record` holds that other record. The field then keeps no reference to
        `record`, which avoids a reference cycle.
        """
        assert type(record).__name__ == self._own.detail, f"it takes a {self._own.detail}"
        return Bound(self._address, self._signature, record, is_owner)

    def run(self, record: Struct) -> None:
        """Call a routine that takes its record alone, with Python's lock released."""
        self._from_python(record.address)

    @cached_property
    def _from_python(self) -> Any:
        return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self._address)

    @cached_property
    def _address(self) -> int:
        return int(self.compiled.address)

    @cached_property
    def compiled(self) -> Any:
        kinds = (self._result, self._own, *self._arguments)
        result, *arguments = map(numba_insides.numba_type, kinds)
        signature = result(*arguments)
        options = numba_insides.without_reference_counts()
        # The cache folder's name depends only on the package's source, so no other is cached.
        is_own = self._function.__module__.startswith(OWN_MODULES)
        with _CHOOSING_FOLDER, event.install_listener("numba:compile", _Announcer()):
            config: Any = numba.config
            usual = config.CACHE_DIR
            folder = cache_folder() if is_own else None
            try:
                config.CACHE_DIR = str(folder or usual)
                return numba.cfunc(signature, cache=bool(folder), **options)(self._function)
            except OSError:  # the disk is full, or the folder has just been cleared away
                return numba.cfunc(signature, **options)(self._function)
            finally:
                config.CACHE_DIR = usual


class _Announcer(event.Listener):
    """Tells the user, once, that the wait is for the engine to be compiled."""

    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"].py_func.__module__.startswith(OWN_MODULES):
            _announce()

    def on_end(self, event: Any) -> None:
        pass


@cache
def _announce() -> None:
    print("fvphase is compiling its engine. Later runs reuse it.", file=sys.stderr, flush=True)
