"""Drops merge at the rate x + y, from exp(−x) until t = 3, on nine decades of their volume x.

The error is weighted by mass. The peers need only reach PEERS_ERROR, each on its own cells.
"""

import numpy as np
from scipy.special import ive

import fvphase as fv

from ...case import Case

LOWER, UPPER, END = 1e-4, 1e5, 3.0
PEERS_ERROR = 2.5e-2
MODEL = fv.Model(source=fv.Aggregation("x", lambda x, x_: x + x_))


def golovin(x: np.ndarray) -> np.ndarray:
    root = np.sqrt(1 - np.exp(-END))
    return np.exp(-END - (1 - root) ** 2 * x) * ive(1, 2 * x * root) / (x * root)


def moments(cells: int, power: int) -> np.ndarray:
    """The integral of x^power u over each cell, at the end."""
    axis = fv.Axis.geometric(LOWER, UPPER, cells)
    points, weights = np.polynomial.legendre.leggauss(16)
    x = axis.centers[:, None] + axis.widths[:, None] * points / 2
    return (x**power * golovin(x)) @ weights * axis.widths / 2


def problem(cells: int) -> fv.Problem:
    grid = fv.Grid(x=fv.Axis.geometric(LOWER, UPPER, cells))
    return fv.Problem(MODEL, grid, initial=lambda x: np.exp(-x), times=[0, END])


CASE = Case(
    "sum_kernel",
    __name__,
    1e-4,
    lambda cells: moments(cells, 0) * fv.Axis.geometric(LOWER, UPPER, cells).centers,
    problem,
    "particula",
    {"tuned": 20},
    {"defaults": {}, "tuned": {"scheme": "weno5", "rtol": 6e-5}},
    lambda result: result["u"].values[-1] * result["x_width"].values * result["x"].values,
    ladder=range(40, 200, 4),
)
