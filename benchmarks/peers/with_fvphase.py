"""The cases in fvphase, as a user would write them. What is timed is the whole `solve` call."""

import warnings
from functools import cache, partial

import numpy as np

import fvphase as fv

from . import cases
from .measure import CELLS, Entry

# The options of `solve` for each case and scheme.
OPTIONS = {
    ("unlimited", "muscl"): {"limiter": "koren", "cfl": 1.0, "rtol": 1e-4},
    ("unlimited", "weno5"): {"cfl": 1.0, "rtol": 1e-4},
    ("unlimited", "remap"): {"rtol": 1e-5},
    ("competition", "muscl"): {"limiter": "koren", "cfl": 1.0, "rtol": 1e-4},
    ("competition", "weno5"): {"cfl": 1.0, "rtol": 1e-4},
    ("competition", "remap"): {"rtol": 1e-4},
    ("burgers", "muscl"): {"limiter": "superbee", "cfl": 1.0, "rtol": 1e-4},
    ("burgers", "weno5"): {"cfl": 1.0, "rtol": 1e-4},
    ("rotation", "muscl"): {"limiter": "koren", "cfl": 1.0, "rtol": 1e-4},
    ("rotation", "weno5"): {"cfl": 1.0, "rtol": 1e-4},
    ("sizes", "muscl"): {"limiter": "koren", "cfl": 1.0, "rtol": 1e-4},
    ("sizes", "weno5"): {"cfl": 1.0, "rtol": 1e-4},
    ("sizes", "remap"): {"rtol": 1e-5},
}

UNLIMITED = fv.Model(velocity={"n": lambda n, rate: rate * n}, boundary={"n": "open"})
COMPETITION = fv.Model(
    velocity={"n": lambda n, rate, c: rate * n * c},
    integrals={"N": lambda n, u: n * u},
    odes={"c": lambda c, N, gamma: -gamma * c * N},
    parameters={"gamma": cases.GAMMA},
    boundary={"n": "open"},
)
BURGERS = fv.Model(velocity={"x": lambda u: u / 2}, boundary={"x": "periodic"})
ROTATION = fv.Model(
    velocity={"x": lambda y: -2 * np.pi * y, "y": lambda x: 2 * np.pi * x},
    boundary={"x": "periodic", "y": "periodic"},
)


@cache
def problem(case, cells):
    if case == "burgers":
        grid = fv.Grid(x=fv.Axis(0, 1, cells))
        return fv.Problem(BURGERS, grid, initial=cases.wave, times=[0, cases.BURGERS_END])
    if case == "rotation":
        grid = fv.Grid(x=fv.Axis(-1, 1, cells), y=fv.Axis(-1, 1, cells))
        return fv.Problem(ROTATION, grid, initial=cases.hump, times=[0, 1])
    grid = fv.Grid(
        rate=fv.Axis(0, cases.LARGEST_RATE, cases.LINES), n=fv.Axis(0, cases.LARGEST_SIZE, cells)
    )
    if case == "competition":
        start = {"u": cases.populations, "c": 1.0}
        return fv.Problem(COMPETITION, grid, initial=start, times=[0, cases.COMPETITION_END])
    return fv.Problem(UNLIMITED, grid, initial=cases.populations, times=[0, cases.UNLIMITED_END])


def final_state(case, scheme, cells, **options):
    # The ladder starts on grids that are too coarse, and fvphase says so.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        u = fv.solve(problem(case, cells), scheme=scheme, progress=False, **options)["u"].values[-1]
    if case == "sizes":
        return u.reshape(cases.LINES, cases.BINS, -1).mean(axis=(0, 2)) * cases.LARGEST_RATE
    return u


ENTRIES = [
    Entry(
        case,
        "fvphase",
        scheme,
        partial(final_state, case, scheme),
        options,
        threads=(1, 2),
        ladder=[cells for cells in CELLS if case != "sizes" or cells % cases.BINS == 0],
    )
    for (case, scheme), options in OPTIONS.items()
]
