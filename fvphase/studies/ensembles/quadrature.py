"""Points and weights for a term that jumps, or has a bump, between two individuals."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from fvphase.problem.averaging import along
from fvphase.problem.model import is_periodic, moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.regridding import centers, volumes
from fvphase.studies.ensembles.binning import cut
from fvphase.studies.ensembles.cohorts import Cohorts, Positions

Cuts: TypeAlias = Mapping[str, np.ndarray]  # by moving axis: its ends, and where to cut between
Extents: TypeAlias = Mapping[str, tuple[np.ndarray, np.ndarray]]  # of boxes, by moving axis
NODES, WEIGHTS = np.polynomial.legendre.leggauss(3)


class Rule(NamedTuple):
    points: dict[str, np.ndarray]  # along every axis
    weights: np.ndarray
    boxes: np.ndarray  # the flat index of the box that each point lies in


def over_cells(problem: Problem, cuts: Cuts) -> Rule:
    grid, extents = problem.grid, {}
    for k, (name, axis) in enumerate(grid.items()):
        if name in moving_axes(problem.model):
            extents[name] = (
                along(axis.edges[:-1], k, len(grid)),
                along(axis.edges[1:], k, len(grid)),
            )
    return _over_boxes(problem, extents, np.broadcast_to(volumes(grid), grid.shape), cuts)


def over_cohorts(
    problem: Problem, cohorts: Cohorts, positions: Positions, counts: np.ndarray, cuts: Cuts
) -> Rule:
    extents = {name: cohorts.extent(position) for name, position in positions.items()}
    rule = _over_boxes(problem, extents, counts, cuts)
    (name, k), *others = cohorts.dimensions.items()
    if others or counts.shape[k] == 1:
        return rule
    # A slope inside each cohort keeps the integral smooth while the individuals pass a cut.
    lower, upper = extents[name]
    density = counts / (upper - lower)
    tilt = np.nan_to_num(np.gradient(density, axis=k) / density).clip(-1, 1).ravel()
    offset = rule.points[name] - lower.ravel()[rule.boxes]
    if is_periodic(problem.model, name):
        offset %= cuts[name][-1] - cuts[name][0]
    across = np.nan_to_num(offset / (upper - lower).ravel()[rule.boxes], nan=0.5).clip(0, 1) - 0.5
    return rule._replace(weights=rule.weights * (1 + tilt[rule.boxes] * across))


def around_individuals(
    problem: Problem, cohorts: Cohorts, positions: Positions, cuts: Cuts
) -> Rule:
    """For the mean over what each individual stands for, where that holds a cut."""
    extents, is_cut = {}, np.zeros(cohorts.shape, dtype=bool)
    for name, position in positions.items():
        spacings = [np.gradient(position, axis=k) for k in cohorts.dimensions.values()]
        half = np.sqrt(sum(spacing**2 for spacing in spacings)) / 2
        ends = problem.grid[name].edges[[0, -1]]
        if is_periodic(problem.model, name):
            position = ends[0] + (position - ends[0]) % (ends[1] - ends[0])
        extents[name] = position - half, position + half
        if name in cuts:
            first, last = np.searchsorted(cuts[name][1:-1], extents[name])
            is_cut |= first != last
    return _over_boxes(problem, extents, 1.0 * is_cut, cuts)


def _over_boxes(problem: Problem, extents: Extents, counts: np.ndarray, cuts: Cuts) -> Rule:
    """Gauss's rule on the pieces of boxes, over each of which a count is spread evenly."""
    box = np.flatnonzero(counts)
    weights = counts.ravel()[box]
    points: dict[str, np.ndarray] = {}

    def by_box(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, counts.shape).ravel()[box]

    for name, edges in cuts.items():
        lower, upper = map(by_box, extents[name])
        periodic = is_periodic(problem.model, name)
        piece_of, _, share, ends = cut(lower, upper, edges, periodic)
        point_of = np.repeat(piece_of, NODES.size)
        box, weights = box[point_of], weights[point_of] * np.outer(share, WEIGHTS / 2).ravel()
        points = {other: values[point_of] for other, values in points.items()}
        points[name] = (ends[0][:, None] + np.outer(ends[1] - ends[0], (1 + NODES) / 2)).ravel()
    for name, middle in centers(problem.grid).items():
        if name not in cuts:
            points[name] = by_box(np.mean(extents[name], axis=0) if name in extents else middle)
    return Rule(points, weights, box)
