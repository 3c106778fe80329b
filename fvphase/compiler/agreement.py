"""A last check that compiled code gives what Python gives."""

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from fvphase.compiler.convention import PROTOTYPE, RAISED, U, X
from fvphase.problem.functions import UserFunction

_TOLERANCE = 1e-6  # NumPy works in single precision on float32 data, and numba may not
_PERTURBATION = 1e-12  # of an argument, to see how far rounding errors can move the value


def disagreement(
    address: int, function: UserFunction, kinds: tuple[str, ...], sample: Mapping[str, float]
) -> str:
    """How the line function at `address` differs from Python at the sample, if it does."""
    function = function.isolated()  # the run need never reach the sample
    point = {name: float(sample[name]) for name in function.names}
    try:
        expected = function.at(point)
    except Exception:
        return ""  # nothing to compare with; the error comes again when the line is called
    found = value_at(address, kinds, list(point.values()))
    if math.isnan(found) and math.isnan(expected):
        return ""
    if math.isclose(found, expected, rel_tol=_TOLERANCE):
        return ""
    if abs(found - expected) <= _rounding_error(function, point, expected) < math.inf:
        return ""
    return f"compiled, it gives {found:.8g} where Python gives {expected:.8g}"


def value_at(address: int, kinds: tuple[str, ...], arguments: list[float]) -> float:
    """What the line function at `address` gives for a line of one point."""
    values = np.array(arguments)
    slots = np.arange(len(kinds), dtype=np.int64)
    out = np.empty(1)
    start = values.ctypes.data
    x, u = (start + values.itemsize * kinds.index(kind) if kind in kinds else 0 for kind in (X, U))
    status = PROTOTYPE(address)(1, out.ctypes.data, x, u, start, start, slots.ctypes.data)
    return math.nan if status == RAISED else float(out[0])


def _rounding_error(function: UserFunction, point: dict[str, float], value: float) -> float:
    """A generous bound. Where terms cancel, as at a steady state, it exceeds the value itself."""
    changes = [0.0]
    for name in point:
        for factor in (1 - _PERTURBATION, 1 + _PERTURBATION):
            with suppress(Exception):  # just outside the function's domain
                changes.append(abs(function.at({**point, name: point[name] * factor}) - value))
    return max(changes)
