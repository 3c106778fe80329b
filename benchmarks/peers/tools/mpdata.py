"""Setting up and stepping PyMPDATA. Each new set of options compiles for 20 to 60 s."""

from collections.abc import Mapping, Sequence
from functools import cache
from math import ceil
from typing import Any

import numba
import numpy as np
from PyMPDATA import Options, ScalarField, Solver, Stepper, VectorField
from PyMPDATA.boundary_conditions import Periodic


def new_solver(
    u: np.ndarray,
    courants: Sequence[np.ndarray],
    boundaries: Sequence[Any],
    threads: int,
    options: Mapping[str, Any],
) -> Any:
    numba.set_num_threads(threads)
    stepper = _stepper(u.ndim, threads, **options)
    halo, ends = stepper.options.n_halo, tuple(boundaries)
    return Solver(stepper, ScalarField(u, halo, ends), VectorField(tuple(courants), halo, ends))


@cache
def _stepper(dimensions: int, threads: int, **options: Any) -> Any:
    """Compiled once for every grid size. Compiling for a fixed grid was no faster."""
    return Stepper(options=Options(**options), n_dims=dimensions, n_threads=threads)


def burgers(
    lines: np.ndarray, width: float, end: float, courant: float, options: Mapping[str, Any]
) -> np.ndarray:
    """Periodic Burgers' equation on each line, in place, in as few steps as that line needs."""
    solver = new_solver(lines[0], [np.zeros(lines.shape[1] + 1)], [Periodic()], 1, options)
    for line in lines:
        steps = ceil(np.abs(line).max() * end / width / courant)
        solver.advectee.get()[:] = line
        solver.advance(steps, ante_step=BurgersAdvector(end / steps / width))
        line[:] = solver.advectee.get()
    return lines


@numba.experimental.jitclass([("ratio", numba.float64)])
class BurgersAdvector:
    """Sets the Courant numbers to those of u / 2 at the middle of the step, in compiled code."""

    def __init__(self, ratio: float) -> None:
        self.ratio = ratio

    def call(
        self,
        _all: Any,
        advectees: Any,
        advector: Any,
        _step: int,
        _i: int,
        _o: Any,
        _m: Any,
        _n: Any,
    ) -> None:
        u, courant = advectees[0].field[1], advector.field[3]
        halo = 2  # as the divergent-flow option has it
        cells = u.size - 2 * halo
        u[:halo], u[-halo:] = u[cells : cells + halo], u[halo : 2 * halo]
        for face in range(cells + 1):
            left, right = u[face + halo - 1], u[face + halo]
            mean = (left + right) / 2
            courant[face + halo - 1] = self.ratio * mean / 2 * (1 - self.ratio * (right - left) / 2)
        courant[0], courant[-1] = courant[-3], courant[2]
