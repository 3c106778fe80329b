"""Comparisons with other solutions, which see what every grid gets wrong alike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from fvphase.engine.schemes.table import SCHEMES
from fvphase.run.scheme_choice import may_form_shocks
from fvphase.studies.verification.errors import SharedError
from fvphase.studies.verification.levels import Levels, Run
from fvphase.studies.verification.limits import Gap, Limits, widest
from fvphase.studies.verification.references import CALLED, EXACT, REFINEMENT, Reference

NEGLIGIBLE = 1e-4  # few closed forms allow for the tail that the grid's ends cut off
NOTICEABLE_GAP = 3 * NEGLIGIBLE  # such a tail weighs more in a mean than in the count
SHARED_MARGIN = 2  # how far an error that all levels share may exceed its estimate
# Short steps are 8 times as many as the run's own, and more while they are cheap.
SHORTENING, MANY_STEPS, CHEAP = 8, 20_000, 2e7


@dataclass(frozen=True)
class Check:
    other: str  # the solution that the runs were compared with
    gap: Gap
    remedy: str


def make_checks(
    levels: Levels, reference: Reference, limits: Limits, finest: int, shared: list[SharedError]
) -> Iterator[Check]:
    terms = levels.problem._terms
    finest = max(finest, 2)
    if reference.name != REFINEMENT:
        yield _against_reference(levels, reference, limits, finest, shared)
    elif may_form_shocks(levels.problem) and levels.options["scheme"] != "upwind":
        yield _against_monotone_scheme(levels, limits, finest)
    # The exact solution says nothing of the ODE variables.
    has_forcing = any("t" in ode.names for ode in terms.odes.values())
    if reference.name == REFINEMENT or (reference.name == EXACT and has_forcing):
        yield _against_short_steps(levels, limits, finest)


def _against_reference(
    levels: Levels, reference: Reference, limits: Limits, finest: int, shared: list[SharedError]
) -> Check:
    ladders = [levels]
    if levels.options["scheme"] == "upwind":  # too blunt to show a small flaw in the reference
        ladders.append(levels.with_options(scheme="muscl"))
    is_close = reference.distance(levels[finest].counts, reference.counts) < NEGLIGIBLE
    # An error that only shifts u excuses no gap in its count.
    excused = limits.sizes_of([error.change for error in shared])
    in_odes = max((error.curves[name] for error in shared for name in reference.odes), default=0)
    noise = {
        what: reference.noise + SHARED_MARGIN * (size + in_odes) for what, size in excused.items()
    }
    gap = widest(
        limits.gap_to_reference(
            _ending(each, finest if is_close else each.affordable(finest)), noise
        )
        for each in ladders
    )
    remedy = (
        "Check `exact` and the model, and that the grid's ends cut nothing off."
        if reference.name == EXACT
        else "Try another scheme, and a short max_step."
    )
    return Check(CALLED[reference.name], gap, remedy)


def _against_monotone_scheme(levels: Levels, limits: Limits, finest: int) -> Check:
    """Only such a scheme is sure to tend to the entropy solution."""
    monotone = levels.with_options(scheme="upwind", limiter=None, cfl=None)
    gap = limits.gap_between(
        *(_ending(each, each.affordable(finest)) for each in (levels, monotone))
    )
    return Check("a monotone scheme", gap, "Use scheme='upwind', or another limiter.")


def _against_short_steps(levels: Levels, limits: Limits, finest: int) -> Check:
    """Steps can pass over a brief pulse on every grid."""
    problem, options = levels.problem, levels.options
    cheap = CHEAP / (math.prod(problem.grid.shape) * SCHEMES[options["scheme"]].cost)
    steps = max(SHORTENING * levels[0].steps, min(cheap, MANY_STEPS))
    longest = float(f"{(problem.times[-1] - problem.times[0]) / steps:.2g}")
    short = levels.with_options(max_step=longest)
    gap = limits.gap_beyond_error(levels[0], levels[finest], short[0])
    if gap.unexplained > NOTICEABLE_GAP:  # shorter steps may only change the error of the grid
        gap = limits.gap_between(_ending(levels, finest), _ending(short, finest))
    return Check("much shorter steps", gap, f"Give max_step={longest:g}, and verify again.")


def _ending(levels: Levels, last: int) -> list[Run]:
    return [levels[k] for k in range(last - 2, last + 1)]
