"""Where the ensemble's individuals start, and how many each of them represents.

Individuals start on the corners of a lattice. A cohort is the part of the population that starts
in one cell of the lattice. It stays between the individuals at its corners, so their positions
locate its count without the noise of a histogram.
"""

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from fvphase.analysis import analysis_of
from fvphase.problem.averaging import along
from fvphase.problem.functions import UserFunction
from fvphase.problem.grid import Axis, Grid, with_cells
from fvphase.problem.memory import require_memory
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.regridding import initial_density, volumes
from fvphase.problem.terms import DensityTerms

Positions: TypeAlias = Mapping[str, np.ndarray]  # of all individuals, by moving axis

EMPTY = 1e-14  # a slice of the grid with less than this share of the fullest gets no individuals
DEFAULT_SIZE = 2**15
SIZE_PER_LINE = 2**12  # the default where only one axis moves
# A pulse on part of an axis leaves a jump in the density, which is located only to within one
# cohort. Such a model gets this many times more.
FACTOR_FOR_A_JUMP = 4
BYTES_PER_UNKNOWN = 400  # the integrator's stages, and the temporaries of NumPy


class Cohorts:
    """The lattice of one density. Its arrays have the grid's dimensions, in the grid's order."""

    def __init__(self, problem: Problem, own: DensityTerms, size: int | None) -> None:
        moving = moving_axes(problem.model)
        self.dimensions = {name: k for k, name in enumerate(problem.grid) if name in moving}
        self.lattice = _lattice(problem, own, self.dimensions, size)
        self.shape = tuple(axis.cells + (name in moving) for name, axis in self.lattice.items())
        self.size = math.prod(self.shape)
        require_memory(
            BYTES_PER_UNKNOWN * self.size * (len(moving) + 1),
            f"An ensemble of {self.size:,} individuals",
            "Give a smaller size.",
        )
        density = initial_density(problem, own.name, self.lattice, moving)
        self.counts = density * volumes(self.lattice)
        self.typical_density = float(np.abs(density).max()) or 1.0
        self.start = {
            name: np.broadcast_to(along(self.lattice[name].edges, k, len(self.shape)), self.shape)
            for name, k in self.dimensions.items()
        }

    def weights(self, counts: np.ndarray) -> np.ndarray:
        """The cohorts' counts shared among individuals, so that sums over these are integrals."""
        for k in self.dimensions.values():
            cells = np.moveaxis(counts, k, 0)
            # The trapezoidal rule, with the Euler–Maclaurin term that removes its leading error.
            shift = _slope(cells, 0) / 6
            shift[0] += cells[0] / 12
            shift[-1] -= cells[-1] / 12
            corners = np.zeros((len(cells) + 1, *cells.shape[1:]))
            corners[:-1] = cells / 2 - shift
            corners[1:] += cells / 2 + shift
            counts = np.moveaxis(corners, 0, k)
        return counts

    def grown(self, log_growth: np.ndarray) -> np.ndarray:
        """The cohorts' counts, once each individual's weight has changed by exp(log_growth).

        With g = log_growth and n the starting count, the logarithm of a cohort's growth is the mean
        of g at its corners, plus (g′ n′/n − g″ + g′²/2) / 12 along each axis. Derivatives are with
        respect to the index of the lattice.
        """
        exponent = self._over_corners(log_growth, _mean)
        for k in self.dimensions.values():
            step = self._difference_across(log_growth, k)
            relative_slope = np.zeros(step.shape)
            np.divide(
                _slope(self.counts, k), self.counts, out=relative_slope, where=self.counts != 0
            )
            relative_slope = relative_slope.clip(-2, 2)  # beyond that, n changes sign in the cohort
            second_order = (relative_slope * step - _slope(step, k) + step**2 / 2) / 12
            # The limit keeps the exponent between its values at the corners.
            exponent = exponent + second_order.clip(-np.abs(step) / 2, np.abs(step) / 2)
        return self.counts * np.exp(exponent)

    def extent(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The interval that each cohort covers along one axis.

        If several axes move, a cohort is sheared. Its interval is then the one of equal variance.
        """
        lowest, highest = (self._over_corners(position, f) for f in (np.minimum, np.maximum))
        if len(self.dimensions) == 1:
            return lowest, highest
        middle = self._over_corners(position, _mean)
        half = (
            np.sqrt(
                sum(self._difference_across(position, k) ** 2 for k in self.dimensions.values())
            )
            / 2
        )
        return np.maximum(middle - half, lowest), np.minimum(middle + half, highest)

    def _difference_across(self, values: np.ndarray, dimension: int) -> np.ndarray:
        return self._over_corners(np.diff(values, axis=dimension), _mean, skip=dimension)

    def _over_corners(
        self, values: np.ndarray, combine: Callable[..., np.ndarray], skip: int | None = None
    ) -> np.ndarray:
        for k in self.dimensions.values():
            if k != skip:
                before = (slice(None),) * k
                values = combine(values[(*before, slice(-1))], values[(*before, slice(1, None))])
        return values


def _mean(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first + second) / 2


def _slope(values: np.ndarray, dimension: int) -> np.ndarray:
    if values.shape[dimension] == 1:
        return np.zeros(values.shape)
    return np.gradient(values, axis=dimension)


def _lattice(
    problem: Problem, own: DensityTerms, dimensions: Mapping[str, int], size: int | None
) -> Grid:
    """The occupied part of the grid, with its moving axes divided into about `size` cohorts."""
    grid = problem.grid
    counts = np.abs(initial_density(problem, own.name, grid, dimensions)) * volumes(grid)
    # A source can amplify even the smallest tail.
    empty = EMPTY if own.source is None else 0
    axes = dict(grid)
    for name, k in dimensions.items():
        slices = counts.sum(axis=tuple(j for j in range(len(grid)) if j != k))
        occupied = np.flatnonzero(slices > empty * slices.max())
        if occupied.size:
            axes[name] = Axis.from_edges(grid[name].edges[occupied[0] : occupied[-1] + 2])
    cells = math.prod(axis.cells for axis in axes.values())
    if size is None:
        lines = math.prod(axis.cells for name, axis in axes.items() if name not in dimensions)
        enough = SIZE_PER_LINE * lines if len(dimensions) == 1 else DEFAULT_SIZE
        if _pulse_leaves_a_jump(problem, own.source):
            enough *= FACTOR_FOR_A_JUMP
        size = max(min(enough, DEFAULT_SIZE), cells)
    for name in dimensions:
        parts = (size / cells) ** (1 / len(dimensions))
        # A whole number of parts keeps the grid's edges in the lattice, so a jump there is exact.
        wanted = axes[name].cells * (round(parts) if parts > 1 else parts)
        axes[name] = with_cells(axes[name], max(round(wanted), 1))
    return Grid(**axes)


def _pulse_leaves_a_jump(problem: Problem, source: UserFunction | None) -> bool:
    if source is None or "t" not in source.names:
        return False
    return any(
        analysis_of(problem, source).breakpoints(name).jumps.size
        for name in moving_axes(problem.model)
    )
