"""A closed end of a system with a pressure is a reflecting wall.

Setting every flux to 0 there would leave the pressure on the last cell unopposed. So the ghost
cells hold the flow's mirror image, in which some densities, the momenta, change sign. Their fluxes
are then the same on both sides of the wall, and all other fluxes are opposite.
"""

from collections.abc import Sequence
from itertools import combinations

from fvphase.analysis import analysis_of
from fvphase.errors import ModelError
from fvphase.problem.boundaries import Inflow, Side, Value, sides
from fvphase.problem.problem import Problem
from fvphase.problem.terms import ENDS, DensityTerms

MOST_MOMENTA = 3  # that change sign together; it bounds the search over subsets


def reflected_at(
    problem: Problem, axis: str, end: int, stepped: Sequence[str], signed: Sequence[str]
) -> set[str]:
    """Those of the `signed` densities that change sign behind this wall."""
    components = [own for own in problem._terms.densities if own.name in stepped]
    stated = {own.name: sides(problem.model, axis, own.name)[end] for own in components}
    closed = [name for name, side in stated.items() if side == "closed"]
    place = f"The {ENDS[end]} end of {axis!r} is closed for {closed[0]!r}"
    for name, side in stated.items():
        if isinstance(side, Inflow | Value) and not _is_zero(side):
            raise ModelError(
                f"{place}, which makes it a wall, but {name!r} has {side!r} there. Close it for "
                f"all of {', '.join(stated)}, or write Inflow(0) to stop the flux of {closed[0]!r} "
                "alone."
            )
    choices: list[set[str]] = []
    for size in range(1, MOST_MOMENTA + 1):
        for odd in map(set, combinations(signed, size)):
            is_new = not any(fewer <= odd for fewer in choices)
            if is_new and _is_mirror(problem, axis, end, components, odd):
                choices.append(odd)
    if len(choices) > 1:
        choices = [odd for odd in choices if odd.isdisjoint(closed)] or choices
    if len(choices) == 1:
        return choices[0]
    if not choices:
        raise ModelError(
            f"{place}, but this system cannot have a wall: its fluxes are not their own mirror "
            f"image when any of {', '.join(signed)} changes sign. Give each density a Value or "
            "'extrapolate' there, or Inflow(0) to make its flux 0."
        )
    odd = choices[-1]
    wall = ", ".join(
        f"{name!r}: {'Value(0)' if name in odd else repr('closed')}" for name in stated
    )
    raise ModelError(
        f"{place}, but at a wall either {' or '.join(' and '.join(sorted(c)) for c in choices)} "
        "could be the velocity, which is 0 there. Say which, as in "
        f"boundary={{{axis!r}: {{{wall}}}}}."
    )


def _is_zero(side: Side) -> bool:
    return isinstance(side, Value) and side.function == 0


def _is_mirror(
    problem: Problem, axis: str, end: int, components: Sequence[DensityTerms], odd: set[str]
) -> bool:
    """Whether the equations are unchanged when x and the `odd` densities change sign."""
    for own in components:
        analysis = analysis_of(problem, own.flux.get(axis) or own.velocity[axis])
        sign = 1 if own.name in odd and axis in own.flux else -1
        if not analysis.has_parity(axis, end, odd, sign):
            return False
    return True
