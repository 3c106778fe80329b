"""All that is decided before a run, and that its threads have in common."""

from collections.abc import Hashable
from typing import Any, NamedTuple

from fvphase.engine.schemes.table import DEFAULT_LIMITER, LIMITERS, Scheme, scheme_named
from fvphase.planning.builder import Builder
from fvphase.planning.geometry import axis_tables
from fvphase.planning.layout import Layout
from fvphase.planning.planner import Planner
from fvphase.planning.program import Program
from fvphase.planning.term import Phase, Term
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import Model, moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.terms import Terms
from fvphase.run.options import Options
from fvphase.terms.catalogue import TERMS


class Dependencies(NamedTuple):
    """What the steps depend on. The other integrals and fields are found only at outputs."""

    names: set[str]
    integrals: list[str]
    outflows: list[str]
    triggers: list[UserFunction]
    is_coupled: bool  # something joins the slabs, so that all must take the same steps


def dependencies_of(terms: Terms, until: UserFunction | None) -> Dependencies:
    triggers = [event.trigger for event in terms.events if event.trigger]
    functions = [*terms.acting_on_density(), *terms.odes.values(), *triggers]
    if until:
        functions.append(until)
    names = terms.sums.needed_for(name for function in functions for name in function.names)
    integrals = [name for name in terms.integrals if name in names]
    outflows = [name for name in terms.outflows if name in names]
    is_coupled = bool(integrals or outflows or terms.odes or triggers or until)
    return Dependencies(names, integrals, outflows, triggers, is_coupled)


class Plan:
    def __init__(
        self, problem: Problem, layout: Layout, options: Options, is_one_group: bool = False
    ) -> None:
        equations = problem._terms
        self.layout, self.options = layout, options
        self.times = problem.times
        self.scheme = choose_scheme(options, problem.model)
        self.needs = dependencies_of(equations, options.until)
        self.is_coupled = self.needs.is_coupled or is_one_group
        self.groups = 1 if self.is_coupled else layout.slabs

        self.planner = Planner(problem, layout, self.scheme, self.is_coupled, TERMS)
        self.terms = self.planner.terms_for(equations.statements)
        self.stepped_terms = [term for term in self.terms if self._is_stepped(term)]
        # The functions that the steps call.
        self.stepped_functions = [
            *dict.fromkeys(f for term in self.stepped_terms for f in term.functions),
            *equations.odes.values(),
            *self.needs.triggers,
            *([options.until] if options.until else []),
            *(equations.integrals[name] for name in self.needs.integrals),
        ]
        others = [f for term in self.terms for f in term.functions]
        functions = [*self.stepped_functions, *equations.integrals.values(), *others]
        self.program = Program(problem, self.planner, functions)
        self.axes = axis_tables(self.planner, self.program.slots)
        self.planner.look_along_parameter_axes()

    def builder(self, cells: int, shared: dict[Hashable, Any]) -> Builder:
        limiter = list(LIMITERS).index(self.options.limiter or DEFAULT_LIMITER)
        return Builder(self.planner, self.program, self.terms, self.axes, limiter, cells, shared)

    def _is_stepped(self, term: Term) -> bool:
        is_needed = term.provides is None or term.provides in self.needs.names
        return is_needed and term.phase is not Phase.EVENT


def choose_scheme(options: Options, model: Model) -> Scheme:
    """With no moving axis, u is a set of point values, and there is nothing to reconstruct."""
    return scheme_named(options.scheme if moving_axes(model) else "upwind", options.cfl)
