"""Its compiled right-hand side, stepped by the SciPy solver that it offers for stiff problems."""

from functools import cache, partial
from typing import Any

import numpy as np
import pde
from scipy.integrate import solve_ivp

from ...case import Entry
from . import ENDS, LONG, REACH, at_centers


@cache
def slopes(cells: int) -> Any:
    """Each grid is compiled afresh, which is left out of the time."""
    state = pde.ScalarField(pde.CartesianGrid([(-REACH, REACH)], cells))
    equation = pde.PDE({"u": "laplace(u) + x * d_dx(u) + u"}, bc={"type": "mixed", "value": REACH})
    compiled = equation.make_pde_rhs(state, backend="numba")
    compiled(np.zeros(state.grid.shape), 0.0)  # contiguous, or the run would compile again
    return compiled


def solve(cells: int, end: float, rtol: float) -> np.ndarray:
    options = {"method": "LSODA", "lband": 1, "uband": 1, "rtol": rtol, "atol": rtol / 10}
    compiled, start = slopes(cells), at_centers(0, cells)
    return solve_ivp(lambda t, u: compiled(u, t), (0, end), start, t_eval=[end], **options).y[:, 0]


ENTRIES = [
    Entry(
        case,
        "py-pde",
        "LSODA",
        solve,
        {"end": end, "rtol": case.error * (10 if case is LONG else 1)},
        partial(at_centers, end),
        ladder=(384, 768, 1536) if case is LONG else (3072, 6144),
        compile_for=slopes,
    )
    for case, end in ENDS
]
