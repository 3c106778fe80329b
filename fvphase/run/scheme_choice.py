"""Which schemes can solve a model, and which suits it best."""

from fvphase.analysis import analysis_of
from fvphase.errors import ModelError
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem

# "quartic" is fast because it advances one axis at a time, but that splitting is of second order.
# So it is chosen only if the requested accuracy is looser than this.
TIGHTEST_SPLIT_ACCURACY = 1e-4


def suited_scheme(problem: Problem, accuracy: float | None = None) -> str:
    """What scheme="auto" stands for."""
    terms = problem._terms
    moving = moving_axes(problem.model)
    has_fronts = any(traits.forms_shocks or traits.forms_fronts for traits in terms.traits)
    if has_fronts or terms.fields or not moving:
        return "muscl"  # no scheme has a higher order there, and this one's steps are cheapest
    allows_splitting = accuracy is None or accuracy > TIGHTEST_SPLIT_ACCURACY
    if len(moving) > 1 and terms.has_only_velocities() and allows_splitting:
        return "quartic"
    if _against_remap(problem) or _has_root_end(problem):
        return "weno5"
    sources = [source for own in terms.densities for source in own.sources]
    if not all(analysis_of(problem, f).is_proportional() for f in sources if f.takes_u):
        return "weno5"
    return "muscl" if any(_has_sharp_change(problem, f) for f in sources) else "remap"


def _has_sharp_change(problem: Problem, source: UserFunction) -> bool:
    """Whether it changes sharply inside the axis. The remap's long steps may miss that."""
    (name,) = moving_axes(problem.model)
    found = analysis_of(problem, source).breakpoints(name)
    edges = problem.grid[name].edges
    is_inside = (edges[1] < found.points) & (found.points < edges[-2])
    return bool(found.jumps.size or found.switches or found.unresolved.size or is_inside.any())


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
