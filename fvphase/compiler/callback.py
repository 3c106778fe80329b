"""A line function that calls back into Python."""

import ctypes
from functools import cache, partial
from typing import Any

import numpy as np
from llvmlite import binding

from fvphase.compiler.convention import NOT_FINITE, OK, PROTOTYPE, RAISED, VALUE, WINDOW, U, X
from fvphase.problem.functions import UserFunction

_BYTES = 8  # of a double, and of an int64

# ctypes prints an exception that escapes a callback and returns an arbitrary status. A `try` in
# Python cannot stop that, since a pending Ctrl-C is raised on entry, before the `try`. So
# exceptions are caught here, and Ctrl-C is left pending for whoever called the engine.
_CATCH = f"""
@format = private constant [8 x i8] c"LLLLLLL\\00"
declare ptr @PyObject_CallFunction(ptr, ptr, ...)
declare i64 @PyLong_AsLongLong(ptr)
declare void @Py_DecRef(ptr)
declare i32 @PyErr_ExceptionMatches(ptr)
declare void @PyErr_Clear()
declare void @PyErr_SetInterrupt()

define i64 @catch(
    ptr %interrupt, ptr %f, i64 %n, i64 %out, i64 %x, i64 %u, i64 %w, i64 %v, i64 %s
) {{
    %result = call ptr (ptr, ptr, ...) @PyObject_CallFunction(
        ptr %f, ptr @format, i64 %n, i64 %out, i64 %x, i64 %u, i64 %w, i64 %v, i64 %s)
    %failed = icmp eq ptr %result, null
    br i1 %failed, label %caught, label %returned
returned:
    %status = call i64 @PyLong_AsLongLong(ptr %result)
    call void @Py_DecRef(ptr %result)
    ret i64 %status
caught:
    %matches = call i32 @PyErr_ExceptionMatches(ptr %interrupt)
    call void @PyErr_Clear()
    %other = icmp eq i32 %matches, 0
    br i1 %other, label %raised, label %interrupted
interrupted:
    call void @PyErr_SetInterrupt()
    br label %raised
raised:
    ret i64 {RAISED}
}}
"""


class Callback:
    """`address` calls `function`, which may be swapped for another with the same names."""

    def __init__(self, function: UserFunction, kinds: tuple[str, ...]) -> None:
        self.function = function
        self.was_called = False
        self._kinds = kinds
        self._pointer = PROTOTYPE(partial(_catcher(), KeyboardInterrupt, self._fill))
        self.address: int = ctypes.c_size_t.from_buffer(self._pointer).value

    def _fill(self, n: int, out: int, x: int, u: int, windows: int, values: int, slots: int) -> int:
        self.was_called = True
        if n <= 0:
            return OK
        function = self.function
        points = {}
        starts = {X: x, U: u, WINDOW: windows, VALUE: values}
        for k, (name, kind) in enumerate(zip(function.names, self._kinds, strict=True)):
            start = starts[kind]
            if kind in (WINDOW, VALUE):
                start += _BYTES * ctypes.c_int64.from_address(slots + _BYTES * k).value
            points[name] = _view(start, 1)[0] if kind == VALUE or n == 1 else _view(start, n)
        result = _view(out, n)
        result[:] = function.at(points) if n == 1 else function.over(points)
        return OK if np.isfinite(result).all() else NOT_FINITE


def _view(address: int, n: int) -> np.ndarray:
    return np.frombuffer(memoryview((ctypes.c_double * n).from_address(address)))


@cache
def _catcher() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    module = binding.parse_assembly(_CATCH)
    machine = binding.Target.from_default_triple().create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(module, machine)
    for function in module.functions:
        if function.is_declaration:
            found = ctypes.cast(ctypes.pythonapi[function.name], ctypes.c_void_p)
            engine.add_global_mapping(function, found.value)
    engine.finalize_object()
    prototype = ctypes.PYFUNCTYPE(ctypes.c_int64, *[ctypes.py_object] * 2, *[ctypes.c_int64] * 7)
    catcher = prototype(engine.get_function_address("catch"))
    vars(catcher)["engine"] = engine  # keeps the code alive
    return catcher
