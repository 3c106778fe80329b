"""The hyperbolic systems along an axis: densities whose fluxes or velocities take each other."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from fvphase.analysis import NearEmpty
from fvphase.engine.terms.faces import stated_flux
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.statements import Statement
from fvphase.problem.terms import DensityTerms
from fvphase.run.planning.walls import reflected_at

OPEN_SIDES = ("open", "unstated")


def systems_along(problem: Problem, axis: str, alone: Mapping[str, Statement]) -> list[Statement]:
    """`alone` has the statement that each density that moves would have outside a system.

    A density that does not move along the axis is only a coefficient there.
    """
    takes = {
        name: problem._terms.densities_in(stated_flux(s)) & set(alone) for name, s in alone.items()
    }
    reaches = {name: _closure(name, takes.__getitem__) for name in alone}
    systems, left = [], [name for name in alone if len(reaches[name]) > 1]
    while left:
        linked = _closure(left[0], lambda a: {b for b in alone if reaches[a] & reaches[b]})
        blocks = {
            tuple(b for b in alone if b in reaches[a] and a in reaches[b]): None
            for a in alone
            if a in linked
        }
        systems.append(_system(problem, axis, list(blocks), alone, takes))
        left = [name for name in left if name not in linked]
    return systems


def _closure(start: str, neighbours: Callable[[str], set[str]]) -> set[str]:
    found, waiting = {start}, [start]
    while waiting:
        waiting += neighbours(waiting.pop()) - found
        found.update(waiting)
    return found


def _system(
    problem: Problem,
    axis: str,
    blocks: list[tuple[str, ...]],
    alone: Mapping[str, Statement],
    takes: dict[str, set[str]],
) -> Statement:
    names = [name for block in blocks for name in block]
    terms = {name: problem._terms.densities[alone[name].density] for name in names}
    # By the flux's density, and then the one that it takes.
    traits = defaultdict[tuple[str, str], NearEmpty](NearEmpty)
    for a in names:
        traits.update({(a, b): found for b, found in alone[a].settings["traits"].items()})
    divisors = {b for (_, b), found in traits.items() if found.is_unbounded or found.regularization}
    singular = {b for (_, b), found in traits.items() if found.is_unbounded}
    carried = {a for a in names if alone[a].settings["is_carried"]}
    # Such as a momentum, whose flux holds a pressure. Without one, all are counts that move.
    signed = [a for block in blocks for a in block if block[1:] and a not in carried | divisors]
    stepped = [name for name in names if takes[name] - {name}]
    coupled = [name for block in blocks for name in block if block[1:]]
    mirrors = {name: np.zeros(2) for name in names}
    for end in range(2):
        if signed and any(alone[name].settings["sides"][end] == "closed" for name in coupled):
            odd = reflected_at(problem, axis, end, [terms[name] for name in stepped], signed)
            for name in stepped:
                mirrors[name][end] = -1 if name in odd else 1
    members = []
    for name in names:
        own = alone[name]
        needed = [b for b in singular if b == name or traits[name, b].is_unbounded]
        sides = own.settings["sides"]
        settings = {
            "sides": [*_sides(sides, mirrors[name], bool(signed))] if name in stepped else sides,
            "takes": np.array([b == name or b in takes[name] for b in names], np.int64),
            "divisors": np.array(sorted(map(names.index, needed)), np.int64),
            "least_nudge": max(traits[a, name].least_step for a in names) * (name not in divisors),
            "guard": max(traits[a, name].regularization for a in names),
            "is_stepped": name in stepped,
            "is_carried": name in carried or (name in divisors and not signed),
            "is_divisor": name in divisors,
            "mirrors": mirrors[name],
        }
        members.append(replace(own, kind="member", settings=own.settings | settings))
    stated = [alone[name].settings["sides"] for name in names]
    return Statement(
        "system",
        axis=axis,
        settings={
            "members": members,
            "has_one_axis": len(moving_axes(problem.model)) == 1,
            "blocks": list(map(len, blocks)),
            "shuns_ends": [all(s[end] in ("closed", "inflow") for s in stated) for end in range(2)],
            # Diffusion of every density makes the problem well posed, whatever the speeds.
            "needs_real_speeds": not all(_diffuses(terms[name], axis) for name in coupled),
        },
    )


def _sides(stated: list[str], mirrors: np.ndarray, has_pressure: bool) -> Iterator[str]:
    """A vacuum outside an open end would drain still water, so there it only lets waves out."""
    for side, mirror in zip(stated, mirrors, strict=True):
        if mirror:
            yield "closed" if mirror > 0 else "open"  # which diffusion reads as 0 at the wall
        else:
            yield "extrapolate" if has_pressure and side in OPEN_SIDES else side


def _diffuses(own: DensityTerms, axis: str) -> bool:
    return axis in own.diffusion and own.diffusion[axis].function != 0


def why_not_hyperbolic(
    statements: list[Statement], function: UserFunction, values: Mapping[str, float]
) -> str | None:
    """For a fault at which this function is finite. None unless it belongs to a system."""
    for system in (statement for statement in statements if statement.kind == "system"):
        laws = [stated_flux(member) for member in system.settings["members"]]
        if function in laws and all(abs(values[name]) < 1e100 for name in function.names):
            densities = [law.density for law in laws]
            names = dict.fromkeys(["t", str(system.axis), *densities])
            where = ", ".join(f"{name}={values[name]:.6g}" for name in names)
            return (
                f"The system of {', '.join(densities)} along {system.axis!r} is not hyperbolic at "
                f"{where}: its wave speeds are complex there, so ripples grow the faster the finer "
                "they are, and no grid gives an answer. Check the signs in the fluxes and the "
                "range of the densities, or give each of them some diffusion. If only a "
                "steep front has overshot, as to a negative pressure, try scheme='upwind'."
            )
    return None
