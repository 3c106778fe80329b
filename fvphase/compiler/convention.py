"""How the engine calls a line function.

    int64 f(int64 n, double* out, double* x, double* u, double* windows, double* values,
            int64* slots)

sets `out[i]` for `i < n`. No input may overlap `out`.
"""

import ctypes

PROTOTYPE = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 8)  # with addresses as integers

# How argument k reaches the function: x[i], u[i], windows[slots[k] + i] or values[slots[k]].
X, U, WINDOW, VALUE = "x", "u", "window", "value"

# What it returns.
OK, NOT_FINITE, RAISED = 0, 1, 2
