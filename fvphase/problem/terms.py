"""Every function of a model, bound to the names of a problem."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fvphase.errors import ModelError
from fvphase.problem import names as roles
from fvphase.problem.boundaries import Prescribed
from fvphase.problem.functions import UserFunction
from fvphase.problem.names import Names
from fvphase.problem.statements import SourceTerm, Statement

ENDS = ("lower", "upper")


@dataclass(frozen=True)
class Terms:
    velocity: dict[str, UserFunction]
    diffusion: dict[str, UserFunction]
    boundary: dict[tuple[str, int], UserFunction]  # by (axis, 0 for lower or 1 for upper)
    source: UserFunction | None  # the first that is a plain function
    added: list[Statement]  # the other sources
    integrals: dict[str, UserFunction]
    odes: dict[str, UserFunction]
    windows: dict[str, UserFunction]

    def __iter__(self) -> Iterator[UserFunction]:
        yield from self.acting_on_density()
        for group in (self.integrals, self.odes, self.windows):
            yield from group.values()

    def acting_on_density(self) -> list[UserFunction]:
        """The functions that appear in the equation for u."""
        source = [self.source] if self.source else []
        source += [function for term in self.added for function in term.functions.values()]
        return [*self.velocity.values(), *self.diffusion.values(), *self.boundary.values(), *source]


def bind_terms(model: Any, names: Names) -> Terms:
    def bind_each(functions: Any, label: str, role: tuple[str, ...]) -> dict[str, UserFunction]:
        return {name: names.bind(f, f"{label} {name!r}", role) for name, f in functions.items()}

    integrals = bind_each(model.integrals, "the integrand of", roles.INTEGRAND)
    _check_order(integrals)
    integrands = {name: window.integrand for name, window in model.windows.items()}
    source, added = _bind_sources(model.source, names)
    return Terms(
        velocity=bind_each(model.velocity, "the velocity of", roles.ANYTHING),
        diffusion=bind_each(model.diffusion, "the diffusion along", roles.DIFFUSION),
        boundary={
            (axis, end): names.bind(
                side.function,
                f"the {type(side).__name__} at the {ENDS[end]} end of {axis!r}",
                roles.BOUNDARY,
            )
            for axis, pair in model.boundary.items()
            for end, side in enumerate(pair)
            if isinstance(side, Prescribed)
        },
        source=source,
        added=added,
        integrals=integrals,
        odes=bind_each(model.odes, "the ODE for", roles.CURVE),
        windows=bind_each(integrands, "the integrand of the window", roles.WINDOW_INTEGRAND),
    )


def _bind_sources(stated: Any, names: Names) -> tuple[UserFunction | None, list[Statement]]:
    sources = stated if isinstance(stated, tuple) else () if stated is None else (stated,)
    first, added = None, []
    for k, source in enumerate(sources):
        label = f"source {k + 1}" if len(sources) > 1 else "the source"
        if isinstance(source, SourceTerm):
            added.append(source.bind(names, f"the {type(source).__name__} in {label}"))
        elif first is None:
            first = names.bind(source, label, roles.ANYTHING)
        else:
            function = names.bind(source, label, roles.ANYTHING)
            added.append(Statement("source", functions={"source": function}))
    return first, added


def _check_order(integrals: dict[str, UserFunction]) -> None:
    pending = set(integrals)
    for name, integrand in integrals.items():
        for later in pending.intersection(integrand.names):
            raise ModelError(
                f"The integrand of {name!r} depends on the integral {later!r}, which is not "
                "declared before it. An integrand may only use earlier entries of `integrals`."
            )
        pending.remove(name)
