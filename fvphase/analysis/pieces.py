"""Cut cells into as few pieces as 3-point Gauss needs to integrate a function over them."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

# For an array of points with a row for each piece, the values with such an array for each probe.
# NaN stands for a piece that is not to be judged at that probe.
Rows: TypeAlias = Callable[[np.ndarray], np.ndarray]

# The ends, just inside, show whether the function keeps its sign.
NODES = 0.5 + np.array([-0.5 + 1e-9, -np.sqrt(0.15), 0, np.sqrt(0.15), 0.5 - 1e-9])
WEIGHTS = np.array([5, 8, 5]) / 18
TOLERANCE = 3e-5  # of a piece, as a share of its cell's integral
FAINT = 1e-3  # a cell is judged as if it held at least this share of what the fullest holds
AT_AN_END = 6e-4  # the error that a singular end may cause, as a share of the whole integral
MOST_HALVINGS, MOST_IN_A_CELL = 40, 200


class Pieces:
    """The chosen cells, cut at the seeds and then halved until the integrals settle."""

    def __init__(
        self,
        rows: Rows,
        edges: np.ndarray,
        cells: np.ndarray,
        seeds: np.ndarray,
        inverse: bool,
        is_empty: np.ndarray,
    ) -> None:
        """`is_empty` marks the probes at which every density is 0, which are judged apart."""
        self._is_empty = is_empty
        self._rows, self._edges, self._cells, self._inverse = rows, edges, cells, inverse
        points = np.unique(np.concatenate([edges[cells], edges[cells + 1], seeds]))
        is_chosen = np.isin(np.searchsorted(edges, points[:-1], side="right") - 1, cells)
        self._lower, self._upper = points[:-1][is_chosen], points[1:][is_chosen]
        self._sums = self._gauss(self._lower, self._upper)
        self._allowed = self._tolerances()
        self.doubts = self._refine()

    def needed(self, fixed: np.ndarray) -> np.ndarray:
        """The fixed points, and those of the others that the integrals cannot do without."""
        lower, upper = self._lower, self._upper
        first = np.flatnonzero(np.isin(lower, self._edges) | np.isin(lower, fixed))
        stop = np.append(first[1:], lower.size)
        sums = np.pad(self._sums, ((0, 0), (0, 0), (0, 1)))
        found = [fixed]
        while np.any(stop - first > 1):
            first, stop = first[stop - first > 1], stop[stop - first > 1]
            fine = np.add.reduceat(sums, np.column_stack([first, stop]).ravel(), axis=2)[..., ::2]
            error = np.abs(self._gauss(lower[first], upper[stop - 1]) - fine)
            fails = (error > self._allowed[..., self._slot(lower[first])]).any(axis=(0, 1))
            first, stop = first[fails], stop[fails]
            middle = (first + stop) // 2
            found.append(lower[middle])
            first, stop = np.append(first, middle), np.append(middle, stop)
        return np.unique(np.concatenate(found))

    def _refine(self) -> np.ndarray:
        """Halve the pieces that need it, and return the places where that did not help."""
        is_open = np.ones(self._lower.size, dtype=bool)
        doubts = []
        for halvings in range(MOST_HALVINGS, -1, -1):
            which = np.flatnonzero(is_open)
            lower, upper = self._lower[which], self._upper[which]
            middle, slot = (lower + upper) / 2, self._slot(lower)
            halves = self._gauss(lower, middle), self._gauss(middle, upper)
            error = np.abs(halves[0] + halves[1] - self._sums[..., which])
            excess = np.nan_to_num(error / self._allowed[..., slot]).max(axis=1)
            counts = np.bincount(self._slot(self._lower))[slot]
            is_stuck = (counts > 2 * MOST_IN_A_CELL) | (middle <= lower) | (not halvings)
            doubts.append(middle[is_stuck & (excess[0] > 1)])
            split = (excess.max(axis=0) > 0.3) & ~is_stuck
            if not split.any():
                break
            is_open[which] = split
            self._upper[which[split]] = middle[split]
            self._sums[..., which[split]] = halves[0][..., split]
            self._lower = np.append(self._lower, middle[split])
            self._upper = np.append(self._upper, upper[split])
            self._sums = np.concatenate([self._sums, halves[1][..., split]], axis=2)
            is_open = np.append(is_open, split[split])
        order = np.argsort(self._lower)
        self._lower, self._upper = self._lower[order], self._upper[order]
        self._sums = self._sums[..., order]
        return np.concatenate(doubts)

    def _slot(self, lower: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._edges[self._cells], lower, side="right") - 1

    def _gauss(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """By probe and piece, the integrals of f, of f weighted across its cell, and of 1/f."""
        points = lower[:, None] + (upper - lower)[:, None] * NODES
        values, points = self._rows(points)[..., 1:-1], points[:, 1:-1]
        cell = np.searchsorted(self._edges, lower, side="right")[:, None] - 1
        across = (points - self._edges[cell]) / (self._edges[cell + 1] - self._edges[cell]) - 0.5
        integrands = [values, 0.2 * across * values] + ([1 / values] if self._inverse else [])
        return np.array([each @ WEIGHTS for each in integrands]) * (upper - lower)

    def _tolerances(self) -> np.ndarray:
        edges, cells = self._edges, self._cells
        starts = np.flatnonzero(np.isin(self._lower, edges))
        held = np.add.reduceat(np.nan_to_num(np.abs(self._sums), posinf=0), starts, axis=2)
        some = np.arange(0, edges.size - 1, edges.size // 256 + 1)
        typical = np.nan_to_num(np.abs(self._gauss(edges[some], edges[some + 1])[0]), posinf=0)
        fullest = np.maximum(held[0].max(axis=1), typical.max(axis=1))[:, None]
        # A probe in the far tail of a blob must not count as much as one through its middle.
        allowed = TOLERANCE * held
        fullest_when_empty = fullest[self._is_empty].max(initial=0)
        overall = np.where(self._is_empty, fullest_when_empty, fullest.max())[:, None]
        allowed[:2] = TOLERANCE * np.maximum(held[0], FAINT * np.maximum(fullest, FAINT * overall))
        if self._inverse:
            allowed[2][~self._keeps_sign(starts)] = np.inf
        whole = np.maximum(typical.mean(axis=1) * (edges.size - 1), held[0].sum(axis=1))
        for slot, end, inward in ((0, 0, 1), (-1, -1, -2)):
            if cells[slot] == (0 if end == 0 else edges.size - 2):
                distances = (edges[inward] - edges[end]) * np.array([1e-10, 1e-7, 1e-4])
                near = self._rows((edges[end] + distances)[:, None])[..., 0]
                first, second = np.abs(np.diff(near)).T
                # A smooth function's differences grow in step with the distance.
                is_singular = first > 2e-3 * second + 1e-13 * np.abs(near[:, 0])
                limit = np.where(first > 500 * second, np.inf, AT_AN_END * whole)  # no integral
                is_near = np.abs(cells - cells[slot]) <= 2
                allowed[:, is_singular[:, None] & is_near] *= AT_AN_END / TOLERANCE
                allowed[:, is_singular, slot] = np.inf
                allowed[0, is_singular, slot] = limit[is_singular]
        return allowed + 1e-300

    def _keeps_sign(self, starts: np.ndarray) -> np.ndarray:
        """By probe and cell, whether f stays clear of 0, so that 1/f has an integral."""
        values = self._rows(self._lower[:, None] + (self._upper - self._lower)[:, None] * NODES)
        sizes = np.abs(values)
        is_clear = (sizes.min(axis=2) > 1e-6 * sizes.max(axis=2)) & (
            sizes.min(axis=2) > 1e-14 * np.nanmax(sizes, axis=(1, 2), initial=0)[:, None]
        )
        signs = np.where(is_clear, np.sign(values).sum(axis=2), 0)
        counts = np.diff(starts, append=self._lower.size)
        return np.abs(np.add.reduceat(signs, starts, axis=1)) == NODES.size * counts
