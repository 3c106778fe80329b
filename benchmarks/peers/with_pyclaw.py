"""The cases in PyClaw, with its Fortran kernels and the best settings found. It has no threads.

Also tried, and slower to the target: the classic solver on `unlimited` and on the rotation,
SharpClaw on Burgers, the other WENO orders from 5 to 11, and other limiters.
"""

import contextlib
import tempfile
from math import ceil

import numpy as np

from . import cases
from .coupling import coupled_steps
from .measure import Entry

# Importing PyClaw opens a log file in the working folder.
with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, contextlib.chdir(folder):
    from clawpack import pyclaw, riemann


def unlimited(cells, courant, lines_at_once, **options):
    """Each group of lines takes only the steps that its fastest needs."""
    u = cases.grown(cells, True, 0)
    for first in range(0, cases.LINES, lines_at_once):
        group = slice(first, first + lines_at_once)
        lines = GrowingLines(u[group], cases.RATES[group], courant, options)
        lines.grow(cases.UNLIMITED_END)
        u[group] = lines.density()
        del lines  # SharpClaw's workspace is global, so one solver must go before the next comes
    return u


def competition(cells, courant, **options):
    lines = GrowingLines(cases.grown(cells, True, 0), cases.RATES, courant, options)
    for duration in coupled_steps(lines.density, lines.longest_step):
        lines.grow(duration)
    return lines.density()


class GrowingLines:
    """Lines of q = n u, which obeys q_t + rate n q_n = 0, laid end to end in one 1-D grid.

    That spares the 2-D solver's idle sweep along the rates, and Python's cost for each line.
    With point values and the velocity at the centres, SharpClaw is a finite-difference WENO scheme
    and keeps its full order, which it loses on cell averages with a varying velocity.
    """

    def __init__(self, u, rates, courant, options):
        lines, cells = u.shape
        self.n = cases.centers(0, cases.LARGEST_SIZE, cells)
        self.longest_step = courant / (rates[-1] * cells)
        gap = (options["weno_order"] + 1) // 2
        self.shape, self.inside = (lines, cells + 2 * gap), np.s_[:, gap:-gap]
        size = lines * (cells + 2 * gap)
        self.solver = _solver(pyclaw.SharpClawSolver1D, riemann.advection_color_1D, options)
        self.solver.bc_lower[0] = pyclaw.BC.custom
        self.solver.user_bc_lower = _gap_filler(self.shape, gap)
        self.solution = _solution([(0, size * cases.LARGEST_SIZE / cells, size)], 1)
        for field, values in (
            (self.solution.q, self.n * u),
            (self.solution.aux, np.outer(rates, self.n)),
        ):
            field[0] = np.pad(values, ((0, 0), (gap, gap))).ravel()

    def grow(self, duration):
        _advance(self.solver, self.solution, duration, self.longest_step)

    def density(self):
        return self.solution.q.reshape(self.shape)[self.inside] / self.n


def _gap_filler(shape, gap):
    """Continues each line: below by the quartic through q(0) = 0, above by its last value."""
    known, wanted = np.r_[0, np.arange(4) + 0.5], np.arange(-gap, 0) + 0.5
    weights = (np.vander(wanted, 5) @ np.linalg.inv(np.vander(known)))[:, 1:].T

    def fill(_state, _dimension, _t, padded, _aux, ghosts):
        q = padded[0, ghosts:-ghosts].reshape(shape)
        q[:, :gap] = q[:, gap : gap + 4] @ weights
        q[:, -gap:] = q[:, -gap - 1, None]
        padded[0, :ghosts] = 0

    return fill


def burgers(cells, courant, limiter):
    options = {"limiters": getattr(pyclaw.limiters.tvd, limiter)}
    solver = _solver(pyclaw.ClawSolver1D, riemann.burgers_1D, options)
    solver.all_bcs = pyclaw.BC.periodic
    solver.dt_variable, solver.max_steps = True, 10**7
    solver.cfl_desired, solver.cfl_max = courant, 1.02 * courant
    solver.dt = solver.dt_initial = courant / (1.5 * cells)
    solution = _solution([(0, 1, cells)], 0)
    solution.problem_data["efix"] = True
    solution.q[0] = cases.burgers(cells, False, 0)
    solver.evolve_to_time(solution, cases.BURGERS_END)
    return solution.q[0]


def rotation(cells, courant, **options):
    """`courant` is that of one direction, at the rim."""
    solver = _solver(pyclaw.SharpClawSolver2D, riemann.vc_advection_2D, options)
    solver.all_bcs = pyclaw.BC.periodic
    solution = _solution([(-1, 1, cells)] * 2, 2)
    solution.q[0] = cases.rotation(cells, True)
    speed = 2 * np.pi * cases.centers(-1, 1, cells)
    solution.aux[0], solution.aux[1] = -speed, speed[:, None]
    _advance(solver, solution, 1.0, courant / (np.pi * cells))
    return solution.q[0]


def _solver(kind, riemann_solver, options):
    solver = kind(riemann_solver)
    solver.all_bcs = pyclaw.BC.extrap
    solver.aux_bc_lower = solver.aux_bc_upper = [pyclaw.BC.extrap] * solver.num_dim
    solver.dt_variable, solver.cfl_max = False, np.inf
    for name, value in options.items():
        setattr(solver, name, value)
    return solver


def _solution(axes, aux_fields):
    domain = pyclaw.Domain(
        [pyclaw.Dimension(*axis, name=name) for axis, name in zip(axes, "xy", strict=False)]
    )
    return pyclaw.Solution(pyclaw.State(domain, 1, aux_fields), domain)


def _advance(solver, solution, duration, longest_step):
    solver.dt = duration / ceil(duration / longest_step)
    solver.evolve_to_time(solution, solution.t + duration)


# A Courant number of 5 is past the limit of stability, but only at the fast, almost empty corner of
# the grid. It leaves the error unchanged up to 256 cells; 6 blows up from 192 on.
GROWTH = {"courant": 5.0, "weno_order": 7, "time_integrator": "SSP104"}
ENTRIES = [
    Entry(
        "unlimited",
        "PyClaw",
        "SharpClaw",
        unlimited,
        GROWTH | {"lines_at_once": 32},
        pointwise=True,
    ),
    Entry("competition", "PyClaw", "SharpClaw", competition, GROWTH, pointwise=True),
    Entry("burgers", "PyClaw", "classic", burgers, {"courant": 0.98, "limiter": "superbee"}),
    Entry(
        "rotation",
        "PyClaw",
        "SharpClaw",
        rotation,
        {"courant": 1.8, "weno_order": 9, "time_integrator": "SSP104"},
        pointwise=True,
    ),
]
