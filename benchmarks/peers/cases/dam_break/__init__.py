"""Shallow water, from depths of 3 and 1 at rest. The error is that of the depth."""

from typing import Any

import numpy as np

import fvphase as fv
from fvphase_models import dam_break

from ...case import Case
from ...tools.cells import edges

REACH, END = 5.0, 0.6
PARAMETERS = dam_break.problem.model.parameters
POINTS = 1000  # in each cell, so that the bore's place in it is known


def problem(cells: int) -> fv.Problem:
    return dam_break.problem.replace(grid=fv.Grid(x=fv.Axis(-REACH, REACH, cells)), times=[0, END])


def depth(cells: int, t: float) -> np.ndarray:
    fine = edges(-REACH, REACH, cells * POINTS)
    return dam_break.exact_h((fine[1:] + fine[:-1]) / 2, t, **PARAMETERS).reshape(cells, -1).mean(1)


def exact(cells: int) -> np.ndarray:
    return depth(cells, END)


def last_depth(result: Any) -> np.ndarray:
    return result["h"].values[-1]


CASE = Case(
    "dam_break", __name__, 1e-3, exact, problem, "pyclaw", {"defaults": 1}, state=last_depth, span=2
)
