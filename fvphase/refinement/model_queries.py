"""What the refinement studies ask about a model's terms. No other file of theirs reads them."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.regridding import centers


def curve_names(problem: Problem) -> list[str]:
    return [*problem.model.integrals, *problem._terms.outflows, *problem.model.odes, "total"]


def order_limit_of_terms(problem: Problem) -> float:
    """The highest order of convergence that the terms allow a scheme of high order."""
    return 2 if len(moving_axes(problem.model)) > 1 else problem._terms.highest_order()


def has_forced_odes(problem: Problem) -> bool:
    """Whether the rate of an ODE variable takes `t`."""
    return any("t" in rate.names for rate in problem._terms.odes.values())


def has_unvectorized_term(problem: Problem) -> bool:
    """Whether the ensemble has to call a function once for each individual, as for an `if`."""
    terms = problem._terms
    used = {name for term in terms for name in term.names}
    used_integrals = [term for name, term in terms.integrals.items() if name in used]
    # Only the shapes of the arguments matter, so any number does for those that are not known.
    values = dict.fromkeys(used, 0.5) | dict(problem.model.parameters) | centers(problem.grid)
    for term in (*terms.acting_on_density(), *used_integrals):
        arrays = {name: np.asarray(values[name], dtype=float) for name in term.names}
        shape = np.broadcast(*arrays.values()).shape
        with suppress(Exception), np.errstate(all="ignore"):  # no run need reach these values
            if shape and term.isolated()._in_one_call(arrays, shape) is None:
                return True
    return False


def ode_rate(problem: Problem, name: str, values: Mapping[str, Any]) -> float:
    return problem._terms.odes[name].at(values)


def integrand(problem: Problem, name: str, values: Mapping[str, Any]) -> np.ndarray | None:
    """That of a named integral, over the grid. None if it takes a window, which is not kept."""
    function = problem._terms.integrals[name]
    if not problem._terms.fields.keys().isdisjoint(function.names):
        return None
    return function.over({**values, "u": values[function.density]})
