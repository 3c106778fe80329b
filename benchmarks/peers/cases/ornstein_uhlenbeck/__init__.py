"""The velocity −x with D = 1 on [−6, 6], closed, from a normal density of mean 2 and variance ¼."""

from functools import partial

import numpy as np

import fvphase as fv

from ...case import Case
from ...tools.cells import centers, edges, gaussian_areas

REACH = 6
MODEL = fv.Model(velocity={"x": lambda x: -x}, diffusion={"x": 1}, boundary={"x": "closed"})


def moments(t: float) -> tuple[float, float]:
    return 2 * np.exp(-t), 1 - 0.75 * np.exp(-2 * t)


def averages(t: float, cells: int) -> np.ndarray:
    mean, variance = moments(t)
    areas = gaussian_areas(edges(-REACH, REACH, cells) - mean, np.sqrt(2 * variance))
    return areas / np.sqrt(2 * np.pi * variance) * cells / (2 * REACH)


def at_centers(t: float, cells: int) -> np.ndarray:
    mean, variance = moments(t)
    spread = (centers(-REACH, REACH, cells) - mean) ** 2 / (2 * variance)
    return np.exp(-spread) / np.sqrt(2 * np.pi * variance)


def problem(end: float, cells: int) -> fv.Problem:
    grid = fv.Grid(x=fv.Axis(-REACH, REACH, cells))
    return fv.Problem(MODEL, grid, initial=averages(0, cells), times=[0, end])


def case(name: str, end: float, error: float) -> Case:
    exact, stated = partial(averages, end), partial(problem, end)
    return Case(name, __name__, error, exact, stated, "scipy", {"auto": 2})


SHORT, LONG = case("ornstein_uhlenbeck", 1, 1e-6), case("ornstein_uhlenbeck_long", 100, 1e-4)
ENDS = [(SHORT, 1.0), (LONG, 100.0)]
