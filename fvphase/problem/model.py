"""The laws of motion, apart from any grid."""

from collections.abc import Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Any, TypeAlias

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks
from fvphase.problem.boundaries import Boundary, Side, checked_sides
from fvphase.problem.densities import (
    ByDensity,
    by_density,
    checked_densities,
    density_names,
    own_sources,
)
from fvphase.problem.events import Event, checked_events
from fvphase.problem.functions import Function, describe, function_or_number
from fvphase.problem.names import Names
from fvphase.problem.statements import SourceTerm
from fvphase.problem.terms import bind_terms
from fvphase.problem.window import Kernel, Window

Source: TypeAlias = Function | SourceTerm

FIELDS = (
    "densities",
    "velocity",
    "flux",
    "parameters",
    "integrals",
    "odes",
    "boundary",
    "source",
    "diffusion",
    "windows",
    "events",
)


class Model(checks.Immutable):
    """The terms of ∂u/∂t + ∇·(u v) = source + ∇·(D ∇u), and what they depend on.

    Each term is a number or a function of one point. The names of its arguments say what it
    depends on: axes, `t`, `u`, parameters, integrals, ODE variables, outflows and windows.

    Args:
        velocity: By axis, how fast an individual moves along it. Without it, nothing moves.
        densities: The names of several densities on one grid, by which functions take them. A
            velocity, flux, diffusion, boundary or source then holds for each of them, and `u` in
            it is the one that it acts on. In its place may stand a dict by density. A density
            that the dict leaves out has no such term, or the default boundary. An axis is
            periodic for all that move along it, or for none.
        flux: By axis, the flux that stands in place of u v.
        parameters: By name, numbers that `Problem.replace`, `fit` and `sweep` can change.
        integrals: By name, an integrand to sum over the whole grid. It includes the factor `u`.
        odes: By name, the rate of change of a variable such as a resource.
        boundary: By axis, "periodic", one side for both ends, or a (lower, upper) pair. A side is
            "open", "closed", "extrapolate", a `Value`, an `Inflow` or an `Outflow`. The default
            is open, with a `DomainWarning` if much leaves.
        source: What is added to u per unit time: a function, a `Point`, an `Aggregation`, a
            `Breakage`, or a list of these.
        diffusion: By axis, the coefficient D.
        windows: By name, a `Window` or a `Kernel`.
        events: A list of `Event`s.

    Examples:
        >>> fish = fv.Model(
        ...     velocity={"size": lambda size, food: food * (1 - size)},
        ...     source=lambda u, mortality: -mortality * u,
        ...     integrals={"grazing": lambda size, u: size**2 * u},
        ...     odes={"food": lambda food, grazing: 1 - food * grazing},
        ...     parameters={"mortality": 0.1},
        ... )
        >>> stages = fv.Model(
        ...     densities=["young", "old"],
        ...     velocity={"size": {"young": 1.0}},
        ...     source={"young": lambda young: -young, "old": lambda young: young},
        ... )
    """

    # The defaults are for a model that was pickled without them.
    densities: tuple[str, ...] = ()
    velocity: Mapping[str, ByDensity[Function]]
    flux: Mapping[str, ByDensity[Function]] = MappingProxyType({})
    parameters: Mapping[str, float]
    integrals: Mapping[str, Function]
    odes: Mapping[str, Function]
    boundary: Mapping[str, ByDensity[tuple[Side, Side]]]
    source: ByDensity[Source | tuple[Source, ...]] | None
    diffusion: Mapping[str, ByDensity[Function]]
    windows: Mapping[str, Window | Kernel]
    events: tuple[Event, ...] = ()

    @checks.suggests_keywords
    def __init__(
        self,
        velocity: Mapping[str, ByDensity[Function]] | None = None,
        *,
        densities: Sequence[str] | None = None,
        flux: Mapping[str, ByDensity[Function]] | None = None,
        parameters: Mapping[str, float] | None = None,
        integrals: Mapping[str, Function] | None = None,
        odes: Mapping[str, Function] | None = None,
        boundary: Mapping[str, ByDensity[Boundary]] | None = None,
        source: ByDensity[Source | Sequence[ByDensity[Source]]] | None = None,
        diffusion: Mapping[str, ByDensity[Function]] | None = None,
        windows: Mapping[str, Window | Kernel] | None = None,
        events: Sequence[Event] | None = None,
    ) -> None:
        def each(mapping: Any, field: str, kind: str, check: Any) -> Mapping[str, Any]:
            entries = checks.named(mapping, field, kind).items()
            return MappingProxyType(
                {name: check(value, f"{field}[{name!r}]") for name, value in entries}
            )

        def by_axis(mapping: Any, field: str, check: Any) -> Mapping[str, Any]:
            entries = checks.named(mapping, field, "axis")
            if misplaced := set(entries).intersection(names):
                name = min(misplaced)
                raise ModelError(
                    f"{field} has the density {name!r} where an axis belongs. Put the axis "
                    f"first, as in {field}={{'x': {{{name!r}: ...}}}}."
                )
            what = "The boundary of {!r}" if field == "boundary" else field + "[{!r}]"
            return MappingProxyType(
                {a: by_density(term, what.format(a), names, check) for a, term in entries.items()}
            )

        names = checked_densities(densities)
        self._set(
            densities=names,
            velocity=by_axis(velocity, "velocity", function_or_number),
            flux=by_axis(flux, "flux", function_or_number),
            parameters=each(parameters, "parameters", "parameter", checks.finite_number),
            integrals=each(integrals, "integrals", "integral", function_or_number),
            odes=each(odes, "odes", "ODE variable", function_or_number),
            boundary=by_axis(boundary, "boundary", checked_sides),
            source=None if source is None else _sources(source, "source", names),
            diffusion=by_axis(diffusion, "diffusion", function_or_number),
            windows=each(windows, "windows", "window", _window),
            events=checked_events(events),
        )
        # The grid is not known yet, so an unknown argument may still turn out to be an axis.
        axes = moving_axes(self)
        bind_terms(self, Names.of(self, axes, complete=False), axes)

    def replace(self, **terms: Any) -> "Model":
        """A new model with some terms changed.

        Args:
            **terms: Keywords of `Model`. Each is replaced as a whole, and None removes it.

        Examples:
            >>> fv.Model({"x": 1.0}, source=2.0).replace(source=None, diffusion={"x": 0.1})
            Model(
                velocity={'x': 1.0},
                diffusion={'x': 0.1},
            )
        """
        return Model(**{**_stated(self), **terms})

    def __repr__(self) -> str:
        lines = [
            f"    {field}={_show(value, '()' if field == 'boundary' else '[]')},"
            for field, value in _stated(self).items()
        ]
        return "\n".join(["Model(", *lines, ")"])


