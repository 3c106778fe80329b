"""Every function of a model, bound to the names of a problem."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from fvphase.errors import ModelError
from fvphase.problem import names as roles
from fvphase.problem.boundaries import Inflow, Outflow, Prescribed, Side, outflow_names
from fvphase.problem.densities import own_sources, own_terms
from fvphase.problem.events import BoundEvent, bind_event
from fvphase.problem.functions import UserFunction
from fvphase.problem.names import Names
from fvphase.problem.other_point import bind_weight
from fvphase.problem.statements import SourceTerm, Statement
from fvphase.problem.sums import Sums
from fvphase.problem.window import Kernel, box_of

ENDS = ("lower", "upper")


@dataclass(frozen=True)
class DensityTerms:
    """The terms in the equation of one density. One that is shared is bound once for each."""

    name: str
    index: int
    velocity: dict[str, UserFunction]
    flux: dict[str, UserFunction]
    diffusion: dict[str, UserFunction]
    sides: dict[str, tuple[Side, Side]]  # where they are stated
    boundary: dict[tuple[str, int], UserFunction]  # by (axis, 0 for lower or 1 for upper)
    source: UserFunction | None  # the first that is a plain function
    added: list[Statement]  # the other sources

    def __iter__(self) -> Iterator[UserFunction]:
        for group in (self.velocity, self.flux, self.diffusion, self.boundary):
            yield from group.values()
        yield from [self.source] if self.source else []
        for term in self.added:
            yield from term.functions.values()

    @property
    def beyond_plain_source(self) -> str:
        """What a refusal says of a source that has `added` terms."""
        kinds = dict.fromkeys(term.kind.title() for term in self.added if term.kind != "source")
        return f"has {' and '.join(kinds)} in it" if kinds else "is more than one plain function"

    def moves_along(self, axis: str) -> bool:
        return axis in self.velocity or axis in self.flux or axis in self.diffusion


@dataclass(frozen=True)
class Terms:
    densities: list[DensityTerms]
    integrals: dict[str, UserFunction]
    odes: dict[str, UserFunction]
    outflows: dict[str, list[Statement]]  # the ends that each is the sum of
    events: list[BoundEvent]
    windows: dict[str, UserFunction]  # their integrands
    weights: dict[str, UserFunction]  # of those that are kernels
    sums: Sums

    def __iter__(self) -> Iterator[UserFunction]:
        yield from self.acting_on_density()
        for group in (self.integrals, self.odes, self.windows, self.weights):
            yield from group.values()
        for event in self.events:
            yield from filter(None, [event.trigger, *event.changes()])

    def acting_on_density(self) -> list[UserFunction]:
        """The functions that appear in the equation of any density."""
        return [function for own in self.densities for function in own]

    def statements(self) -> list[Statement]:
        """The terms that are more than a function of their own field of the model."""
        changes = [term for event in self.events for term in event.densities]
        return [term for own in self.densities for term in own.added] + changes

    def of_kind(self, kind: str) -> list[UserFunction]:
        """Every "velocity", "flux" or "diffusion", of all densities and along all axes."""
        return [function for own in self.densities for function in getattr(own, kind).values()]

    def densities_in(self, function: UserFunction) -> set[str]:
        """The densities that a function takes, whether by name or as u."""
        taken = {own.name for own in self.densities if own.name in function.names}
        return taken | {function.density} if function.takes_u else taken


def bind_terms(model: Any, names: Names) -> Terms:
    def bind_each(functions: Any, label: str, role: tuple[str, ...]) -> dict[str, UserFunction]:
        return {name: names.bind(f, f"{label} {name!r}", role) for name, f in functions.items()}

    integrals = bind_each(model.integrals, "the integrand of", roles.INTEGRAND)
    integrands = {name: window.integrand for name, window in model.windows.items()}
    windows = bind_each(integrands, "the integrand of the window", roles.INTEGRAND)
    weights = {
        name: bind_weight(names, window.weight, f"the weight of the kernel {name!r}")
        for name, window in model.windows.items()
        if isinstance(window, Kernel)
    }
    for name, window in model.windows.items():
        box_of(name, window, model.parameters)
    densities = [_bind_density(model, names, index) for index in range(len(names.densities))]
    for axis in model.boundary if model.densities else ():
        _check_boundary(axis, densities)
    return Terms(
        densities=densities,
        integrals=integrals,
        odes=bind_each(model.odes, "the ODE for", roles.CURVE),
        outflows=_outflows(model, densities),
        events=[bind_event(e, f"event {k + 1}", names) for k, e in enumerate(model.events)],
        windows=windows,
        weights=weights,
        sums=Sums(integrals, windows, weights),
    )


def whose(density: str) -> str:
    """What follows the name of a term, to say which density it acts on."""
    return "" if density == "u" else f" for {density!r}"


def _bind_density(model: Any, names: Names, index: int) -> DensityTerms:
    def bind_each(by_axis: Any, label: str, role: tuple[str, ...]) -> dict[str, UserFunction]:
        return {
            axis: names.bind(function, f"{label} {axis!r}{whose(name)}", role)
            for axis, function in own_terms(by_axis, name).items()
        }

    name = names.densities[index]
    names, sides = names.acting_on(name), own_terms(model.boundary, name)
    source, added = _bind_sources(own_sources(model.source, name), names, whose(name))
    own = DensityTerms(
        name=name,
        index=index,
        velocity=bind_each(model.velocity, "the velocity of", roles.ANYTHING),
        flux=bind_each(model.flux, "the flux along", roles.ANYTHING),
        diffusion=bind_each(model.diffusion, "the diffusion along", roles.ANYTHING),
        sides=sides,
        boundary={
            (axis, end): names.bind(
                side.function,
                f"the {type(side).__name__} at the {ENDS[end]} end of {axis!r}{whose(name)}",
                roles.INFLOW if isinstance(side, Inflow) else roles.BOUNDARY,
            )
            for axis, pair in sides.items()
            for end, side in enumerate(pair)
            if isinstance(side, Prescribed)
        },
        source=source,
        added=[replace(statement, density=index) for statement in added],
    )
    for axis in own.velocity.keys() & own.flux.keys():
        raise ModelError(
            f"There is both a velocity and a flux along {axis!r}{whose(name)}. Give one: "
            "a velocity v is the flux u * v."
        )
    for axis, diffusion in own.diffusion.items():
        if not callable(value := diffusion.function) and value < 0:
            raise ModelError(
                f"The diffusion along {axis!r}{whose(name)} is {value:g}. Give 0 or more."
            )
    return own


def _bind_sources(
    sources: list[Any], names: Names, suffix: str
) -> tuple[UserFunction | None, list[Statement]]:
    first, added = None, []
    for k, source in enumerate(sources):
        label = (f"source {k + 1}" if len(sources) > 1 else "the source") + suffix
        if isinstance(source, SourceTerm):
            added.append(source.bind(names, f"the {type(source).__name__} in {label}"))
        elif first is None:
            first = names.bind(source, label, roles.ANYTHING)
        else:
            function = names.bind(source, label, roles.ANYTHING)
            added.append(Statement("source", functions={"source": function}))
    return first, added


def _outflows(model: Any, densities: list[DensityTerms]) -> dict[str, list[Statement]]:
    outflows: dict[str, list[Statement]] = {name: [] for name in outflow_names(model.boundary)}
    for own in densities:
        for axis, pair in own.sides.items():
            for end, side in enumerate(pair):
                if isinstance(side, Outflow) and own.moves_along(axis):
                    settings = {"end": end, "name": side.name}
                    outflows[side.name].append(Statement("outflow", own.index, axis, {}, settings))
    for name in (name for name in outflows if not outflows[name]):
        raise ModelError(
            f"Nothing can leave by Outflow({name!r}), since nothing moves along its axis. "
            "Give that axis a velocity or a diffusion, or remove the Outflow."
        )
    return outflows


def _check_boundary(axis: str, densities: list[DensityTerms]) -> None:
    periodic = [own.name for own in densities if "periodic" in own.sides.get(axis, ())]
    for own in densities:
        if periodic and own.name not in periodic and (own.moves_along(axis) or axis in own.sides):
            raise ModelError(
                f"The axis {axis!r} is periodic for {periodic[0]!r}, but not for {own.name!r}. "
                f"The densities share the grid, so write boundary={{{axis!r}: 'periodic'}}."
            )
        is_fed = any(isinstance(side, Inflow) for side in own.sides.get(axis, ()))
        if is_fed and not own.moves_along(axis):
            raise ModelError(
                f"{own.name!r} has an Inflow at an end of {axis!r}, but does not move along that "
                "axis. Give it a velocity, which may be 0, or state the boundary by density."
            )
