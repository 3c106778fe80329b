"""Which schemes can solve a model, and which suits it best."""

import math

import numpy as np

from fvphase.errors import ModelError
from fvphase.problem.boundaries import Prescribed
from fvphase.problem.model import moving_axes, sides
from fvphase.problem.problem import Problem

PROBES = 64
DENSITIES = np.array([0, 1e-30, 1e-6, 1, 3, 1e6, 1e30])
GOLDEN = (math.sqrt(5) - 1) / 2


def suited_scheme(problem: Problem) -> str:
    """What scheme="auto" stands for."""
    model = problem.model
    if may_form_shocks(problem) or model.diffusion or model.windows or not moving_axes(model):
        return "muscl"  # no scheme has a higher order there, and this one's steps are cheapest
    if _against_remap(problem) or not _source_is_proportional(problem):
        return "weno5"
    return "remap"


def may_form_shocks(problem: Problem) -> bool:
    return any("u" in velocity.names for velocity in problem._terms.velocity.values())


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
    for term in terms.acting_on_density():
        reasons += [f"{term.label} uses the window {n!r}" for n in term.names if n in model.windows]
    reasons += [f"{v.label} depends on u" for v in terms.velocity.values() if "u" in v.names]
    if terms.source and "u" not in terms.source.names and terms.source.function != 0:
        reasons.append("its source is not proportional to u, as deaths are")
    reasons += ["its source is more than one plain function"] if terms.added else []
    for axis in moving:
        for side in dict.fromkeys(sides(model, axis)):
            if isinstance(side, Prescribed) or side == "extrapolate":
                reasons.append(f"the boundary {side!r} of {axis!r} can let something in")
    return reasons


def _source_is_proportional(problem: Problem) -> bool:
    """Judged at scattered points, for densities and curves of all sizes."""
    source, parameters = problem._terms.source, problem.model.parameters
    if source is None or "u" not in source.names:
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
        values = source.over(points | {"u": DENSITIES})
    except Exception:  # at values that no run need reach
        return False
    with np.errstate(all="ignore"):
        expected = values[..., DENSITIES == 1] * DENSITIES
        return bool(np.allclose(values, expected, rtol=1e-12, atol=1e-300))
