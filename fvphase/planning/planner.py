"""What the terms are planned with, and the record of what their plan rests on."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fvphase.analysis import analysis_of
from fvphase.engine.schemes.table import Scheme
from fvphase.planning.layout import Layout
from fvphase.planning.subgrid import NO_FEATURES, Meaning, Role, SubcellPlan, plan_subcell, roles_of
from fvphase.planning.term import Term
from fvphase.problem.boundaries import is_periodic, side_name
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.statements import Statement

T = TypeVar("T")


class EndConditions(NamedTuple):
    """For one density along one axis: the lower end, and the upper."""

    axis: str
    kinds: tuple[str, ...]  # as in `END_KINDS` of terms/boundaries/ends.py
    functions: tuple[UserFunction | None, ...]  # of a Value or an Inflow

    @property
    def stated_functions(self) -> list[UserFunction]:
        return [function for function in self.functions if function]


class Planner:
    """It shows a term the grid and the other statements, but not the parameters' values.

    Whatever may depend on those is a question for `ask`. The answers are kept. So a plan can be
    used again with other values, as long as every question still has the same answer.
    """

    def __init__(
        self,
        problem: Problem,
        layout: Layout,
        scheme: Scheme,
        is_coupled: bool,
        catalogue: Mapping[type[Statement], type[Term]],
    ) -> None:
        self._problem = problem
        self._catalogue = catalogue
        self._answers: dict[tuple[Hashable, ...], Any] = {}
        self._tables: list[tuple[frozenset[str] | None, Callable[[], None]]] = []
        self._ends: dict[tuple[int, str], EndConditions] = {}
        self.grid = problem.grid
        self.layout = layout
        self.scheme = scheme
        self.is_coupled = is_coupled  # all slabs take the same steps
        self.equations = problem._terms
        self.moving_axes = moving_axes(problem.model)
        self.periodic_axes = {name for name in self.grid if is_periodic(problem.model, name)}
        self.curves = [*self.equations.integrals, *self.equations.outflows, *self.equations.odes]
        self.warnings: dict[UserFunction, str] = {}  # for each that the cells cannot resolve
        self.roles = roles_of(self.equations)  # a term may change those of its own functions
        self.flat_in_cut_cells: set[UserFunction] = set()  # sources that see no slope of u there

    def terms_for(self, statements: Iterable[Statement]) -> list[Term]:
        """In the order in which they act."""
        by_type: dict[type[Statement], list[Statement]] = {kind: [] for kind in self._catalogue}
        for statement in statements:
            by_type[type(statement)].append(statement)
        terms: list[Term] = []
        for kind, own in by_type.items():
            if own:
                terms += self._catalogue[kind].plan(own, self)
        # A field may take the fields that were declared before it.
        fields = {name: k for k, name in enumerate(self.equations.fields)}
        return sorted(terms, key=lambda term: (term.phase, fields.get(str(term.provides), 0)))

    def ask(self, question: Callable[..., T], *arguments: Hashable) -> T:
        """question(problem, *arguments). It must be a pure function that returns a plain value."""
        key = (question, *arguments)
        if key not in self._answers:
            self._answers[key] = question(self._problem, *arguments)
        return self._answers[key]

    def analyse(self, function: UserFunction, question: Callable[..., T], *arguments: Any) -> T:
        """Ask a method of `FunctionAnalysis` about this function."""
        return self.ask(_analysed, function, question, *arguments)

    def holds_for(self, problem: Problem) -> bool:
        """Whether the same problem with other parameter values would get the same plan."""
        return all(
            _is_same(answer, key[0](problem, *key[1:]))  # type: ignore[operator]
            for key, answer in self._answers.items()
        )

    def keep_table(self, function: UserFunction | None, clear: Callable[[], None]) -> None:
        """Note a table of this function's values, which is cleared when its parameters change.

        With no function, it is cleared before every run.
        """
        self._tables.append((frozenset(function.names) if function else None, clear))

    def clear_tables(self, changed_parameters: set[str]) -> None:
        for names, clear in self._tables:
            if names is None or not names.isdisjoint(changed_parameters):
                clear()

    def ends(self, density: int, axis: str) -> EndConditions:
        if (density, axis) not in self._ends:
            stated = self.equations.densities[density].boundaries.get(axis)
            if stated and stated.sides:
                kinds = tuple(side_name(side).lower() for side in stated.sides)
                ends = EndConditions(axis, kinds, (stated.lower, stated.upper))
            else:
                kind = "periodic" if axis in self.periodic_axes else "unstated"
                ends = EndConditions(axis, (kind, kind), (None, None))
            self._ends[density, axis] = ends
        return self._ends[density, axis]

    def reinterpret_ends(self, density: int, axis: str, kinds: tuple[str, ...]) -> None:
        """For a term in whose physics an end means something else, as a wall does for a gas."""
        self._ends[density, axis] = self.ends(density, axis)._replace(kinds=kinds)

    def subcell(self, function: UserFunction, axis: str) -> SubcellPlan:
        """Which of a function's features inside the cells of an axis the engine follows."""
        if axis not in function.names:
            return NO_FEATURES
        role = self.roles.get(function, Role(Meaning.OTHER))
        plan = self.ask(plan_subcell, function, axis, role)
        if plan.warning:
            self.warnings.setdefault(function, plan.warning)
        return plan

    def look_along_parameter_axes(self) -> None:
        """No term follows a rate's features along those, but they may call for a warning."""
        for function in self.roles:
            for axis in self.grid:
                if axis not in self.moving_axes:
                    self.subcell(function, axis)

    def takes_only_local_values(self, function: UserFunction) -> bool:
        """Whether it takes only coordinates, parameters and densities, and so no t or curve."""
        changing = {"t", *self.curves, *self.equations.fields}
        return changing.isdisjoint(function.names)


def _analysed(
    problem: Problem, function: UserFunction, question: Callable[..., T], *arguments: Any
) -> T:
    return question(analysis_of(problem, function), *arguments)


def _is_same(a: Any, b: Any) -> bool:
    if a is b:
        return True
    if type(a) is not type(b):
        return False
    if isinstance(a, np.ndarray | float):
        return bool(np.array_equal(a, b, equal_nan=True))
    if isinstance(a, dict):
        return list(a) == list(b) and _is_same(list(a.values()), list(b.values()))
    if isinstance(a, tuple | list):
        return len(a) == len(b) and all(map(_is_same, a, b))
    return bool(a == b)
