"""What a term is: a statement's plan for one grid and scheme, which can build its own kernels.

A subclass is listed in `terms/catalogue.py` under the type of its statement. It needs only `build`.
The other methods are optional.
"""

from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tally import Ledger
from fvphase.engine.mesh.tiles import Walk
from fvphase.engine.operator.integrals import Integrals
from fvphase.engine.operator.terms import CompiledTerm
from fvphase.planning.layout import Layout
from fvphase.problem.functions import UserFunction
from fvphase.problem.problem import Problem

if TYPE_CHECKING:  # both of them hold terms
    from fvphase.planning.builder import Builder
    from fvphase.planning.planner import Planner


class Phase(IntEnum):
    """The order in which the terms of a pass act."""

    FIELD = 0  # it computes values that other terms take
    FLUX = 1
    BOUNDARY = 2  # it sees the sum of the fluxes
    SOURCE = 3
    EVENT = 4  # it acts between steps, and is no part of the operator


class Notice(NamedTuple):
    """A warning. A run gives only the first on each topic."""

    topic: str
    message: str
    category: type[Warning] = UserWarning


class Output(NamedTuple):
    """The solution at an output time, on this rank's cells."""

    problem: Problem
    layout: Layout
    t: float
    densities: Mapping[str, np.ndarray]
    curves: Mapping[str, Any]
    ledgers: Sequence[Ledger]  # since the start of the run
    largest_counts: Sequence[float]  # by density, including what has left
    settled: set[str]  # the topics that need not be looked into again; a term may add one


class Term:
    phase: ClassVar[Phase] = Phase.FLUX
    replaces_density: ClassVar[bool] = False  # in an event; otherwise its source is added

    def __init__(self, statement: Any, planner: "Planner") -> None:
        """Decide whatever depends on the problem, and ask the planner for it; see `Planner.ask`."""
        self.statement = statement
        self.density: int = statement.density
        self.densities: tuple[int, ...] = (statement.density,)  # all that it acts on
        self.axis: str | None = statement.axis  # whose pass it joins; None for the last
        self.functions: list[UserFunction] = list(statement.functions.values())  # that it calls
        self.provides: str | None = statement.provides

    @classmethod
    def plan(cls, statements: list[Any], planner: "Planner") -> Sequence["Term"]:
        """The terms for all of a model's statements of this type. By default there is one each."""
        return [cls(statement, planner) for statement in statements]

    def build(self, builder: "Builder") -> CompiledTerm:
        """Its records for one thread."""
        raise NotImplementedError

    @classmethod
    def with_curves(cls, integrals: Integrals, terms: list[Any], builder: "Builder") -> Integrals:
        """For terms that provide curves: the integrals, followed by those curves."""
        raise NotImplementedError

    def action(self, builder: "Builder", walk: Walk, state: np.ndarray) -> Any:
        """For an event, in place of `build`: what changes this state when it fires."""
        raise NotImplementedError

    def rule_for(self, integrand: UserFunction, builder: "Builder") -> Quadrature | None:
        """Its own way to sum an integral that it conserves, if this is one."""
        return None

    def mass_weights(self, builder: "Builder") -> tuple[str, np.ndarray] | None:
        """If it keeps a mass: the axis, and the mass of an individual in each of its cells."""
        return None

    def notices_at_start(self, problem: Problem) -> Iterator[Notice]:
        return iter(())

    def notices_at_output(self, output: Output) -> Iterator[Notice]:
        return iter(())

    def explain_fault(
        self, fault: int, function: UserFunction, values: Mapping[str, float]
    ) -> str | None:
        """The error message, if it has itself objected to a finite value of this function."""
        return None


def describe_point(function: UserFunction, values: Mapping[str, float]) -> str:
    """The time and the function's arguments, for a message."""
    return ", ".join(f"{name}={values[name]:.6g}" for name in dict.fromkeys(["t", *function.names]))
