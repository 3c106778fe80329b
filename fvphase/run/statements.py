"""A model as the list of terms that the engine builds, but for its windows."""

from collections.abc import Iterator
from dataclasses import replace

from fvphase.errors import ModelError
from fvphase.features.linearity import is_affine
from fvphase.features.vanishing import vanishes_without
from fvphase.problem.boundaries import side_name
from fvphase.problem.deposit import Point
from fvphase.problem.events import BoundEvent
from fvphase.problem.functions import UserFunction, sentence
from fvphase.problem.model import is_periodic, sides
from fvphase.problem.problem import Problem
from fvphase.problem.spreading import spread
from fvphase.problem.statements import Statement
from fvphase.problem.terms import ENDS, DensityTerms
from fvphase.problem.window import box_of
from fvphase.run.layout import Layout

NARROW_WINDOW = 8  # cells


def statements_of(problem: Problem, layout: Layout) -> list[Statement]:
    terms = problem._terms
    statements: list[Statement] = []
    for axis in layout.passes:
        for own in terms.densities:
            statements += _along(problem, own, axis)
    for own in terms.densities:
        statements += _sources(problem, own)
    return statements


def events_of(problem: Problem) -> list[BoundEvent]:
    """With each Point spread over the grid."""
    model, grid = problem.model, problem.grid
    return [
        replace(
            event,
            densities=[
                spread(s, model, grid) if s.kind == Point.kind else s for s in event.densities
            ],
        )
        for event in problem._terms.events
    ]


def _sources(problem: Problem, own: DensityTerms) -> Iterator[Statement]:
    first = [Statement("source", own.index, functions={"source": own.source})] if own.source else []
    for statement in (*first, *own.added):
        if statement.kind == Point.kind:
            statement = spread(statement, problem.model, problem.grid)
        if statement.kind != "source":
            yield statement
            continue
        source, everything = statement.functions["source"], {"u", *problem.model.densities}
        feeds = feeds_grid = not vanishes_without(problem, source, {"u", own.name})
        if feeds and problem._terms.densities_in(source) - {own.name}:
            feeds_grid = not vanishes_without(problem, source, everything)
        settings = {"feeds_empty_cells": feeds, "feeds_empty_grid": feeds_grid}
        yield replace(statement, settings=settings)


def _along(problem: Problem, own: DensityTerms, axis: str) -> Iterator[Statement]:
    kinds = [side_name(side).lower() for side in sides(problem.model, axis, own.name)]
    is_stated = axis in own.sides or is_periodic(problem.model, axis)
    settings = {"sides": kinds if is_stated else ["unstated"] * 2}
    ends = {ENDS[end]: f for (name, end), f in own.boundary.items() if name == axis}
    velocity, diffusion = own.velocity.get(axis), own.diffusion.get(axis)
    if flux := own.flux.get(axis):
        raise ModelError(f"{sentence(flux.label)} cannot be solved yet. Give a velocity instead.")
    if velocity and (others := problem._terms.densities_in(velocity) - {own.name}):
        raise ModelError(
            f"{sentence(velocity.label)} takes {min(others)!r}, which makes this a hyperbolic "
            "system. That cannot be solved yet."
        )
    outflows = (end for ends in problem._terms.outflows.values() for end in ends)
    spreading = {"diffusion": diffusion} if diffusion else {}
    if velocity:
        yield Statement(
            "crowding" if velocity.takes_u else "transport",
            density=own.index,
            axis=axis,
            functions={"velocity": velocity, **ends, **spreading},
            settings=settings
            | {
                "outrun": _outrun(problem, velocity, axis),
                "is_affine": _is_affine(problem, velocity),
            },
        )
    if diffusion:
        yield Statement("diffusion", own.index, axis, spreading | ends, settings)
    yield from (s for s in outflows if (s.density, s.axis) == (own.index, axis))
    # With diffusion, an Inflow against the flow is an ordinary wall.
    watched = {"velocity": velocity} if velocity and not diffusion else {}
    yield Statement(
        "ends", own.index, axis, ends | watched, settings | {"diffuses": bool(diffusion)}
    )


def _is_affine(problem: Problem, velocity: UserFunction) -> bool:
    """Whether it changes with time, and only in proportion to t and the curves."""
    changing = {"t", *problem.model.integrals, *problem.model.odes}.intersection(velocity.names)
    return bool(changing) and is_affine(problem, velocity, changing)


def _outrun(problem: Problem, velocity: UserFunction, axis: str) -> float:
    """How much faster waves can be than individuals. A narrow window acts like u itself.

    Any kernel may be narrow.
    """
    model = problem.model
    for name in set(velocity.names) & set(model.windows):
        start, stop = box_of(name, model.windows[name], model.parameters).get(axis, (0, 0))
        if stop - start < NARROW_WINDOW * problem.grid[axis].widths.max():
            return 2.0
    return 1.0
