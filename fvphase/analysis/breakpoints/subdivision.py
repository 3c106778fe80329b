"""Divide cells into as few pieces as 3-point Gauss quadrature needs to integrate a function.

Adaptive bisection first finds pieces on which the integrals have converged. These are the
reference. Runs of them are then merged wherever one Gauss rule over the run agrees with their sum.

The integrals are those of f, of its first moment about the cell's centre, and perhaps of 1/f, on
every sample line. The moment shows a front in the middle of a cell, whose integral is right by
symmetry. Arrays of integrals are indexed by integrand, line, and piece or cell.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from fvphase.analysis.symbolic.level_sets import ROUND_OFF, TINY

# Takes places indexed by piece and node, and gives values indexed by line, piece and node.
# NaN stands for a piece that is not to be judged on that line.
OnLines: TypeAlias = Callable[[np.ndarray], np.ndarray]

NODES = 0.5 + np.sqrt(3 / 5) * np.array([-0.5, 0, 0.5])
NODES_AND_ENDS = np.array([1e-9, *NODES, 1 - 1e-9])  # just inside, since f may jump on an end
WEIGHTS = np.array([5, 8, 5]) / 18
VALUE, MOMENT, RECIPROCAL = range(3)  # the integrands

TOLERANCE = 3e-5  # of one piece, as a fraction of its cell's integral
FAINT = 1e-3  # a cell is judged as if it held this fraction of the fullest; and so is a line
SAMPLED_CELLS = 256  # of the whole axis, to find the fullest
# A singularity at an end, as of log x, converges too slowly for TOLERANCE. The end cell may then
# miss this fraction of the whole integral, and the next cells this fraction of their own.
SINGULAR_TOLERANCE, CELLS_NEAR_SINGULARITY = 6e-4, 2
DISTANCES_FROM_END = np.array([1e-10, 1e-7, 1e-4])  # in cells: where the end's power is measured
# Over those distances, the ratio of the two differences of x^p is 1000^-p.
SINGULAR_RATIO, DIVERGENT_RATIO = 2e-3, 500  # p < 0.9, and p < -0.9
# 1/f is not integrated where |f| falls below these fractions of its piece's, or its line's, peak.
NEAR_ZERO_IN_PIECE, NEAR_ZERO_ON_LINE = 1e-6, 1e-14
MOST_HALVINGS, MOST_IN_A_CELL = 40, 200  # bound the cost


class Subdivision:
    """Some cells, divided at the seeds and then bisected until their integrals converge."""

    def __init__(
        self,
        function: OnLines,
        edges: np.ndarray,
        cells: np.ndarray,
        seeds: np.ndarray,
        reciprocal: bool,
        is_emptied: np.ndarray,
    ) -> None:
        """`is_emptied` marks the lines on which every density is 0, which are judged apart."""
        self._function = function
        self._edges = edges
        self._cells = cells
        self._reciprocal = reciprocal
        points = np.unique(np.concatenate([edges[cells], edges[cells + 1], seeds]))
        is_chosen = np.isin(np.searchsorted(edges, points[:-1], side="right") - 1, cells)
        self._lower, self._upper = points[:-1][is_chosen], points[1:][is_chosen]
        self._integrals = self._gauss(self._lower, self._upper)
        self._allowed = self._allowed_errors(is_emptied)
        self.unresolved = self._bisect()  # where the integral of f did not converge

    def fewest_points(self, required: np.ndarray) -> np.ndarray:
        """The required points, and those of the others that the integrals cannot do without.

        Each run of pieces between required points is tried as one, and halved if that fails.
        """
        lower, upper = self._lower, self._upper
        first = np.flatnonzero(np.isin(lower, self._edges) | np.isin(lower, required))
        stop = np.append(first[1:], lower.size)
        padded = np.pad(self._integrals, ((0, 0), (0, 0), (0, 1)))  # `stop` must be an index
        found = [required]
        while (has_several := stop - first > 1).any():
            first, stop = first[has_several], stop[has_several]
            limits = np.column_stack([first, stop]).ravel()
            reference = np.add.reduceat(padded, limits, axis=2)[..., ::2]
            error = np.abs(self._gauss(lower[first], upper[stop - 1]) - reference)
            fails = (error > self._allowed[..., self._cell_of(lower[first])]).any(axis=(0, 1))
            first, stop = first[fails], stop[fails]
            middle = (first + stop) // 2
            found.append(lower[middle])
            first, stop = np.append(first, middle), np.append(middle, stop)
        return np.unique(np.concatenate(found))

    def _bisect(self) -> np.ndarray:
        """Halve each piece whose halves disagree with it. Gives the places where that failed."""
        untested = np.arange(self._lower.size)
        unresolved = []
        for halvings in range(MOST_HALVINGS + 1):
            lower, upper = self._lower[untested], self._upper[untested]
            middle = (lower + upper) / 2
            cell = self._cell_of(lower)
            left, right = self._gauss(lower, middle), self._gauss(middle, upper)
            error = np.abs(left + right - self._integrals[..., untested])
            ratio = np.nan_to_num(error / self._allowed[..., cell]).max(axis=1)
            # Merging will remove some pieces, so a cell may have twice too many for now.
            is_full = np.bincount(self._cell_of(self._lower))[cell] > 2 * MOST_IN_A_CELL
            is_stuck = is_full | (middle <= lower) | (halvings == MOST_HALVINGS)
            unresolved.append(middle[is_stuck & (ratio[VALUE] > 1)])
            splits = (ratio.max(axis=0) > 1) & ~is_stuck
            if not splits.any():
                break
            # A left half takes its piece's place, and a right half is appended.
            halved = untested[splits]
            untested = np.append(halved, self._lower.size + np.arange(halved.size))
            self._upper[halved] = middle[splits]
            self._integrals[..., halved] = left[..., splits]
            self._lower = np.append(self._lower, middle[splits])
            self._upper = np.append(self._upper, upper[splits])
            self._integrals = np.concatenate([self._integrals, right[..., splits]], axis=2)
        order = np.argsort(self._lower)
        self._lower, self._upper = self._lower[order], self._upper[order]
        self._integrals = self._integrals[..., order]
        return np.concatenate(unresolved)

    def _cell_of(self, lower: np.ndarray) -> np.ndarray:
        """For pieces with these lower ends, the positions of their cells among the chosen ones."""
        return np.searchsorted(self._edges[self._cells], lower, side="right") - 1

    def _gauss(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        edges = self._edges
        # The ends are passed too, so that the function can mark a piece that is not to be judged.
        places = lower[:, None] + (upper - lower)[:, None] * NODES_AND_ENDS
        values = self._function(places)[..., 1:-1]
        cell = np.searchsorted(edges, lower, side="right")[:, None] - 1
        from_center = (places[:, 1:-1] - edges[cell]) / (edges[cell + 1] - edges[cell]) - 0.5
        integrands = [values, from_center * values]
        if self._reciprocal:
            integrands.append(1 / values)
        return np.array([each @ WEIGHTS for each in integrands]) * (upper - lower)

    def _allowed_errors(self, is_emptied: np.ndarray) -> np.ndarray:
        """The error that one piece may have, by integrand, line and cell."""
        edges = self._edges
        first_pieces = np.flatnonzero(np.isin(self._lower, edges))
        in_cells = np.add.reduceat(_finite_sizes(self._integrals), first_pieces, axis=2)
        some = np.arange(0, edges.size - 1, edges.size // SAMPLED_CELLS + 1)
        elsewhere = _finite_sizes(self._gauss(edges[some], edges[some + 1])[VALUE])

        fullest = np.maximum(in_cells[VALUE].max(axis=1), elsewhere.max(axis=1))
        # A line through the far tail of a bump must not count as much as one through its middle.
        fullest_of_all = np.where(is_emptied, fullest[is_emptied].max(initial=0), fullest.max())
        floor = FAINT * np.maximum(fullest, FAINT * fullest_of_all)
        allowed = TOLERANCE * in_cells
        allowed[[VALUE, MOMENT]] = TOLERANCE * np.maximum(in_cells[VALUE], floor[:, None])
        if self._reciprocal:
            allowed[RECIPROCAL][~self._is_clear_of_zero(first_pieces)] = np.inf

        whole = np.maximum(elsewhere.mean(axis=1) * (edges.size - 1), in_cells[VALUE].sum(axis=1))
        if self._cells[0] == 0:
            self._allow_for_singularity(allowed, whole, 0, edges[1])
        if self._cells[-1] == edges.size - 2:
            self._allow_for_singularity(allowed, whole, -1, edges[-2])
        return allowed + TINY

    def _allow_for_singularity(
        self, allowed: np.ndarray, whole: np.ndarray, end: int, next_edge: float
    ) -> None:
        """Raise the allowed errors near an end, on each line where f is singular there."""
        edge = self._edges[end]
        places = edge + (next_edge - edge) * DISTANCES_FROM_END
        values = self._function(places[:, None])[..., 0]
        nearer, farther = np.abs(np.diff(values)).T
        is_singular = nearer > SINGULAR_RATIO * farther + ROUND_OFF * np.abs(values[:, 0])
        is_divergent = nearer > DIVERGENT_RATIO * farther
        is_near = np.abs(self._cells - self._cells[end]) <= CELLS_NEAR_SINGULARITY
        allowed[:, is_singular[:, None] & is_near] *= SINGULAR_TOLERANCE / TOLERANCE
        allowed[:, is_singular, end] = np.inf
        has_integral = is_singular & ~is_divergent
        allowed[VALUE, has_integral, end] = SINGULAR_TOLERANCE * whole[has_integral]

    def _is_clear_of_zero(self, first_pieces: np.ndarray) -> np.ndarray:
        """By line and cell, whether f keeps its sign and stays away from 0, as 1/f needs."""
        places = self._lower[:, None] + (self._upper - self._lower)[:, None] * NODES_AND_ENDS
        values = self._function(places)
        sizes = np.abs(values)
        least = sizes.min(axis=2)
        is_clear = least > NEAR_ZERO_IN_PIECE * sizes.max(axis=2)
        is_clear &= least > NEAR_ZERO_ON_LINE * np.nanmax(sizes, axis=(1, 2), initial=0)[:, None]
        is_positive = is_clear & (values > 0).all(axis=2)
        is_negative = is_clear & (values < 0).all(axis=2)
        in_all_pieces = np.logical_and.reduceat([is_positive, is_negative], first_pieces, axis=2)
        return in_all_pieces[0] | in_all_pieces[1]


def _finite_sizes(integrals: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.abs(integrals), posinf=0)
