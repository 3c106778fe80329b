"""Births and deaths are applied between the steps, in compiled code.

Also tried, and slower to the target: 2 iterations, the infinite gauge, and lower Courant numbers.
"""

from math import ceil
from typing import Any

import numba
import numpy as np
from PyMPDATA.boundary_conditions import Periodic

from ...case import Entry
from ...tools.mpdata import new_solver
from . import CASE, END, at_centers, births, cohort, egg_weights, growth, mortality

# Cells beyond each end, set before each step. PyMPDATA has no boundary whose value changes, and
# its extrapolating one blows up here.
GHOSTS = 4
compiled_births = numba.njit(births)


def solve(cells: int, courant: float, **options: Any) -> np.ndarray:
    faces = np.arange(-GHOSTS, cells + GHOSTS + 1) / cells
    steps = ceil(END * cells * growth(faces[0]) / courant)
    dt = END / steps
    x, courants = (faces[:-1] + faces[1:]) / 2, growth(faces) * dt * cells
    solver = new_solver(cohort(x), [courants], [Periodic()], 1, options)
    half_survival = np.exp(-mortality(x) * dt / 2)
    u = solver.advectee.get()
    u /= half_survival  # the first step has none before it to finish
    life = Life(u, half_survival, egg_weights(cells), _unborn(x[:GHOSTS], dt))
    solver.advance(steps, ante_step=life)
    return (u * half_survival)[GHOSTS:-GHOSTS]


def _unborn(x: np.ndarray, dt: float) -> np.ndarray:
    """u below x = 0 is births yet to come, by the parabola through the last three."""
    wait = -x / growth(x / 2)
    parabola = np.vander(wait / dt, 3) @ np.linalg.inv(np.vander([-2, -1, 0]))
    return parabola * (np.exp(mortality(x / 2) * wait) / growth(x))[:, None]


ARRAY = numba.float64[::1]


@numba.experimental.jitclass(
    [(name, ARRAY) for name in ("u", "half_survival", "eggs", "born")]
    + [("unborn", numba.float64[:, ::1])]
)
class Life:
    """Strang splitting: the last step's second half of deaths, the births, and the next half."""

    def __init__(
        self, u: np.ndarray, half_survival: np.ndarray, eggs: np.ndarray, unborn: np.ndarray
    ) -> None:
        self.u, self.half_survival, self.eggs, self.unborn = u, half_survival, eggs, unborn
        self.born = np.zeros(3)

    def call(
        self, _all: Any, _u: Any, _advector: Any, _step: int, _i: int, _o: Any, _m: Any, _n: Any
    ) -> None:
        u, born, unborn = self.u, self.born, self.unborn
        u *= self.half_survival
        born[0], born[1] = born[1], born[2]
        born[2] = compiled_births(self.eggs @ u[GHOSTS:-GHOSTS])
        for k in range(GHOSTS):
            coming = unborn[k, 0] * born[0] + unborn[k, 1] * born[1] + unborn[k, 2] * born[2]
            u[k] = max(coming, 0)
            above = u.size - GHOSTS + k
            u[above] = max(3 * (u[above - 1] - u[above - 2]) + u[above - 3], 0)
        u *= self.half_survival


OPTIONS = {"courant": 1.0, "n_iters": 3, "third_order_terms": True, "divergent_flow": True}
ENTRIES = [Entry(CASE, "PyMPDATA", "1-D", solve, OPTIONS, at_centers)]
