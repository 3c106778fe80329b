"""Finds thin zones: stretches narrower than a cell, in which a flux or a death rate is unusual.

Every individual that moves along the axis crosses such a zone, so it matters however thin it is.
A *piece* is a part of a cell between breakpoints.
"""

from typing import NamedTuple

import numpy as np

from fvphase.analysis import Breakpoints, analysis_of
from fvphase.problem.functions import UserFunction
from fvphase.problem.grid import Axis
from fvphase.problem.problem import Problem

# A piece is a zone if its value lies outside the range of two values around it, by this fraction of
# the larger of them. The second fraction, of the largest value on the axis, leaves out far tails.
LEAST_CONTRAST = 0.05
NEGLIGIBLE_VALUE = 1e-6
# A flux or a velocity is sampled at this fraction of the typical density. At the typical density
# itself, a flux such as u (1 − u) may be 0.
PROBE_DENSITY = 0.37
# A death rate is compared with those so many cells away. A zone may include the cells beside the
# one with its breakpoint, so the comparison must lie beyond them.
COMPARISON_DISTANCE = 3


class Zones(NamedTuple):
    cells: np.ndarray
    places: np.ndarray  # in each of those cells, where the contrast is greatest
    depths: np.ndarray  # over each, ∫ rate / speed dx. A fraction exp(−depth) survives the crossing


def places_of_faces(
    problem: Problem, flux: UserFunction, name: str, breakpoints: Breakpoints
) -> dict[int, float] | None:
    """By face, a place in a zone at which to evaluate its flux. None if there are too few faces.

    A flux that depends on u is evaluated only at faces, so a zone between two would be missed. With
    a face moved into it, the zone limits the flux correctly, but acts as if it were a cell wide.
    """
    axis = problem.grid[name]
    faces: dict[int, float] = {}
    for place in _places_of_flux_zones(problem, flux, name, breakpoints):
        cell = int(np.searchsorted(axis.edges, place)) - 1
        nearer_first = (cell, cell + 1) if place < axis.centers[cell] else (cell + 1, cell)
        free = [face for face in nearer_first if face not in faces and 0 < face < axis.cells]
        if not free:
            return None
        faces[free[0]] = place
    return faces


def _places_of_flux_zones(
    problem: Problem, flux: UserFunction, name: str, breakpoints: Breakpoints
) -> list[float]:
    axis = problem.grid[name]
    # Any stretch between two jumps that holds no face is a zone.
    starts, stops = breakpoints.jumps[:-1], breakpoints.jumps[1:]
    has_no_face = np.searchsorted(axis.edges, starts, "right") >= np.searchsorted(axis.edges, stops)
    places = list((starts + stops)[has_no_face] / 2)

    # In the other cells, so is the piece that differs most from both faces.
    x = _piece_middles(axis, breakpoints)
    values = analysis_of(problem, flux).values_along(name, np.append(x, axis.edges), PROBE_DENSITY)
    on_pieces, at_faces = values[: x.size], values[x.size :]
    cells = _cells_of(axis, x)
    contrast = _contrast(on_pieces, at_faces[cells], at_faces[cells + 1])
    other_cells = np.setdiff1d(cells[contrast > 0], _cells_of(axis, np.array(places)))
    return places + [x[_strongest_piece(contrast, cells == cell)] for cell in other_cells]


def mortality_zones(
    problem: Problem,
    source: UserFunction,
    velocity: UserFunction,
    name: str,
    breakpoints: Breakpoints,
) -> Zones:
    """The cells in which the rate of loss per individual differs from that in the cells around."""
    axis = problem.grid[name]
    x = _piece_middles(axis, breakpoints)
    cells = _cells_of(axis, x)
    rates = _loss_rates(problem, source, name, np.append(x, axis.centers))
    on_pieces, at_centers = rates[: x.size], rates[x.size :]

    # Near an end of the axis, both comparisons are made on the inner side.
    last = axis.cells - 1
    behind, ahead = cells - COMPARISON_DISTANCE, cells + COMPARISON_DISTANCE
    lower = np.where(behind >= 0, behind, ahead).clip(0, last)
    upper = np.where(ahead <= last, ahead, behind).clip(0, last)
    contrast = _contrast(on_pieces, at_centers[lower], at_centers[upper])

    cut_cells = _cells_of(axis, np.append(breakpoints.points, breakpoints.jumps))
    is_near_breakpoint = np.isin(cells, np.add.outer(cut_cells, [-1, 0, 1]))
    zone_cells = np.unique(cells[(contrast > 0) & is_near_breakpoint])
    places = np.array([x[_strongest_piece(contrast, cells == cell)] for cell in zone_cells])

    speeds = np.abs(analysis_of(problem, velocity).values_along(name, x, PROBE_DENSITY))
    with np.errstate(all="ignore"):
        transit_times = np.diff(np.union1d(axis.edges, breakpoints.points)) / speeds
        depths = np.bincount(cells, np.nan_to_num(on_pieces * transit_times, posinf=0, neginf=0))
    return Zones(zone_cells.astype(np.int64), places, depths[zone_cells])


def _loss_rates(problem: Problem, source: UserFunction, name: str, x: np.ndarray) -> np.ndarray:
    """−∂source/∂u, as the secant between an empty grid and the typical density."""
    analysis = analysis_of(problem, source)
    losses = analysis.values_along(name, x, 0.0) - analysis.values_along(name, x, 1.0)
    return losses / analysis.typical_density()


def _piece_middles(axis: Axis, breakpoints: Breakpoints) -> np.ndarray:
    ends = np.union1d(axis.edges, breakpoints.points)
    return (ends[1:] + ends[:-1]) / 2


def _cells_of(axis: Axis, x: np.ndarray) -> np.ndarray:
    return np.searchsorted(axis.edges, x) - 1


def _strongest_piece(contrast: np.ndarray, is_candidate: np.ndarray) -> int:
    return int(np.argmax(np.where(is_candidate, contrast, 0.0)))


def _contrast(values: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """How far each value lies outside the range of a and b, or 0 if that is too little."""
    excess = np.maximum(values - np.maximum(a, b), np.minimum(a, b) - values)
    around = np.maximum(np.abs(a), np.abs(b))
    threshold = LEAST_CONTRAST * around + NEGLIGIBLE_VALUE * np.abs(values).max()
    return np.where(excess > threshold, excess, 0.0)
