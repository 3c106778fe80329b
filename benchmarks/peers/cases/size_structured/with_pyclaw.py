"""The flux q = growth × u obeys q_t + growth q_x = −mortality q, and equals the births at x = 0.

Also tried, and slower to the target: the classic solver, WENO orders 5 and 9, SSP104, and other
Courant numbers.
"""

from typing import Any

import numpy as np

from ...case import Entry
from ...tools.cells import centers, ghost_weights
from ...tools.claw import advance, new_solution, new_solver, pyclaw, riemann
from . import CASE, END, at_centers, births, cohort, egg_weights, growth, mortality


def solve(cells: int, courant: float, degree: int, **options: Any) -> np.ndarray:
    """Ghost cells continue q by polynomials of this degree, so that the ends keep the order."""
    x, gap = centers(0, 1, cells), (options["weno_order"] + 1) // 2
    eggs, deaths = egg_weights(cells) / growth(x), mortality(x)
    below = ghost_weights(gap, degree)
    above = np.vander(np.arange(gap) + 3, 3) @ np.linalg.inv(np.vander(np.arange(3)))

    def fill(_state: Any, _axis: Any, _t: float, padded: np.ndarray, _aux: Any, _: int) -> None:
        q = padded[0]
        q[gap - 1] = births(eggs @ q[gap:-gap])
        q[:gap] = below @ q[gap - 1 : gap + degree]
        q[-gap:] = above @ q[-gap - 3 : -gap]

    solver = new_solver(pyclaw.SharpClawSolver1D, riemann.advection_color_1D, options)
    solver.all_bcs = pyclaw.BC.custom
    solver.user_bc_lower, solver.user_bc_upper = fill, lambda *_: None
    solver.dq_src = lambda _solver, state, dt: -dt * deaths * state.q
    solution = new_solution([(0, 1, cells)], 1)
    solution.q[0], solution.aux[0] = growth(x) * cohort(x), growth(x)
    advance(solver, solution, END, courant / cells)
    return solution.q[0] / growth(x)


OPTIONS = {"courant": 1.2, "degree": 4, "weno_order": 7, "time_integrator": "SSP33"}
ENTRIES = [Entry(CASE, "PyClaw", "SharpClaw", solve, OPTIONS, at_centers)]
