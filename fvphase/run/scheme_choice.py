"""Which schemes can solve a model, and which suits it best."""

from fvphase.analysis import analysis_of
from fvphase.errors import ModelError
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem

# From this accuracy down, the second-order error of splitting by axis outweighs its speed.
SPLITTING_PAYS = 1e-4


def suited_scheme(problem: Problem, accuracy: float | None = None) -> str:
    """What scheme="auto" stands for."""
    terms, moving = problem._terms, moving_axes(problem.model)
    has_fronts = any(traits.forms_shocks or traits.forms_fronts for traits in terms.traits)
    if has_fronts or terms.fields or not moving:
        return "muscl"  # no scheme has a higher order there, and this one's steps are cheapest
    if len(moving) > 1 and terms.only_carry() and (accuracy or 1) > SPLITTING_PAYS:
        return "quartic"
    if _against_remap(problem) or _has_root_end(problem):
        return "weno5"
    sources = [source for own in terms.densities for source in own.sources]
    if not all(analysis_of(problem, f).is_proportional() for f in sources if f.takes_u):
        return "weno5"
    return "muscl" if any(_has_zones(problem, f) for f in sources) else "remap"


def _has_zones(problem: Problem, source: UserFunction) -> bool:
    """Whether it changes sharply inside the axis. The remap's long steps may miss that."""
    (name,) = moving_axes(problem.model)
    breakpoints, edges = analysis_of(problem, source).breakpoints(name), problem.grid[name].edges
    inside = (edges[1] < breakpoints.points) & (breakpoints.points < edges[-2])
    return bool(
        breakpoints.jumps.size
        or breakpoints.switches
        or breakpoints.unresolved.size
        or inside.any()
    )


def _has_root_end(problem: Problem) -> bool:
    velocities = (item for own in problem._terms.densities for item in own.velocity.items())
    return any(analysis_of(problem, f).root_ends(name) for name, f in velocities)


def check_remap_applies(problem: Problem) -> None:
    if reasons := _against_remap(problem):
        raise ModelError(
            f"The scheme 'remap' cannot solve this model: {'; '.join(reasons)}. "
            "Use scheme='muscl' or scheme='weno5'."
        )


def _against_remap(problem: Problem) -> list[str]:
    reasons = problem._terms.against_remap()
    if len(moving := moving_axes(problem.model)) > 1:
        reasons.insert(0, f"it moves along {len(moving)} axes ({', '.join(moving)}), not one")
    return reasons
