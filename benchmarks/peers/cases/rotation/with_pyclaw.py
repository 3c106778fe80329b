"""Also tried, and slower to the target: the classic solver, and the other WENO orders to 11."""

from typing import Any

import numpy as np

from ...case import Entry
from ...tools.cells import centers
from ...tools.claw import advance, new_solution, new_solver, pyclaw, riemann
from . import CASE, at_centers


def solve(cells: int, courant: float, **options: Any) -> np.ndarray:
    """`courant` is that of one direction, at the rim."""
    solver = new_solver(pyclaw.SharpClawSolver2D, riemann.vc_advection_2D, options)
    solver.all_bcs = pyclaw.BC.periodic
    solution = new_solution([(-1, 1, cells)] * 2, 2)
    solution.q[0] = at_centers(cells)
    speed = 2 * np.pi * centers(-1, 1, cells)
    solution.aux[0], solution.aux[1] = -speed, speed[:, None]
    advance(solver, solution, 1.0, courant / (np.pi * cells))
    return solution.q[0]


OPTIONS = {"courant": 1.8, "weno_order": 9, "time_integrator": "SSP104"}
ENTRIES = [Entry(CASE, "PyClaw", "SharpClaw", solve, OPTIONS, at_centers)]
