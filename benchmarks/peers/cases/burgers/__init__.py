"""The flux u² / 2 on the periodic unit interval, from sin 2πx + 1/2. A shock forms at t = 0.16."""

import numpy as np
from scipy.optimize.elementwise import find_root

import fvphase as fv

from ...case import Case
from ...tools.cells import edges

END = 0.5
MODEL = fv.Model(velocity={"x": lambda u: u / 2}, boundary={"x": "periodic"})


def wave(x: np.ndarray) -> np.ndarray:
    return np.sin(2 * np.pi * x) + 0.5


def problem(cells: int) -> fv.Problem:
    return fv.Problem(MODEL, fv.Grid(x=fv.Axis(0, 1, cells)), initial=wave, times=[0, END])


def start(cells: int) -> np.ndarray:
    return 0.5 - np.diff(np.cos(2 * np.pi * edges(0, 1, cells))) * cells / (2 * np.pi)


def exact(cells: int) -> np.ndarray:
    """By characteristics. Seen from a frame that moves at 1/2, u − 1/2 is odd about the shock."""
    y = (edges(0, 1, cells) - END / 2 + 0.5) % 1 - 0.5
    # Characteristics from beyond the fold have all run into the shock.
    fold = np.arccos(-1 / (2 * np.pi * END)) / (2 * np.pi)
    foot = find_root(
        lambda foot, y: foot + END * np.sin(2 * np.pi * foot) - y, (-fold, fold + 1e-12), args=(y,)
    ).x
    speed = np.sin(2 * np.pi * foot)
    return np.diff(END * speed**2 / 2 - np.cos(2 * np.pi * foot) / (2 * np.pi)) * cells + 0.5


CASE = Case("burgers", __name__, 1e-4, exact, problem, "pympdata", {"defaults": 5})
