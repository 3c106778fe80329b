"""Two MPI ranks against one, in one run:  mpiexec -n 2 python benchmarks/ranks.py"""

import time

from engine import COUPLED, GROWTH, problem
from mpi4py import MPI

import fvphase as fv

WORLD = MPI.COMM_WORLD


def seconds(case, is_split):
    WORLD.Barrier()
    start = time.perf_counter()
    if is_split or WORLD.rank == 0:
        fv.solve(case, comm=WORLD if is_split else None, threads=1, keep=["total"])
    done = WORLD.Ibarrier()
    while not done.Test():  # a blocking barrier would spin, and slow the other rank
        time.sleep(0.002)
    return time.perf_counter() - start


for name, model in {"coupled": COUPLED, "uncoupled": GROWTH}.items():
    case = problem(model, 600, n=2000, a=500)
    seconds(problem(model, 2, n=200, a=8), True)
    times = [(seconds(case, False), seconds(case, True)) for _ in range(3)]
    one, two = map(min, zip(*times, strict=True))
    if WORLD.rank == 0:
        print(f"{name}: one rank {one:.2f} s, two {two:.2f} s, {one / two:.2f} times as fast")
