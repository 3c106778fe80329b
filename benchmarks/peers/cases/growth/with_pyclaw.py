"""Also tried, and slower to the target: the classic solver, and the other WENO orders to 11."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...case import Entry
from ...tools.cells import centers, ghost_weights
from ...tools.claw import advance, new_solution, new_solver, pyclaw, riemann
from .. import growth
from .coupling import coupled_steps


def unlimited(
    cells: int, courant: float, degree: int, lines_at_once: int, **options: Any
) -> np.ndarray:
    """Each group of lines takes only the steps that its fastest needs."""
    u = growth.grown_at_centers(cells, 0)
    for first in range(0, growth.LINES, lines_at_once):
        group = slice(first, first + lines_at_once)
        lines = GrowingLines(u[group], growth.RATES[group], courant, degree, options)
        lines.grow(growth.UNLIMITED_END)
        u[group] = lines.density()
        del lines  # SharpClaw's workspace is global, so one solver must go before the next comes
    return u


def competition(cells: int, courant: float, degree: int, **options: Any) -> np.ndarray:
    lines = GrowingLines(growth.grown_at_centers(cells, 0), growth.RATES, courant, degree, options)
    for duration in coupled_steps(lines.density, lines.longest_step):
        lines.grow(duration)
    return lines.density()


class GrowingLines:
    """Lines of q = n u, which obeys q_t + rate n q_n = 0, laid end to end in one 1-D grid.

    That spares the 2-D solver's idle sweep along the rates, and Python's cost for each line.
    With point values and the velocity at the centres, SharpClaw is a finite-difference WENO scheme
    and keeps its full order, which it loses on cell averages with a varying velocity.
    """

    def __init__(
        self, u: np.ndarray, rates: np.ndarray, courant: float, degree: int, options: dict[str, Any]
    ) -> None:
        lines, cells = u.shape
        self.n = centers(0, growth.LARGEST_SIZE, cells)
        self.longest_step = courant / (rates[-1] * cells)
        gap = (options["weno_order"] + 1) // 2
        self.shape, self.inside = (lines, cells + 2 * gap), np.s_[:, gap:-gap]
        size = lines * (cells + 2 * gap)
        self.solver = new_solver(pyclaw.SharpClawSolver1D, riemann.advection_color_1D, options)
        self.solver.bc_lower[0] = pyclaw.BC.custom
        self.solver.user_bc_lower = _gap_filler(self.shape, gap, degree)
        self.solution = new_solution([(0, size * growth.LARGEST_SIZE / cells, size)], 1)
        for field, values in (
            (self.solution.q, self.n * u),
            (self.solution.aux, np.outer(rates, self.n)),
        ):
            field[0] = np.pad(values, ((0, 0), (gap, gap))).ravel()

    def grow(self, duration: float) -> None:
        advance(self.solver, self.solution, duration, self.longest_step)

    def density(self) -> np.ndarray:
        return self.solution.q.reshape(self.shape)[self.inside] / self.n


def _gap_filler(shape: tuple[int, int], gap: int, degree: int) -> Callable[..., None]:
    """Continues each line: below by a polynomial through q(0) = 0, above by its last value."""
    weights = ghost_weights(gap, degree)[:, 1:].T

    def fill(
        _state: Any, _axis: Any, _t: float, padded: np.ndarray, _aux: Any, ghosts: int
    ) -> None:
        q = padded[0, ghosts:-ghosts].reshape(shape)
        q[:, :gap] = q[:, gap : gap + degree] @ weights
        q[:, -gap:] = q[:, -gap - 1, None]
        padded[0, :ghosts] = 0

    return fill


# A Courant number of 5 is past the limit of stability, but only at the fast, almost empty corner of
# the grid. It leaves the error unchanged up to 256 cells; 6 blows up from 192 on.
OPTIONS = {"courant": 5.0, "degree": 4, "weno_order": 7, "time_integrator": "SSP104"}
# To 1e-6 a higher order pays, and a Courant number of 5 blows up.
FINE = OPTIONS | {"courant": 4.0, "degree": 8, "weno_order": 9, "lines_at_once": 16}
ENTRIES = [
    Entry(case, "PyClaw", "SharpClaw", function, options, exact)
    for case, function, options, exact in (
        (growth.UNLIMITED, unlimited, OPTIONS | {"lines_at_once": 32}, growth.unlimited_at_centers),
        (growth.UNLIMITED_FINE, unlimited, FINE, growth.unlimited_at_centers),
        (growth.COMPETITION, competition, OPTIONS, growth.competition_at_centers),
    )
]
