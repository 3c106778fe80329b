"""The error of a run, from how it differs from two coarser ones: Richardson's extrapolation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvphase.engine.schemes.table import SCHEMES

LEAST_ORDER = 0.4  # what is assumed of differences that do not fall
# A part of the error that falls slowly may hide under one that falls fast.
TRUSTED_SHARE_OF_ORDER = 0.7
ROUGH_ORDER = 2.2  # the most that a jump or a kink allows
JUMP_ORDER = 1.0  # the most of that which is trusted to last
RISE = 1.2  # in the order on a smooth solution, once the grids resolve it
INTERPOLATION_ORDER = 1.75  # the least that the error of interpolating a smooth u shows
MARGIN = 1.25  # of an estimate that a result reports, over the extrapolated error
ROUND_OFF = 1e-14


class Estimate(NamedTuple):
    error: float
    order: float  # as observed
    hoped: float  # the error, if the order is still rising
    hoped_order: float


def extrapolate(
    factors: Sequence[float], changes: Sequence[float], scheme: str, earlier_order: float = math.inf
) -> Estimate:
    """The error of the last of three runs, from their refinements and the two changes."""
    first, second, third = factors
    before, last = changes
    best = SCHEMES[scheme].highest_order
    orders = np.linspace(LEAST_ORDER, best, 24)
    ratios = (first**-orders - second**-orders) / (second**-orders - third**-orders)
    order = float(np.interp(before / last, ratios, orders)) if last else best
    # The error of a jump depends on its place in a cell, so a sudden gain in order may be luck.
    fastest = min(earlier_order + RISE / 2, best) if earlier_order <= ROUGH_ORDER else best
    trusted = min(order, fastest, max(TRUSTED_SHARE_OF_ORDER * best, 1))
    if order >= best and not SCHEMES[scheme].is_high_order:
        trusted = 1  # the first run was far off for a reason of its own, and shows no order
    from_last = last / ((third / second) ** trusted - 1)
    # Two runs may agree by luck, but no error falls faster than the scheme allows.
    from_before = before * third**-fastest / (first**-fastest - second**-fastest)
    hoped_order = min(order + RISE, best) if order > ROUGH_ORDER else max(order, 1)
    hoped = last / ((third / second) ** hoped_order - 1) * (2 if order > ROUGH_ORDER else 1)
    error = max(from_last, from_before)
    return Estimate(error, order, min(hoped, error), hoped_order)


class History:
    """The runs so far, and the variable with the largest error in the latest."""

    def __init__(self, scheme: str, names: Sequence[str]) -> None:
        self._scheme, self._names = scheme, names
        self.factors: list[float] = []
        self.changes: list[dict[str, float]] = []
        self._detailed: list[dict[str, float]] = []
        self._orders: dict[str, float] = {}
        self.is_rough = False  # whether the latest run has jumps or spikes
        self.worst, self.estimate = "", Estimate(math.inf, 1, math.inf, 1)

    def add(
        self, factor: float, change: dict[str, float], detailed: dict[str, float], *, is_rough: bool
    ) -> None:
        """A run, with its change from the one before, in the coarser cells and in the finer."""
        self.is_rough = is_rough
        if is_rough and len(self.changes) < 2:  # then the first estimate trusts no high order
            self._orders = dict.fromkeys(self._names, LEAST_ORDER)
        if self.factors:
            self.changes.append({name: change[name] for name in self._names})
            self._detailed.append(detailed)
        self.factors.append(factor)
        if len(self.changes) >= 2:
            found = {name: self._estimate(name) for name in self._names}
            self._orders = {name: each.order for name, each in found.items()}
            self.worst = max(found, key=found.__getitem__)
            error = max(MARGIN * found[self.worst].error, ROUND_OFF)
            self.estimate = found[self.worst]._replace(error=error)

    def _estimate(self, name: str) -> Estimate:
        earlier = self._orders.get(name, math.inf)
        usual, detailed = (
            extrapolate(
                self.factors[-3:], [each[name] for each in series[-2:]], self._scheme, earlier
            )
            for series in (self.changes, self._detailed)
        )
        if self.is_rough and usual.order <= ROUGH_ORDER:
            # A front's error falls fast until it is left with the two cells beside one edge.
            growth = self.factors[-1] / self.factors[-2]
            least = self.changes[-1][name] / (growth**JUMP_ORDER - 1)
            usual = usual._replace(error=max(usual.error, least))
        # Cells coarser than the problem's hide the error of a jump. But to compare in finer ones
        # takes interpolation, whose own error would swamp that of a scheme of high order.
        is_swamped = SCHEMES[self._scheme].is_high_order and detailed.order > INTERPOLATION_ORDER
        return usual if is_swamped or self.factors[-1] > 1 else max(usual, detailed)
