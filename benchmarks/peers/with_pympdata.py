"""The cases in PyMPDATA, with the best settings found.

Also tried, and slower to the target: 2 and 4 iterations, DPDC and the infinite gauge on
`unlimited`; the non-oscillatory option and third-order terms on Burgers; 3 iterations without the
infinite gauge on the rotation. Larger Courant numbers gain nothing or blow up.
"""

from functools import cache
from math import ceil

import numba
import numpy as np
from PyMPDATA import Options, ScalarField, Solver, Stepper, VectorField
from PyMPDATA.boundary_conditions import Extrapolated, Periodic

from . import cases
from .coupling import coupled_steps
from .measure import CELLS, Entry


def unlimited_by_line(cells, courant, **options):
    """Each rate is a 1-D problem that takes only the steps that it needs. 1-D has no threads."""
    u = cases.grown(cells, True, 0)
    solver = _solver(u[0], [np.zeros(cells + 1)], [Extrapolated()], 1, options)
    for line, rate in zip(u, cases.RATES, strict=True):
        growth = rate * cases.UNLIMITED_END
        steps = ceil(growth * cells / courant)
        solver.advectee.get()[:] = line
        solver.advector.get_component(0)[:] = growth / steps * np.arange(cells + 1)
        solver.advance(steps)
        line[:] = solver.advectee.get()
    return u


def unlimited(cells, courant, threads, **options):
    solver = _growth_solver(cells, threads, options)
    _grow(solver, cases.UNLIMITED_END, courant)
    return solver.advectee.get()


def competition(cells, courant, steps_per_update, threads, **options):
    solver = _growth_solver(cells, threads, options)
    longest = steps_per_update * courant / (cases.RATES[-1] * cells)
    for duration in coupled_steps(solver.advectee.get, longest):
        _grow(solver, duration, courant)
    return solver.advectee.get()


def burgers(cells, courant, **options):
    steps = ceil(1.5 * cases.BURGERS_END * cells / courant)
    solver = _solver(
        cases.burgers(cells, False, 0), [np.zeros(cells + 1)], [Periodic()], 1, options
    )
    solver.advance(steps, ante_step=BurgersAdvector(cases.BURGERS_END / steps * cells))
    return solver.advectee.get()


@numba.experimental.jitclass([("ratio", numba.float64)])
class BurgersAdvector:
    """Sets the Courant numbers to those of u / 2 at the middle of the step, in compiled code."""

    def __init__(self, ratio):
        self.ratio = ratio

    def call(self, _traversals, advectees, advector, _step, _index, _outer, _middle, _inner):
        u, courant = advectees[0].field[1], advector.field[3]
        halo = 2  # as the divergent-flow option has it
        cells = u.size - 2 * halo
        u[:halo], u[-halo:] = u[cells : cells + halo], u[halo : 2 * halo]
        for face in range(cells + 1):
            left, right = u[face + halo - 1], u[face + halo]
            mean = (left + right) / 2
            courant[face + halo - 1] = self.ratio * mean / 2 * (1 - self.ratio * (right - left) / 2)
        courant[0], courant[-1] = courant[-3], courant[2]


def rotation(cells, courant, threads, **options):
    """`courant` is that of one direction, at the rim."""
    steps = ceil(np.pi * cells / courant)
    speed = np.tile(np.pi * cells / steps * cases.centers(-1, 1, cells), (cells + 1, 1))
    solver = _solver(
        cases.rotation(cells, True), [-speed, speed.T], [Periodic()] * 2, threads, options
    )
    solver.advance(steps)
    return solver.advectee.get()


def _growth_solver(cells, threads, options):
    still = [np.zeros((cases.LINES + 1, cells)), np.zeros((cases.LINES, cells + 1))]
    return _solver(
        cases.grown(cells, True, 0), still, [Periodic(), Extrapolated()], threads, options
    )


def _grow(solver, duration, courant):
    faces = np.arange(solver.advectee.grid[1] + 1)
    steps = ceil(duration * cases.RATES[-1] * faces[-1] / courant)
    solver.advector.get_component(1)[:] = np.outer(cases.RATES * duration / steps, faces)
    solver.advance(steps)


def _solver(u, courants, boundaries, threads, options):
    numba.set_num_threads(threads)
    stepper = _stepper(u.ndim, threads, **options)
    halo, boundaries = stepper.options.n_halo, tuple(boundaries)
    return Solver(
        stepper, ScalarField(u, halo, boundaries), VectorField(tuple(courants), halo, boundaries)
    )


@cache
def _stepper(dimensions, threads, **options):
    """Compiled once for every grid size. Compiling for a fixed grid was no faster."""
    return Stepper(options=Options(**options), n_dims=dimensions, n_threads=threads)


GROWTH = {"courant": 1.0, "n_iters": 3, "third_order_terms": True, "divergent_flow": True}
GROWTH_2D = GROWTH | {"dimensionally_split": True}
ENTRIES = [
    Entry(
        "unlimited",
        "PyMPDATA",
        "line by line",
        unlimited_by_line,
        GROWTH,
        pointwise=True,
        ladder=CELLS[6:],
    ),
    Entry("unlimited", "PyMPDATA", "2-D", unlimited, GROWTH_2D, pointwise=True, threads=(2,)),
    Entry(
        "competition",
        "PyMPDATA",
        "2-D",
        competition,
        GROWTH_2D | {"steps_per_update": 32},
        pointwise=True,
        threads=(1, 2),
    ),
    Entry(
        "burgers",
        "PyMPDATA",
        "1-D",
        burgers,
        {"courant": 0.85, "infinite_gauge": True, "divergent_flow": True},
    ),
    Entry(
        "rotation",
        "PyMPDATA",
        "2-D",
        rotation,
        {"courant": 0.36, "infinite_gauge": True, "third_order_terms": True},
        pointwise=True,
        threads=(1, 2),
    ),
]
