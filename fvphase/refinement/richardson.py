"""Richardson extrapolation: the order and the error of runs, from the changes between them.

A run with f times the cells is taken to have the error C f⁻ᵖ, where p is the order. The change
from it to a run with r times as many cells is then C f⁻ᵖ (1 − r⁻ᵖ). Two changes give p, and one
change and p give the error of either run.
"""

import math
from collections.abc import Sequence

import numpy as np

# Assumed of changes that fall more slowly or not at all, so that their estimate stays finite. It
# is a little under 1/2, the order of the upwind scheme at a jump and so the lowest to expect.
LEAST_ORDER = 0.4
# A part of the error that falls slowly can hide under one that falls fast. So an error is
# extrapolated at no more than this fraction of the scheme's highest order.
TRUSTED_FRACTION_OF_ORDER = 0.7


def observed_order(
    factors: Sequence[float], changes: Sequence[float], highest_order: float
) -> float:
    """The p, from `LEAST_ORDER` to `highest_order`, that fits the first and the last change.

    `changes[k]` is the size of the change from the run at `factors[k]` to the next.
    """
    first, last = changes[0], changes[-1]
    if last == 0:
        return highest_order
    if first == 0:
        return LEAST_ORDER
    # The logarithm of first / last is linear in p for a constant r, and nearly so otherwise.
    orders = np.linspace(LEAST_ORDER, highest_order)
    ratios = _change(factors[0], factors[1], orders) / _change(factors[-2], factors[-1], orders)
    return float(np.interp(math.log(first / last), np.log(ratios), orders))


def error_of_finer(change: float, ratio: float, order: float) -> float:
    """Of two runs that differ by `change`, and whose numbers of cells are in this ratio."""
    return change / (ratio**order - 1)


def error_of_coarser(change: float, ratio: float, order: float) -> float:
    return change + error_of_finer(change, ratio, order)


def extrapolated_error(
    factors: Sequence[float],
    changes: Sequence[float],
    highest_order: float,
    order_limit: float = math.inf,
) -> float:
    """A cautious estimate of the error of the last run, from the last three.

    `highest_order` is the scheme's, and `order_limit` a lower one that the solution imposes.
    """
    coarse, middle, fine = factors[-3:]
    previous_change, last_change = changes[-2:]
    fastest = min(highest_order, order_limit)
    trusted = max(TRUSTED_FRACTION_OF_ORDER * highest_order, 1)
    order = min(observed_order(factors[-3:], changes[-2:], fastest), trusted)
    from_last_change = error_of_finer(last_change, fine / middle, order)
    # The last two runs may agree by chance, but no error falls faster than the highest order.
    middle_error = error_of_finer(previous_change, middle / coarse, fastest)
    from_previous_change = middle_error * (middle / fine) ** fastest
    return max(from_last_change, from_previous_change)


def orders_of_errors(errors: np.ndarray) -> np.ndarray:
    """The order of each known error against the one before it, on grids that double.

    It is NaN for the first, and where an error is 0.
    """
    logarithms = np.log2(np.where(errors > 0, errors, np.nan))
    return -np.diff(logarithms, prepend=np.nan)


def _change(coarser: float, finer: float, orders: np.ndarray) -> np.ndarray:
    return coarser**-orders - finer**-orders
