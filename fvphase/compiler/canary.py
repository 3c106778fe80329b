"""A test, at first use, that the installed numba works with our changes to its internals.

It compiles a function that would give wrong values if any of those changes had no effect.
"""

import math
import textwrap
from functools import cache

import numpy as np

from fvphase.closures.silence import silenced_warnings
from fvphase.compiler.agreement import value_at
from fvphase.compiler.callback import Callback
from fvphase.compiler.constants import MayBe
from fvphase.compiler.convention import X
from fvphase.compiler.reasons import NotCompilable
from fvphase.problem.functions import UserFunction

_TABLE = np.frombuffer(np.array([3.0, 5.0]).tobytes())


def _test_function(x: float) -> float:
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
        with silenced_warnings():
            fault = _fault()
    except Exception as error:
        fault = textwrap.shorten(f"{type(error).__name__}: {error}", 100)
    return fault and f"this version of numba does not work as fvphase expects ({fault})"


def _fault() -> str:
    from fvphase.compiler import numba_frontend

    point = numba_frontend.jit(_test_function)
    fallback = Callback(UserFunction("the test of numba", 0.0, ("x",)), (X,))
    loop = numba_frontend.compile_loop(point, {"x": X}, fallback.address)
    for case, (x, needs_python) in _CASES.items():
        fallback.was_called = False
        found = value_at(loop.address, (X,), [x])
        is_right = needs_python or math.isclose(found, _test_function(x))
        if fallback.was_called != needs_python or not is_right:
            return f"it mishandles {case}"
    try:
        numba_frontend.compile_loop(point, {"x": X}, fallback.address, given=MayBe.NUMPY)
    except NotCompilable:
        return ""
    return "it hides a sum of NumPy's booleans"
