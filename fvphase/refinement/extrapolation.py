"""The error of a run, from how it differs from two coarser ones: Richardson's extrapolation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

BEST_ORDERS = {"upwind": 1.0, "muscl": 3.0, "weno5": 5.0, "remap": 5.0}
LEAST_ORDER = 0.4  # what is assumed of differences that do not fall
# A part of the error that falls slowly may hide under one that falls fast.
TRUSTED_SHARE_OF_ORDER = 0.7


class Estimate(NamedTuple):
    error: float
    order: float


def extrapolate(factors: Sequence[float], changes: Sequence[float], scheme: str) -> Estimate:
    """The error of the last of three runs, from their refinements and the two changes."""
    first, second, third = factors
    before, last = changes
    best = BEST_ORDERS[scheme]
    orders = np.linspace(LEAST_ORDER, best, 24)
    ratios = (first**-orders - second**-orders) / (second**-orders - third**-orders)
    order = float(np.interp(before / last, ratios, orders)) if last else best
    trusted = min(order, max(TRUSTED_SHARE_OF_ORDER * best, 1))
    from_last = last / ((third / second) ** trusted - 1)
    # Two runs may agree by luck, but no error falls faster than the scheme allows.
    from_before = before * third**-best / (first**-best - second**-best)
    return Estimate(max(from_last, from_before), order)
