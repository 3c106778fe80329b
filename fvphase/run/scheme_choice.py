"""Which schemes can solve a model, and which suits it best."""

from fvphase.analysis import analysis_of
from fvphase.errors import ModelError
from fvphase.problem.boundaries import Prescribed
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import moving_axes, sides
from fvphase.problem.problem import Problem
from fvphase.problem.terms import whose

SPLITTING_PAYS = 1e-4  # from this accuracy down, its error of second order outweighs its speed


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
    if not all(analysis_of(problem, f).is_proportional() for f in sources if f.takes_u):
        return "weno5"
    return "muscl" if any(_has_zones(problem, f) for f in sources) else "remap"


def _has_zones(problem: Problem, source: UserFunction) -> bool:
    """Whether it changes sharply inside the axis. The remap's long steps may miss that."""
    (name,) = moving_axes(problem.model)
    cuts, edges = analysis_of(problem, source).breakpoints(name), problem.grid[name].edges
    inside = (edges[1] < cuts.points) & (cuts.points < edges[-2])
    return bool(cuts.jumps.size or cuts.switches or cuts.unresolved.size or inside.any())


def _has_root_end(problem: Problem) -> bool:
    velocities = (item for own in problem._terms.densities for item in own.velocity.items())
    return any(analysis_of(problem, f).root_ends(name) for name, f in velocities)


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
