"""How the fingerprint samples a kernel's weight.

The weight is zero at most pairs of points, so single samples would miss a change in it. It is
therefore also summed over many offsets around each point.
"""

from dataclasses import replace

import numpy as np

from fvphase.problem.functions import UserFunction
from fvphase.problem.other_point import other_coordinates
from fvphase.problem.problem import Problem

# As shares of an axis's length. Stored fingerprints depend on them, so they must not change.
DISTANCES = np.geomspace(1e-6, 0.97, 200)
OFFSETS = np.concatenate([-DISTANCES, 0.99 * DISTANCES, np.linspace(-0.98, 0.99, 200)])


def summed_around(weight: UserFunction, problem: Problem) -> UserFunction:
    others = other_coordinates([weight], problem._names)

    def total(**point: float) -> float:
        around = {}
        for other, name in others.items():
            edges = problem.grid[name].edges
            around[other] = (point[name] + OFFSETS * np.ptp(edges)).clip(edges[0], edges[-1])
        return float(np.nan_to_num(weight.over({**point, **around}), posinf=0, neginf=0).sum())

    names = dict.fromkeys(others.get(name, name) for name in weight.names)
    return replace(weight, function=total, names=tuple(names))
