"""The statements of a model's `diffusion`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fvphase.errors import ModelError
from fvphase.problem.densities import own_terms
from fvphase.problem.functions import UserFunction
from fvphase.problem.names import ANYTHING, Names
from fvphase.problem.statements import Statement, Traits, densities_in, whose


@dataclass(frozen=True, eq=False, kw_only=True)
class DiffusionStatement(Statement):
    """The flux −D ∂u/∂x along one axis."""

    axis: str
    diffusivity: UserFunction
    takes_densities: bool

    @property
    def traits(self) -> Traits:
        is_zero = self.diffusivity.function == 0
        label = self.diffusivity.label
        return Traits(
            diffusivity=self.diffusivity,
            moves_along=(self.axis,),
            highest_order=4,
            forms_fronts=self.takes_densities,
            may_feed=False,
            against_remap="it has diffusion",
            against_ensemble=None if is_zero else f"{label} makes their paths random",
        )

    def stored_functions(self) -> dict[str, UserFunction]:
        return {f"diffusion along '{self.axis}'{whose(self.density_name)}": self.diffusivity}


def bind_diffusion(model: Any, names: Names, density: str) -> Iterator[Statement]:
    for axis, stated in own_terms(model.diffusion, density).items():
        where = f"along {axis!r}{whose(density)}"
        if not callable(stated) and stated < 0:
            raise ModelError(f"The diffusion {where} is {stated:g}. Give 0 or more.")
        diffusivity = names.bind(stated, f"the diffusion {where}", ANYTHING)
        takes_densities = bool(densities_in(diffusivity, names.densities))
        yield DiffusionStatement(
            axis=axis, diffusivity=diffusivity, takes_densities=takes_densities
        )
