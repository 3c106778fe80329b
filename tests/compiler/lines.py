"""Calls line functions through ctypes, as the engine would."""

import numpy as np

from fvphase.compiler.convention import PROTOTYPE
from fvphase.compiler.line import VALUE, WINDOW, U, X, line_function
from fvphase.problem.functions import UserFunction, arguments

KINDS = {"x": X, "u": U, "w": WINDOW, "v": WINDOW, "a": VALUE, "b": VALUE}


def bind(function):
    names = tuple(name for name in arguments(function, "f") if name in KINDS)
    return UserFunction("f", function, names)


def make(function, *samples):
    """With no samples unless given, so that a wrong compilation cannot hide in the callback."""
    bound = bind(function)
    return line_function(bound, tuple(KINDS[name] for name in bound.names), samples)


def call(line, x, u=(), windows=(), values=(), slots=range(4)):
    arrays = [np.array(part, dtype=float) for part in (x, u, windows, values)]
    out, slots = np.full(len(x) + 1, -7.0), np.array(slots, dtype=np.int64)
    status = PROTOTYPE(line.address)(len(x), *(a.ctypes.data for a in (out, *arrays, slots)))
    assert out[-1] == -7.0, "wrote past the end"
    return status, out[:-1]


def value(function, x=1.0):
    return call(make(function), [x])[1][0]
