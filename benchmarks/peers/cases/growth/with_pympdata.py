"""Also tried, and slower to the target: 2 and 4 iterations, DPDC and the infinite gauge.

Larger Courant numbers gain nothing or blow up.
"""

from math import ceil
from typing import Any

import numpy as np
from PyMPDATA.boundary_conditions import Extrapolated, Periodic

from ...case import CELLS, Entry
from ...tools.mpdata import new_solver
from .. import growth
from .coupling import coupled_steps


def unlimited_by_line(cells: int, courant: float, **options: Any) -> np.ndarray:
    """Each rate is a 1-D problem that takes only the steps that it needs. 1-D has no threads."""
    u = growth.grown_at_centers(cells, 0)
    solver = new_solver(u[0], [np.zeros(cells + 1)], [Extrapolated()], 1, options)
    for line, rate in zip(u, growth.RATES, strict=True):
        exponent = rate * growth.UNLIMITED_END
        steps = ceil(exponent * cells / courant)
        solver.advectee.get()[:] = line
        solver.advector.get_component(0)[:] = exponent / steps * np.arange(cells + 1)
        solver.advance(steps)
        line[:] = solver.advectee.get()
    return u


def unlimited(cells: int, courant: float, threads: int, **options: Any) -> np.ndarray:
    solver = _growth_solver(cells, threads, options)
    _grow(solver, growth.UNLIMITED_END, courant)
    return solver.advectee.get()


def competition(
    cells: int, courant: float, steps_per_update: int, threads: int, **options: Any
) -> np.ndarray:
    solver = _growth_solver(cells, threads, options)
    longest = steps_per_update * courant / (growth.RATES[-1] * cells)
    for duration in coupled_steps(solver.advectee.get, longest):
        _grow(solver, duration, courant)
    return solver.advectee.get()


def _growth_solver(cells: int, threads: int, options: dict[str, Any]) -> Any:
    still = [np.zeros((growth.LINES + 1, cells)), np.zeros((growth.LINES, cells + 1))]
    return new_solver(
        growth.grown_at_centers(cells, 0), still, [Periodic(), Extrapolated()], threads, options
    )


def _grow(solver: Any, duration: float, courant: float) -> None:
    faces = np.arange(solver.advectee.grid[1] + 1)
    steps = ceil(duration * growth.RATES[-1] * faces[-1] / courant)
    solver.advector.get_component(1)[:] = np.outer(growth.RATES * duration / steps, faces)
    solver.advance(steps)


OPTIONS = {"courant": 1.0, "n_iters": 3, "third_order_terms": True, "divergent_flow": True}
SPLIT = OPTIONS | {"dimensionally_split": True}
EXACT = growth.unlimited_at_centers
ENTRIES = [
    *(
        Entry(case, "PyMPDATA", "line by line", unlimited_by_line, OPTIONS, EXACT, ladder=CELLS[6:])
        for case in (growth.UNLIMITED, growth.UNLIMITED_FINE)
    ),
    Entry(growth.UNLIMITED, "PyMPDATA", "2-D", unlimited, SPLIT, EXACT, threads=(2,)),
    Entry(
        growth.COMPETITION,
        "PyMPDATA",
        "2-D",
        competition,
        SPLIT | {"steps_per_update": 32},
        growth.competition_at_centers,
        threads=(1, 2),
    ),
]
