"""What `solve(accuracy=)` reaches and costs, against the closed forms."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr

import fvphase as fv
from benchmarks.calibration.cases import Case
from fvphase.problem.averaging import cell_averages
from fvphase.problem.model import moving_axes
from fvphase.problem.regridding import volumes
from fvphase.refinement import accuracy as search
from fvphase.run.options import checked_options
from fvphase.runner import carry_out


@dataclass(frozen=True)
class Measured:
    result: xr.Dataset
    error: float
    sufficient: int  # the least refinement whose true error is under the request
    work: float  # in cells times steps, over that of the single run that would have sufficed
    time: float  # of the CPU, over that of the same single run


def true_error(case: Case, result: xr.Dataset) -> float:
    """The largest of u's in L1, and of each curve's against its largest value."""
    problem, times = case.problem, result.t.values
    errors = []
    for t, u in zip(times, result.u.values, strict=True):
        exact = cell_averages(
            problem._exact["u"], problem.grid, moving_axes(problem.model), {"t": t}
        )
        if count := np.sum(np.abs(exact) * volumes(problem.grid)):
            errors.append(np.sum(np.abs(u - exact) * volumes(problem.grid)) / count)
    for name, curve in case.curves.items():
        errors.append(np.abs(result[name].values - curve(times)).max() / np.abs(curve(times)).max())
    return float(max(errors))


def measure(case: Case, accuracy: float) -> Measured:
    problem = case.problem
    fv.solve(problem, scheme="auto")  # compiles
    with _counting_work() as works:
        result = fv.solve(problem, accuracy=accuracy, threads=1)
    seconds = _timed(lambda: fv.solve(problem, accuracy=accuracy, threads=1))
    options = checked_options(problem, scheme=result.scheme, rtol=accuracy / 10, threads=1)
    factor = 1  # raised by 15% at a time, until a single run meets the request
    while factor < result.refinement:
        if true_error(case, carry_out(problem, options, factor)) <= accuracy:
            break
        factor = min(math.ceil(1.15 * factor), result.refinement)
    single = _work(problem, carry_out(problem, options, factor), factor)
    single_seconds = _timed(lambda: carry_out(problem, options, factor))
    error = true_error(case, result)
    return Measured(result, error, factor, sum(works) / single, seconds / single_seconds)


def _work(problem: fv.Problem, result: xr.Dataset, factor: int) -> float:
    cells = math.prod(problem.grid.shape) * factor ** len(moving_axes(problem.model))
    return float(cells * result.steps)


@contextmanager
def _counting_work() -> Iterator[list[float]]:
    works = []

    def counted(problem: fv.Problem, options: Any, factor: int) -> xr.Dataset:
        result = carry_out(problem, options, factor)
        works.append(_work(problem, result, factor))
        return result

    def solve_to_accuracy(problem: fv.Problem, options: Any, solver: Any) -> xr.Dataset:
        return search.solve_to_accuracy(problem, options, counted)

    with mock.patch.dict(fv.solve.__globals__, solve_to_accuracy=solve_to_accuracy):
        yield works


def _timed(job: Callable[[], Any]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start
