"""Gathers what the verdict on one density rests on."""

from dataclasses import dataclass

import numpy as np

from fvphase.engine.schemes.table import SCHEMES
from fvphase.refinement.grids import moving_dimensions
from fvphase.refinement.norms import shift_by_one_cell
from fvphase.studies.verification.criteria import NEGLIGIBLE, NOTICEABLE_GAP, are_small, converges
from fvphase.studies.verification.cross_checks import CrossCheck, cross_checks
from fvphase.studies.verification.expected_order import expected_order
from fvphase.studies.verification.gaps import CELLS, COUNT, CUMULATIVE, CURVE, GapFinder
from fvphase.studies.verification.level_errors import SPIKE_SHIFT, LevelErrors
from fvphase.studies.verification.levels import Levels
from fvphase.studies.verification.references import EXACT, REFINEMENT, Reference
from fvphase.studies.verification.shared_errors import SharedError
from fvphase.studies.verification.spikes import gathers_into_spikes


@dataclass(frozen=True)
class Evidence:
    density: str
    scheme: str
    reference: Reference
    has_spikes: bool  # if so, `errors` are those of the cumulative count
    errors: np.ndarray  # by level
    negligible: np.ndarray  # by level, the error that need not fall, besides the reference's noise
    expected_order: float
    case: str  # in words, what that order is for
    curve_errors: dict[str, np.ndarray]  # by level
    changes: dict[str, list[float]]  # of the curves and the count, from each level to the next
    shared_errors: list[SharedError]
    checks: list[CrossCheck]


def gather_evidence(levels: Levels, reference: Reference, count: int) -> Evidence:
    """From `count` levels."""
    finest = count - 1
    measured = LevelErrors(levels, reference, count)
    errors = measured.of_cells()
    curve_errors = measured.of_curves()
    negligible = np.full(count, NEGLIGIBLE)
    order, case = expected_order(levels, reference, finest)
    highest = SCHEMES[levels.scheme].highest_order

    # Runs may agree on the cells of a spike by chance, so only a closed form can confirm them.
    are_cells_confirmed = (
        reference.name == EXACT
        and are_small(errors)
        and converges(errors, order, highest, negligible)
    )
    has_spikes = not are_cells_confirmed and gathers_into_spikes(levels, finest)
    if has_spikes:
        errors = measured.of_cumulative_count()
        order = 1  # the error of a spike's place is in proportion to the cell width
        case = "at spikes"
        one_cell = shift_by_one_cell(levels.problem.grid.shape, moving_dimensions(levels.problem))
        negligible += SPIKE_SHIFT * one_cell / 2 ** np.arange(count)

    finder = GapFinder(levels, reference, measured.curve_scales, has_spikes=has_spikes)
    checks = list(cross_checks(levels, reference, finder, finest, measured.shared))

    # A gap that finer grids do not close is an error of every level.
    for gap in (check.gap for check in checks):
        if gap.is_reliable and gap.unexplained > NOTICEABLE_GAP:
            differences = {CURVE.format("total"): gap.differences[COUNT], **gap.differences}
            if reference.name == REFINEMENT:
                errors = np.maximum(errors, differences[CUMULATIVE if has_spikes else CELLS])
            for name, own in curve_errors.items():
                curve_errors[name] = np.maximum(own, differences.get(CURVE.format(name), 0))

    return Evidence(
        density=levels.density,
        scheme=levels.scheme,
        reference=reference,
        has_spikes=has_spikes,
        errors=errors,
        negligible=negligible,
        expected_order=order,
        case=case,
        curve_errors=curve_errors,
        changes=measured.changes(),
        shared_errors=measured.shared,
        checks=checks,
    )
