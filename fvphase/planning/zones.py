"""Zones of a flux or a death rate that are too thin for the cells, and that everyone must cross."""

from typing import NamedTuple

import numpy as np

from fvphase.analysis import Breakpoints, analysis_of
from fvphase.problem.functions import UserFunction
from fvphase.problem.grid import Axis
from fvphase.problem.problem import Problem

STANDS_OUT = 0.05  # of a function's size: how far a zone lies outside the values around it
PARTLY_FULL = 0.37  # of the typical density, at which a flux is judged: at all of it, it may jam
REACH = 3  # cells on either side, in which those are taken


class Zones(NamedTuple):
    cells: np.ndarray
    places: np.ndarray  # in each, where the function stands out most
    depths: np.ndarray  # by cell, ∫ rate / speed: those who cross it survive as exp(−depth)


def places_of_faces(
    problem: Problem, flux: UserFunction, name: str, breakpoints: Breakpoints
) -> dict[int, float] | None:
    """Where to evaluate faces so that one lies in each zone; or None, if they are too few.

    Only the faces see a flux that depends on u. A zone then passes what it should, and is as wide
    as a cell.
    """
    axis = problem.grid[name]
    starts, stops = breakpoints.jumps[:-1], breakpoints.jumps[1:]
    is_empty = np.searchsorted(axis.edges, starts, "right") >= np.searchsorted(axis.edges, stops)
    places = list((starts + stops)[is_empty] / 2)
    x = _piece_middles(axis, breakpoints)
    values, at_edges = np.split(
        analysis_of(problem, flux).values_along(name, np.append(x, axis.edges), PARTLY_FULL),
        [x.size],
    )
    cells = np.searchsorted(axis.edges, x) - 1
    excess = _beyond(values, at_edges[cells], at_edges[cells + 1])
    for cell in np.setdiff1d(cells[excess > 0], np.searchsorted(axis.edges, places) - 1):
        places.append(x[np.argmax(excess * (cells == cell))])
    faces: dict[int, float] = {}
    for place in places:
        cell = int(np.searchsorted(axis.edges, place)) - 1
        nearer_first = (cell, cell + 1) if place < axis.centers[cell] else (cell + 1, cell)
        free = [face for face in nearer_first if face not in faces and 0 < face < axis.cells]
        if not free:
            return None
        faces[free[0]] = place
    return faces


def deadly_zones(
    problem: Problem,
    source: UserFunction,
    velocity: UserFunction,
    name: str,
    breakpoints: Breakpoints,
) -> Zones:
    """The cells in which the source, per individual, stands out from the cells around."""
    axis = problem.grid[name]
    ends = np.union1d(axis.edges, breakpoints.points)
    x, analysis = (
        np.append(_piece_middles(axis, breakpoints), axis.centers),
        analysis_of(problem, source),
    )
    losses = analysis.values_along(name, x, 0.0) - analysis.values_along(name, x, 1.0)
    rates = losses / analysis.typical_density()
    pieces, at_centers, x = rates[: -axis.cells], rates[-axis.cells :], x[: -axis.cells]
    cells = np.searchsorted(axis.edges, x) - 1
    behind, ahead = cells - REACH, cells + REACH
    around = (
        np.where(k == k.clip(0, axis.cells - 1), k, other)
        for k, other in ((behind, ahead), (ahead, behind))
    )
    excess = _beyond(pieces, *(at_centers[k.clip(0, axis.cells - 1)] for k in around))
    cut_cells = np.searchsorted(axis.edges, np.append(breakpoints.points, breakpoints.jumps)) - 1
    thin = np.unique(cells[(excess > 0) & np.isin(cells, np.add.outer(cut_cells, [-1, 0, 1]))])
    with np.errstate(all="ignore"):
        times = np.diff(ends) / np.abs(
            analysis_of(problem, velocity).values_along(name, x, PARTLY_FULL)
        )
        depths = np.bincount(cells, np.nan_to_num(pieces * times, posinf=0, neginf=0))
    places = np.array([x[np.argmax(excess * (cells == cell))] for cell in thin])
    return Zones(thin.astype(np.int64), places, depths[thin])


def _piece_middles(axis: Axis, breakpoints: Breakpoints) -> np.ndarray:
    ends = np.union1d(axis.edges, breakpoints.points)
    return (ends[1:] + ends[:-1]) / 2


def _beyond(values: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """How far the values lie outside the range of a and b, where they stand out."""
    excess = np.maximum(values - np.maximum(a, b), np.minimum(a, b) - values)
    is_clear = excess > STANDS_OUT * np.maximum(np.abs(a), np.abs(b)) + 1e-6 * np.abs(values).max()
    return np.where(is_clear, excess, 0.0)
