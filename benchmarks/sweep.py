"""How much faster a sweep is on two workers than on one. It needs two idle cores."""

import time

import numpy as np
from distributed import Client, LocalCluster

import fvphase as fv
from fvphase_models.competition import problem

VALUES = {"gamma": np.linspace(0.004, 0.006, 12)}
REPEATS = 2


def seconds(**options):
    start = time.perf_counter()
    fv.sweep(problem, VALUES, keep=["c"], progress=False, **options)
    return time.perf_counter() - start


def one_after_another():
    start = time.perf_counter()
    for gamma in VALUES["gamma"]:
        fv.solve(problem.replace(parameters={"gamma": gamma}), keep=["c"], threads=1)
    return time.perf_counter() - start


def cluster_of(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # or both want port 8787
    )


def compare(names, slow, fast):
    """Taken in turns, so that a change in the machine's load touches both."""
    slow(), fast()  # loads the engine and compiles the model
    one, two = np.min([(slow(), fast()) for _ in range(REPEATS)], axis=0)
    print(f"{names[0]} {one:.2f} s, {names[1]} {two:.2f} s: {one / two:.2f} times as fast")


def main():
    print(f"competition, {VALUES['gamma'].size} members, best of {REPEATS}")
    compare(("a loop on one thread", "no client"), one_after_another, seconds)
    with cluster_of(1) as small, cluster_of(2) as large, Client(small) as one, Client(large) as two:
        compare(
            ("one worker", "two workers"),
            lambda: seconds(client=one),
            lambda: seconds(client=two),
        )


if __name__ == "__main__":
    main()
