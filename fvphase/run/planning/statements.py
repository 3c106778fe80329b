"""A model as the list of terms that the engine builds, but for its windows."""

from collections.abc import Iterator
from dataclasses import replace

from fvphase.analysis import NearEmpty, analysis_of
from fvphase.problem.boundaries import side_name
from fvphase.problem.deposit import Point
from fvphase.problem.events import BoundEvent
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import is_periodic, sides
from fvphase.problem.problem import Problem
from fvphase.problem.spreading import spread
from fvphase.problem.statements import Statement
from fvphase.problem.terms import ENDS, DensityTerms
from fvphase.problem.window import box_of
from fvphase.run.planning.layout import Layout
from fvphase.run.planning.systems import systems_along

NARROW_WINDOW = 8  # cells


def statements_of(problem: Problem, layout: Layout) -> list[Statement]:
    terms = problem._terms
    statements: list[Statement] = []
    for axis in layout.passes:
        statements += _along(problem, axis)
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
        feeds = feeds_grid = not analysis_of(problem, source).vanishes_without({"u", own.name})
        if feeds and problem._terms.densities_in(source) - {own.name}:
            feeds_grid = not analysis_of(problem, source).vanishes_without(everything)
        settings = {"feeds_empty_cells": feeds, "feeds_empty_grid": feeds_grid}
        yield replace(statement, settings=settings)


def _along(problem: Problem, axis: str) -> Iterator[Statement]:
    densities = problem._terms.densities
    outflows = [end for ends in problem._terms.outflows.values() for end in ends]
    motions = {own.name: motion for own in densities if (motion := _motion(problem, own, axis))}
    for system in systems_along(problem, axis, motions):
        yield system
        members = (member for member in system.settings["members"] if member.settings["is_stepped"])
        motions |= {densities[member.density].name: member for member in members}
    for own in densities:
        motion, diffusion = motions.get(own.name), own.diffusion.get(axis)
        settings = {"sides": motion.settings["sides"] if motion else _sides(problem, own, axis)}
        ends = _end_functions(own, axis)
        if motion:
            yield motion
        if diffusion:
            yield Statement("diffusion", own.index, axis, {"diffusion": diffusion} | ends, settings)
        yield from (s for s in outflows if (s.density, s.axis) == (own.index, axis))
        # With diffusion, an Inflow against the flow is an ordinary wall.
        is_watched = motion and motion.kind != "member" and axis in own.velocity and not diffusion
        watched = {"velocity": own.velocity[axis]} if is_watched else {}
        yield Statement(
            "ends", own.index, axis, ends | watched, settings | {"diffuses": bool(diffusion)}
        )


def _motion(problem: Problem, own: DensityTerms, axis: str) -> Statement | None:
    """The density's velocity or flux, as a term of its own."""
    role = "flux" if axis in own.flux else "velocity"
    if not (law := getattr(own, role).get(axis)):
        return None
    moved = [d.name for d in problem._terms.densities if axis in d.flux or axis in d.velocity]
    takes_others = len(moved) > 1 and problem._terms.densities_in(law) - {own.name}
    judged = problem._terms.densities_in(law) if role == "flux" or takes_others else ()
    traits = {n: analysis_of(problem, law).near_empty(n, moved) for n in moved if n in judged}
    spreading = {"diffusion": own.diffusion[axis]} if axis in own.diffusion else {}
    return Statement(
        "crowding" if law.takes_u or role == "flux" else "transport",
        density=own.index,
        axis=axis,
        functions={role: law, **_end_functions(own, axis), **spreading},
        settings={
            "sides": _sides(problem, own, axis),
            "outrun": _outrun(problem, law, axis),
            "is_affine": _is_affine(problem, law),
            # Otherwise whole lines only shift, and the error of ignoring shear does not build up.
            "is_stretching": any(name in v.names for name, v in own.velocity.items()),
            "traits": traits,
            "is_carried": role == "velocity" or traits.get(own.name, NearEmpty()).vanishes,
            "least_nudge": traits.get(own.name, NearEmpty()).least_step,
        },
    )


def _sides(problem: Problem, own: DensityTerms, axis: str) -> list[str]:
    if axis not in own.sides and not is_periodic(problem.model, axis):
        return ["unstated"] * 2
    return [side_name(side).lower() for side in sides(problem.model, axis, own.name)]


def _end_functions(own: DensityTerms, axis: str) -> dict[str, UserFunction]:
    return {ENDS[end]: f for (name, end), f in own.boundary.items() if name == axis}


def _is_affine(problem: Problem, velocity: UserFunction) -> bool:
    """Whether it changes with time, and only in proportion to t and the curves."""
    changing = {"t", *problem.model.integrals, *problem.model.odes}.intersection(velocity.names)
    return bool(changing) and analysis_of(problem, velocity).is_affine(changing)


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
