"""Warns where individuals cross an end at which their velocity falls to 0 like a root, as √x does.

They reach such an end in a finite time, but spend long in the last cell. A cell is well mixed, so
their mean time of passage is right, while its spread is too wide.
"""

import numpy as np

from fvphase.analysis import analysis_of, graded_points
from fvphase.problem.problem import Problem
from fvphase.terms.advection.motion import Motion

LONG_SHARE = 0.03  # it warns if crossing the end cell takes more than this share of the run


def slow_end_warning(
    problem: Problem, motion: Motion, end: int, is_autonomous: bool, is_remapped: bool
) -> str | None:
    """The warning for this end, in a run in which count enters or leaves."""
    name = motion.axis
    kind = motion.ends.kinds[end]
    axis = problem.grid[name]
    cell = axis.edges[-2:] if end else axis.edges[:2]
    points = np.union1d(cell, graded_points(axis, end).clip(*cell))
    middles = (points[1:] + points[:-1]) / 2
    # The run need not reach these points, but the analysis calls only an isolated copy.
    speeds = analysis_of(problem, motion.law).values_along(name, middles, 1.0)
    outward = 1 if end else -1
    may_leave = (outward * speeds > 0).all() or not is_autonomous
    if not ("inflow" in kind or (kind in ("open", "unstated") and may_leave)):
        return None

    opening = f"At {name}={axis.edges[-end]:g}, {motion.law.label} falls to 0 so steeply that "
    if is_remapped:
        return (
            f"{opening}individuals can reach that end, but the remap keeps them in the last "
            "cell. If they move that way, use scheme='muscl' or scheme='weno5'."
        )
    # The time to cross the cell is ∫ dx / |v|.
    time = (np.diff(points) / np.abs(speeds)).sum() if speeds.all() else 0.0
    if time <= LONG_SHARE * (problem.times[-1] - problem.times[0]):
        return None
    return (
        f"{opening}the last cell takes about {time:.2g} to cross, which blurs what passes "
        "through it. Use cells that shrink towards that end, as "
        "Axis.from_edges(np.linspace(0, 1, 101) ** 3) does, or a length for a volume."
    )
