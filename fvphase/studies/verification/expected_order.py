"""The order of convergence that a scheme can reach on a given problem."""

import math
from collections.abc import Iterator

import numpy as np

from fvphase.engine.schemes.table import LIMITERS, SCHEMES
from fvphase.problem.densities import density_names
from fvphase.problem.model import source_terms
from fvphase.problem.other_point import other_coordinates
from fvphase.problem.regridding import centers
from fvphase.studies.verification.levels import Levels
from fvphase.studies.verification.references import REFINEMENT, Reference

DIFFERENCES = 6  # the order of those that measure smoothness, above that of any scheme
JUMP = 1.0  # its smoothness


def expected_order(levels: Levels, reference: Reference, finest: int) -> tuple[float, str]:
    """The order, and in words the case that it is for."""
    order = _order_when_smooth(levels)
    smoothness = min(_decay_rates(levels, reference, finest), default=math.inf)
    case = "where the solution or a term is steep, or has a kink, jump or singularity"
    if reference.name == REFINEMENT and smoothness > JUMP:
        # A run smears a jump until it looks smooth, so runs alone cannot rule one out.
        smoothness, case = JUMP, "on a solution that may have jumps"
    # A scheme of order p reaches p / (p + 1) of the smoothness.
    limit = smoothness * order / (order + 1)
    return min(limit, order), case if limit < 0.8 * order else "on a smooth solution"


def erratic_errors(levels: Levels, reference: Reference, count: int) -> np.ndarray:
    """By level, how much the error of the largest jump may owe to its place in a cell."""
    problem, start = levels.problem, levels.start_at(count - 1, levels.density)
    finest, largest = levels[count - 1].counts, 0.0
    for counts in (np.broadcast_to(start, finest.shape), finest):
        for k, name in enumerate(problem.grid, 1):
            if name in levels.moving and counts.shape[k] > 2:
                # Second differences are as large as a jump, and next to nothing elsewhere.
                jumps = np.abs(np.diff(counts, 2, axis=k)).max(axis=k)
                largest = max(largest, reference.relative(jumps))
    return largest * 2.0 ** np.arange(count)[::-1]


def _order_when_smooth(levels: Levels) -> float:
    scheme, model = levels.options["scheme"], levels.problem.model
    order = LIMITERS.get(levels.options["limiter"], SCHEMES[scheme].assured_order)
    sides = {
        s for own in levels.problem._terms.densities for pair in own.sides.values() for s in pair
    }
    plain_ends = sides <= {"open", "closed", "periodic"}
    if len(levels.moving) > 1 or model.windows or not plain_ends:
        return min(order, 2.0)
    return min(order, 4.0) if source_terms(model) or model.diffusion else order


def _decay_rates(levels: Levels, reference: Reference, finest: int) -> Iterator[float]:
    """The powers of the cell width at which high differences fall in L1, along each moving axis.

    That smoothness is 0 for a spike, 1 for a jump, 2 for a kink, and higher the better a feature
    is resolved. The terms count too: a jump in one leaves its error on all that has crossed it.
    """
    problem, result = levels.problem_at(finest), levels.own_result
    grid, model = problem.grid, problem.model
    starts = [levels.start_at(finest, density) for density in density_names(model)]
    last = {str(name): result[name].values[-1].max() for name in ("t", *result)}
    values = {**model.parameters, **dict.fromkeys(model.windows, 1), **last}
    others = other_coordinates(problem._terms, problem._names)
    values |= {name: grid[axis].edges[-1] for name, axis in others.items()}
    values |= centers(grid)
    weights = problem._terms.weights.values()  # a jump in one is integrated away
    terms = [f.over(values | {"u": last[f.density]}) for f in problem._terms if f not in weights]
    for field in (*starts, *reference.counts, *terms):
        for k, name in enumerate(grid):
            if name in levels.moving and field.ndim and np.isfinite(field).all():
                yield from _rates_along_first_dimension(np.moveaxis(field, k, 0))


def _rates_along_first_dimension(field: np.ndarray) -> Iterator[float]:
    round_off = 1e-9 * np.abs(field).sum()
    finer = np.abs(np.diff(field, DIFFERENCES, axis=0)).sum()
    for _ in range(3):
        field = field[:-1:2] + field[1::2]
        coarser = np.abs(np.diff(field, DIFFERENCES, axis=0)).sum()
        if finer > round_off:
            yield math.log2(max(coarser / finer, 1))
        finer = coarser
