"""The statements of a model's `source`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from fvphase.problem.densities import own_sources
from fvphase.problem.functions import UserFunction
from fvphase.problem.names import ANYTHING, Names
from fvphase.problem.statements import (
    ANY_ORDER,
    ListedStatement,
    SourceTerm,
    Statement,
    Traits,
    densities_in,
    whose,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class SourceStatement(ListedStatement):
    """A plain function. The first of a density has the position 0."""

    source: UserFunction
    taken_densities: frozenset[str]

    @property
    def traits(self) -> Traits:
        name = self.density_name
        against_remap = against_ensemble = None
        if self.position > 0:
            against_remap = f"its source{whose(name)} is more than one plain function"
            against_ensemble = against_remap
        elif self.source.function != 0 and self.taken_densities != {name}:
            against_remap = f"its source{whose(name)} is not proportional to {name}, as deaths are"
            if others := self.taken_densities - {name}:
                against_ensemble = f"{self.source.label} takes another density, {min(others)}"
        return Traits(
            source=self.source,
            highest_order=ANY_ORDER,
            against_remap=against_remap,
            against_ensemble=against_ensemble,
        )

    @property
    def description(self) -> str:
        return "source"

    def stored_functions(self) -> dict[str, UserFunction]:
        if self.position == 0:
            return {f"source{whose(self.density_name)}": self.source}
        return super().stored_functions()


def bind_sources(model: Any, names: Names, density: str) -> Iterator[Statement]:
    sources = own_sources(model.source, density)
    first_plain = next((k for k, s in enumerate(sources) if not isinstance(s, SourceTerm)), None)
    position = 0
    for k, stated in enumerate(sources):
        label = (f"source {k + 1}" if len(sources) > 1 else "the source") + whose(density)
        if isinstance(stated, SourceTerm):
            statement = stated.bind(names, f"the {type(stated).__name__} in {label}")
        else:
            source = names.bind(stated, label, ANYTHING)
            taken = frozenset(densities_in(source, names.densities))
            statement = SourceStatement(source=source, taken_densities=taken)
        if k != first_plain:
            position += 1
            statement = replace(statement, position=position)
        yield statement
