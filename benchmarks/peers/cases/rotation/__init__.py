"""A Gaussian goes once around the centre of [−1, 1]², in unit time."""

import numpy as np

import fvphase as fv

from ...case import Case
from ...tools.cells import centers, edges, gaussian_areas

HUMP_X, HUMP_WIDTH = 0.5, 0.14
MODEL = fv.Model(
    velocity={"x": lambda y: -2 * np.pi * y, "y": lambda x: 2 * np.pi * x},
    boundary={"x": "periodic", "y": "periodic"},
)


def hump(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.exp(-((x - HUMP_X) ** 2 + y**2) / HUMP_WIDTH**2)


def problem(cells: int) -> fv.Problem:
    grid = fv.Grid(x=fv.Axis(-1, 1, cells), y=fv.Axis(-1, 1, cells))
    return fv.Problem(MODEL, grid, initial=hump, times=[0, 1])


def exact(cells: int) -> np.ndarray:
    x = edges(-1, 1, cells)
    along_x, along_y = gaussian_areas(x - HUMP_X, HUMP_WIDTH), gaussian_areas(x, HUMP_WIDTH)
    return np.outer(along_x, along_y) * (cells / 2) ** 2


def at_centers(cells: int) -> np.ndarray:
    """At the start and at the end alike."""
    x = centers(-1, 1, cells)
    return hump(x[:, None], x)


CASE = Case("rotation", __name__, 1e-3, exact, problem, "pyclaw", {"auto": 10})
