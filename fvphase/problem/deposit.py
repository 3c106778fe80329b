"""An amount that is put at one place."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks
from fvphase.problem import names as roles
from fvphase.problem.boundaries import is_periodic
from fvphase.problem.functions import Function, UserFunction, describe, function_or_number, sentence
from fvphase.problem.grid import Grid
from fvphase.problem.names import Names
from fvphase.problem.spreading import amount_at, unit_densities
from fvphase.problem.statements import ListedStatement, SourceTerm, Traits

ROUNDING = 1e-9  # of a cell: a place that is so near to a centre or an end is on it


class Point(SourceTerm):
    """An amount at one place: in `source`, as `initial`, or as a change of an `Event`.

    The two cells whose centres lie around the place share the amount. That keeps its mean position,
    and adds a variance of at most Δx²/4. Between an end of the axis and the nearest centre, the end
    cell takes it all, with a warning where that moves it by over 1%.

    Args:
        amount: As a source it is per unit time, and it is per unit of any axis that `where` leaves
            out. It may be a function of axes and parameters and, except in `initial`, of `t` and
            curves.
        **where: By axis, a number, the name of a parameter, or a function of parameters.

    Examples:
        >>> fv.Point(100, size=2.5)
        Point(100.0, size=2.5)
        >>> reset = fv.Point(lambda rate: rate, v="v_reset")
    """

    amount: Function
    where: Mapping[str, Function | str]

    # `kind`, `settings` and `functions` are kept for programs written against release 0.1.
    kind = "point"

    @property
    def settings(self) -> dict[str, Any]:
        return {}

    @property
    def functions(self) -> dict[str, Function]:
        return {"amount": self.amount}

    def __init__(self, amount: Function, /, **where: Function | str) -> None:
        if not where:
            raise ModelError("The Point has no place. Name an axis, as in Point(1.0, x=0.5).")
        places = {
            axis: place
            if isinstance(place, str)
            else function_or_number(place, f"The Point's place along {axis!r}")
            for axis, place in where.items()
        }
        amount = function_or_number(amount, "The Point's amount")
        self._set(amount=amount, where=MappingProxyType(places))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "functions" in state:  # as an earlier release pickled it
            state = {"amount": state["functions"]["amount"], "where": state["where"]}
        super().__setstate__(state)

    def bind(
        self, names: Names, label: str, role: tuple[str, ...] = roles.BOUNDARY
    ) -> "PointStatement":
        amount = names.bind(self.amount, f"the amount of {label}", role)
        places = {}
        for axis, place in self.where.items():
            if names.complete and names.kinds.get(axis) != roles.AXIS:
                raise ModelError(
                    f"{sentence(label)} names the axis {axis!r}, which the grid lacks. "
                    f"{suggest(axis, _of_kind(names, roles.AXIS))}"
                )
            places[axis] = _bind_place(place, names, f"the {axis} of {label}")
        return PointStatement(amount=amount, places=places)

    def __repr__(self) -> str:
        places = (f"{axis}={describe(place)}" for axis, place in self.where.items())
        return f"Point({describe(self.amount)}, {', '.join(places)})"


@dataclass(frozen=True, eq=False, kw_only=True)
class PointStatement(ListedStatement):
    amount: UserFunction
    places: dict[str, UserFunction]  # by axis; each takes only parameters

    @property
    def traits(self) -> Traits:
        refusal = self.refusal("Point")
        return Traits(highest_order=4, against_remap=refusal, against_ensemble=refusal)

    @cached_property
    def functions(self) -> dict[str, UserFunction]:
        places = {f"place along {axis}": place for axis, place in self.places.items()}
        return {"amount": self.amount, **places}

    @property
    def description(self) -> str:
        return "point"

    def coordinates(self, parameters: Mapping[str, float]) -> dict[str, float]:
        return {axis: place.at(parameters) for axis, place in self.places.items()}

    def spread(self, model: Any, grid: Grid) -> tuple[UserFunction, dict[str, np.ndarray]]:
        """The factors of its density: a function of the other axes, and an array by its own."""
        coordinates = self.coordinates(model.parameters)
        periodic = [axis for axis in coordinates if is_periodic(model, axis)]
        return amount_at(self.amount, coordinates), unit_densities(coordinates, grid, periodic)

    def check(self, model: Any, grid: Grid) -> None:
        for name, place in self.coordinates(model.parameters).items():
            edges = grid[name].edges
            slack = ROUNDING * grid[name].widths
            is_inside = edges[0] - slack[0] <= place <= edges[-1] + slack[-1]
            if not (is_inside or (is_periodic(model, name) and math.isfinite(place))):
                raise ModelError(
                    f"{sentence(self.places[name].label)} is {place:g}, but that axis runs from "
                    f"{edges[0]:g} to {edges[-1]:g}. Move the Point, or widen the axis."
                )


def _bind_place(place: Function | str, names: Names, label: str) -> UserFunction:
    if not isinstance(place, str):
        return names.bind(place, label, roles.INITIAL_VALUE)
    if names.kinds.get(place) != roles.PARAMETER:
        raise ModelError(
            f"{sentence(label)} is {checks.brief(place)}, which is not a parameter. "
            f"{suggest(place, _of_kind(names, roles.PARAMETER))}"
        )
    return UserFunction(label, lambda **values: values[place], (place,))


def _of_kind(names: Names, kind: str) -> list[str]:
    return [name for name in names.kinds if names.kinds[name] == kind]
