"""Finds a closed end at which D vanishes and the flow points outward.

With D = D′x and the outward speed v there, u goes as x^(−v/D′). From v/D′ = 1 on, individuals that
reach such an end stay on it, but the last cell lets them diffuse out again. Below 1 they return.
Unless v/D′ is small or large, refining the grid evenly mends either only very slowly.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fvphase.problem.boundaries import side_name
from fvphase.problem.model import sides
from fvphase.problem.problem import Problem
from fvphase.problem.terms import ENDS, DensityTerms
from fvphase.run.planning.layout import Layout

LEAST_POWER, ABSORBING_POWER, MOST_POWER = 0.1, 0.99, 3.0
STAYS = (
    "It should stay there, but the cells let it diffuse out again, and finer ones help very "
    "little. Make that end 'open', and read what has reached it from `outflow`."
)
RETURNS = (
    "u is infinite there, so even cells converge slowly. Use cells that shrink towards that end, "
    "as Axis.from_edges(np.linspace(0, 1, 101) ** 3) does."
)
NOTICEABLE = 1e-3  # of the count, in the end cells


def sticky_end(
    problem: Problem,
    own: DensityTerms,
    layout: Layout,
    densities: Mapping[str, np.ndarray],
    values: Mapping[str, float],
) -> str | None:
    """The warning, if count has gathered at such an end. `values` has t, parameters and curves."""
    u = densities[own.name]
    for name, diffusion in own.diffusion.items():
        velocity, axis = own.velocity.get(name), problem.grid[name]
        if velocity is None or name not in diffusion.names:
            continue
        for end, side in enumerate(sides(problem.model, name, own.name)):
            if side_name(side) not in ("closed", "Inflow"):
                continue
            indices = layout.indices()
            point: dict[str, Any] = dict.fromkeys(problem.model.windows, 1.0) | dict(values)
            point |= {other: problem.grid[other].centers[index] for other, index in indices.items()}
            for density, state in densities.items():
                point[density] = np.take(state, [-end], axis=1 + layout.inner.index(name))
            cells = point[own.name]
            edge, width = axis.edges[-end], axis.widths[-end]
            try:
                at_end, inside = (
                    diffusion.over(point | {"u": cells, name: x})
                    for x in (edge, edge + (1 - 2 * end) * width)
                )
                outward = (2 * end - 1) * velocity.over(point | {"u": cells, name: edge}) * width
            except (ArithmeticError, ValueError):  # the engine never asks at a closed end
                continue
            is_sticky = (
                (at_end <= 1e-3 * inside)
                & (outward > LEAST_POWER * inside)
                & (outward < MOST_POWER * inside)
            )
            counts = np.abs(u) * axis.widths[indices[name]]
            if (np.abs(cells) * is_sticky).sum() * width > NOTICEABLE * counts.sum():
                is_absorbed = (is_sticky & (outward > ABSORBING_POWER * inside)).any()
                return (
                    f"By t={values['t']:g}, count has gathered at the {ENDS[end]} end of {name!r}, "
                    f"which is closed, and where {diffusion.label} is 0. "
                ) + (STAYS if is_absorbed else RETURNS)
    return None
