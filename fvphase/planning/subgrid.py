"""Decides which of a function's breakpoints the engine resolves, and which only get a warning.

Along a moving axis it resolves them all. Along a parameter axis, u is the value at each cell's
centre. A function that adds to u or sums it can be averaged over such a cell. A velocity or a death
rate cannot: the individuals on the two sides of its breakpoint would need two values of u.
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
from fvphase.planning.zones import PROBE_DENSITY, places_of_faces
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.terms import Terms

# A function changes abruptly in a cell if it jumps there, or if its mean differs from its value at
# the centre by this fraction of its size in that cell.
ABRUPT = 0.05
# Errors of the midpoint rule, as fractions of the function's integral along the axis. A total above
# the first gets a warning. A cell's error below the second is taken for round-off or a far tail.
NOTICEABLE_ERROR = 1e-3
NEGLIGIBLE_ERROR = 1e-9


class Meaning(Enum):
    """How a function enters the equation, which decides how its breakpoints are treated."""

    LINEAR_VELOCITY = auto()  # it sets the time to cross a cell
    NONLINEAR_FLUX = auto()  # it is evaluated only at faces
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
    warning: str | None = None


NO_FEATURES = SubcellPlan(NO_BREAKPOINTS)


def roles_of(equations: Terms) -> dict[UserFunction, Role]:
    """The roles of the velocities, fluxes, diffusivities, and sources that take a density."""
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
        return plan._replace(
            warning=resolution_warning(function, name, found.unresolved[0], trouble)
        )
    return plan


def resolution_warning(function: UserFunction, name: str, place: float, trouble: str) -> str:
    return (
        f"Near {name}={place:.6g}, {function.label} {trouble}, so the result may be off. "
        f"Use more cells along {name!r}, or finer ones there with Axis.from_edges."
    )


def _on_parameter_axis(
    problem: Problem, function: UserFunction, name: str, found: Breakpoints, meaning: Meaning
) -> SubcellPlan:
    edges = problem.grid[name].edges
    moving = set(moving_axes(problem.model))
    errors = _midpoint_errors(problem, function, name, found, 1.0)
    if meaning is Meaning.OTHER:
        # A switch that takes a moving axis is resolved along that axis instead.
        switches = tuple(switch for switch in found.switches if moving.isdisjoint(switch.names))
        is_needed = errors.any() or switches
        return SubcellPlan(found._replace(switches=switches)) if is_needed else NO_FEATURES

    if meaning is not Meaning.RATE_SOURCE:
        # One breakpoint in a cell only shifts a threshold to the cell's edge. Two or more may
        # enclose a zone that the centre misses altogether.
        cells = np.searchsorted(edges, found.points) - 1
        errors = np.where(np.bincount(cells, minlength=errors.size) > 1, errors, 0.0)
    elif errors.any():
        errors_in_rate = _midpoint_errors(problem, function, name, found, 1.0, base_level=0.0)
        if not errors_in_rate.any():  # only the part without u is abrupt, and that can be averaged
            return SubcellPlan(found._replace(switches=()))
    if errors.sum() <= NOTICEABLE_ERROR:
        return NO_FEATURES
    place = found.points[np.searchsorted(found.points, edges[errors.argmax()])]
    trouble = "changes inside a cell, but is taken at its centre"
    return NO_FEATURES._replace(warning=resolution_warning(function, name, place, trouble))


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
    faces = places_of_faces(problem, flux, name, found)
    warning = None
    if faces is None:
        faces = {}
        trouble = "has more zones than the cells can hold"
        warning = resolution_warning(flux, name, found.points[0], trouble)
    cells = np.searchsorted(problem.grid[name].edges, found.points) - 1
    is_abrupt = _midpoint_errors(problem, flux, name, found, PROBE_DENSITY)[cells] > 0
    points = np.union1d(found.points[is_abrupt], list(faces.values()))
    return SubcellPlan(
        found._replace(points=points), moved_faces=tuple(faces.items()), warning=warning
    )


def _midpoint_errors(
    problem: Problem,
    function: UserFunction,
    name: str,
    found: Breakpoints,
    level: float,
    base_level: float | None = None,
) -> np.ndarray:
    """By cell, ∫ |f − f(centre)| as a fraction of ∫ |f| over the axis; 0 unless f is abrupt there.

    The densities are `level` times their typical values. The function's values at `base_level`, if
    one is given, are subtracted.
    """
    axis = problem.grid[name]
    analysis = analysis_of(problem, function)
    if not found.points.size:
        return np.zeros(axis.cells)
    ends = np.union1d(axis.edges, found.points)
    middles = (ends[1:] + ends[:-1]) / 2
    lengths = np.diff(ends)
    cells = np.searchsorted(axis.edges, ends[1:]) - 1
    x = np.append(middles, axis.centers)
    values = analysis.values_along(name, x, level)
    if base_level is not None:
        values = values - analysis.values_along(name, x, base_level)
    on_pieces, at_centers = values[: middles.size], values[middles.size :]

    deviations = (on_pieces - at_centers[cells]) * lengths
    errors = np.bincount(cells, np.abs(deviations))
    sizes = np.bincount(cells, np.abs(on_pieces) * lengths)
    is_abrupt = np.abs(np.bincount(cells, deviations)) > ABRUPT * sizes
    jumps_inside_cells = np.intersect1d(found.jumps, found.points)
    is_abrupt[np.searchsorted(axis.edges, jumps_inside_cells) - 1] = True
    is_abrupt &= errors > NEGLIGIBLE_ERROR * sizes.sum()
    return np.where(is_abrupt, errors / (sizes.sum() or 1.0), 0.0)
