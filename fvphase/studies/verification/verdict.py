"""Decides whether the errors of a study go to zero at a rate that fits the scheme."""

import numpy as np

from fvphase.studies.verification.expected_order import expected_order, order_when_smooth
from fvphase.studies.verification.flaws import flaw_in_exact
from fvphase.studies.verification.levels import Levels
from fvphase.studies.verification.references import Reference, best_reference

SHARE_OF_ORDER, LEAST_ORDER = 0.55, 0.25  # that a study must show: few are fully asymptotic
HOPELESS = 0.5  # an error at the finest level that gets no second chance
GROWING = 1.5  # the ratio of the finest error to the first
NEGLIGIBLE = 1e-4  # an error that may stop falling: few closed forms allow for the grid's ends
REACH_OF_RTOL = 1000  # the error of time stepping over a whole run stays below so many times rtol
CALLED = {"exact": "the exact solution", "ensemble": "the ensemble", "refinement": "finer grids"}


def level_errors(
    levels: Levels, reference: Reference, count: int, *, own_cells: bool
) -> np.ndarray:
    """The error of each level, in its own cells or in those of level 0."""
    shape = None if own_cells else levels[0].shape
    if reference.name != "refinement":
        return np.array([reference.distance(levels[k], shape=shape) for k in range(count)])
    changes = [reference.distance(levels[k], levels[k + 1], shape=shape) for k in range(count)]
    # All the changes still to come form a geometric series, of order 1/2 at the least.
    ratio = (changes[-1] / changes[0]) ** (1 / (count - 1)) if changes[0] else 0
    return np.array(changes) / (1 - min(ratio, 2**-0.5))


def orders(errors: np.ndarray) -> np.ndarray:
    """Each level's order against the one before it. NaN where an error is 0."""
    logarithms = np.log2(np.where(errors > 0, errors, np.nan))
    return -np.diff(logarithms, prepend=np.nan)


def judge(levels: Levels, reference: Reference, errors: np.ndarray) -> tuple[bool, str]:
    """Whether the study passed, and a sentence that says why."""
    passed, verdict = _judge_grids(levels, reference, errors)
    rtol = levels.options["rtol"]
    if not passed and errors[-1] < REACH_OF_RTOL * rtol:
        tighter = levels.with_options(rtol=min(rtol, 1e-6) / 100)
        reference = best_reference(tighter, errors.size - 1)
        again = level_errors(tighter, reference, errors.size, own_cells=levels.in_own_cells)
        if _judge_grids(tighter, reference, again)[0]:
            return True, (
                f"{_went(reference, errors)}, where rtol={rtol:g} holds it up: with "
                f"rtol={tighter.options['rtol']:g} it falls as it should, to {again[-1]:.2g}."
            )
    return passed, verdict


def _went(reference: Reference, errors: np.ndarray) -> str:
    called = CALLED[reference.name]
    return f"The error against {called} goes from {errors[0]:.2g} to {errors[-1]:.2g}"


def _judge_grids(levels: Levels, reference: Reference, errors: np.ndarray) -> tuple[bool, str]:
    finest, scheme, called = errors.size - 1, levels.options["scheme"], CALLED[reference.name]
    tolerance = 10 * np.clip(levels.options["rtol"], 1e-8, 1e-5)
    floor, went = tolerance + reference.noise, _went(reference, errors)
    if errors[-1] <= floor:
        source = reference.noise_source if reference.noise > tolerance else "the tolerance in time"
        return True, f"{went}, which is within {source} (up to {floor:.2g})."

    expected, case = expected_order(levels, reference, finest)
    needed, order = max(SHARE_OF_ORDER * expected, LEAST_ORDER), orders(errors)[-1]
    went += f" at order {order:.2f}"
    fitting = f"{scheme} {case} (at least {needed:.2f})"
    if order >= 0.9 * order_when_smooth(levels):  # no allowance was needed, so none is named
        fitting = f"{scheme} on a smooth solution"
    change = reference.distance(levels[finest - 1], levels[finest])
    settled = errors[-1] > 3 * change and reference.name != "refinement"
    if _falls(errors - floor, needed, on_average=not settled):
        which = ", which" if order >= needed else "; over all levels and less the noise, that"
        verdict = f"{went}{which} fits {fitting}."
    elif change < errors[-1] < NEGLIGIBLE + floor:
        verdict = f"{went}, and levels off there, as where the grid's ends cut off a tail."
    elif errors[-1] > GROWING * errors[0] and not settled:
        return False, f"{went}: it grows, so {scheme} cannot be trusted here. Try another scheme."
    elif fall := _fall_in_fixed_cells(levels, reference, finest, floor, needed):
        verdict = f"{went}, but in the problem's own cells {fall}, which fits {fitting}."
    elif settled and order < LEAST_ORDER and errors[-1] < HOPELESS:
        return False, (
            f"{went}, while the last two grids differ by only {change:.2g}: they converge to "
            f"something other than {called}, or very slowly."
        )
    else:
        doubt = ", or `exact` is not this model's solution" if reference.name == "exact" else ""
        return False, f"{went}, too slowly for {fitting}: the grid is too coarse{doubt}."
    if reference.name == "exact" and (flaw := flaw_in_exact(levels, reference, finest)):
        return False, f"{went}, but not to zero: {flaw}, so check `exact` and the model."
    return True, verdict


def _fall_in_fixed_cells(
    levels: Levels, reference: Reference, finest: int, floor: float, order: float
) -> str | None:
    """A second chance: how the error falls in the cells of level 0, if it falls fast enough.

    Beside a spike each level errs alike in its own cells, and fine detail shows its order late.
    """
    ahead = reference.name == "refinement"  # whose error at one level needs the next
    count = levels.affordable(finest + ahead) + 1 - ahead
    errors = level_errors(levels, reference, count, own_cells=False)
    if errors[finest] < HOPELESS and _falls(errors[-3:] - floor, order, on_average=ahead):
        return f"it falls to {errors[-1]:.2g} at level {count - 1}"
    return None


def _falls(errors: np.ndarray, order: float, *, on_average: bool) -> bool:
    """At the last level or, since a shock's error depends on its place in a cell, over them all."""
    if errors[-1] <= 0 or errors[-2] >= errors[-1] * 2**order:
        return True
    return on_average and bool(errors[0] >= errors[-1] * 2 ** (order * (errors.size - 1)))
