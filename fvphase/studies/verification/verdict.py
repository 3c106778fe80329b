"""The rule that decides a study's outcome, and the words for it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvphase.engine.schemes.table import SCHEMES
from fvphase.problem.terms import whose
from fvphase.studies.verification.checks import NEGLIGIBLE, NOTICEABLE_GAP, Check
from fvphase.studies.verification.errors import SharedError, orders
from fvphase.studies.verification.references import CALLED, EXACT, REFINEMENT, Reference

PASSED, FAILED, INCONCLUSIVE = "passed", "failed", "inconclusive"
CLEAR_GAP = 1e-3
SHARE_OF_ORDER, LEAST_ORDER = 0.55, 0.25  # that a study must show: few are fully asymptotic
ORDER_TO_SPARE = 2  # above a scheme's best, as when a feature becomes resolved
SETTLING = 0.75  # the most that a curve's last change may be of an earlier one
LARGEST_OWN, LARGEST_FINEST = 0.25, 0.05
SMALL = 0.01  # for what levels do not lower, and for a cumulative count, which hides much
MORE_CELLS = "Use more cells or levels, or a scheme of higher order."


class Floors(NamedTuple):
    """Errors, by level."""

    negligible: np.ndarray
    erratic: np.ndarray  # below it, the error of a jump need only fall overall


@dataclass(frozen=True)
class Study:
    density: str
    scheme: str
    reference: Reference
    has_spikes: bool  # if so, the errors are those of the cumulative count
    errors: np.ndarray
    floors: Floors
    expected_order: float
    case: str  # in words, what that order is for
    curve_errors: dict[str, np.ndarray]
    changes: dict[str, np.ndarray]  # of each curve, from each level to the next
    shared: list[SharedError]
    checks: list[Check]

    @property
    def measured(self) -> str:
        return f"the cumulative count{whose(self.density)}" if self.has_spikes else self.density


def judge(studies: list[Study]) -> tuple[str, str]:
    """The outcome and verdict of the density that fares worst, and a word on each other one."""
    judged = [(*_judge(study), study) for study in studies]
    ranks = (FAILED, INCONCLUSIVE, PASSED)
    judged.sort(key=lambda each: (ranks.index(each[0]), -each[2].errors[0]))
    (outcome, verdict, _), *others = judged
    notes = (f"{s.density} has an error of {s.errors[0]:.2g} ({fate})." for fate, _, s in others)
    return outcome, " ".join([verdict, *notes])


def _judge(study: Study) -> tuple[str, str]:
    """The outcome, and the verdict that explains it."""
    widest = max(study.checks, key=lambda check: check.gap.unexplained)
    if widest.gap.unexplained > CLEAR_GAP and widest.gap.is_firm:
        outcome, reason = FAILED, _disagreement(widest)
    elif doubt := next(_doubts(study, widest), None):
        outcome, reason = INCONCLUSIVE, doubt
    else:
        outcome, reason = PASSED, _evidence(study)
    parts = [_own_errors(study), f"{outcome.capitalize()}: {reason}"]
    if study.has_spikes:
        rest = "; the curves and the cumulative count can" if outcome == PASSED else ""
        parts.append(
            f"{study.density} gathers into spikes, so its cell values cannot be trusted{rest}."
        )
    return outcome, " ".join([*parts, f"Checked against {checks_made([study])}."])


def checks_made(studies: list[Study]) -> str:
    made = (check.other for study in studies for check in study.checks)
    *others, last = dict.fromkeys([CALLED[REFINEMENT], *made])
    return f"{', '.join(others)} and {last}"


def falls(errors: np.ndarray, expected_order: float, scheme: str, floors: Floors) -> bool:
    """At each level, and at a fitting rate overall, unless it has become negligible."""
    needed, found = needed_order(expected_order), orders(errors)[1:]
    # A sudden drop is no convergence: it shows that a grid has missed something.
    is_fitting = (found >= needed / 2) & (found <= SCHEMES[scheme].highest_order + ORDER_TO_SPARE)
    if expected_order < 1:  # at a jump, one level may stall if the next makes up for it
        is_made_up = (found[:-1] > -0.5) & (found[:-1] + found[1:] >= 2 * needed)
        is_fitting[:-1] |= is_made_up & (found[:-1] < needed)
    is_steady = np.all(is_fitting | (errors <= np.maximum(*floors))[1:])
    return bool(is_steady and (errors[-1] <= floors.negligible[-1] or found.mean() >= needed))


def needed_order(expected_order: float) -> float:
    return max(SHARE_OF_ORDER * expected_order, LEAST_ORDER)


def _doubts(study: Study, widest: Check) -> Iterator[str]:
    """Whatever keeps a study from passing, the most telling first."""
    for shared in study.shared:
        name, size = max(
            [(study.density, shared.density), *shared.curves.items()], key=lambda pair: pair[1]
        )
        if size > SMALL:
            yield f"{shared.cause} leaves an error of {size:.2g} in {name}. {shared.remedy}"
    if widest.gap.unexplained > NOTICEABLE_GAP:
        too_coarse = f"the grid is too coarse to compare with {widest.other}. {MORE_CELLS}"
        yield _disagreement(widest) if widest.gap.is_firm else too_coarse
    if not falls(study.errors, study.expected_order, study.scheme, study.floors):
        yield _slow_fall(study)
    settled = study.floors.negligible[-1] - study.reference.noise
    for name, changes in study.changes.items():
        # The error of a curve may pass through zero, so its changes need not fall at each level.
        if changes[-1] > max(settled, SETTLING * changes[:-1].max()):
            yield f"{name} does not settle: it changes by {_listed(changes)}. {MORE_CELLS}"
    for name, errors in {study.measured: study.errors, **study.curve_errors}.items():
        largest = SMALL if study.has_spikes and errors is study.errors else LARGEST_FINEST
        if not (errors[0] <= LARGEST_OWN and errors[-1] <= largest):
            yield f"the grid is too coarse: {name} has errors of {_listed(errors)}. {MORE_CELLS}"


def _own_errors(study: Study) -> str:
    worst = max(study.curve_errors, key=lambda name: study.curve_errors[name][0])
    return (
        f"Your run has an error of {study.errors[0]:.2g} in {study.measured}, and of "
        f"{study.curve_errors[worst][0]:.2g} in {worst}, the worst curve."
    )


def _evidence(study: Study) -> str:
    errors = study.errors
    if errors[-1] <= NEGLIGIBLE and errors[0] <= NEGLIGIBLE:
        return f"the error is negligible on every level ({_listed(errors)})."
    if errors[-1] <= NEGLIGIBLE:
        return f"the error falls to {errors[-1]:.2g}, which is negligible."
    if errors[-1] <= study.floors.negligible[-1]:
        floor = "a shift of two cells" if study.has_spikes else "the ensemble's own noise"
        return f"the error ends at {errors[-1]:.2g}, which is within {floor}."
    return (
        f"the error falls to {errors[-1]:.2g} at order {orders(errors)[1:].mean():.2f}, which fits "
        f"{study.scheme} {study.case}."
    )


def _slow_fall(study: Study) -> str:
    errors = study.errors
    went = f"the errors by level are {_listed(errors)}"
    for shared in study.shared:
        if shared.density > errors[-1] / 3:
            return f"{went}, held up by {shared.cause}. {shared.remedy}"
    if np.all(np.diff(errors) > 0):
        return f"{went}: it grows on finer grids. Try another scheme, or more cells."
    also = " Or check `exact`." if study.reference.name == EXACT else ""
    return (
        f"{went}, which fall unsteadily or too slowly for {study.scheme} {study.case} (order "
        f"{needed_order(study.expected_order):.2f} or more). The grid may be too coarse. "
        f"{MORE_CELLS}{also}"
    )


def _disagreement(check: Check) -> str:
    gap = check.gap
    return (
        f"the runs differ from {check.other} by {100 * gap.sizes[gap.what]:.3g}% in {gap.what}, "
        f"and finer grids will not close that gap. {check.remedy}"
    )


def _listed(errors: np.ndarray) -> str:
    return ", ".join(f"{error:.2g}" for error in errors)