def moving_axes(model: Model) -> tuple[str, ...]:
    """Those along which a velocity, flux, diffusion or source term moves any density.

    All others are parameter axes.
    """
    sources = (each for name in density_names(model) for each in own_sources(model.source, name))
    terms = (source for source in sources if isinstance(source, SourceTerm))
    by_sources = (axis for term in terms for axis in term.moves_along)
    return tuple(dict.fromkeys((*model.velocity, *model.flux, *model.diffusion, *by_sources)))


def changed_parameters(model: Model, changes: Any) -> dict[str, float]:
    """All the model's parameters, with new values for some."""
    parameters = dict(model.parameters)
    for name, value in checks.named(changes, "parameters", "parameter").items():
        if name not in parameters:
            raise ModelError(f"The model has no parameter {name!r}. {suggest(name, parameters)}")
        parameters[name] = checks.finite_number(value, f"parameters[{name!r}]")
    return parameters


def _stated(model: Model) -> dict[str, Any]:
    values = {field: getattr(model, field) for field in FIELDS}
    return {field: value for field, value in values.items() if value not in (None, {}, ())}


def _sources(stated: Any, what: str, densities: tuple[str, ...]) -> Any:
    if isinstance(stated, list | tuple):
        each = (_sources(source, f"{what}[{k}]", densities) for k, source in enumerate(stated))
        return tuple(each) or None
    if isinstance(stated, Mapping):
        return by_density(stated, what, densities, partial(_sources, densities=densities))
    if isinstance(stated, SourceTerm):
        return stated
    return function_or_number(stated, "The source" if what == "source" else what)


def _window(value: Any, what: str) -> Window | Kernel:
    if not isinstance(value, Window | Kernel):
        raise ModelError(f"{what} is {checks.brief(value)}. Give a fv.Window or a fv.Kernel.")
    return value


def _show(value: Any, brackets: str = "[]") -> str:
    if isinstance(value, Mapping):
        return (
            "{"
            + ", ".join(f"{name!r}: {_show(item, brackets)}" for name, item in value.items())
            + "}"
        )
    if isinstance(value, tuple):
        return ", ".join(map(_show, value)).join(brackets)
    return describe(value)
