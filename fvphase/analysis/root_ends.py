"""Ends at which a velocity falls to 0 like a root, as x^(2/3) does for a volume.

Individuals then reach such an end, or leave it, in a finite time, though the velocity on it is 0.
"""

import math
from collections.abc import Mapping

import numpy as np

from fvphase.problem.functions import UserFunction
from fvphase.problem.grid import Axis

LEAST_POWER, MOST_POWER = 0.05, 0.92
NEAR = 1 / 64  # of the end cell
CELLS = 4  # from the end, in which the faces' velocities would give a wrong time in transit
GRADING = 4.0 ** -np.arange(1, 25)


def root_ends(
    velocity: UserFunction, name: str, axis: Axis, values: Mapping[str, float]
) -> tuple[int, ...]:
    """0 for the lower end and 1 for the upper. `values` has the velocity's other arguments."""
    found = []
    for end in (0, 1):
        edge, width = axis.edges.item(-end), (1 - 2 * end) * axis.widths.item(-end)
        try:
            at_end, far = (abs(velocity.at({**values, name: edge + s * width})) for s in (0, 1))
            if at_end < 0.2 * far:
                near = abs(velocity.at({**values, name: edge + NEAR * width}))
                is_root = (
                    near > 1.5 * at_end and LEAST_POWER < math.log(near / far, NEAR) < MOST_POWER
                )
                found += [end] * is_root
        except Exception:  # what is wrong with the function is reported by the run
            continue
    return tuple(found)


def graded_points(axis: Axis, end: int) -> np.ndarray:
    """Cuts that close in on the end, and one in each of the next few cells."""
    points = axis.edges[-end] + (1 - 2 * end) * axis.widths[-end] * GRADING
    points = points[np.abs(points - axis.edges[-end]) > 1e-13 * abs(axis.edges[-end])]
    return np.union1d(points, axis.centers[-CELLS:] if end else axis.centers[:CELLS])
