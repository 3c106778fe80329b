"""All the statements and functions of a model, bound to the names of a problem."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from fvphase.errors import ModelError
from fvphase.problem import names as roles
from fvphase.problem.boundaries import Inflow, Side, outflow_names
from fvphase.problem.densities import own_terms
from fvphase.problem.events import BoundEvent, bind_event
from fvphase.problem.functions import UserFunction
from fvphase.problem.keywords.diffusion import bind_diffusion
from fvphase.problem.keywords.ends import BoundaryStatement, bind_boundaries
from fvphase.problem.keywords.motion import bind_motion
from fvphase.problem.keywords.sources import bind_sources
from fvphase.problem.names import Names
from fvphase.problem.statements import ENDS, Statement, Traits, densities_in, whose
from fvphase.problem.sums import Sums
from fvphase.problem.window import FieldStatement

__all__ = ["ENDS", "DensityTerms", "Terms", "bind_terms", "whose"]

# They turn the keywords of Model into the statements of one density.
BINDERS = (bind_motion, bind_diffusion, bind_sources)


@dataclass(frozen=True)
class DensityTerms:
    """The statements in the equation of one density. A shared term is bound once for each."""

    name: str
    index: int
    statements: list[Statement]
    sides: dict[str, tuple[Side, Side]]  # by axis, where they are stated

    @cached_property
    def traits(self) -> list[Traits]:
        return [statement.traits for statement in self.statements]

    @cached_property
    def velocity(self) -> dict[str, UserFunction]:
        return self._by_axis(traits.velocity for traits in self.traits)

    @cached_property
    def flux(self) -> dict[str, UserFunction]:
        return self._by_axis(traits.flux for traits in self.traits)

    @cached_property
    def diffusivity(self) -> dict[str, UserFunction]:
        return self._by_axis(traits.diffusivity for traits in self.traits)

    @cached_property
    def boundaries(self) -> dict[str, BoundaryStatement]:
        """By axis. Every term with a flux needs to know what lies beyond the ends."""
        return {s.axis: s for s in self.statements if isinstance(s, BoundaryStatement)}

    @cached_property
    def sources(self) -> list[UserFunction]:
        return [traits.source for traits in self.traits if traits.source]

    @property
    def source(self) -> UserFunction | None:
        """The first, which is the only one in a model that the remap or the ensemble accepts."""
        return self.sources[0] if self.sources else None

    def prescribed_ends(self) -> Iterator[tuple[str, Side, UserFunction]]:
        """The axis, the side and the function of each Value and Inflow."""
        for axis, boundary in self.boundaries.items():
            for end, function in boundary.functions.items():
                yield axis, self.sides[axis][ENDS.index(end)], function

    def has_flux_along(self, axis: str) -> bool:
        return axis in _flux_axes(self.statements)

    def diffuses_along(self, axis: str) -> bool:
        return axis in self.diffusivity and self.diffusivity[axis].function != 0

    def _by_axis(self, functions: Iterable[UserFunction | None]) -> dict[str, UserFunction]:
        pairs = zip(self.statements, functions, strict=True)
        return {s.axis: function for s, function in pairs if s.axis and function}


@dataclass(frozen=True)
class Terms:
    densities: list[DensityTerms]
    fields: dict[str, FieldStatement]  # the model's windows
    events: list[BoundEvent]
    integrals: dict[str, UserFunction]
    odes: dict[str, UserFunction]
    outflows: list[str]  # the names of the curves that statements provide
    sums: Sums

    def __iter__(self) -> Iterator[UserFunction]:
        """Every function."""
        for statement in self.statements:
            yield from statement.functions.values()
        yield from self.integrals.values()
        yield from self.odes.values()

    @cached_property
    def statements(self) -> list[Statement]:
        in_equations = [statement for own in self.densities for statement in own.statements]
        return [*self.events, *in_equations, *self.fields.values()]

    @cached_property
    def traits(self) -> list[Traits]:
        return [statement.traits for statement in self.statements]

    @property
    def weights(self) -> dict[str, UserFunction]:
        """By field, for those that are integrals over another point."""
        weights = {name: field.traits.weight for name, field in self.fields.items()}
        return {name: weight for name, weight in weights.items() if weight}

    def acting_on_density(self) -> list[UserFunction]:
        """The functions that appear in the equation of any density."""
        statements = (statement for own in self.densities for statement in own.statements)
        return [function for statement in statements for function in statement.functions.values()]

    def densities_in(self, function: UserFunction) -> set[str]:
        """The densities that a function takes, whether by name or as u."""
        return densities_in(function, tuple(own.name for own in self.densities))

    def may_form_shocks(self) -> bool:
        return any(traits.forms_shocks for traits in self.traits)

    def has_only_velocities(self) -> bool:
        """Whether the densities' equations hold nothing but velocities and boundaries."""
        return all(
            traits.velocity or traits.acts_at_ends
            for own in self.densities
            for traits in own.traits
        )

    def highest_order(self) -> float:
        """In space, that any scheme can reach with these terms."""
        return min((traits.highest_order for traits in self.traits), default=float("inf"))

    def against_remap(self) -> list[str]:
        return self._obstacles([traits.against_remap for traits in self.traits])

    def against_ensemble(self) -> list[str]:
        return self._obstacles([traits.against_ensemble for traits in self.traits])

    def _obstacles(self, reasons: list[str | None]) -> list[str]:
        """The reasons that apply. A field's applies once for each function that takes it."""
        takers = [*self.acting_on_density(), *self.integrals.values()]
        found = []
        for statement, reason in zip(self.statements, reasons, strict=True):
            if reason and statement.provides in self.fields:
                found += [f"{f.label} {reason}" for f in takers if statement.provides in f.names]
            elif reason:
                found.append(reason)
        return list(dict.fromkeys(found))


