"""Its compiled right-hand side, stepped by the explicit SciPy solver that it offers."""

from functools import cache, partial
from typing import Any

import numpy as np
import pde
from scipy.integrate import solve_ivp

from ...case import Entry
from . import CASE, END, REACH, at_centers


@cache
def slopes(cells: int) -> Any:
    """Each grid is compiled afresh, which is left out of the time."""
    state = pde.ScalarField(pde.CartesianGrid([(-REACH, REACH)] * 2, cells))
    terms = "d2_dy2(u) - y * d_dx(u) + (x + y) * d_dy(u) + u"
    compiled = pde.PDE({"u": terms}, bc={"value": 0}).make_pde_rhs(state, backend="numba")
    compiled(np.zeros(state.grid.shape), 0.0)  # contiguous, or the run would compile again
    return compiled


def solve(cells: int, method: str, rtol: float) -> np.ndarray:
    compiled, start = slopes(cells), at_centers(0, cells)

    def flat(t: float, u: np.ndarray) -> np.ndarray:
        return compiled(u.reshape(start.shape), t).ravel()

    options = {"method": method, "rtol": rtol, "atol": rtol / 100, "t_eval": [END]}
    return solve_ivp(flat, (0, END), start.ravel(), **options).y.reshape(start.shape)


OPTIONS = {"method": "RK23", "rtol": 1e-4}
EXACT = partial(at_centers, END)
ENTRIES = [
    Entry(CASE, "py-pde", "explicit", solve, OPTIONS, EXACT, ladder=(256, 384), compile_for=slopes)
]
