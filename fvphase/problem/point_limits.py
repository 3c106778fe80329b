"""The cases in which cells represent a `Point` poorly.

A Point's amount is shared between the nearest cell centres. That is inaccurate until diffusion has
spread it, and where the Point lies between the last centre and the end of an axis.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from fvphase.problem.boundaries import is_periodic, side_name, sides
from fvphase.problem.deposit import ROUNDING, PointStatement
from fvphase.problem.functions import sentence
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.terms import DensityTerms

# A Point gets a warning if the cells change its place, or its particles' mass, by more than this
# share, or move it by more than this share of the axis.
NOTICEABLE_SHIFT = 0.01
SAME_TIME = 1e-14  # relative: an event's time and an output time that differ only by rounding


def starts_as_point(problem: Problem, density: str) -> bool:
    return isinstance(problem._density_starts.get(density), PointStatement)


def shows_points(problem: Problem, density: str, times: np.ndarray) -> bool:
    """Whether an amount that is put in all at once has yet to be spread at one of these times."""
    own = next(own for own in problem._terms.densities if own.name == density)
    at_these_times = [
        term
        for event in problem._terms.events
        if np.isclose(event.times[:, None], times, rtol=SAME_TIME, atol=0).any()
        for term in event.densities
    ]
    return any(
        axis in moving_axes(problem.model)
        and (point in at_these_times or not own.diffuses_along(axis))
        for point in _sudden_points(problem, own)
        for axis in point.coordinates(problem.model.parameters)
    )


def misplaced_points(problem: Problem) -> Iterator[str]:
    """A warning for each Point beyond the last centre, if moving it there changes the result."""
    for own in problem._terms.densities:
        sudden = _sudden_points(problem, own)
        for point in (*sudden, *_points_among(own.statements, own)):
            for name, place in point.coordinates(problem.model.parameters).items():
                for end in (0, 1):
                    if text := _misplacement(problem, own, name, end, place, point in sudden):
                        label = sentence(point.places[name].label)
                        yield f"{label} is {place:g}, {text}"


def _misplacement(
    problem: Problem, own: DensityTerms, name: str, end: int, place: float, is_sudden: bool
) -> str | None:
    """The rest of the warning, if one is due. `end` is 0 for the lower end, and 1 for the upper."""
    axis = problem.grid[name]
    gap = abs(place - axis.edges[-end])
    half = axis.widths[-end] / 2
    if gap >= (1 - ROUNDING) * half or is_periodic(problem.model, name):
        return None
    if own.diffuses_along(name):
        # Near an absorbing end, the share that survives is proportional to the distance from it.
        if side_name(sides(problem.model, name, own.name)[end]) not in ("open", "Value"):
            return None
        return (
            f"only {gap:.3g} from an end that absorbs what diffuses to it. The cells put it "
            f"{half:.3g} away, so too much of it stays. Use narrower cells there, or for what "
            "enters at that end, an Inflow."
        )
    is_carried = any(name in terms for terms in (own.velocity, own.flux))
    if is_carried and not is_sudden and gap <= ROUNDING * half:  # on the end, it acts as an Inflow
        return None
    masses = (traits.kept_mass for traits in problem._terms.traits if traits.kept_mass)
    power = max((power for size_axis, power in masses if size_axis == name), default=1)
    length = axis.edges[-1] - axis.edges[0]
    # A mass of x**power changes `power` times as fast as x. At x = 0 only the axis gives a scale.
    if half - gap <= NOTICEABLE_SHIFT * min(length, abs(place) / power or length):
        return None
    return (
        f"but the cells put it at {axis.centers[-end]:.4g}, the centre that is nearest to the end "
        f"of {name!r}. Extend the axis beyond it by half a cell, or use narrower cells there."
    )


def _sudden_points(problem: Problem, own: DensityTerms) -> list[PointStatement]:
    """The Points that add their whole amount at one moment: at the start, or in an event."""
    changes = (term for event in problem._terms.events for term in event.densities)
    points = _points_among(changes, own)
    start = problem._density_starts[own.name]
    return [start, *points] if isinstance(start, PointStatement) else points


def _points_among(statements: Iterable[object], own: DensityTerms) -> list[PointStatement]:
    return [s for s in statements if isinstance(s, PointStatement) and s.density == own.index]
