"""Tries the overrides of numba's private parts once, on a function that is wrong without them."""

import textwrap
import warnings
from functools import cache

import numpy as np

from fvphase.compiler.agreement import value_at
from fvphase.compiler.callback import Callback
from fvphase.compiler.constants import May
from fvphase.compiler.convention import X
from fvphase.compiler.reasons import Refusal
from fvphase.problem.functions import UserFunction

_TABLE = np.frombuffer(np.array([3.0, 5.0]).tobytes())


def _canary(x: float) -> float:
    whole = int(x)
    if x > -1:
        assigned = 10**-whole
    return assigned + ((x > 0) + (x > 1)) * _TABLE[1] + (whole * 4 if x < 1e19 else 0)


# Each point, and whether compiled code must leave it to Python.
_CASES = {
    "a negative power of an integer": (2.0, False),
    "an unassigned variable": (-2.0, True),
    "integer overflow": (4e18, True),
    "a float too large for an integer": (1e30, True),
}


@cache
def trouble_with_numba() -> str:
    """Why nothing can be compiled with this version of numba, if that is so."""
    try:
        with warnings.catch_warnings(action="ignore"):
            fault = _fault()
    except Exception as error:
        fault = textwrap.shorten(f"{type(error).__name__}: {error}", 100)
    return fault and f"this version of numba does not work as fvphase expects ({fault})"


def _fault() -> str:
    from fvphase.compiler import numba_frontend

    point = numba_frontend.jit(_canary)
    fallback = Callback(UserFunction("the canary", 0.0, ("x",)), (X,))
    loop = numba_frontend.compile_loop(point, {"x": X}, fallback.address)
    for case, (x, is_left) in _CASES.items():
        fallback.was_called = False
        found = value_at(loop.address, (X,), [x])
        if fallback.was_called != is_left or not (is_left or abs(found - _canary(x)) < 1e-12):
            return f"it mishandles {case}"
    try:
        numba_frontend.compile_loop(point, {"x": X}, fallback.address, given=May.NUMPY)
    except Refusal:
        return ""
    return "it hides a sum of NumPy's booleans"
