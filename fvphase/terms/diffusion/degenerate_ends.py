"""Warns of a closed end at which D vanishes and the flow points outward.

At a distance x from such an end, let D = D′x, and let v be the outward speed. Then u goes as
x^(−v/D′). If that exponent v/D′ is 1 or more, individuals that reach the end stay on it, but the
last cell lets them diffuse out again. Below 1 they return, and u is infinite at the end. Unless the
exponent is small or large, either error falls only very slowly as equal cells are refined.
"""

from functools import cached_property
from typing import Any

import numpy as np

from fvphase.engine.operator.terms import NOTICEABLE_SHARE
from fvphase.planning.term import Output
from fvphase.problem.boundaries import side_name, sides
from fvphase.problem.functions import UserFunction
from fvphase.problem.keywords.diffusion import DiffusionStatement
from fvphase.problem.statements import ENDS

LEAST_EXPONENT, MOST_EXPONENT = 0.1, 3.0  # the range in which it warns
ABSORBING_EXPONENT = 0.99  # 1, less room for the error of estimating D′ over one cell
VANISHING = 1e-3  # D counts as 0 at the end below this share of its value one cell inside
STAYS = (
    "It should stay there, but the cells let it diffuse out again, and finer ones help very "
    "little. Make that end 'open', and read what has reached it from `outflow`."
)
RETURNS = (
    "u is infinite there, so even cells converge slowly. Use cells that shrink towards that end, "
    "as Axis.from_edges(np.linspace(0, 1, 101) ** 3) does."
)


class DegenerateEnds:
    def __init__(self, statement: DiffusionStatement, velocity: UserFunction) -> None:
        self._statement = statement
        self._velocity = velocity

    @cached_property
    def _isolated(self) -> tuple[UserFunction, UserFunction]:
        """D and v, without effects, since the run itself never evaluates them at a closed end."""
        return self._statement.diffusivity.isolated(), self._velocity.isolated()

    def warning(self, output: Output) -> str | None:
        """The message, if count has gathered at such an end."""
        statement = self._statement
        name = statement.axis
        for end, side in enumerate(sides(output.problem.model, name, statement.density_name)):
            if side_name(side) not in ("closed", "Inflow"):
                continue
            if remedy := self._remedy(end, output):
                return (
                    f"By t={output.t:g}, count has gathered at the {ENDS[end]} end of {name!r}, "
                    f"which is closed, and where {statement.diffusivity.label} is 0. {remedy}"
                )
        return None

    def _remedy(self, end: int, output: Output) -> str | None:
        name = self._statement.axis
        axis = output.problem.grid[name]
        edge, width = axis.edges[-end], axis.widths[-end]
        outward = 1 if end else -1
        point = self._values_in_end_cells(end, output)
        diffusivity, velocity = self._isolated
        try:
            at_end = diffusivity.over(point | {name: edge})
            inside = diffusivity.over(point | {name: edge - outward * width})
            drift = outward * velocity.over(point | {name: edge}) * width  # v/D′ is drift / inside
        except Exception:  # they need not be defined at a closed end
            return None
        is_in_range = (drift > LEAST_EXPONENT * inside) & (drift < MOST_EXPONENT * inside)
        is_degenerate = (at_end <= VANISHING * inside) & is_in_range

        widths = axis.widths[output.layout.indices()[name]]
        count = (np.abs(output.densities[self._statement.density_name]) * widths).sum()
        gathered = np.where(is_degenerate, np.abs(point["u"]), 0.0).sum() * width
        if gathered <= NOTICEABLE_SHARE * count:
            return None
        is_absorbing = is_degenerate & (drift > ABSORBING_EXPONENT * inside)
        return STAYS if is_absorbing.any() else RETURNS

    def _values_in_end_cells(self, end: int, output: Output) -> dict[str, Any]:
        """For every name that the functions may take. A window is not stored, and counts as 1."""
        problem, layout = output.problem, output.layout
        point: dict[str, Any] = dict.fromkeys(problem.model.windows, 1.0)
        point |= {"t": output.t, **problem.model.parameters, **output.curves}
        point |= {name: problem.grid[name].centers[i] for name, i in layout.indices().items()}
        dimension = 1 + layout.inner.index(self._statement.axis)
        for density, u in output.densities.items():
            point[density] = np.take(u, [-end], axis=dimension)
        point["u"] = point[self._statement.density_name]
        return point
