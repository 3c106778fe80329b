"""Quadrature rules for a term that jumps, or has a narrow peak, between two individuals."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from fvphase.problem.averaging import along
from fvphase.problem.boundaries import is_periodic
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.regridding import centers, volumes
from fvphase.studies.ensembles.binning import split_at_edges
from fvphase.studies.ensembles.cohorts import Cohorts, Positions

# By moving axis: its two ends, and the breakpoints between them.
BreakpointsByAxis: TypeAlias = Mapping[str, np.ndarray]
Extents: TypeAlias = Mapping[str, tuple[np.ndarray, np.ndarray]]  # of boxes, by moving axis
NODES, WEIGHTS = np.polynomial.legendre.leggauss(3)


class QuadratureRule(NamedTuple):
    points: dict[str, np.ndarray]  # along every axis
    weights: np.ndarray
    boxes: np.ndarray  # the flat index of the box that each point lies in


def over_cells(problem: Problem, breakpoints: BreakpointsByAxis) -> QuadratureRule:
    """A rule for the integral over the grid."""
    grid = problem.grid
    extents = {}
    for k, (name, axis) in enumerate(grid.items()):
        if name in moving_axes(problem.model):
            extents[name] = (
                along(axis.edges[:-1], k, len(grid)),
                along(axis.edges[1:], k, len(grid)),
            )
    return _over_boxes(problem, extents, np.broadcast_to(volumes(grid), grid.shape), breakpoints)


def over_cohorts(
    problem: Problem,
    cohorts: Cohorts,
    positions: Positions,
    counts: np.ndarray,
    breakpoints: BreakpointsByAxis,
) -> QuadratureRule:
    """A rule for the sum over all cohorts, weighted by their counts."""
    extents = {name: cohorts.extent(position) for name, position in positions.items()}
    rule = _over_boxes(problem, extents, counts, breakpoints)
    (name, k), *others = cohorts.dimensions.items()
    if others or counts.shape[k] == 1:
        return rule
    # With one moving axis, the density in each cohort gets a limited slope. That keeps the
    # integral smooth in time while the individuals pass a breakpoint.
    lower, upper = extents[name]
    density = counts / (upper - lower)
    relative_slope = np.nan_to_num(np.gradient(density, axis=k) / density).clip(-1, 1).ravel()
    offset = rule.points[name] - lower.ravel()[rule.boxes]
    if is_periodic(problem.model, name):
        offset %= breakpoints[name][-1] - breakpoints[name][0]
    across = np.nan_to_num(offset / (upper - lower).ravel()[rule.boxes], nan=0.5).clip(0, 1) - 0.5
    return rule._replace(weights=rule.weights * (1 + relative_slope[rule.boxes] * across))


def around_individuals(
    problem: Problem, cohorts: Cohorts, positions: Positions, breakpoints: BreakpointsByAxis
) -> QuadratureRule:
    """A rule for the mean over each individual's neighbourhood, where that has a breakpoint."""
    extents = {}
    has_breakpoint = np.zeros(cohorts.shape, dtype=bool)
    for name, position in positions.items():
        spacings = [np.gradient(position, axis=k) for k in cohorts.dimensions.values()]
        half = np.sqrt(sum(spacing**2 for spacing in spacings)) / 2
        ends = problem.grid[name].edges[[0, -1]]
        if is_periodic(problem.model, name):
            position = ends[0] + (position - ends[0]) % (ends[1] - ends[0])
        extents[name] = position - half, position + half
        if name in breakpoints:
            first, last = np.searchsorted(breakpoints[name][1:-1], extents[name])
            has_breakpoint |= first != last
    return _over_boxes(problem, extents, has_breakpoint.astype(float), breakpoints)


def _over_boxes(
    problem: Problem, extents: Extents, counts: np.ndarray, breakpoints: BreakpointsByAxis
) -> QuadratureRule:
    """Three-point Gauss–Legendre quadrature on boxes, after splitting them at the breakpoints.

    Each box's count is spread evenly over it. Axes without breakpoints get the midpoint rule.
    """
    box = np.flatnonzero(counts)
    weights = counts.ravel()[box]
    points: dict[str, np.ndarray] = {}

    def by_box(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, counts.shape).ravel()[box]

    for name, edges in breakpoints.items():
        lower, upper = map(by_box, extents[name])
        periodic = is_periodic(problem.model, name)
        piece_of, _, share, ends = split_at_edges(lower, upper, edges, periodic)
        point_of = np.repeat(piece_of, NODES.size)
        box = box[point_of]
        weights = weights[point_of] * np.outer(share, WEIGHTS / 2).ravel()
        points = {other: values[point_of] for other, values in points.items()}
        points[name] = (ends[0][:, None] + np.outer(ends[1] - ends[0], (1 + NODES) / 2)).ravel()
    for name, middle in centers(problem.grid).items():
        if name not in breakpoints:
            points[name] = by_box(np.mean(extents[name], axis=0) if name in extents else middle)
    return QuadratureRule(points, weights, box)
