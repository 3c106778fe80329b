"""Comparisons with other solutions, which show what every grid gets wrong alike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from fvphase.engine.schemes.table import SCHEMES
from fvphase.refinement.model_queries import has_forced_odes
from fvphase.refinement.norms import l1_distance
from fvphase.refinement.study import GridRun
from fvphase.studies.verification.criteria import NEGLIGIBLE, NOTICEABLE_GAP
from fvphase.studies.verification.gaps import Gap, GapFinder, widest
from fvphase.studies.verification.levels import Levels
from fvphase.studies.verification.references import DESCRIPTIONS, EXACT, REFINEMENT, Reference
from fvphase.studies.verification.shared_errors import SharedError

# The run with short steps takes at least LEAST_STEP_RATIO times the steps of the user's. The more
# it takes, the briefer a pulse it finds, so it takes up to MOST_CHEAP_STEPS while that is cheap.
LEAST_STEP_RATIO = 8
MOST_CHEAP_STEPS = 20_000
CHEAP_WORK = 2e7  # MUSCL steps of one cell: a fraction of a second


@dataclass(frozen=True)
class CrossCheck:
    other: str  # the solution that the runs were compared with, in words
    gap: Gap
    remedy: str


def cross_checks(
    levels: Levels, reference: Reference, finder: GapFinder, finest: int, shared: list[SharedError]
) -> Iterator[CrossCheck]:
    finest = max(finest, 2)  # a gap is measured on three levels
    if reference.name != REFINEMENT:
        yield _against_reference(levels, reference, finder, finest, shared)
    elif levels.problem._terms.may_form_shocks() and levels.scheme != "upwind":
        yield _against_monotone_scheme(levels, finder, finest)
    # The exact solution says nothing of the ODE variables, so it cannot show a pulse in those.
    has_unchecked_odes = reference.name == EXACT and has_forced_odes(levels.problem)
    if reference.name == REFINEMENT or has_unchecked_odes:
        yield _against_short_steps(levels, finder, finest)


def _against_reference(
    levels: Levels, reference: Reference, finder: GapFinder, finest: int, shared: list[SharedError]
) -> CrossCheck:
    by_scheme = [levels]
    if levels.scheme == "upwind":  # its errors are large enough to hide a flaw in the reference
        by_scheme.append(levels.with_options(scheme="muscl"))
    is_close = l1_distance(levels.counts(finest), reference.counts, reference.scale) < NEGLIGIBLE
    gaps = []
    for each in by_scheme:
        last = finest if is_close else each.finest_cheap_level(finest)
        gaps.append(finder.to_reference(_three_runs_to(last, each), shared))
    if reference.name == EXACT:
        remedy = "Check `exact` and the model, and that the grid's ends cut nothing off."
    else:
        remedy = "Try another scheme, and a short max_step."
    return CrossCheck(DESCRIPTIONS[reference.name], widest(gaps), remedy)


def _against_monotone_scheme(levels: Levels, finder: GapFinder, finest: int) -> CrossCheck:
    """Only a monotone scheme is sure to tend to the entropy solution."""
    monotone = levels.with_options(scheme="upwind", limiter=None, cfl=None)
    gap = finder.between(
        _three_runs_to(levels.finest_cheap_level(finest), levels),
        _three_runs_to(monotone.finest_cheap_level(finest), monotone),
    )
    return CrossCheck("a monotone scheme", gap, "Use scheme='upwind', or another limiter.")


def _against_short_steps(levels: Levels, finder: GapFinder, finest: int) -> CrossCheck:
    """The steps of every grid may pass over a brief pulse."""
    problem = levels.problem
    work_of_step = math.prod(problem.grid.shape) * SCHEMES[levels.scheme].cost
    cheap_steps = min(CHEAP_WORK / work_of_step, MOST_CHEAP_STEPS)
    steps = max(LEAST_STEP_RATIO * levels.run(0).steps, cheap_steps)
    max_step = float(f"{(problem.times[-1] - problem.times[0]) / steps:.2g}")
    short = levels.with_options(max_step=max_step)
    gap = finder.beyond_error(levels.run(0), levels.run(finest), short.run(0))
    if gap.unexplained > NOTICEABLE_GAP:
        # Short steps change the error of the cells too, so only the limits can tell.
        gap = finder.between(_three_runs_to(finest, levels), _three_runs_to(finest, short))
    return CrossCheck("much shorter steps", gap, f"Give max_step={max_step:g}, and verify again.")


def _three_runs_to(last: int, levels: Levels) -> list[GridRun]:
    return [levels.run(level) for level in range(last - 2, last + 1)]
