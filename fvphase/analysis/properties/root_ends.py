"""Ends at which a velocity falls to 0 like a root, as x^(2/3) does for a volume.

Individuals then reach such an end, or leave it, in a finite time, though the velocity on it is 0.
"""

import math
from collections.abc import Mapping

import numpy as np

from fvphase.analysis.symbolic.level_sets import ROUND_OFF
from fvphase.problem.functions import UserFunction
from fvphase.problem.grid import Axis

# The power is measured between this fraction of the end cell and its far edge.
NEAR = 1 / 64
# A power near 0 is a jump, and one near 1 is a smooth zero, which takes forever to reach.
LEAST_POWER, MOST_POWER = 0.05, 0.92
BELOW_NEAR = 2 / 3  # of the speed at the near point: a speed on the end below this counts as 0
MENDED_CELLS = 4  # from the end, in which the faces' velocities would give a wrong time in transit
GRADING = 4.0 ** -np.arange(1, 25)  # of the end cell, down to round-off


def root_ends(
    velocity: UserFunction, name: str, axis: Axis, others: Mapping[str, float]
) -> tuple[int, ...]:
    """0 for the lower end and 1 for the upper. `others` has the velocity's other arguments."""
    return tuple(end for end in (0, 1) if _is_root(velocity, name, axis, end, others))


def graded_points(axis: Axis, end: int) -> np.ndarray:
    """Breakpoints that close in on the end, and one in each of the next few cells."""
    edge = axis.edges[-end]
    points = _inward(axis, end, GRADING)
    points = points[np.abs(points - edge) > ROUND_OFF * abs(edge)]
    centers = axis.centers[-MENDED_CELLS:] if end else axis.centers[:MENDED_CELLS]
    return np.union1d(points, centers)


def _is_root(
    velocity: UserFunction, name: str, axis: Axis, end: int, others: Mapping[str, float]
) -> bool:
    places = _inward(axis, end, np.array([0, NEAR, 1]))
    try:
        on_end, near, far = (abs(velocity.at({**others, name: x})) for x in places)
    except Exception:  # what is wrong with the function is reported by the run
        return False
    if not on_end < BELOW_NEAR * near < far < math.inf:
        return False
    return LEAST_POWER < math.log(near / far, NEAR) < MOST_POWER


def _inward(axis: Axis, end: int, fractions: np.ndarray) -> np.ndarray:
    """The places at these fractions of the end cell from the end."""
    direction = -1 if end else 1
    return axis.edges[-end] + direction * axis.widths[-end] * fractions
