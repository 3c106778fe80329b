"""Where cells cannot stand for a Point."""

from collections.abc import Iterator

import numpy as np

from fvphase.problem.boundaries import side_name
from fvphase.problem.deposit import PLACE, Point
from fvphase.problem.functions import sentence
from fvphase.problem.model import moving_axes, sides
from fvphase.problem.problem import Problem
from fvphase.problem.spreading import ROUNDING, places_of
from fvphase.problem.statements import Statement
from fvphase.problem.terms import DensityTerms


def starts_as_point(problem: Problem, density: str) -> bool:
    return isinstance(problem._density_starts.get(density), Statement)


def shows_points(problem: Problem, density: str, times: np.ndarray) -> bool:
    """Whether an amount that is put in all at once has yet to be spread at one of these times."""
    own = next(own for own in problem._terms.densities if own.name == density)
    fresh = [
        term
        for event in problem._terms.events
        if np.isclose(event.times[:, None], times, rtol=1e-14, atol=0).any()
        for term in event.densities
    ]
    return any(
        axis in moving_axes(problem.model) and (point in fresh or not _diffuses(own, axis))
        for point in _sudden_points(problem, own)
        for axis in places_of(point, problem.model)
    )


def points_beside_sinks(problem: Problem) -> Iterator[str]:
    """A warning for each. What escapes an absorbing end is in proportion to its distance."""
    for own in problem._terms.densities:
        sources = (term for term in own.added if term.kind == Point.kind)
        for point in (*_sudden_points(problem, own), *sources):
            for name, place in places_of(point, problem.model).items():
                axis = problem.grid[name]
                for end, side in enumerate(sides(problem.model, name, own.name)):
                    gap, half = abs(place - axis.edges[-end]), axis.widths[-end] / 2
                    absorbs = _diffuses(own, name) and side_name(side) in ("open", "Value")
                    if absorbs and gap < (1 - ROUNDING) * half:
                        yield (
                            f"{sentence(point.functions[PLACE + name].label)} is {place:g}, only "
                            f"{gap:.3g} from an end that absorbs what diffuses to it. The cells "
                            f"put it {half:.3g} away, so too much of it stays. Use narrower cells "
                            "there, or for what enters at that end, an Inflow."
                        )


def _sudden_points(problem: Problem, own: DensityTerms) -> list[Statement]:
    changes = (term for event in problem._terms.events for term in event.densities)
    points = [term for term in changes if (term.kind, term.density) == (Point.kind, own.index)]
    start = problem._density_starts[own.name]
    return [start, *points] if isinstance(start, Statement) else points


def _diffuses(own: DensityTerms, axis: str) -> bool:
    return axis in own.diffusion and own.diffusion[axis].function != 0
