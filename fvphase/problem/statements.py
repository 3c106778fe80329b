"""A *statement* is one term of a model, bound to the names of a problem.

Each kind of term is a subclass with typed fields. The rest of the package does not ask which kind a
statement is. It asks for its `functions` and its `traits`.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from fvphase.problem import checks
from fvphase.problem.functions import UserFunction
from fvphase.problem.grid import Grid
from fvphase.problem.names import Names

ENDS = ("lower", "upper")


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What a term declares about itself. The defaults are safe for any term."""

    # Its coefficients in ∂u/∂t + ∂(velocity u + flux − diffusivity ∂u/∂x)/∂x = source, where it has
    # one. A source here depends on the densities at its own point alone.
    velocity: UserFunction | None = None
    flux: UserFunction | None = None
    diffusivity: UserFunction | None = None
    source: UserFunction | None = None
    weight: UserFunction | None = None  # of an integral over another point
    # The axes along which it moves individuals, and those along which it only reads other cells.
    moves_along: tuple[str, ...] = ()
    reads_along: tuple[str, ...] = ()
    # The axis and the power p, if it keeps the mass ∫ x^p u.
    kept_mass: tuple[str, float] | None = None
    # The highest order in space that a scheme can reach with it.
    highest_order: float = 2
    # Its characteristics can cross.
    forms_shocks: bool = False
    # It can keep a front sharp in another way, as a diffusion that vanishes with u does.
    forms_fronts: bool = False
    # It concerns only the ends of its axis.
    acts_at_ends: bool = False
    # It can put individuals into an empty grid.
    may_feed: bool = True
    # It only carries individuals along its axis, so nearly empty cells need not be stepped.
    only_transports: bool = False
    # How many arrays as large as one density it needs for its work.
    grid_copies: int = 0
    # Why the remap and the ensemble cannot take it, as part of a sentence; or None if they can.
    against_remap: str | None = "it has a term that does not follow characteristics"
    against_ensemble: str | None = "one of its terms does not act on each of them alone"


ANY_ORDER = math.inf  # for a term that does not lower the scheme's order


@dataclass(frozen=True, eq=False, kw_only=True)
class Statement:
    density: int = 0  # the one that it acts on
    density_name: str = "u"
    axis: str | None = None  # along which it has a flux, if it has one

    @property
    def traits(self) -> Traits:
        return Traits(moves_along=(self.axis,) if self.axis else ())

    @cached_property
    def functions(self) -> dict[str, UserFunction]:
        """By their roles. By default, every field that is a function."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {role: value for role, value in values.items() if isinstance(value, UserFunction)}

    @property
    def provides(self) -> str | None:
        """The name of a field or a curve that it computes, for other functions to take."""
        return None

    def stored_functions(self) -> dict[str, UserFunction]:
        """Its functions in a result's fingerprint, by keys that are part of the file format."""
        raise NotImplementedError

    @property
    def stored_place(self) -> str:
        """If it provides a curve: where that is measured, as the fingerprint stores it."""
        raise NotImplementedError

    def check(self, model: Any, grid: Grid) -> None:
        """Raise a ModelError if it does not suit this grid, or the model's parameter values."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ListedStatement(Statement):
    """One that comes from the list in a model's `source`."""

    position: int = 0  # in that list, not counting its first plain function

    @property
    def description(self) -> str:
        """Its kind and its numbers, as the fingerprint stores them."""
        shared = {field.name for field in fields(ListedStatement)} - {"axis"}
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        own = {name: value for name, value in values.items() if name not in shared}
        numbers = [f"{name}={value}" for name, value in own.items() if name not in self.functions]
        return " ".join([type(self).__name__, *numbers])

    def stored_functions(self) -> dict[str, UserFunction]:
        term = f"term {self.position} ({self.description}){whose(self.density_name)}"
        return {f"{role} of {term}": function for role, function in self.functions.items()}

    def refusal(self, kind: str) -> str:
        """What the remap and the ensemble say of a source with this kind of term."""
        return f"its source{whose(self.density_name)} has {kind} in it"


class SourceTerm(checks.Immutable):
    """The base of what users list in a model's `source`, other than plain functions."""

    @property
    def moves_along(self) -> tuple[str, ...]:
        """As in `Traits`. It is needed before the term can be bound."""
        return ()

    def bind(self, names: Names, label: str) -> ListedStatement:
        """Its statement. `label` says where it stands in the model, for messages.

        The caller fills in the density and the position.
        """
        raise NotImplementedError


def whose(density: str) -> str:
    """What follows the name of a term, to say which density it acts on."""
    return "" if density == "u" else f" for {density!r}"


def densities_in(function: UserFunction, densities: tuple[str, ...]) -> set[str]:
    """Those that a function takes, whether by name or as u."""
    taken = {name for name in densities if name in function.names}
    return taken | {function.density} if function.takes_u else taken
