"""Finds the hyperbolic systems along an axis: densities whose fluxes take each other.

The densities of a system fall into *blocks*. Those of a block all depend on each other, directly or
not, so the fluxes' Jacobian is block triangular.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from fvphase.analysis import NearEmpty
from fvphase.planning.planner import Planner
from fvphase.planning.subgrid import Meaning, Role
from fvphase.planning.term import Term
from fvphase.terms.advection.motion import Motion
from fvphase.terms.systems.components import ComponentPlan, ComponentTerm
from fvphase.terms.systems.system import SystemTerm
from fvphase.terms.systems.walls import reflected_at


def plan_systems(motions: Mapping[str, Motion], planner: Planner) -> tuple[list[Term], set[str]]:
    """Returns their terms, and the densities that these step.

    `motions` has each density that moves along the axis. Any other is only a coefficient there.
    """
    takes = {name: set(m.statement.taken_densities) & set(motions) for name, m in motions.items()}
    reaches = {name: _closure(name, takes.__getitem__) for name in motions}
    unplaced = [name for name in motions if len(reaches[name]) > 1]
    terms: list[Term] = []
    stepped: set[str] = set()
    while unplaced:
        linked = _closure(unplaced[0], lambda a: {b for b in motions if reaches[a] & reaches[b]})
        blocks = dict.fromkeys(
            tuple(b for b in motions if b in reaches[a] and a in reaches[b])
            for a in motions
            if a in linked
        )
        components = _components(list(blocks), motions, takes, planner)
        terms.append(SystemTerm(components, list(blocks), planner))
        for component in components:
            if component.is_stepped:
                terms.append(ComponentTerm(component.motion, planner))
                stepped.add(component.motion.statement.density_name)
        unplaced = [name for name in unplaced if name not in linked]
    return terms, stepped


def _closure(start: str, neighbours: Callable[[str], set[str]]) -> set[str]:
    """All that can be reached from `start`, itself included."""
    found = {start}
    waiting = [start]
    while waiting:
        waiting += neighbours(waiting.pop()) - found
        found.update(waiting)
    return found


def _components(
    blocks: list[tuple[str, ...]],
    motions: Mapping[str, Motion],
    takes: dict[str, set[str]],
    planner: Planner,
) -> list[ComponentPlan]:
    names = [name for block in blocks for name in block]
    # What the flux of the first density does as the second falls to zero.
    near_empty = defaultdict[tuple[str, str], NearEmpty](NearEmpty)
    for a in names:
        near_empty.update({(a, b): found for b, found in motions[a].near_empty.items()})
    singular = {b for (_, b), found in near_empty.items() if found.is_unbounded}
    divisors = singular | {b for (_, b), found in near_empty.items() if found.regularization}
    carried = {name for name in names if motions[name].vanishes_when_empty}
    coupled = [name for block in blocks if len(block) > 1 for name in block]
    # Densities that can have either sign, such as a momentum, whose flux holds a pressure.
    signed = tuple(name for name in coupled if name not in carried | divisors)
    # A flux that takes no other density keeps a term of its own.
    stepped = tuple(name for name in names if takes[name] - {name})
    mirrors = _mirror_signs(names, motions, coupled, stepped, signed, planner)

    components = []
    for name in names:
        motion = motions[name]
        kinds = motion.ends.kinds
        if name in stepped:
            pairs = zip(kinds, mirrors[name], strict=True)
            kinds = tuple(_end_in_system(kind, mirror, bool(signed)) for kind, mirror in pairs)
            planner.reinterpret_ends(motion.density, motion.axis, kinds)
            planner.roles[motion.law] = Role(Meaning.NONLINEAR_FLUX, motion.axis)
        needed = [b for b in singular if b == name or near_empty[name, b].is_unbounded]
        least_step = max(near_empty[a, name].least_step for a in names)
        components.append(
            ComponentPlan(
                motion=motion,
                ends=motion.ends._replace(kinds=kinds),
                takes=np.array([b == name or b in takes[name] for b in names], np.int64),
                divisors=np.array(sorted(map(names.index, needed)), np.int64),
                least_step=0.0 if name in divisors else least_step,
                regularization=max(near_empty[a, name].regularization for a in names),
                is_stepped=name in stepped,
                vanishes_at_zero=name in carried or (name in divisors and not signed),
                is_divisor=name in divisors,
                mirrors=mirrors[name],
            )
        )
    return components


def _mirror_signs(
    names: list[str],
    motions: Mapping[str, Motion],
    coupled: list[str],
    stepped: tuple[str, ...],
    signed: tuple[str, ...],
    planner: Planner,
) -> dict[str, np.ndarray]:
    """By density and end: the sign of its image behind a wall, or 0 if there is no wall."""
    mirrors = {name: np.zeros(2) for name in names}
    for end in range(2):
        if signed and any(motions[name].ends.kinds[end] == "closed" for name in coupled):
            reflected = planner.ask(reflected_at, motions[names[0]].axis, end, stepped, signed)
            for name in stepped:
                mirrors[name][end] = -1 if name in reflected else 1
    return mirrors


def _end_in_system(kind: str, mirror: float, has_pressure: bool) -> str:
    if mirror:
        return "closed" if mirror > 0 else "open"  # which diffusion reads as 0 at the wall
    # A vacuum outside an open end would drain still water, so such an end only lets waves out.
    return "extrapolate" if has_pressure and kind in ("open", "unstated") else kind
