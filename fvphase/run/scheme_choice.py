"""Which schemes can solve a model, and which suits it best."""

import math

import numpy as np

from fvphase.analysis.cuts import cuts_along
from fvphase.analysis.root_ends import root_ends
from fvphase.errors import ModelError
from fvphase.problem.boundaries import Prescribed
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import moving_axes, sides
from fvphase.problem.problem import Problem
from fvphase.problem.terms import whose

SPLITTING_PAYS = 1e-4  # from this accuracy down, its error of second order outweighs its speed
PROBES = 64
DENSITIES = np.array([0, 1e-30, 1e-6, 1, 3, 1e6, 1e30])
GOLDEN = (math.sqrt(5) - 1) / 2


def suited_scheme(problem: Problem, accuracy: float | None = None) -> str:
    """What scheme="auto" stands for."""
    model, terms = problem.model, problem._terms
    has_fronts = may_form_shocks(problem) or any(
        map(terms.densities_in, terms.of_kind("diffusion"))
    )
    if has_fronts or model.windows or not moving_axes(model):
        return "muscl"  # no scheme has a higher order there, and this one's steps are cheapest
    if model.diffusion:
        return "weno5"
    sources = [own.source for own in terms.densities if own.source]
    if len(moving_axes(model)) > 1 and model.source is None and (accuracy or 1) > SPLITTING_PAYS:
        return "quartic"
    if _against_remap(problem) or _has_root_end(problem):
        return "weno5"
    if not all(_is_proportional(problem, f) for f in sources):
        return "weno5"
    return "muscl" if any(_has_zones(problem, f) for f in sources) else "remap"


def _has_zones(problem: Problem, source: UserFunction) -> bool:
    """Whether it changes sharply inside the axis. The remap's long steps may miss that."""
    (name,) = moving_axes(problem.model)
    cuts, edges = cuts_along(problem, source, name), problem.grid[name].edges
    inside = (edges[1] < cuts.points) & (cuts.points < edges[-2])
    return bool(cuts.jumps.size or cuts.switches or cuts.doubts.size or inside.any())


def _has_root_end(problem: Problem) -> bool:
    point = dict.fromkeys(problem._names.kinds, GOLDEN) | dict(problem.model.parameters)
    point |= {name: axis.centers.item(axis.cells // 2) for name, axis in problem.grid.items()}
    velocities = (item for own in problem._terms.densities for item in own.velocity.items())
    return any(root_ends(f, name, problem.grid[name], point) for name, f in velocities)


def may_form_shocks(problem: Problem) -> bool:
    terms = problem._terms
    return bool(problem.model.flux) or any(map(terms.densities_in, terms.of_kind("velocity")))


def check_remap_applies(problem: Problem) -> None:
    if reasons := _against_remap(problem):
        raise ModelError(
            f"The scheme 'remap' cannot solve this model: {'; '.join(reasons)}. "
            "Use scheme='muscl' or scheme='weno5'."
        )


def _against_remap(problem: Problem) -> list[str]:
    model, terms = problem.model, problem._terms
    reasons = []
    if len(moving := moving_axes(model)) > 1:
        reasons.append(f"it moves along {len(moving)} axes ({', '.join(moving)}), not one")
    if model.diffusion:
        reasons.append("it has diffusion")
    reasons += [f"it has the Outflow {name!r}" for name in terms.outflows]
    for term in (*terms.acting_on_density(), *terms.integrals.values()):
        reasons += [f"{term.label} uses the window {n!r}" for n in term.names if n in model.windows]
    reasons += ["it has a flux in place of a velocity"] if model.flux else []
    for velocity in terms.of_kind("velocity"):
        reasons += [
            f"{velocity.label} depends on {n}" for n in sorted(terms.densities_in(velocity))
        ]
    for own in terms.densities:
        its_source = f"its source{whose(own.name)}"
        if own.source and own.source.function != 0 and terms.densities_in(own.source) != {own.name}:
            reasons.append(f"{its_source} is not proportional to {own.name}, as deaths are")
        reasons += [f"{its_source} {own.beyond_plain_source}"] if own.added else []
        for axis in moving:
            for side in sides(model, axis, own.name):
                if isinstance(side, Prescribed) or side == "extrapolate":
                    reasons.append(f"the boundary {side!r} of {axis!r} can let something in")
    return list(dict.fromkeys(reasons))


def _is_proportional(problem: Problem, source: UserFunction) -> bool:
    """Judged at scattered points, for densities and curves of all sizes."""
    parameters = problem.model.parameters
    if not source.takes_u:
        return True
    points = {}
    for k, name in enumerate(source.names):
        shares = (np.arange(PROBES)[:, None] * (2 * k + 1) + GOLDEN) / PROBES % 1
        if name in problem.grid or name == "t":
            marks = problem.times if name == "t" else problem.grid[name].edges
            points[name] = np.interp(shares, np.linspace(0, 1, marks.size), marks)
        elif name in parameters:  # a sweep or a fit may switch on a term that is now 0
            points[name] = np.asarray(parameters[name] or GOLDEN)
        else:
            points[name] = 10 ** (12 * shares - 6)
    try:
        values = source.over(points | source.own(DENSITIES))
    except Exception:  # at values that no run need reach
        return False
    with np.errstate(all="ignore"):
        expected = values[..., DENSITIES == 1] * DENSITIES
        return bool(np.allclose(values, expected, rtol=1e-12, atol=1e-300))
