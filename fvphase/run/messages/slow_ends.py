"""Warns where individuals cross an end at which their velocity falls to 0 like a root.

The end cell then takes long to cross. They do so in the right time on average, but not all at once.
"""

import numpy as np

from fvphase.analysis import analysis_of, graded_points
from fvphase.problem.boundaries import side_name
from fvphase.problem.model import sides
from fvphase.run.planning.plan import Plan

LONG = 0.03  # of the run: a time in the end cell that blurs the result


def slow_end(plan: Plan) -> str | None:
    """The warning, for a run in which count enters or leaves."""
    program, problem = plan.program, plan.program.problem
    for velocity, name, end in plan.subgrid.root_ends:
        axis, side = (
            problem.grid[name],
            side_name(sides(problem.model, name, velocity.density)[end]),
        )
        cell = np.sort(axis.edges[-2:] if end else axis.edges[:2])
        cuts = np.union1d(cell, graded_points(axis, end).clip(*cell))
        speeds = analysis_of(problem, velocity).values_along(name, (cuts[1:] + cuts[:-1]) / 2, 1.0)
        may_leave = ((2 * end - 1) * speeds > 0).all() or not program.is_plain(velocity)
        is_crossed = "Inflow" in side or (side == "open" and may_leave)
        opening = f"At {name}={axis.edges[-end]:g}, {velocity.label} falls to 0 so steeply that "
        if is_crossed and plan.scheme.reconstruct is None:
            return (
                f"{opening}individuals can reach that end, but the remap keeps them in the last "
                "cell. If they move that way, use scheme='muscl' or scheme='weno5'."
            )
        time = (np.diff(cuts) / np.abs(speeds)).sum() if speeds.all() else 0.0
        if is_crossed and time > LONG * (problem.times[-1] - problem.times[0]):
            return (
                f"{opening}the last cell takes about {time:.2g} to cross, which blurs what passes "
                "through it. Use cells that shrink towards that end, as "
                "Axis.from_edges(np.linspace(0, 1, 101) ** 3) does, or a length for a volume."
            )
    return None
