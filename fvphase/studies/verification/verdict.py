"""The rule that decides the outcome, and the sentences that explain it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fvphase.engine.schemes.table import SCHEMES
from fvphase.problem.terms import whose
from fvphase.refinement.richardson import LEAST_ORDER, orders_of_errors
from fvphase.studies.verification.criteria import (
    CLEAR_GAP,
    LARGEST_FINEST_ERROR,
    NEGLIGIBLE,
    NOTICEABLE_GAP,
    SMALL_ERROR,
    are_small,
    converges,
    needed_order,
)
from fvphase.studies.verification.cross_checks import CrossCheck
from fvphase.studies.verification.evidence import Evidence
from fvphase.studies.verification.references import DESCRIPTIONS, EXACT, REFINEMENT

PASSED, FAILED, INCONCLUSIVE = "passed", "failed", "inconclusive"
WORST_FIRST = (FAILED, INCONCLUSIVE, PASSED)
MORE_CELLS = "Use more cells or levels, or a scheme of higher order."
BLAMED_FRACTION = 1 / 3  # of the finest error: a shared error above it is named as the cause


class _Judgement(NamedTuple):
    outcome: str
    verdict: str
    density: str
    own_error: float


def judge(densities: list[Evidence]) -> tuple[str, str]:
    """The outcome and verdict of the density that fares worst, with a sentence on each other."""
    worst, *others = sorted(
        map(_judge, densities), key=lambda each: (WORST_FIRST.index(each.outcome), -each.own_error)
    )
    notes = [f"{o.density} has an error of {o.own_error:.2g} ({o.outcome})." for o in others]
    return worst.outcome, " ".join([worst.verdict, *notes])


def checks_made(densities: list[Evidence]) -> str:
    made = (check.other for evidence in densities for check in evidence.checks)
    *others, last = dict.fromkeys([DESCRIPTIONS[REFINEMENT], *made])
    return f"{', '.join(others)} and {last}"


def _judge(evidence: Evidence) -> _Judgement:
    widest = max(evidence.checks, key=lambda check: check.gap.unexplained)
    if widest.gap.unexplained > CLEAR_GAP and widest.gap.is_reliable:
        outcome, reason = FAILED, _disagreement(widest)
    elif doubt := next(_doubts(evidence, widest), None):
        outcome, reason = INCONCLUSIVE, doubt
    else:
        outcome, reason = PASSED, _grounds_for_pass(evidence)

    sentences = [_own_errors(evidence), f"{outcome.capitalize()}: {reason}"]
    if evidence.has_spikes:
        rest = "; the curves and the cumulative count can" if outcome == PASSED else ""
        sentences.append(
            f"{evidence.density} gathers into spikes, so its cell values cannot be trusted{rest}."
        )
    sentences.append(f"Checked against {checks_made([evidence])}.")
    return _Judgement(outcome, " ".join(sentences), evidence.density, evidence.errors[0])


def _doubts(evidence: Evidence, widest: CrossCheck) -> Iterator[str]:
    """Whatever prevents a pass, with the most specific cause first."""
    for shared in evidence.shared_errors:
        errors = {evidence.density: shared.in_density, **shared.in_curves}
        name = max(errors, key=errors.__getitem__)
        if errors[name] > SMALL_ERROR:
            yield f"{shared.cause} leaves an error of {errors[name]:.2g} in {name}. {shared.remedy}"

    if widest.gap.unexplained > NOTICEABLE_GAP:
        if widest.gap.is_reliable:
            yield _disagreement(widest)
        else:
            yield f"the grid is too coarse to compare with {widest.other}. {MORE_CELLS}"

    negligible = evidence.negligible + evidence.reference.noise
    highest_order = SCHEMES[evidence.scheme].highest_order
    if not converges(evidence.errors, evidence.expected_order, highest_order, negligible):
        yield _slow_convergence(evidence)

    for name, changes in evidence.changes.items():
        # The error of a curve may pass through zero, so its changes need not fall at each level.
        has_fallen = changes[-1] <= 2**-LEAST_ORDER * max(changes[:-1])
        if not has_fallen and changes[-1] > evidence.negligible[-1]:
            yield f"{name} does not settle: it changes by {_listed(changes)}. {MORE_CELLS}"

    largest_finest = SMALL_ERROR if evidence.has_spikes else LARGEST_FINEST_ERROR
    if not are_small(evidence.errors, largest_finest):
        yield _too_coarse(_what_is_measured(evidence), evidence.errors)
    for name, curve_errors in evidence.curve_errors.items():
        if not are_small(curve_errors):
            yield _too_coarse(name, curve_errors)


def _what_is_measured(evidence: Evidence) -> str:
    if evidence.has_spikes:
        return f"the cumulative count{whose(evidence.density)}"
    return evidence.density


def _own_errors(evidence: Evidence) -> str:
    own = {name: errors[0] for name, errors in evidence.curve_errors.items()}
    worst = max(own, key=own.__getitem__)
    return (
        f"Your run has an error of {evidence.errors[0]:.2g} in {_what_is_measured(evidence)}, "
        f"and of {own[worst]:.2g} in {worst}, the worst curve."
    )


def _grounds_for_pass(evidence: Evidence) -> str:
    errors = evidence.errors
    if errors[-1] <= NEGLIGIBLE and errors[0] <= NEGLIGIBLE:
        return f"the error is negligible on every level ({_listed(errors)})."
    if errors[-1] <= NEGLIGIBLE:
        return f"the error falls to {errors[-1]:.2g}, which is negligible."
    if errors[-1] <= evidence.negligible[-1] + evidence.reference.noise:
        floor = "a shift of two cells" if evidence.has_spikes else "the ensemble's own noise"
        return f"the error ends at {errors[-1]:.2g}, which is within {floor}."
    order = orders_of_errors(errors)[1:].mean()
    return (
        f"the error falls to {errors[-1]:.2g} at order {order:.2f}, which fits "
        f"{evidence.scheme} {evidence.case}."
    )


def _slow_convergence(evidence: Evidence) -> str:
    errors = evidence.errors
    opening = f"the errors by level are {_listed(errors)}"
    for shared in evidence.shared_errors:
        if shared.in_density > BLAMED_FRACTION * errors[-1]:
            return f"{opening}, held up by {shared.cause}. {shared.remedy}"
    if np.all(np.diff(errors) > 0):
        return f"{opening}: it grows on finer grids. Try another scheme, or more cells."
    also = " Or check `exact`." if evidence.reference.name == EXACT else ""
    return (
        f"{opening}, which fall unsteadily or too slowly for {evidence.scheme} {evidence.case} "
        f"(order {needed_order(evidence.expected_order):.2f} or more). The grid may be too coarse. "
        f"{MORE_CELLS}{also}"
    )


def _too_coarse(name: str, errors: np.ndarray) -> str:
    return f"the grid is too coarse: {name} has errors of {_listed(errors)}. {MORE_CELLS}"


def _disagreement(check: CrossCheck) -> str:
    quantity = check.gap.quantity
    percent = 100 * check.gap.differences[quantity]
    return (
        f"the runs differ from {check.other} by {percent:.3g}% in {quantity}, "
        f"and finer grids will not close that gap. {check.remedy}"
    )


def _listed(errors: Iterable[float]) -> str:
    return ", ".join(f"{error:.2g}" for error in errors)
