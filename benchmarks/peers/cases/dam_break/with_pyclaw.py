"""Roe's solver with its entropy fix, in the classic scheme."""

import numpy as np

from ...case import Entry
from ...tools import claw
from . import CASE, END, PARAMETERS, REACH


def solve(cells: int, courant: float, limiter: str) -> np.ndarray:
    pyclaw, g, deep = claw.pyclaw, PARAMETERS["g"], PARAMETERS["deep"]
    options = {"limiters": getattr(pyclaw.limiters.tvd, limiter)}
    solver = claw.new_solver(pyclaw.ClawSolver1D, claw.riemann.shallow_roe_with_efix_1D, options)
    solver.dt_variable, solver.max_steps = True, 10**7
    solver.cfl_desired, solver.cfl_max = courant, 1.0
    solver.dt = solver.dt_initial = courant * 2 * REACH / cells / np.sqrt(g * deep)
    solution = claw.new_solution([(-REACH, REACH, cells)], 0, densities=2)
    solution.problem_data["grav"] = g
    solution.q[0], solution.q[1] = np.repeat([deep, PARAMETERS["shallow"]], cells // 2), 0.0
    solver.evolve_to_time(solution, END)
    return solution.q[0]


ENTRIES = [Entry(CASE, "PyClaw", "Roe", solve, {"courant": 0.98, "limiter": "superbee"})]
