"""Whether a model stands for an ODE system of a fixed set of individuals."""

from fvphase.errors import ModelError
from fvphase.problem.problem import Problem


def require_ode_form(problem: Problem) -> None:
    """As far as that shows without calling a function."""
    if obstacles := problem._terms.against_ensemble():
        raise no_ode_form(obstacles[0])


def no_ode_form(reason: str) -> ModelError:
    return ModelError(
        f"This model is not an ODE system for a fixed ensemble of individuals: {reason}. "
        "Use solve, and check it with verify, which compares such a model with finer grids."
    )
