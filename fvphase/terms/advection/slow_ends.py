"""Warns where individuals cross an end at which their velocity falls to 0 like a root.

The end cell then takes long to cross. They do so in the right time on average, but not all at once.
"""

import numpy as np

from fvphase.analysis import analysis_of, graded_points
from fvphase.problem.problem import Problem
from fvphase.terms.advection.motion import Motion

LONG = 0.03  # of the run: a time in the end cell that blurs the result


def slow_end(
    problem: Problem, motion: Motion, end: int, is_autonomous: bool, is_remapped: bool
) -> str | None:
    """The warning for this end, in a run in which count enters or leaves."""
    name, kind = motion.axis, motion.ends.kinds[end]
    axis = problem.grid[name]
    cell = axis.edges[-2:] if end else axis.edges[:2]
    points = np.union1d(cell, graded_points(axis, end).clip(*cell))
    middles = (points[1:] + points[:-1]) / 2
    speeds = analysis_of(problem, motion.law).values_along(name, middles, 1.0)
    may_leave = ((2 * end - 1) * speeds > 0).all() or not is_autonomous
    if not ("inflow" in kind or (kind in ("open", "unstated") and may_leave)):
        return None

    opening = f"At {name}={axis.edges[-end]:g}, {motion.law.label} falls to 0 so steeply that "
    if is_remapped:
        return (
            f"{opening}individuals can reach that end, but the remap keeps them in the last "
            "cell. If they move that way, use scheme='muscl' or scheme='weno5'."
        )
    time = (np.diff(points) / np.abs(speeds)).sum() if speeds.all() else 0.0
    if time <= LONG * (problem.times[-1] - problem.times[0]):
        return None
    return (
        f"{opening}the last cell takes about {time:.2g} to cross, which blurs what passes "
        "through it. Use cells that shrink towards that end, as "
        "Axis.from_edges(np.linspace(0, 1, 101) ** 3) does, or a length for a volume."
    )
