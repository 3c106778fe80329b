"""Finds a closed end at which D vanishes and the flow points outward.

With D = D′x and the outward speed v there, u goes as x^(−v/D′). From v/D′ = 1 on, individuals that
reach such an end stay on it, but the last cell lets them diffuse out again. Below 1 they return.
Unless v/D′ is small or large, refining the grid evenly mends either only very slowly.
"""

from typing import Any

import numpy as np

from fvphase.planning.term import Output
from fvphase.problem.boundaries import side_name, sides
from fvphase.problem.diffusion import DiffusionStatement
from fvphase.problem.functions import UserFunction
from fvphase.problem.statements import ENDS

LEAST_POWER, ABSORBING_POWER, MOST_POWER = 0.1, 0.99, 3.0
STAYS = (
    "It should stay there, but the cells let it diffuse out again, and finer ones help very "
    "little. Make that end 'open', and read what has reached it from `outflow`."
)
RETURNS = (
    "u is infinite there, so even cells converge slowly. Use cells that shrink towards that end, "
    "as Axis.from_edges(np.linspace(0, 1, 101) ** 3) does."
)
VANISHING = 1e-3  # D at the end, over D one cell inside
NOTICEABLE = 1e-3  # of the count, in the end cells


def sticky_end(statement: DiffusionStatement, output: Output) -> str | None:
    """The warning, if count has gathered at such an end."""
    name, diffusivity, problem = statement.axis, statement.diffusivity, output.problem
    velocity = problem._terms.densities[statement.density].velocity.get(name)
    if velocity is None or name not in diffusivity.names:
        return None
    for end, side in enumerate(sides(problem.model, name, statement.density_name)):
        if side_name(side) not in ("closed", "Inflow"):
            continue
        if remedy := _remedy(statement, velocity, end, output):
            return (
                f"By t={output.t:g}, count has gathered at the {ENDS[end]} end of {name!r}, "
                f"which is closed, and where {diffusivity.label} is 0. {remedy}"
            )
    return None


def _remedy(
    statement: DiffusionStatement, velocity: UserFunction, end: int, output: Output
) -> str | None:
    name, grid, layout = statement.axis, output.problem.grid, output.layout
    indices = layout.indices()
    point: dict[str, Any] = dict.fromkeys(output.problem.model.windows, 1.0)
    point |= {"t": output.t, **output.problem.model.parameters, **output.curves}
    point |= {other: grid[other].centers[index] for other, index in indices.items()}
    for density, u in output.densities.items():
        point[density] = np.take(u, [-end], axis=1 + layout.inner.index(name))
    end_cells = point["u"] = point[statement.density_name]

    edge, width, outward = grid[name].edges[-end], grid[name].widths[-end], 2 * end - 1
    try:
        at_end = statement.diffusivity.over(point | {name: edge})
        inside = statement.diffusivity.over(point | {name: edge - outward * width})
        drift = outward * velocity.over(point | {name: edge}) * width  # v/D′ is drift / inside
    except (ArithmeticError, ValueError):  # the engine never asks at a closed end
        return None
    vanishes = at_end <= VANISHING * inside
    is_sticky = vanishes & (drift > LEAST_POWER * inside) & (drift < MOST_POWER * inside)
    counts = np.abs(output.densities[statement.density_name]) * grid[name].widths[indices[name]]
    if (np.abs(end_cells) * is_sticky).sum() * width <= NOTICEABLE * counts.sum():
        return None
    return STAYS if (is_sticky & (drift > ABSORBING_POWER * inside)).any() else RETURNS
