"""The ensemble as a reference, which is given up as soon as it warns or proves slow."""

import math
from contextlib import suppress

import numpy as np
import xarray as xr

from fvphase.errors import ModelError, SolverError, holding_warnings
from fvphase.problem.problem import Problem
from fvphase.problem.regridding import centers
from fvphase.studies.ensembles.ensemble import watched_ensemble

MOST_WORK = 1e7  # steps of one unknown, which take about five seconds
LEAST_UNKNOWNS = 4096  # that a step counts for
POINTWISE_DEARNESS = 20
SIZES_APART = 4


class _Unfit(Exception):
    pass


def two_ensembles(problem: Problem, quiet: bool) -> tuple[xr.Dataset, xr.Dataset] | None:
    """The larger, and the smaller. One has the usual size, which is the larger if it is `quiet`."""
    allowed = MOST_WORK / (POINTWISE_DEARNESS if _has_pointwise_term(problem) else 1)
    share = 1 / SIZES_APART if quiet else SIZES_APART
    try:
        usual = _within(problem, None, allowed)
        other = _within(problem, math.ceil(share * usual.attrs["size"]), max(share, 1) * allowed)
    except (ModelError, SolverError, _Unfit):
        return None
    return (usual, other) if quiet else (other, usual)


def _within(problem: Problem, size: int | None, allowed: float) -> xr.Dataset:
    work = 0

    def watch(unknowns: int) -> None:
        nonlocal work
        work += max(unknowns, LEAST_UNKNOWNS)
        if work > allowed or (doubts and size is None):
            raise _Unfit

    with holding_warnings() as doubts:
        result = watched_ensemble(problem, size, watch)
    if doubts and size is None:
        raise _Unfit
    return result


def _has_pointwise_term(problem: Problem) -> bool:
    """Whether each step calls a function once for each individual, as a branch may demand."""
    terms = problem._terms
    used = {name for term in terms for name in term.names}
    driving = [term for name, term in terms.integrals.items() if name in used]
    values = dict.fromkeys(used, 0.5) | dict(problem.model.parameters) | centers(problem.grid)
    for term in (*terms.acting_on_density(), *driving):
        arrays = {name: np.asarray(values[name], dtype=float) for name in term.names}
        shape = np.broadcast(*arrays.values()).shape
        with suppress(Exception), np.errstate(all="ignore"):  # at values that no run need reach
            if shape and term._in_one_call(arrays, shape) is None:
                return True
    return False
