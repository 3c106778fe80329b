"""Lookup tables inside a function, such as a measured series, and their corners and bends."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

FEW_KNOTS = 32  # so few are all taken as corners: that costs little, and they show no smoothness
# A point stands out if a cubic through its neighbours misses it by both these fractions: of the
# range of those neighbours, and of the range of the whole series.
OF_NEIGHBOURS, OF_ALL = 0.02, 1e-6


class LookupTable:
    """A function of one number that is smooth between its knots. Equal tables compare equal."""

    def __init__(self, knots: Any, function: Callable[[Any], Any], *, jumps: bool) -> None:
        self.knots = np.unique(np.asarray(knots, dtype=float))
        self.function, self.jumps = function, jumps
        self.values = self(self.knots)
        # Values between and beyond the knots tell apart the ways to interpolate and extrapolate.
        beyond = self.knots[[0, -1]] + [-1, 1]
        between = self(np.append(0.7 * self.knots[:-1] + 0.3 * self.knots[1:], beyond))
        self._key = self.knots.tobytes(), self.values.tobytes(), between.tobytes(), jumps

    def __call__(self, z: Any) -> np.ndarray:
        return np.asarray(self.function(z), dtype=float)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LookupTable) and self._key == other._key

    @cached_property
    def corners(self) -> np.ndarray:
        """The knots at which the table is not smooth."""
        if self.jumps or self.knots.size <= FEW_KNOTS:
            return self.knots
        is_corner = np.ones(self.knots.size, dtype=bool)
        inner = np.arange(2, self.knots.size - 2)
        values = self.values[None]
        is_corner[inner] = _stands_out(self.knots, values, inner, (-2, -1, 1, 2), _floor(values))
        return self.knots[is_corner]

    @cached_property
    def bends(self) -> np.ndarray:
        """Enough of the other knots to outline every smooth bump."""
        return np.setdiff1d(self.knots[outline(self.knots, self.values[None])], self.corners)

    def range_over(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest of the values at the ends of each interval and its knots."""
        lower, upper = np.broadcast_arrays(lower, upper)
        ends = self(lower), self(upper)
        first, last = np.searchsorted(self.knots, [lower.ravel(), upper.ravel()])
        spans = np.column_stack([first, last]).ravel()
        padded = np.append(self.values, np.nan)  # `last` must be an index

        def extreme(pick: np.ufunc) -> np.ndarray:
            inner = np.where(last > first, pick.reduceat(padded, spans)[::2], np.nan)
            return pick(pick(*ends), inner.reshape(lower.shape))

        return extreme(np.fmin), extreme(np.fmax)


def steps(knots: Any, values: Any) -> LookupTable:
    """values[k] from knots[k - 1] up to knots[k]."""
    knots, values = np.asarray(knots, dtype=float), np.asarray(values, dtype=float)
    changes = values[1:] != values[:-1]
    changes[0] = True
    knots, values = knots[changes], values[np.append(True, changes)]
    return LookupTable(knots, lambda z: values[np.searchsorted(knots, z, side="right")], jumps=True)


def outline(points: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The indices of the points that are needed to follow the shape of any row.

    This is an interpolating wavelet transform: at each level, every second point is predicted by a
    cubic through the rest, and is kept if the prediction misses it.
    """
    needed = np.zeros(points.size, dtype=bool)
    floor = _floor(rows)
    stride = 1
    while 6 * stride < points.size:
        # Near an end the neighbours lie to one side.
        last = (points.size - 1) // (2 * stride) * 2 * stride
        for chosen, offsets in (
            (np.arange(3 * stride, last - 2 * stride, 2 * stride), (-3, -1, 1, 3)),
            (np.array([stride]), (-1, 1, 3, 5)),
            (np.array([last - stride]), (-5, -3, -1, 1)),
        ):
            reach = tuple(stride * offset for offset in offsets)
            needed[chosen] = _stands_out(points, rows, chosen, reach, floor)
        stride *= 2
    return np.flatnonzero(needed)


def _floor(rows: np.ndarray) -> np.ndarray:
    """For each row, the least miss that counts. It is above round-off even for a constant row."""
    highest, lowest = np.fmax.reduce(rows, axis=1), np.fmin.reduce(rows, axis=1)
    return (OF_ALL * (highest - lowest) + 1e-12 * np.abs(highest))[:, None]


def _stands_out(
    points: np.ndarray, rows: np.ndarray, chosen: np.ndarray, offsets: tuple, floor: np.ndarray
) -> np.ndarray:
    """Whether Lagrange's polynomial through the points at these offsets misses each chosen one."""
    distances = [points[chosen + offset] - points[chosen] for offset in offsets]
    rises = [rows[:, chosen + offset] - rows[:, chosen] for offset in offsets]
    miss: Any = 0.0
    for own, rise in zip(distances, rises, strict=True):
        weights = [other / (other - own) for other in distances if other is not own]
        miss = miss + rise * np.prod(weights, axis=0)
    return (np.abs(miss) > np.maximum(OF_NEIGHBOURS * np.abs(rises).max(axis=0), floor)).any(axis=0)
