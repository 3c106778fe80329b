"""Cost per cell and peak memory from 1e5 to 1e8 cells, each in a new process. It needs 4 GB."""

import resource
import subprocess
import sys
import time

import numpy as np
from engine import COUPLED

import fvphase as fv

SHAPES = [(1000, 100), (1000, 1000), (1000, 10_000), (1000, 100_000)]
CELL_STEPS = 4e8


def measure(length, lines):
    """Two runs that differ only in their steps, so that the set-up drops out."""
    cells = length * lines
    extra = max(CELL_STEPS / cells, 10)

    def run(steps, lines):
        grid = fv.Grid(n=fv.Axis(0, 1, length), a=fv.Axis(0, 1, lines))
        initial = {"u": lambda n: 1 + 0.5 * np.sin(2 * np.pi * n), "c": 1.0}
        problem = fv.Problem(COUPLED, grid, initial=initial, times=[0, 0.9 * steps / length])
        start = time.perf_counter()
        result = fv.solve(problem, keep=["c"], threads=1)
        return np.array([time.perf_counter() - start, result.steps])

    run(1, 1)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    short = np.min([run(2, lines) for _ in range(2)], axis=0)
    seconds, steps = np.min([run(2 + min(extra, 400), lines) for _ in range(2)], axis=0) - short
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    copies = 1024 * (peak - before) / (8 * cells)
    cost = 1e9 * seconds / (steps * cells)
    print(f"| {cells:.0e} | {cost:.2f} | {peak / 1024:.0f} | {copies:.1f} |")


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(*map(int, sys.argv[1:]))
    else:
        print("| Cells | ns per cell and step | Peak MiB | Copies of the grid |", flush=True)
        for shape in SHAPES:
            subprocess.run([sys.executable, __file__, *map(str, shape)], check=True)
