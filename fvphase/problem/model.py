"""The laws of motion, apart from any grid."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, TypeAlias

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks
from fvphase.problem.boundaries import Boundary, Side, checked_sides
from fvphase.problem.functions import Function, describe, function_or_number
from fvphase.problem.names import Names
from fvphase.problem.statements import SourceTerm
from fvphase.problem.terms import bind_terms
from fvphase.problem.window import Window

Source: TypeAlias = Function | SourceTerm

FIELDS = (
    "velocity",
    "parameters",
    "integrals",
    "odes",
    "boundary",
    "source",
    "diffusion",
    "windows",
)


class Model(checks.Immutable):
    """The terms of ∂u/∂t + ∇·(u v) = source + ∇·(D ∇u), and what they depend on.

    `velocity`, `boundary` and `diffusion` are dicts by axis. `parameters`, `integrals`, `odes`
    and `windows` are dicts by the name that other functions take as an argument.
    """

    velocity: Mapping[str, Function]
    parameters: Mapping[str, float]
    integrals: Mapping[str, Function]
    odes: Mapping[str, Function]
    boundary: Mapping[str, tuple[Side, Side]]
    source: Source | tuple[Source, ...] | None
    diffusion: Mapping[str, Function]
    windows: Mapping[str, Window]

    @checks.suggests_keywords
    def __init__(
        self,
        velocity: Mapping[str, Function],
        *,
        parameters: Mapping[str, float] | None = None,
        integrals: Mapping[str, Function] | None = None,
        odes: Mapping[str, Function] | None = None,
        boundary: Mapping[str, Boundary] | None = None,
        source: Source | Sequence[Source] | None = None,
        diffusion: Mapping[str, Function] | None = None,
        windows: Mapping[str, Window] | None = None,
    ) -> None:
        def each(mapping: Any, field: str, kind: str, check: Any) -> Mapping[str, Any]:
            entries = checks.named(mapping, field, kind).items()
            return MappingProxyType(
                {name: check(value, f"{field}[{name!r}]") for name, value in entries}
            )

        sides = checks.named(boundary, "boundary", "axis").items()
        self._set(
            velocity=each(velocity, "velocity", "axis", function_or_number),
            parameters=each(parameters, "parameters", "parameter", checks.finite_number),
            integrals=each(integrals, "integrals", "integral", function_or_number),
            odes=each(odes, "odes", "ODE variable", function_or_number),
            boundary=MappingProxyType({axis: checked_sides(side, axis) for axis, side in sides}),
            source=_sources(source),
            diffusion=each(diffusion, "diffusion", "axis", function_or_number),
            windows=each(windows, "windows", "window", _window),
        )
        for axis, value in self.diffusion.items():
            if not callable(value) and value < 0:
                raise ModelError(f"The diffusion along {axis!r} is {value:g}. Give 0 or more.")
        # The grid is not known yet, so an unknown argument may still turn out to be an axis.
        bind_terms(self, Names.of(self, moving_axes(self), complete=False))

    def __repr__(self) -> str:
        lines = [f"    {field}={_show(value)}," for field, value in _stated(self).items()]
        return "\n".join(["Model(", *lines, ")"])


def moving_axes(model: Model) -> tuple[str, ...]:
    """The axes with a velocity or diffusion. All others are parameter axes."""
    return tuple({**model.velocity, **model.diffusion})


def sides(model: Model, axis: str) -> tuple[Side, Side]:
    return model.boundary.get(axis, ("open", "open"))


def with_parameters(model: Model, changes: Any) -> Model:
    """The model with new values for some of its parameters."""
    changes = checks.named(changes, "parameters", "parameter")
    for name in changes:
        if name not in model.parameters:
            raise ModelError(
                f"The model has no parameter {name!r}. {suggest(name, model.parameters)}"
            )
    return Model(**{**_stated(model), "parameters": {**model.parameters, **changes}})


def _stated(model: Model) -> dict[str, Any]:
    values = {field: getattr(model, field) for field in FIELDS}
    return {
        field: value
        for field, value in values.items()
        if field == "velocity" or value not in (None, {})
    }


def _sources(stated: Any) -> Any:
    if isinstance(stated, list | tuple):
        return tuple(_source(each, f"source[{k}]") for k, each in enumerate(stated)) or None
    return None if stated is None else _source(stated, "The source")


def _source(stated: Any, what: str) -> Source:
    return stated if isinstance(stated, SourceTerm) else function_or_number(stated, what)


def _window(value: Any, what: str) -> Window:
    checks.instance(value, Window, what)
    return value


def _show(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{name!r}: {describe(item)}" for name, item in value.items()) + "}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(describe, value))}]"
    return describe(value)
