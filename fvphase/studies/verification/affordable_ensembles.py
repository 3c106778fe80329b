"""The ensemble as a reference, which is given up as soon as it warns or proves slow."""

import math

import xarray as xr

from fvphase.errors import ModelError, SolverError, holding_warnings
from fvphase.problem.problem import Problem
from fvphase.refinement.model_queries import has_unvectorized_term
from fvphase.studies.ensembles.ensemble import watched_ensemble

MOST_WORK = 1e7  # steps times unknowns: about five seconds
LEAST_COUNTED_UNKNOWNS = 4096  # a step has a fixed cost in Python, however few there are
UNVECTORIZED_COST = 20  # roughly, of a step that calls a function once for each individual
SIZE_RATIO = 4  # of the two ensembles, whose difference measures the error of the larger


class _GivenUp(Exception):
    pass


def two_ensembles(problem: Problem, quiet: bool) -> tuple[xr.Dataset, xr.Dataset] | None:
    """A larger and a smaller ensemble, or None if they cannot serve as a reference.

    `quiet` says that the default size has little noise. That size is then the larger of the two,
    and otherwise the smaller.
    """
    allowed = MOST_WORK / UNVECTORIZED_COST if has_unvectorized_term(problem) else MOST_WORK
    try:
        default = _ensemble_within(allowed, problem)
        size = default.attrs["size"]
        if quiet:
            return default, _ensemble_within(allowed, problem, math.ceil(size / SIZE_RATIO))
        return _ensemble_within(SIZE_RATIO * allowed, problem, SIZE_RATIO * size), default
    except (ModelError, SolverError, _GivenUp):
        return None


def _ensemble_within(allowed_work: float, problem: Problem, size: int | None = None) -> xr.Dataset:
    """Warnings count only at the default size, since another may be too small on purpose."""
    work = 0

    def check(unknowns: int) -> None:
        nonlocal work
        work += max(unknowns, LEAST_COUNTED_UNKNOWNS)
        if work > allowed_work or (warnings and size is None):
            raise _GivenUp

    with holding_warnings() as warnings:
        result = watched_ensemble(problem, size, check)
    if warnings and size is None:
        raise _GivenUp
    return result
