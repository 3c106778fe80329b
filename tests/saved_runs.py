"""A small problem, and made-up outputs for it, for the tests of files and of resume."""

from contextlib import contextmanager

import numpy as np
import pytest

import fvphase as fv
from fvphase.problem.averaging import boxes
from fvphase.results.dataset import variable_names
from fvphase.results.store import open_store

TERMS = {
    "velocity": {"n": lambda n, β, c: β * n * c},
    "integrals": {"N": lambda n, u: n * u},
    "odes": {"c": lambda c, N, γ: -γ * c * N},
    "parameters": {"γ": 0.4},
    "source": lambda u, t: -0.2 * t * u,
    "boundary": {"n": (fv.Inflow(0.3), "open")},
}


def model(**changes):
    return fv.Model(**{**TERMS, **changes})


def start(n, β):
    return np.exp(-((n - 3) ** 2) - β)


def problem(cells=(40, 3), times=(0, 0.25, 0.5, 0.75, 1), **changes):
    grid = fv.Grid(n=fv.Axis(1, 6, cells[0], units="µm"), β=fv.Axis(0.5, 1, cells[1]))
    return fv.Problem(model(**changes), grid, initial={"u": start, "c": 1.0}, times=times)


def density(problem, t):
    """Different in every cell and at every time."""
    return np.arange(np.prod(problem.grid.shape)).reshape(problem.grid.shape) + t / 8


def add(store, problem, t, u=True):
    values = np.asfortranarray(density(problem, t))
    pieces = [("u", box, values[box]) for box in boxes(values.shape, values.size // 3)] if u else []
    curves = {name: k + t for k, name in enumerate(variable_names(problem)[1:])}
    store.add(t, curves, pieces, steps=round(100 * t))


def made_up(problem, out=None, times=None, saved=None, names=None):
    """A result that went through a store, with no solver."""
    names = names or variable_names(problem)
    store = open_store(problem, names, {"scheme": "muscl", "cfl": 0.5}, out, saved)
    for t in problem.times if times is None else times:
        add(store, problem, t, "u" in names)
    return store.finish()


@contextmanager
def disk_full_at(size):
    """No file of this process can grow past `size` bytes."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
