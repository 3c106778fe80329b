"""The statements of a model's `boundary`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fvphase.problem.boundaries import Inflow, Outflow, Prescribed, Side
from fvphase.problem.densities import own_terms
from fvphase.problem.functions import UserFunction
from fvphase.problem.names import BOUNDARY, INFLOW, Names
from fvphase.problem.statements import ANY_ORDER, ENDS, Statement, Traits, whose


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundaryStatement(Statement):
    """What happens at both ends of one axis."""

    axis: str
    sides: tuple[Side, Side] | None = None  # None if the model does not state them
    # The functions of a Value or an Inflow.
    lower: UserFunction | None = None
    upper: UserFunction | None = None
    is_crossed: bool = True  # something moves along the axis; otherwise it has no effect

    @property
    def traits(self) -> Traits:
        sides = dict(zip(ENDS, self.sides, strict=True)) if self.sides else {}
        inlets = [
            (end, side)
            for end, side in sides.items()
            if self.is_crossed and (isinstance(side, Prescribed) or side == "extrapolate")
        ]
        against_remap = against_ensemble = None
        if inlets:
            end, side = inlets[0]
            against_remap = f"the boundary {side!r} of {self.axis!r} can let something in"
            against_ensemble = f"{side!r} at the {end} end of {self.axis!r} can bring in new ones"
        return Traits(
            highest_order=2 if inlets else ANY_ORDER,
            acts_at_ends=True,
            may_feed=bool(self.functions),
            only_transports=True,
            against_remap=against_remap,
            against_ensemble=against_ensemble,
        )

    def stored_functions(self) -> dict[str, UserFunction]:
        where = f"'{self.axis}'{whose(self.density_name)}"
        return {f"{end} boundary of {where}": function for end, function in self.functions.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class OutflowStatement(Statement):
    """What leaves by one end is added to the curve of this name."""

    axis: str
    end: int  # 0 for the lower, and 1 for the upper
    name: str

    @property
    def provides(self) -> str:
        return self.name

    @property
    def traits(self) -> Traits:
        return Traits(
            acts_at_ends=True,
            may_feed=False,
            against_remap=f"it has the Outflow {self.name!r}",
            against_ensemble=f"they leave one by one, and not at the rate Outflow({self.name!r})",
        )

    def stored_functions(self) -> dict[str, UserFunction]:
        return {}

    @property
    def stored_place(self) -> str:
        return f"{ENDS[self.end]} {self.axis}{whose(self.density_name)}"


def bind_boundaries(
    model: Any, names: Names, density: str, own_axes: set[str], moving_axes: tuple[str, ...]
) -> Iterator[Statement]:
    """`own_axes` are those along which this density has a flux."""
    stated = own_terms(model.boundary, density)
    for axis in moving_axes:
        if axis not in stated:
            yield BoundaryStatement(axis=axis)
    for axis, sides in stated.items():
        functions: dict[str, Any] = {}
        for number, (end, side) in enumerate(zip(ENDS, sides, strict=True)):
            if isinstance(side, Prescribed):
                label = f"the {type(side).__name__} at the {end} end of {axis!r}{whose(density)}"
                role = INFLOW if isinstance(side, Inflow) else BOUNDARY
                functions[end] = names.bind(side.function, label, role)
            if isinstance(side, Outflow) and axis in own_axes:
                yield OutflowStatement(axis=axis, end=number, name=side.name)
        yield BoundaryStatement(axis=axis, sides=sides, is_crossed=axis in moving_axes, **functions)