def bind_terms(model: Any, names: Names, moving_axes: tuple[str, ...]) -> Terms:
    integrals = {
        name: names.bind(function, f"the integrand of {name!r}", roles.INTEGRAND)
        for name, function in model.integrals.items()
    }
    fields = {name: w.bind(names, name, model.parameters) for name, w in model.windows.items()}
    densities = [_bind_density(model, names, k, moving_axes) for k in range(len(names.densities))]
    if model.densities:
        for axis in model.boundary:
            _check_shared_axis(axis, densities)
    odes = {
        name: names.bind(function, f"the ODE for {name!r}", roles.CURVE)
        for name, function in model.odes.items()
    }
    outflows = outflow_names(model.boundary)
    _check_outflows(outflows, densities)
    return Terms(
        densities=densities,
        fields=fields,
        events=[bind_event(event, k + 1, names) for k, event in enumerate(model.events)],
        integrals=integrals,
        odes=odes,
        outflows=outflows,
        sums=Sums(integrals, {name: [*f.functions.values()] for name, f in fields.items()}),
    )


def _bind_density(
    model: Any, names: Names, index: int, moving_axes: tuple[str, ...]
) -> DensityTerms:
    name = names.densities[index]
    names = names.acting_on(name)
    statements = [statement for bind in BINDERS for statement in bind(model, names, name)]
    statements += bind_boundaries(model, names, name, _flux_axes(statements), moving_axes)
    if name != "u":
        statements = [replace(s, density=index, density_name=name) for s in statements]
    return DensityTerms(name, index, statements, own_terms(model.boundary, name))


def _flux_axes(statements: list[Statement]) -> set[str]:
    return {s.axis for s in statements if s.axis and s.axis in s.traits.moves_along}


def _check_outflows(outflows: list[str], densities: list[DensityTerms]) -> None:
    provided = {statement.provides for own in densities for statement in own.statements}
    for name in outflows:
        if name not in provided:
            raise ModelError(
                f"Nothing can leave by Outflow({name!r}), since nothing moves along its axis. "
                "Give that axis a velocity or a diffusion, or remove the Outflow."
            )


def _check_shared_axis(axis: str, densities: list[DensityTerms]) -> None:
    periodic = [own.name for own in densities if "periodic" in own.sides.get(axis, ())]
    for own in densities:
        uses_axis = own.has_flux_along(axis) or axis in own.sides
        if periodic and own.name not in periodic and uses_axis:
            raise ModelError(
                f"The axis {axis!r} is periodic for {periodic[0]!r}, but not for {own.name!r}. "
                f"The densities share the grid, so write boundary={{{axis!r}: 'periodic'}}."
            )
        is_fed = any(isinstance(side, Inflow) for side in own.sides.get(axis, ()))
        if is_fed and not own.has_flux_along(axis):
            raise ModelError(
                f"{own.name!r} has an Inflow at an end of {axis!r}, but does not move along that "
                "axis. Give it a velocity, which may be 0, or state the boundary by density."
            )
