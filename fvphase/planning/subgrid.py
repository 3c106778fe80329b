"""Which features inside cells the engine follows, and which it can only warn of.

Along a moving axis it follows them all. Along a parameter axis u is the value at each cell's
centre. What adds to u or sums it is averaged over a cell that holds a feature, but individuals that
move or die at two rates cannot share one value.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from fvphase.analysis import (
    NO_BREAKPOINTS,
    Breakpoints,
    analysis_of,
    graded_points,
    is_categorical,
)
from fvphase.planning.zones import PARTLY_FULL, places_of_faces
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.terms import Terms

ABRUPT = 0.05  # of a function's size in a cell: how far its mean there is from the centre's value
NOTICEABLE = 1e-3  # of its integral along the axis
NEGLIGIBLE = 1e-9  # of that integral


class Meaning(Enum):
    """What a function's features do to the solution."""

    LINEAR_VELOCITY = auto()  # it sets the time to cross a cell
    NONLINEAR_FLUX = auto()  # only the faces see it
    DIFFUSIVITY = auto()
    RATE_SOURCE = auto()  # a source that takes a density
    OTHER = auto()  # it adds to u or sums it, and is simply averaged


class Role(NamedTuple):
    meaning: Meaning
    axis: str | None = None  # along which a velocity or a flux acts


class SubcellPlan(NamedTuple):
    breakpoints: Breakpoints
    root_ends: tuple[int, ...] = ()  # at which a velocity falls to 0 like a root
    moved_faces: tuple[tuple[int, float], ...] = ()  # each face, and where it is evaluated instead
    doubt: str | None = None


NO_FEATURES = SubcellPlan(NO_BREAKPOINTS)


def roles_of(equations: Terms) -> dict[UserFunction, Role]:
    """For the functions that say what happens to each individual."""
    roles = {}
    for statement, traits in zip(equations.statements, equations.traits, strict=True):
        if traits.velocity:
            meaning = Meaning.NONLINEAR_FLUX if traits.velocity.takes_u else Meaning.LINEAR_VELOCITY
            roles[traits.velocity] = Role(meaning, statement.axis)
        if traits.flux:
            roles[traits.flux] = Role(Meaning.NONLINEAR_FLUX, statement.axis)
        if traits.diffusivity:
            roles[traits.diffusivity] = Role(Meaning.DIFFUSIVITY)
        if traits.source and equations.densities_in(traits.source):
            roles[traits.source] = Role(Meaning.RATE_SOURCE)
    return roles


def plan_subcell(problem: Problem, function: UserFunction, name: str, role: Role) -> SubcellPlan:
    found = analysis_of(problem, function).breakpoints(name)
    if name not in moving_axes(problem.model):
        if is_categorical(problem.grid[name], found):
            return NO_FEATURES
        plan = _on_parameter_axis(problem, function, name, found, role.meaning)
    elif role == (Meaning.LINEAR_VELOCITY, name):
        plan = _of_velocity(problem, function, name, found)
    elif role == (Meaning.NONLINEAR_FLUX, name):
        plan = _of_flux(problem, function, name, found)
    else:
        plan = SubcellPlan(found)
    if found.unresolved.size:
        trouble = "changes too finely to be followed"
        return plan._replace(doubt=doubt_of(function, name, found.unresolved[0], trouble))
    return plan


def doubt_of(function: UserFunction, name: str, place: float, trouble: str) -> str:
    return (
        f"Near {name}={place:.6g}, {function.label} {trouble}, so the result may be off. "
        f"Use more cells along {name!r}, or finer ones there with Axis.from_edges."
    )


def _on_parameter_axis(
    problem: Problem, function: UserFunction, name: str, found: Breakpoints, meaning: Meaning
) -> SubcellPlan:
    edges, moving = problem.grid[name].edges, set(moving_axes(problem.model))
    missed = _missed_at_centers(problem, function, name, found, 1.0)
    if meaning is Meaning.OTHER:
        # A switch that takes a moving axis is followed along that one.
        switches = tuple(switch for switch in found.switches if moving.isdisjoint(switch.names))
        is_needed = missed.any() or switches
        return SubcellPlan(found._replace(switches=switches)) if is_needed else NO_FEATURES

    if meaning is not Meaning.RATE_SOURCE:  # a threshold just sorts the lines, but a zone is lost
        cells = np.searchsorted(edges, found.points) - 1
        missed *= np.bincount(cells, minlength=missed.size) > 1
    elif missed.any() and not _missed_at_centers(problem, function, name, found, 1.0, 0.0).any():
        return SubcellPlan(found._replace(switches=()))  # only what it adds has the feature
    if missed.sum() <= NOTICEABLE:
        return NO_FEATURES
    place = found.points[np.searchsorted(found.points, edges[missed.argmax()])]
    trouble = "changes inside a cell, but is taken at its centre"
    return NO_FEATURES._replace(doubt=doubt_of(function, name, place, trouble))


def _of_velocity(
    problem: Problem, velocity: UserFunction, name: str, found: Breakpoints
) -> SubcellPlan:
    ends = analysis_of(problem, velocity).root_ends(name)
    for end in ends:
        # They count as jumps, so that these cells are always corrected.
        points = graded_points(problem.grid[name], end)
        found = found._replace(
            points=np.union1d(found.points, points), jumps=np.union1d(found.jumps, points)
        )
    return SubcellPlan(found, root_ends=ends)


def _of_flux(problem: Problem, flux: UserFunction, name: str, found: Breakpoints) -> SubcellPlan:
    if not found.points.size and not found.jumps.size:
        return SubcellPlan(found)
    faces, doubt = places_of_faces(problem, flux, name, found), None
    if faces is None:
        faces = {}
        doubt = doubt_of(flux, name, found.points[0], "has more zones than the cells can hold")
    cells = np.searchsorted(problem.grid[name].edges, found.points) - 1
    is_abrupt = _missed_at_centers(problem, flux, name, found, PARTLY_FULL)[cells] > 0
    points = np.union1d(found.points[is_abrupt], list(faces.values()))
    return SubcellPlan(found._replace(points=points), (), tuple(faces.items()), doubt)


def _missed_at_centers(
    problem: Problem,
    function: UserFunction,
    name: str,
    found: Breakpoints,
    level: float,
    base_level: float | None = None,
) -> np.ndarray:
    """By cell: the share of the function's integral that the centre misses, where that is abrupt.

    The densities are `level` times their typical values. The function's values at `base_level`, if
    one is given, are subtracted.
    """
    axis, analysis = problem.grid[name], analysis_of(problem, function)
    if not found.points.size:
        return np.zeros(axis.cells)
    ends = np.union1d(axis.edges, found.points)
    middles, lengths = (ends[1:] + ends[:-1]) / 2, np.diff(ends)
    cells = np.searchsorted(axis.edges, ends[1:]) - 1
    x = np.append(middles, axis.centers)
    values = analysis.values_along(name, x, level)
    if base_level is not None:
        values = values - analysis.values_along(name, x, base_level)
    on_pieces, at_centers = values[: middles.size], values[middles.size :]

    deviations = (on_pieces - at_centers[cells]) * lengths
    missed = np.bincount(cells, np.abs(deviations))
    sizes = np.bincount(cells, np.abs(on_pieces) * lengths)
    is_abrupt = np.abs(np.bincount(cells, deviations)) > ABRUPT * sizes
    is_abrupt[np.searchsorted(axis.edges, np.intersect1d(found.jumps, found.points)) - 1] = True
    is_abrupt &= missed > NEGLIGIBLE * sizes.sum()
    return np.where(is_abrupt, missed / (sizes.sum() or 1.0), 0.0)
