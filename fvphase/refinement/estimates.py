"""The error of the latest run of a search for an accuracy, from the changes up to it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fvphase.refinement.richardson import (
    LEAST_ORDER,
    error_of_finer,
    extrapolated_error,
    observed_order,
)
from fvphase.refinement.smoothness import JUMP, KINK_LIMIT

SAFETY_FACTOR = 1.25  # that of Roache's grid convergence index, for a study of three grids
# The error of a jump depends on its place in a cell, so a sudden rise from a low order may be
# chance. From one run to the next, such an order is believed to rise by this much at most.
LARGEST_RISE_IN_ORDER = 0.6
LEAST_ERROR = 1e-14  # round-off


class ErrorEstimate(NamedTuple):
    name: str  # of the variable
    order: float  # as observed
    error: float  # a cautious figure, which decides when to stop and is reported
    likely_error: float  # a plain extrapolation, which decides how fine the next run is


class ErrorHistory:
    """The changes from run to run, and `worst`, the largest error of any variable in the latest.

    That error is infinite until there are three runs.
    """

    def __init__(self, names: Sequence[str], highest_order: float) -> None:
        self.factors: list[float] = []
        self.is_rough = False  # whether the latest run has a kink, a jump or a spike
        self.worst = ErrorEstimate("", highest_order, math.inf, math.inf)
        self._highest_order = highest_order
        self._changes: dict[str, list[float]] = {name: [] for name in names}
        self._previous_orders = dict.fromkeys(names, highest_order)

    def add(self, factor: float, changes: dict[str, float], *, is_rough: bool) -> None:
        """Take a run, with each variable's change from the run before it, if there is one."""
        if self.factors:
            for name, series in self._changes.items():
                series.append(changes[name])
        self.factors.append(factor)
        self.is_rough = is_rough
        if is_rough and len(self.factors) <= 3:  # no order has been observed yet
            self._previous_orders = dict.fromkeys(self._changes, LEAST_ORDER)
        if len(self.factors) >= 3:
            estimates = [self._estimate(name) for name in self._changes]
            self._previous_orders = {each.name: each.order for each in estimates}
            self.worst = max(estimates, key=lambda each: each.error)

    def _estimate(self, name: str) -> ErrorEstimate:
        factors = self.factors[-3:]
        changes = self._changes[name][-2:]
        ratio = factors[-1] / factors[-2]
        order = observed_order(factors, changes, self._highest_order)

        previous = self._previous_orders[name]
        limit = previous + LARGEST_RISE_IN_ORDER if previous <= KINK_LIMIT else math.inf
        error = extrapolated_error(factors, changes, self._highest_order, limit)
        if self.is_rough and order <= KINK_LIMIT:
            # A front's error can fall fast at first, but ends at the order of a jump.
            error = max(error, error_of_finer(changes[-1], ratio, JUMP))

        likely = min(error_of_finer(changes[-1], ratio, max(order, 1)), error)
        cautious = max(SAFETY_FACTOR * error, LEAST_ERROR)
        return ErrorEstimate(name, order, cautious, SAFETY_FACTOR * likely)
