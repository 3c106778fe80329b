"""On errors that follow a power law exactly."""

import numpy as np
import pytest

from fvphase.refinement import richardson


def changes_of(factors, order):
    return -np.diff(0.3 * np.array(factors, dtype=float) ** -order)


@pytest.mark.parametrize("factors", [(1, 2, 4), (1, 2, 4, 8), (0.5, 1, 3), (3, 6, 8)])
@pytest.mark.parametrize("order", [0.5, 1, 2, 3.3])
def test_the_order_and_the_errors_are_recovered(factors, order):
    changes = changes_of(factors, order)
    coarser, finer = (0.3 * factor**-order for factor in factors[-2:])
    ratio = factors[-1] / factors[-2]
    assert richardson.observed_order(factors, changes, 5) == pytest.approx(order, rel=1e-3)
    assert richardson.error_of_finer(changes[-1], ratio, order) == pytest.approx(finer)
    assert richardson.error_of_coarser(changes[-1], ratio, order) == pytest.approx(coarser)
    assert richardson.extrapolated_error(factors, changes, 5) == pytest.approx(finer, rel=1e-3)


def test_the_highest_order_is_not_trusted_in_full():
    estimate = richardson.extrapolated_error((1, 2, 4), changes_of((1, 2, 4), 5), 5)
    assert estimate == pytest.approx(0.3 * 4**-5 * (2**5 - 1) / (2**3.5 - 1))


def test_two_runs_that_agree_by_chance_do_not_show_an_error_of_zero():
    first_change = changes_of((1, 2), 2)[0]
    assert richardson.extrapolated_error((1, 2, 4), (first_change, 0), 2) == pytest.approx(0.3 / 16)


@pytest.mark.parametrize("changes", [(0, 1), (1, 1), (1, 5)])
def test_changes_that_do_not_fall_give_a_finite_error_above_the_last(changes):
    assert changes[-1] < richardson.extrapolated_error((1, 2, 4), changes, 3) < np.inf
