"""The errors of Algorithms 1 to 3 and of the engine, in the total size N at the last time."""

import numpy as np

import fvphase as fv
from fvphase_models import biased_migration, coexistence, competition

# The model, its algorithm, the longest step, and N from the reduced ODEs.
CASES = [
    (competition.problem, competition.algorithm_1, 5e-4, 8465.8831),
    (coexistence.problem, coexistence.algorithm_2, 2e-3, 2222.3548),
    (biased_migration.problem, biased_migration.algorithm_3, 4e-4, 18263.435),
]


def report():
    print("algorithm, dt, relative error of N at dt, dt/2 and dt/4, orders | the engine's error")
    for problem, algorithm, dt, N in CASES:
        problem = problem.replace(times=problem.times[[0, -1]])
        results = [algorithm(problem, dt=dt / parts) for parts in (1, 2, 4)]
        *errors, engine = (abs(float(run.N[-1]) / N - 1) for run in (*results, fv.solve(problem)))
        orders = -np.diff(np.log2(errors))
        print(
            algorithm.__name__,
            dt,
            *(f"{e:.1e}" for e in errors),
            orders.round(2),
            f"| {engine:.1e}",
        )
