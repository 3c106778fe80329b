"""Also tried, and slower to the target: 3 iterations without the infinite gauge."""

from math import ceil

import numpy as np
from PyMPDATA.boundary_conditions import Periodic

from ...case import Entry
from ...tools.cells import centers
from ...tools.mpdata import new_solver
from . import CASE, at_centers


def solve(cells: int, courant: float, threads: int, **options: bool) -> np.ndarray:
    """`courant` is that of one direction, at the rim."""
    steps = ceil(np.pi * cells / courant)
    speed = np.tile(np.pi * cells / steps * centers(-1, 1, cells), (cells + 1, 1))
    solver = new_solver(at_centers(cells), [-speed, speed.T], [Periodic()] * 2, threads, options)
    solver.advance(steps)
    return solver.advectee.get()


OPTIONS = {"courant": 0.36, "infinite_gauge": True, "third_order_terms": True}
ENTRIES = [Entry(CASE, "PyMPDATA", "2-D", solve, OPTIONS, at_centers, threads=(1, 2))]
