"""How the engine's functions are compiled and cached.

A *kernel* is an ordinary compiled function. A *routine* takes one Worker, is cached on disk, and
is called by its address. So a run loads only the routines that it needs, and numba does not
optimise a routine again inside each of its callers.
"""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types import unliteral

from fvphase.engine.records import Worker

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so they need no reference counts. `contract` allows fused
# multiply-adds and, unlike full fastmath, keeps NaN and infinity.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
INTERNAL = OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    return _jit(function)


def inlined(function: F) -> F:
    """A kernel that is part of its caller's loop, so that the loop is vectorised."""
    return _jit(function, forceinline=True)


def summing(function: F) -> F:
    """A kernel whose sums may be reordered, which vectorising them needs."""
    return _jit(function, fastmath={"contract", "reassoc"})


def _jit(function: Any, **options: Any) -> Any:
    options = INTERNAL | options | {"pipeline_class": _KernelCompiler}
    dispatcher: Any = numba.njit(**options)(function)
    resolve = dispatcher.get_call_template
    # Left alone, numba compiles a kernel again for each constant that is passed to it.
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
    return dispatcher


class _KernelCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _LinkOnly(self.state.targetctx.codegen(), "kernel")
        return super().define_pipelines()


class _LinkOnly(JITCodeLibrary):
    """A kernel only ever runs inside a routine, so optimising and assembling it alone is waste."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)


class Routine:
    def __init__(self, function: Callable[[Worker], None]) -> None:
        # numba's cache notices edits to the routine's own file, but not to the kernels' files.
        function.__qualname__ += _source_digest()
        self._function = function

    @cached_property
    def _compiled(self) -> Any:
        signature = numba.void(Worker.numba_type)
        with event.install_listener("numba:compile", _Announcer()):
            try:
                return numba.cfunc(signature, cache=True, **OPTIONS)(self._function)
            except (RuntimeError, OSError):  # no folder for the cache can be written
                return numba.cfunc(signature, **OPTIONS)(self._function)

    @property
    def address(self) -> int:
        return int(self._compiled.address)


class _Announcer(event.Listener):
    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"].py_func.__module__.startswith(__package__):
            _announce()

    def on_end(self, event: Any) -> None:
        pass


@cache
def _announce() -> None:
    print("fvphase is compiling its engine. Later runs reuse it.", file=sys.stderr, flush=True)


@cache
def _source_digest() -> str:
    digest = hashlib.sha256(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return "_" + digest.hexdigest()[:12]
