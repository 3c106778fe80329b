"""Gathers what the verdict rests on."""

import numpy as np

from fvphase.studies.verification.checks import NEGLIGIBLE, NOTICEABLE_GAP, make_checks
from fvphase.studies.verification.errors import Errors
from fvphase.studies.verification.expected_order import erratic_errors, expected_order
from fvphase.studies.verification.levels import Levels
from fvphase.studies.verification.limits import CELLS, COUNT, CUMULATIVE, CURVE, Limits
from fvphase.studies.verification.references import EXACT, REFINEMENT, best_reference
from fvphase.studies.verification.spikes import gathers_into_spikes, moving_dimensions, one_cell
from fvphase.studies.verification.verdict import LARGEST_FINEST, LARGEST_OWN, Floors, Study, falls

# A spike sits at the centre of a cell, so the error of its place is of first order, and erratic.
ORDER_AT_SPIKES, CELLS_AT_SPIKES = 1.0, 2


def study_of(levels: Levels, count: int) -> Study:
    finest, scheme = count - 1, levels.options["scheme"]
    reference = best_reference(levels, finest)
    errors = Errors(levels, reference, count)
    by_level, by_curve = errors.of_cells(), errors.of_curves()
    negligible = np.full(count, NEGLIGIBLE + reference.noise)
    floors = Floors(negligible, erratic_errors(levels, reference, count))
    order, case = expected_order(levels, reference, finest)

    are_small = by_level[0] <= LARGEST_OWN and by_level[-1] <= LARGEST_FINEST
    # Only a closed form vouches for the cells of a spike: runs may agree on them by luck.
    are_cells_right = (
        reference.name == EXACT and are_small and falls(by_level, order, scheme, floors)
    )
    has_spikes = not are_cells_right and gathers_into_spikes(levels, max(finest, 2))
    if has_spikes:
        by_level, order, case = errors.of_cumulative_count(), ORDER_AT_SPIKES, "at spikes"
        cell = one_cell(levels[0].counts.shape, moving_dimensions(levels))
        hops = CELLS_AT_SPIKES * cell / 2 ** np.arange(count)
        floors = Floors(negligible + hops, hops)

    limits = Limits(levels, reference, errors.curve_scales, has_spikes=has_spikes)
    checks = list(make_checks(levels, reference, limits, finest, errors.shared))
    # A gap that refinement does not close is an error of every level.
    gaps = [check.gap for check in checks if check.gap.unexplained > NOTICEABLE_GAP]
    for sizes in (gap.sizes for gap in gaps if gap.is_firm):
        if reference.name == REFINEMENT:
            by_level = np.maximum(by_level, sizes[CUMULATIVE if has_spikes else CELLS])
        for name, own in by_curve.items():
            size = sizes.get(CURVE.format(name), sizes[COUNT] if name == "total" else 0)
            by_curve[name] = np.maximum(own, size)
    return Study(
        density=levels.density,
        scheme=scheme,
        reference=reference,
        has_spikes=has_spikes,
        errors=by_level,
        floors=floors,
        expected_order=order,
        case=case,
        curve_errors=by_curve,
        changes=errors.changes,
        shared=errors.shared,
        checks=checks,
    )
