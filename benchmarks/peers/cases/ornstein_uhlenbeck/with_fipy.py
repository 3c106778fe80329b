"""Central differences. Crank–Nicolson follows the short run, and backward Euler ends the long."""

from functools import partial

import fipy
import numpy as np

from ...case import Entry
from . import LONG, REACH, SHORT, averages


def solve(cells: int, end: float, steps: float, implicitness: float) -> np.ndarray:
    """With Crank–Nicolson, `steps` is for each cell."""
    mesh = fipy.Grid1D(nx=cells, dx=2 * REACH / cells)
    u = fipy.CellVariable(mesh=mesh, value=averages(0, cells))
    drift = fipy.CentralDifferenceConvectionTerm(coeff=REACH - mesh.faceCenters)
    equation = fipy.TransientTerm() == fipy.DiffusionTerm(coeff=1.0) - drift
    count = round(steps * cells if implicitness < 1 else steps)
    solver = fipy.LinearLUSolver(tolerance=1e-14)
    for _ in range(count):  # a backward Euler step over a part, continued to the whole
        before = u.value.copy()
        equation.solve(var=u, dt=implicitness * end / count, solver=solver)
        u.value = before + (u.value - before) / implicitness
    return u.value


ENTRIES = [
    Entry(
        SHORT, "FiPy", "Crank–Nicolson", partial(solve, end=1), {"steps": 0.25, "implicitness": 0.5}
    ),
    Entry(LONG, "FiPy", "backward Euler", partial(solve, end=100), {"steps": 4, "implicitness": 1}),
]
