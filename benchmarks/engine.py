"""The engine's speed: per cell, with threads, on small grids, and from a cold start.

    python benchmarks/engine.py [cells] [threads] [small] [repeated] [shattering] [start] [vectors]

Run it with nothing else running. Cases are taken in turns, and each reports its best time.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
import psutil

import fvphase as fv

GROWTH = fv.Model({"n": lambda n: n}, boundary={"n": "open"})
COUPLED = fv.Model(
    {"n": lambda n, a, c: a * n * c},
    integrals={"N": lambda n, u: n * u},
    odes={"c": lambda c, N: -c * N},
    boundary={"n": "open"},
)
BURGERS = fv.Model({"n": lambda u: u / 2}, boundary={"n": "periodic"})
ROTATION = fv.Model(
    {"n": lambda a: 0.5 - a, "a": lambda n: n - 0.5}, boundary={"n": "open", "a": "open"}
)


def problem(model, steps, **cells):
    """A smooth state, given as an array, and about this many MUSCL steps."""
    grid = fv.Grid(**{name: fv.Axis(0, 1, count) for name, count in cells.items()})
    u = 1.0
    for axis in grid.values():
        u = np.multiply.outer(u, 1 + 0.5 * np.sin(2 * np.pi * axis.centers))
    initial = {"u": u / 1.5} | dict.fromkeys(model.odes, 1.0)
    return fv.Problem(model, grid, initial=initial, times=[0, 0.9 * steps / cells["n"]])


def best_times(jobs, repeats=5):
    """By job: its least time, and its result."""
    results = {name: job() for name, job in jobs.items()}  # compiles
    seconds = dict.fromkeys(jobs, np.inf)
    for _ in range(repeats):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            seconds[name] = min(seconds[name], time.perf_counter() - start)
    return {name: (seconds[name], results[name]) for name in jobs}


def solving(case, scheme="muscl", threads=1):
    return lambda: fv.solve(case, scheme=scheme, threads=threads, keep=["total"])


def million_cells():
    return {
        "uncoupled, 1000 × 1000": problem(GROWTH, 100, n=1000, a=1000),
        "coupled, 1000 × 1000": problem(COUPLED, 100, n=1000, a=1000),
        "coupled, axes swapped": problem(COUPLED, 100, a=1000, n=1000),
        "one line of 10⁶": problem(GROWTH, 100, n=10**6),
        "two moving axes": problem(ROTATION, 50, n=1000, a=1000),
        "velocity depends on u": problem(BURGERS, 50, n=1000, a=1000),
    }


def cells():
    """The whole solve call, over cells × steps."""
    source, target = np.ones(10**6), np.empty(10**6)
    cases = million_cells()
    jobs = {("muscl", name): solving(case) for name, case in cases.items()}
    for scheme in ("upwind", "weno5"):
        jobs |= {(scheme, name): solving(cases[name], scheme) for name in list(cases)[:2]}
    times = best_times(jobs | {"copy": lambda: [np.copyto(target, source) for _ in range(100)]}, 3)
    copy = times.pop("copy")[0] * 10
    print(f"a plain copy: {copy:.2f} ns per cell")
    for (scheme, name), (seconds, result) in times.items():
        cost = 1e3 * seconds / result.steps
        print(f"{scheme}, {name}: {cost:.2f} ns per cell and step, {cost / copy:.1f} copies")


def threads():
    for name, case in million_cells().items():
        times = best_times({count: solving(case, threads=count) for count in (1, 2)})
        print(f"{name}: two threads are {times[1][0] / times[2][0]:.2f} times as fast as one")


def small():
    for name, model in {"uncoupled": GROWTH, "coupled": COUPLED, "nonlinear": BURGERS}.items():
        runs = {steps: solving(problem(model, steps, n=200, a=1)) for steps in (0.5, 10_000)}
        (fixed, _), (seconds, result) = best_times(runs, 20).values()
        print(
            f"200 cells, {name}: {1e6 * (seconds - fixed) / result.steps:.1f} µs a step, "
            f"and {1e3 * fixed:.1f} ms a call"
        )
    sizes = []
    for k in range(220):
        fv.solve(problem(COUPLED, 5, n=400 + k % 7, a=100))
        sizes.append(psutil.Process().memory_info().rss / 1e6)
    print(f"resident memory after 20 solves: {sizes[19]:.0f} MB; after 220: {sizes[-1]:.0f} MB")


def repeated():
    model = fv.Model(
        {"n": lambda n, c, rate: rate * n * c},
        integrals=COUPLED.integrals,
        odes=COUPLED.odes,
        boundary=COUPLED.boundary,
        parameters={"rate": 1.0},
    )
    case = problem(model, 10, n=50)
    solver, rates = fv.Solver(case), np.linspace(0.5, 1, 100)
    jobs = {
        "solve": lambda: [fv.solve(case.replace(parameters={"rate": rate})) for rate in rates],
        "Solver": lambda: [solver.solve({"rate": rate}) for rate in rates],
    }
    for name, (seconds, _) in best_times(jobs).items():
        print(f"50 cells, with a new parameter each time, by {name}: {10 * seconds:.2f} ms a call")


def shattering():
    """Breakage at the rate 1/x, which is 1e6 at the bottom of the axis."""
    model = fv.Model(source=fv.Breakage("x", lambda x: 1 / x), integrals={"M": lambda x, u: x * u})
    t = np.array([0, 1, 2, 4])
    for count in (100, 200, 400):
        grid = fv.Grid(x=fv.Axis.geometric(1e-6, 1.1, count))
        case = fv.Problem(model, grid, initial=fv.Point(1, x=1), times=t)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of the dust
            seconds, result = best_times({"run": lambda case=case: fv.solve(case)}, 3)["run"]
        error = abs(result.M / (np.exp(-t) * (1 + t + t**2 / 2)) - 1).max()
        print(
            f"shattering, {count} cells: {result.steps} steps, {seconds:.2f} s, mass to {error:.1e}"
        )


def start():
    code = (
        "import fvphase as fv; from fvphase_models.competition import problem;"
        "fv.solve(problem.replace(times=[0, 0.001]), scheme={!r})"
    )
    with tempfile.TemporaryDirectory() as cache:
        for label, scheme in [
            ("the first run ever", "muscl"),
            *[("a new process", "muscl")] * 3,
            ("the first weno5 run after that", "weno5"),
            ("the first remap run after that", "remap"),
        ]:
            began = time.perf_counter()
            # An installed package has its bytecode, so let a checkout write it too.
            env = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
            command = [sys.executable, "-c", code.format(scheme)]
            subprocess.run(command, env=env, check=True, capture_output=True)
            print(f"{label}: {time.perf_counter() - began:.1f} s")


def vectors():
    """Counts arithmetic on vectors and on single numbers in each routine's machine code."""
    code = (
        "from fvphase.engine.schemes import godunov, lax_wendroff, muscl, step_flux, weno\n"
        "for r in (muscl.muscl, weno.weno5, step_flux.muscl_step_flux,"
        " step_flux.quartic_step_flux,"
        " lax_wendroff.lax_wendroff_flux, godunov.solve_riemann):\n"
        "    print('ROUTINE', r._function.__name__, r.compiled._library.get_asm_str())"
    )
    with tempfile.TemporaryDirectory() as cache:  # cached code has no listing
        env = os.environ | {"NUMBA_CACHE_DIR": cache}
        run = subprocess.run(
            [sys.executable, "-c", code], env=env, capture_output=True, text=True, check=True
        )
    for listing in run.stdout.split("ROUTINE ")[1:]:
        packed, single = (
            len(re.findall(rf"\bv(?:add|sub|mul|div|min|max|fn?m\w+){kind}d\b", listing))
            for kind in "ps"
        )
        print(f"{listing.split()[0]}: {packed} vector and {single} scalar instructions")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (cells, threads, small, repeated, shattering, start, vectors)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
