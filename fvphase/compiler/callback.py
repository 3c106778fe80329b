"""A line function that calls back into Python."""

import ctypes
from typing import Any

import numpy as np

from fvphase.compiler.convention import NOT_FINITE, OK, RAISED, VALUE, WINDOW, U, X
from fvphase.problem.functions import UserFunction

PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 6)


class Callback:
    def __init__(self, function: UserFunction, kinds: tuple[str, ...]) -> None:
        self.function = function
        self.was_called = False
        self._kinds = kinds
        self._pointer = PROTOTYPE(self._fill)
        self.address: int = ctypes.c_void_p.from_buffer(self._pointer).value or 0

    def _fill(self, n: int, out: int, x: int, u: int, windows: int, values: int, slots: int) -> int:
        self.was_called = True
        try:
            point: dict[str, Any] = {}
            for k, (name, kind) in enumerate(zip(self.function.names, self._kinds, strict=True)):
                start = {X: x, U: u, WINDOW: windows, VALUE: values}[kind]
                if kind in (WINDOW, VALUE):
                    start += 8 * ctypes.c_int64.from_address(slots + 8 * k).value
                alone = kind == VALUE or n == 1
                point[name] = (
                    ctypes.c_double.from_address(start).value if alone else _view(start, n)
                )
            result = _view(out, n)
            result[:] = self.function.over(point)
            return OK if np.isfinite(result).all() else NOT_FINITE
        except BaseException:
            return RAISED


def _view(address: int, n: int) -> np.ndarray:
    return np.frombuffer((ctypes.c_double * n).from_address(address))
