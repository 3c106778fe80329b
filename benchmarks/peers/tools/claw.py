"""Setting up and stepping PyClaw, with its Fortran kernels. It has no threads."""

import contextlib
import tempfile
from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any

import numpy as np

# Importing PyClaw opens a log file in the working folder.
with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, contextlib.chdir(folder):
    from clawpack import pyclaw, riemann

__all__ = ["advance", "burgers", "new_solution", "new_solver", "pyclaw", "riemann"]


def new_solver(kind: Any, riemann_solver: Any, options: Mapping[str, Any]) -> Any:
    solver = kind(riemann_solver)
    solver.all_bcs = pyclaw.BC.extrap
    solver.aux_bc_lower = solver.aux_bc_upper = [pyclaw.BC.extrap] * solver.num_dim
    solver.dt_variable, solver.cfl_max = False, np.inf
    for name, value in options.items():
        setattr(solver, name, value)
    return solver


def new_solution(
    axes: Sequence[tuple[float, float, int]], aux_fields: int, densities: int = 1
) -> Any:
    domain = pyclaw.Domain(
        [pyclaw.Dimension(*axis, name=name) for axis, name in zip(axes, "xy", strict=False)]
    )
    return pyclaw.Solution(pyclaw.State(domain, densities, aux_fields), domain)


def advance(solver: Any, solution: Any, duration: float, longest_step: float) -> None:
    solver.dt = duration / ceil(duration / longest_step)
    solver.evolve_to_time(solution, solution.t + duration)


def burgers(u: np.ndarray, width: float, end: float, courant: float, limiter: str) -> np.ndarray:
    """Periodic Burgers' equation on cells of this width, by the classic solver."""
    options = {"limiters": getattr(pyclaw.limiters.tvd, limiter)}
    solver = new_solver(pyclaw.ClawSolver1D, riemann.burgers_1D, options)
    solver.all_bcs = pyclaw.BC.periodic
    solver.dt_variable, solver.max_steps = True, 10**7
    solver.cfl_desired, solver.cfl_max = courant, 1.02 * courant
    solver.dt = solver.dt_initial = min(courant * width / np.abs(u).max(), end)
    solution = new_solution([(0, u.size * width, u.size)], 0)
    solution.problem_data["efix"] = True
    solution.q[0] = u
    solver.evolve_to_time(solution, end)
    return solution.q[0]
