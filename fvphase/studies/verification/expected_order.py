"""The order of convergence that a scheme can reach on a given problem."""

import math

from fvphase.engine.schemes.table import LIMITERS, SCHEMES
from fvphase.problem.densities import density_names
from fvphase.refinement.grids import moving_dimensions
from fvphase.refinement.model_queries import order_limit_of_terms
from fvphase.refinement.smoothness import JUMP, smoothness
from fvphase.studies.verification.levels import Levels
from fvphase.studies.verification.references import REFINEMENT, Reference

COARSENINGS = 3  # a feature that only the finest level resolves slows the fall on the others
NEARLY = 0.8  # of the full order: from there on, the verdict calls a solution smooth


def expected_order(levels: Levels, reference: Reference, finest: int) -> tuple[float, str]:
    """The order, and in words the case that it is for.

    On a solution of smoothness s, a scheme of order p reaches at most s p / (p + 1) in L1.
    """
    scheme_order = LIMITERS.get(levels.options["limiter"], SCHEMES[levels.scheme].assured_order)
    full_order = min(scheme_order, order_limit_of_terms(levels.problem))
    least_smoothness = _least_smoothness(levels, reference, finest)
    case = "where the solution is steep, or has a kink, jump or singularity"
    if reference.name == REFINEMENT and least_smoothness > JUMP:
        # A run smears a jump until it looks smooth, so runs alone cannot rule one out.
        least_smoothness = JUMP
        case = "on a solution that may have jumps"
    order = min(least_smoothness * full_order / (full_order + 1), full_order)
    if order >= NEARLY * full_order:
        case = "on a smooth solution"
    return order, case


def _least_smoothness(levels: Levels, reference: Reference, finest: int) -> float:
    """Of the start of any density, and of the reference, along any moving axis."""
    problem = levels.problem
    starts = [levels.initial_counts(finest, name) for name in density_names(problem.model)]
    found = (
        smoothness(counts, dimension, COARSENINGS)
        for counts in (*starts, *reference.counts)
        for dimension in moving_dimensions(problem)
    )
    return min(found, default=math.inf)
