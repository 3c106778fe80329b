"""The statements of a model's `velocity` and `flux`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fvphase.errors import ModelError
from fvphase.problem.densities import own_terms
from fvphase.problem.functions import UserFunction
from fvphase.problem.names import ANYTHING, Names
from fvphase.problem.statements import ANY_ORDER, Statement, Traits, densities_in, whose


@dataclass(frozen=True, eq=False, kw_only=True)
class MotionStatement(Statement):
    """The flux along one axis is u times `law`, or `law` itself."""

    axis: str
    law: UserFunction
    is_velocity: bool
    taken_densities: tuple[str, ...]

    @property
    def traits(self) -> Traits:
        against_remap = against_ensemble = None
        if not self.is_velocity:
            against_remap = "it has a flux in place of a velocity"
            against_ensemble = f"{self.law.label} gives them no velocity of their own"
        elif self.taken_densities:
            against_remap = f"{self.law.label} depends on {' and '.join(self.taken_densities)}"
            against_ensemble = f"{self.law.label} depends on the density {self.taken_densities[0]}"
        return Traits(
            velocity=self.law if self.is_velocity else None,
            flux=None if self.is_velocity else self.law,
            moves_along=(self.axis,),
            highest_order=ANY_ORDER,
            forms_shocks=not self.is_velocity or bool(self.taken_densities),
            may_feed=not self.is_velocity,
            only_transports=self.is_velocity and set(self.taken_densities) <= {self.density_name},
            against_remap=against_remap,
            against_ensemble=against_ensemble,
        )

    def stored_functions(self) -> dict[str, UserFunction]:
        role = "velocity of" if self.is_velocity else "flux along"
        return {f"{role} '{self.axis}'{whose(self.density_name)}": self.law}


def bind_motion(model: Any, names: Names, density: str) -> Iterator[Statement]:
    velocities, fluxes = own_terms(model.velocity, density), own_terms(model.flux, density)
    for axis, stated in (*velocities.items(), *fluxes.items()):
        if axis in velocities and axis in fluxes:
            raise ModelError(
                f"There is both a velocity and a flux along {axis!r}{whose(density)}. Give one: "
                "a velocity v is the flux u * v."
            )
        role = "the velocity of" if axis in velocities else "the flux along"
        law = names.bind(stated, f"{role} {axis!r}{whose(density)}", ANYTHING)
        yield MotionStatement(
            axis=axis,
            law=law,
            is_velocity=axis in velocities,
            taken_densities=tuple(sorted(densities_in(law, names.densities))),
        )
