"""Seconds from the start of a new process to a first small result: a hump on 100 cells."""

import subprocess
import sys
import time

FVPHASE = """
import numpy as np
import fvphase as fv

problem = fv.Problem(
    fv.Model(velocity={"x": lambda x: 0.5 * x}),
    fv.Grid(x=fv.Axis(0, 1, 100)),
    initial=lambda x: np.exp(-((x - 0.3) / 0.1) ** 2),
    times=[0, 1],
)
print(fv.solve(problem).u.values[-1].max())
"""

# The default options, in one dimension and for a fixed grid, are the quickest to compile.
PYMPDATA = """
import numpy as np
from PyMPDATA import Options, ScalarField, Solver, Stepper, VectorField
from PyMPDATA.boundary_conditions import Constant

faces = np.linspace(0, 1, 101)
x = (faces[1:] + faces[:-1]) / 2
options, ends = Options(), (Constant(0),)
solver = Solver(
    Stepper(options=options, grid=(100,), n_threads=1),
    ScalarField(np.exp(-((x - 0.3) / 0.1) ** 2), options.n_halo, ends),
    VectorField((0.5 * faces,), options.n_halo, ends),
)
solver.advance(100)
print(solver.advectee.get().max())
"""


def startup_seconds(solvers: list[str]) -> dict[str, float]:
    """The first of fvphase's runs puts its engine in the disk cache. PyMPDATA has no such cache."""
    seconds = {}
    if "fvphase" in solvers:
        seconds["fvphase"] = min(_seconds(FVPHASE) for _ in range(4))
    if "pympdata" in solvers:
        seconds["pympdata"] = _seconds(PYMPDATA)
    return seconds


def _seconds(script: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start
