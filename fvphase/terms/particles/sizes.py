"""An axis of sizes, and the non-negative profile of the count inside each of its cells.

The profile is a polynomial in z = log(x − lower + scale), with the scale that makes the cells most
nearly equal in z. So z is log x on a geometric axis, and x on a uniform one. The polynomial with
the counts of seven cells is projected on a cubic, which is kept as its values at four Gauss points.
It is scaled towards its mean (Zhang and Shu 2010) until it is positive there and at both ends.
"""

from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from fvphase.engine.mesh.axes import UNIFORM_TOLERANCE, is_stretched
from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.intrinsics import UNDERFLOW, larger, smaller
from fvphase.engine.native.structs import Floats, Ints, Out, Struct, Table

NODES = 4  # Gauss points in a cell, which fix a cubic
STENCILS = (7, 5, 3, 1)  # cells in a fit; each cell takes the widest within MOST_AMPLIFICATION
MASS_STENCILS = (3, 1)  # with wider ones, the masses near an end would be far from their cells'
# From cell to cell the masses rise by at least this share of the centres' rise, so that moving an
# individual up always adds mass.
LEAST_RISE = 0.25
MOST_AMPLIFICATION = 50.0  # the largest Lebesgue constant of a fit; very uneven cells exceed it
LINEAR_SCALE = 1e12  # times the axis's length: a scale at which z is linear in x
TYPICAL_QUANTILE = 0.1  # of the cells' widths in z: any narrower cell is fully mobile
# The bounds of a profile, over its mean. With a positive floor, a cell always has some individuals
# at its upper end, which can leave it by merging with the smallest.
FLOOR, CAP = 1e-6, 4.0


def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and weights on [0, 1]."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def lagrange(points: np.ndarray) -> np.ndarray:
    """By power and point: the polynomials that are 1 at one of the points, and 0 at the others."""
    return np.linalg.inv(np.vander(points, increasing=True))


POINTS, WEIGHTS = gauss(NODES)
BASIS = lagrange(POINTS)
AT_LOWER_END, AT_UPPER_END = BASIS[0].copy(), BASIS.sum(axis=0)
_FINE, _FINE_WEIGHTS = gauss(6)
_FINE_BASIS = np.vander(_FINE, NODES, increasing=True) @ BASIS
# From the powers of s − ½ to the values of their projections.
PROJECTION = (_FINE_BASIS / WEIGHTS).T * _FINE_WEIGHTS @ np.vander(_FINE - 0.5, STENCILS[0], True)


