"""Whether a model stands for an ODE system of a fixed set of individuals."""

from fvphase.errors import ModelError
from fvphase.problem.model import sides
from fvphase.problem.problem import Problem
from fvphase.problem.terms import ENDS, DensityTerms, whose


def require_ode_form(problem: Problem) -> None:
    """As far as that shows without calling a function."""
    terms = problem._terms
    for event in terms.events:
        raise no_ode_form(f"{event.label} changes them at a stroke")
    for name in terms.outflows:
        raise no_ode_form(f"they leave one by one, and not at the rate Outflow({name!r})")
    for diffusion in terms.of_kind("diffusion"):
        if diffusion.function != 0:
            raise no_ode_form(f"{diffusion.label} makes their paths random")
    for flux in terms.of_kind("flux"):
        raise no_ode_form(f"{flux.label} gives them no velocity of their own")
    for velocity in terms.of_kind("velocity"):
        for density in sorted(terms.densities_in(velocity)):
            raise no_ode_form(f"{velocity.label} depends on the density {density}")
    for term in (*terms.acting_on_density(), *terms.integrals.values()):
        for name in terms.windows:
            if name in term.names:
                raise no_ode_form(f"{term.label} depends on u through the window {name!r}")
    for own in terms.densities:
        _require_no_newcomers(problem, own)


def _require_no_newcomers(problem: Problem, own: DensityTerms) -> None:
    if own.added:
        raise no_ode_form(f"its source{whose(own.name)} {own.beyond_plain_source}")
    if own.source and (others := problem._terms.densities_in(own.source) - {own.name}):
        raise no_ode_form(f"{own.source.label} takes another density, {min(others)}")
    for name in own.velocity:
        for end, side in zip(ENDS, sides(problem.model, name, own.name), strict=True):
            if side not in ("open", "closed", "periodic"):
                raise no_ode_form(f"{side!r} at the {end} end of {name!r} can bring in new ones")


def no_ode_form(reason: str) -> ModelError:
    return ModelError(
        f"This model is not an ODE system for a fixed ensemble of individuals: {reason}. "
        "Use solve, and check it with verify, which compares such a model with finer grids."
    )
