"""A model as the list of terms that the engine builds."""

from collections.abc import Iterator
from dataclasses import replace

from fvphase.features.vanishing import vanishes_without
from fvphase.problem.boundaries import side_name
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import sides
from fvphase.problem.problem import Problem
from fvphase.problem.statements import Statement
from fvphase.problem.terms import ENDS
from fvphase.run.layout import Layout

NARROW_WINDOW = 8  # cells


def statements_of(problem: Problem, layout: Layout) -> list[Statement]:
    terms = problem._terms
    statements = [
        Statement(
            "window",
            functions={"integrand": terms.windows[name]},
            settings={"reach": problem.model.windows[name].reach, "row": row},
        )
        for row, name in enumerate(layout.windows)
    ]
    for axis in layout.passes:
        statements += _along(problem, axis)
    first = [Statement("source", functions={"source": terms.source})] if terms.source else []
    for statement in (*first, *terms.added):
        if statement.kind == "source":
            feeds = not vanishes_without(problem, statement.functions["source"], "u")
            statement = replace(statement, settings={"feeds_empty_cells": feeds})
        statements.append(statement)
    return statements


def _along(problem: Problem, axis: str) -> Iterator[Statement]:
    terms, model = problem._terms, problem.model
    kinds = [side_name(side).lower() for side in sides(model, axis)]
    settings = {"sides": kinds if axis in model.boundary else ["unstated"] * 2}
    ends = {ENDS[end]: f for (name, end), f in terms.boundary.items() if name == axis}
    velocity, diffusion = terms.velocity.get(axis), terms.diffusion.get(axis)
    spreading = {"diffusion": diffusion} if diffusion else {}
    if velocity:
        yield Statement(
            "crowding" if "u" in velocity.names else "transport",
            axis=axis,
            functions={"velocity": velocity, **ends, **spreading},
            settings=settings | {"outrun": _outrun(problem, velocity, axis)},
        )
    if diffusion:
        yield Statement("diffusion", axis=axis, functions=spreading | ends, settings=settings)
    # With diffusion, an Inflow against the flow is an ordinary wall.
    watched = {"velocity": velocity} if velocity and not diffusion else {}
    yield Statement("ends", axis=axis, functions=ends | watched, settings=settings)


def _outrun(problem: Problem, velocity: UserFunction, axis: str) -> float:
    """How much faster waves can be than individuals. A narrow window acts like u itself."""
    for name in set(velocity.names) & set(problem.model.windows):
        start, stop = problem.model.windows[name].reach.get(axis, (0, 0))
        if stop - start < NARROW_WINDOW * problem.grid[axis].widths.max():
            return 2.0
    return 1.0