class Sizes:
    """The cells of a size axis.

    A place in a cell is s, which runs from 0 to 1 linearly in z. The mass is x^power, in units of
    that at the axis's upper end.
    """

    def __init__(self, edges: np.ndarray, power: float) -> None:
        self.edges = edges
        self.power = power
        self.cells = edges.size - 1
        offsets = edges - edges[0]
        widths = np.diff(edges)
        # Of a few candidate scales, take that with the least variance of the log widths in z.
        doublings = offsets[2 ** np.arange(self.cells.bit_length())]
        scales = np.concatenate([[LINEAR_SCALE * offsets[-1]], edges[:1][edges[:1] > 0], doublings])
        spans = np.log1p(widths / (offsets[:-1] + scales[:, None]))
        best = np.log(spans).var(axis=1).argmin()
        self._shifted = offsets + scales[best]
        self._spans = spans[best]
        self.is_geometric = scales[best] == edges[0] and not is_stretched(self._spans)

    def at(self, cell: np.ndarray, s: np.ndarray) -> np.ndarray:
        """The size x at the place s in each cell."""
        return self.edges[cell] + self._shifted[cell] * np.expm1(s * self._spans[cell])

    def nodes(self, points: np.ndarray) -> np.ndarray:
        """The sizes at these places in every cell, by cell and place."""
        return self.at(np.arange(self.cells)[:, None], points)

    def place(self, cell: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The inverse of `at`."""
        return np.log1p((x - self.edges[cell]) / self._shifted[cell]) / self._spans[cell]

    def depth(self, cell: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """1 − s at this gap below the cell's upper edge, accurate however small the gap is."""
        return -np.log1p(-gap / self._shifted[cell + 1]) / self._spans[cell]

    def mass(self, x: np.ndarray) -> np.ndarray:
        return (x / self.edges[-1]) ** self.power

    @cached_property
    def masses(self) -> np.ndarray:
        """The weights with which the cells' counts add up to the mass, to fourth order at least.

        The centres' masses would be only second order. They are exact, and used, where the centres
        are 1, 2, 3, … times the first, as for clusters of monomers.
        """
        if self.is_geometric:  # proportional to the centres' masses, whose sum is conserved too
            growth = self.power * self._spans.mean()
            return self.mass(self.edges[1:]) * (growth / np.expm1(growth))
        central = self.mass((self.edges[:-1] + self.edges[1:]) / 2)
        if np.allclose(np.diff(self.edges), 2 * self.edges[0], rtol=UNIFORM_TOLERANCE, atol=0):
            return central
        starts, fits = _fits(self._spans, MASS_STENCILS)
        parts = np.einsum("ib,ibl->il", self.mass(self.nodes(POINTS)) * WEIGHTS, fits)
        found = np.bincount((starts[:, None] + np.arange(parts.shape[1])).ravel(), parts.ravel())
        spare = found - LEAST_RISE * central
        # Among very uneven cells these may not rise. Isotonic regression keeps their local sums.
        if (np.diff(spare) < 0).any():
            from scipy.optimize import isotonic_regression

            spare = isotonic_regression(spare, weights=self._spans).x
        if spare[0] < 0:  # raise the first to 0, and take the difference from the next ones
            spare = np.diff((spare * self._spans).cumsum().clip(0), prepend=0) / self._spans
        return spare.clip(0, 1 - LEAST_RISE) + LEAST_RISE * central

    def mobilities(self) -> np.ndarray:
        """By cell, the relative share of its count that it passes on if all shift alike in z."""
        return np.minimum(np.quantile(self._spans, TYPICAL_QUANTILE) / self._spans, 1.0)

    def profiles(self) -> "Profiles":
        starts, fits = _fits(self._spans, STENCILS)
        return Profiles(
            widths=np.diff(self.edges),
            starts=starts,
            fits=fits.reshape(self.cells * NODES, -1),
            counts=np.zeros(self.cells),
            heights=np.zeros((self.cells, NODES)),
        )


def _fits(spans: np.ndarray, stencils: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's first neighbour, and by cell, node and neighbour the weights of their counts."""
    cells = spans.size
    size = stencils[0]
    if cells < size or is_stretched(spans):
        return _solve_fits(spans, stencils)
    starts = (np.arange(cells) - size // 2).clip(0, cells - size)
    return starts, _even_fits(stencils)[np.arange(cells) - starts]


@cache
def _even_fits(stencils: tuple[int, ...]) -> np.ndarray:
    """The fits for equal widths in z, by a cell's place in its stencil."""
    return _solve_fits(np.ones(stencils[0]), stencils)[1]


def _solve_fits(spans: np.ndarray, stencils: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """As `_fits`. It tries each stencil in turn, on the cells that no wider one has suited."""
    cells = spans.size
    z = np.append(0, spans.cumsum())
    widest = min(stencils[0], cells)
    unfitted = np.arange(cells)
    starts = (unfitted - widest // 2).clip(0, cells - widest)
    fits = np.zeros((cells, NODES, widest))
    for size in dict.fromkeys(min(size, cells) for size in stencils):
        if not unfitted.size:
            break
        first = (unfitted - size // 2).clip(0, cells - size)
        powers = np.arange(1, size + 1)
        stencil_edges = z[first[:, None] + np.arange(size + 1)]
        ends = (stencil_edges - z[unfitted, None]) / spans[unfitted, None] - 0.5  # as s − ½
        moments = np.diff(np.repeat(ends[:, :, None], size, 2).cumprod(axis=2), axis=1) / powers
        weights = PROJECTION[:, :size] @ np.linalg.inv(moments)
        amplification = (np.abs(weights) * np.diff(ends)[:, None]).sum(axis=2).max(axis=1)
        weights -= (WEIGHTS @ weights)[:, None]  # the mean is the cell's own count, to round-off
        weights[np.arange(unfitted.size), :, unfitted - first] += 1
        good = amplification < MOST_AMPLIFICATION
        columns = (first - starts[unfitted])[good, None] + np.arange(size)
        fits[unfitted[good, None], :, columns] = weights[good].transpose(0, 2, 1)
        unfitted = unfitted[~good]
    return starts, fits


class Profiles(Struct):
    """Of one line. A height is the count per unit s, so a cell's heights average to its count."""

    widths: Floats
    starts: Ints  # by cell, the first cell of its stencil
    fits: Table  # by cell and node, the weights of the stencil's counts
    counts: Floats
    heights: Table  # by cell and node


@Routine
def fit_profiles(profiles: Out[Profiles], u: Floats, stride: int) -> None:
    """Fill the counts and the limited heights, from the line of u with this stride."""
    counts = profiles.counts
    for i in range(len(counts)):
        # A cell near underflow counts as empty. Otherwise it would never empty, and its loss rate
        # would limit the step for ever.
        counts[i] = u[i * stride] * profiles.widths[i] if u[i * stride] > UNDERFLOW else 0.0
    for i in range(len(counts)):
        count = counts[i]
        near = counts[profiles.starts[i] :]
        heights = profiles.heights[i]
        lowest = highest = count
        lower = upper = 0.0
        for b in range(NODES):
            height = 0.0
            weights = profiles.fits[NODES * i + b]
            for k in range(len(weights)):
                height += weights[k] * near[k]
            heights[b] = height
            lowest = smaller(lowest, height)
            highest = larger(highest, height)
            lower = lower + AT_LOWER_END[b] * height
            upper = upper + AT_UPPER_END[b] * height
        fall = count - smaller(lowest, smaller(lower, upper))
        rise = larger(highest, larger(lower, upper)) - count
        excess = larger(fall / (1 - FLOOR), rise / (CAP - 1))
        if excess > count:
            for b in range(NODES):
                heights[b] = count + (heights[b] - count) * (count / excess)
