"""A function's values along an axis, with its other arguments at typical values."""

from collections.abc import Iterable, Mapping

import numpy as np

from fvphase.problem.functions import UserFunction
from fvphase.problem.grid import Axis

MIDPOINT_ERROR = 1e-4  # of a source's integral
MOVING_MIDPOINT_ERROR = 8e-4  # allowed for a shape that would first have to move to an end


def values_along(
    function: UserFunction, lines: Iterable[Mapping[str, float]], name: str, x: np.ndarray
) -> np.ndarray:
    """The values on whichever of the lines they vary most along, with 0 for any that fail."""
    best = np.zeros(x.size)
    for point in lines:
        try:
            values = function.over({**point, name: x})
        except Exception:  # at values that no run need reach
            continue
        values = np.nan_to_num(np.broadcast_to(values, x.shape), posinf=0, neginf=0)
        if (np.ptp(values), values.any()) > (np.ptp(best), best.any()):
            best = values
    best.flags.writeable = False
    return best


def midpoint_rule_fails(
    function: UserFunction,
    lines: Iterable[Mapping[str, float]],
    name: str,
    axis: Axis,
    may_move: bool,
) -> bool:
    """Whether the midpoint rule's integral along the axis differs from 2-point Gauss's."""
    x = axis.centers + np.outer([-1, 0, 1], axis.widths / np.sqrt(12))
    left, middle, right = values_along(function, lines, name, x.ravel()).reshape(x.shape)
    errors = ((left + right) / 2 - middle) * axis.widths
    integral = np.abs(middle * axis.widths).sum()
    if abs(errors.sum()) > MIDPOINT_ERROR * integral:
        return True
    # The cells' errors cancel over a whole shape, but not over one that an end cuts off.
    return may_move and bool(np.abs(errors.cumsum()).max() > MOVING_MIDPOINT_ERROR * integral)
