"""The density on the grid, from the positions and counts of the ensemble's cohorts."""

import math

import numpy as np

from fvphase.problem.boundaries import is_periodic
from fvphase.problem.problem import Problem
from fvphase.problem.rebinning import count_below, regridded
from fvphase.problem.regridding import volumes
from fvphase.studies.ensembles.cohorts import Cohorts, Positions

# Binning a lattice of boxes on the grid gives a moiré pattern, which is weaker for smaller boxes.
# So each cohort is subdivided. The new corners are interpolated, which is far cheaper than
# integrating their paths.
PARTS_OF_A_COHORT = 16
MOST_BOXES = 2**21  # bounds the memory


def density(
    problem: Problem, cohorts: Cohorts, positions: Positions, counts: np.ndarray
) -> np.ndarray:
    """Cell averages of `u`, from the count that each cohort has inside the grid."""
    bin_counts = _along_lines if len(positions) == 1 else _as_boxes
    in_cells = bin_counts(problem, cohorts, positions, counts)
    if counts.min() >= 0:
        in_cells = np.maximum(in_cells, 0)  # round-off
    return in_cells / volumes(problem.grid)


def _along_lines(
    problem: Problem, cohorts: Cohorts, positions: Positions, counts: np.ndarray
) -> np.ndarray:
    """On one axis individuals keep their order, so the count below each of them is known."""
    ((name, k),) = cohorts.dimensions.items()
    edges = problem.grid[name].edges
    counts = np.moveaxis(counts, k, -1)
    # The integrator's error can swap individuals that converge on one point. Restore their order.
    ordered = np.maximum.accumulate(np.moveaxis(positions[name], k, -1), axis=-1)
    if is_periodic(problem.model, name):
        period = edges[-1] - edges[0]
        ordered = ordered - period * np.floor((ordered[..., :1] - edges[0]) / period)
        below = count_below(counts, ordered, edges) + count_below(counts, ordered, edges + period)
        inner = (below - below[..., :1])[..., 1:-1]
    else:
        inner = count_below(counts, ordered.clip(edges[0], edges[-1]), edges[1:-1])
    whole = counts.cumsum(-1)[..., -1:]
    return np.moveaxis(np.diff(inner, prepend=0, append=whole), -1, k)


def _as_boxes(
    problem: Problem, cohorts: Cohorts, positions: Positions, counts: np.ndarray
) -> np.ndarray:
    """Spread each part of a cohort evenly over a box, and split the boxes at the cells' edges."""
    if positions:
        positions, counts = _subdivided(cohorts, positions, counts)
    cohort = np.flatnonzero(counts)
    count = counts.ravel()[cohort]
    cell = np.zeros(cohort.size, dtype=int)
    for k, (name, axis) in enumerate(problem.grid.items()):
        if name in positions:
            lower, upper = (end.ravel()[cohort] for end in cohorts.extent(positions[name]))
            periodic = is_periodic(problem.model, name)
            piece_of, index, share, _ = split_at_edges(lower, upper, axis.edges, periodic)
            cohort = cohort[piece_of]
            count = count[piece_of] * share
            cell = cell[piece_of]
        else:
            index = np.unravel_index(cohort, counts.shape)[k]
        cell = cell * axis.cells + index
    shape = problem.grid.shape
    return np.bincount(cell, count, math.prod(shape)).reshape(shape)


def _subdivided(
    cohorts: Cohorts, positions: Positions, counts: np.ndarray
) -> tuple[Positions, np.ndarray]:
    from scipy.interpolate import make_interp_spline

    in_all = min(PARTS_OF_A_COHORT, MOST_BOXES / counts.size)
    parts = max(int(in_all ** (1 / len(positions))), 1)  # along each axis
    for k in cohorts.dimensions.values():
        cells = counts.shape[k]
        old = np.arange(cells + 1.0)
        new = np.arange(parts * cells + 1) / parts
        degree = min(3, cells)
        positions = {
            name: make_interp_spline(old, position, degree, axis=k)(new)
            for name, position in positions.items()
        }
        counts = regridded(counts, old, new, k)
    return positions, counts


def split_at_edges(
    lower: np.ndarray, upper: np.ndarray, edges: np.ndarray, periodic: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Split intervals at the edges.

    Returns, for each piece: the index of its interval, its cell, its share of the interval's
    length, and its two ends.
    """
    cells = edges.size - 1
    if periodic:
        period = edges[-1] - edges[0]
        laps = period * np.floor((lower - edges[0]) / period)
        upper = np.minimum(upper, lower + period) - laps
        lower = lower - laps
        edges = np.concatenate([edges, edges[1:] + period])
    lower, upper = lower.clip(edges[0], edges[-1]), upper.clip(edges[0], edges[-1])
    first = np.searchsorted(edges[1:-1], lower, side="right")
    pieces = np.maximum(np.searchsorted(edges[1:-1], upper) - first, 0) + 1
    interval = np.repeat(np.arange(lower.size), pieces)
    cell = np.arange(interval.size) + (first + pieces - pieces.cumsum())[interval]
    lower, upper = lower[interval], upper[interval]
    ends = np.array([np.maximum(lower, edges[cell]), np.minimum(upper, edges[cell + 1])])
    overlap = ends[1] - ends[0]
    share = np.divide(overlap, upper - lower, out=np.ones(cell.size), where=upper > lower)
    return interval, cell % cells, share, ends
