import functools
import importlib

import pytest

import fvphase as fv
from fvphase.problem.averaging import cell_averages
from fvphase.problem.model import moving_axes


@pytest.fixture(scope="session")
def shipped():
    """The problem of a shipped model, by name."""
    return lambda name: importlib.import_module(f"fvphase_models.{name}").problem


@pytest.fixture(scope="session")
def solved(shipped):
    """The run of a shipped model with default options, made once for all tests."""
    return functools.cache(lambda name: fv.solve(shipped(name)))


@pytest.fixture(scope="session")
def relative_l1():
    """How far one density is from another, which gives the cells' widths."""

    def distance(values, reference):
        volume = 1
        for axis in reference.dims:
            volume = volume * reference[f"{axis}_width"]
        return float((abs(reference - values) * volume).sum() / (abs(reference) * volume).sum())

    return distance


@pytest.fixture(scope="session")
def error(relative_l1):
    """The relative L1 error of a result against the problem's `exact`, at one output, at worst."""

    def measure(problem, result, index=-1):
        values = {**problem.model.parameters, "t": float(result.t[index])}
        errors = []
        for name, exact in problem._exact.items():
            u = result[name].isel(t=index)
            averages = cell_averages(exact, problem.grid, moving_axes(problem.model), values)
            errors.append(relative_l1(u, u.copy(data=averages)))
        return max(errors)

    return measure
