"""A problem's functions as the engine calls them: numbered, compiled, and with slots for names."""

from collections.abc import Iterable, Iterator

import numpy as np

from fvphase.compiler.line import VALUE, WINDOW, LineFunction, U, X, line_function
from fvphase.engine.records import BUFFER, NO_TERM, Term
from fvphase.errors import ModelError
from fvphase.problem.functions import UserFunction, describe, sentence
from fvphase.problem.problem import Problem
from fvphase.run.layout import Layout


class Program:
    def __init__(
        self, problem: Problem, layout: Layout, until: UserFunction | None, start: dict[str, float]
    ) -> None:
        """`start` has t, the ODE variables and a typical u, at which compiled code is checked."""
        model, terms, line = problem.model, problem._terms, layout.passes[-1]
        self.problem, self._windows, self._start = problem, layout.windows, start
        names = ["t", "u", *model.parameters, *problem.grid, *model.integrals, *model.odes]
        self.slots = {name: slot for slot, name in enumerate([*names, *layout.windows])}
        self.first_window_slot = len(names)
        self.functions: list[UserFunction] = []  # by the term's number
        self._code: dict[int, LineFunction] = {}

        self.absent = Term(number=NO_TERM)
        self.velocity = {axis: self._term(f, axis) for axis, f in terms.velocity.items()}
        self.diffusion = {axis: self._term(f, axis) for axis, f in terms.diffusion.items()}
        self.boundary = {key: self._term(f) for key, f in terms.boundary.items()}
        self.source = self._term(terms.source, line)
        self.until = self._term(until)
        self.odes = [self._term(f, None, name) for name, f in terms.odes.items()]
        self.integrals = {name: self._term(f, line, name) for name, f in terms.integrals.items()}
        self.integrands = [self._term(terms.windows[name], line, name) for name in layout.windows]
        for name, integrand in terms.integrals.items():
            earlier = (self.integrals[n].level + 1 for n in integrand.names if n in self.integrals)
            self.integrals[name].level = max(earlier, default=0)

        drivers = [*terms.acting_on_density(), *terms.odes.values(), *([until] if until else [])]
        needed = self._needed_by(drivers)
        # Only these are brought up to date at every stage. The rest wait for an output.
        self.live_integrals = [term for name, term in self.integrals.items() if name in needed]
        self.is_coupled = bool(self.live_integrals or self.odes or until)
        # Those that a tile can sum on its own, before t and the other curves are known.
        plain = {"u", *problem.grid, *model.parameters}
        live = [f for name, f in terms.integrals.items() if name in needed]
        self.has_plain_integrals = bool(live) and all(set(f.names) <= plain for f in live)
        self.uses_time = "t" in needed
        self.uses_python = not all(code.compiled for code in self._code.values())

    def initial_values(self) -> np.ndarray:
        values = np.zeros(len(self.slots))
        for name, value in self.problem.model.parameters.items():
            values[self.slots[name]] = value
        return values

    def runs_in_python(self, term: Term) -> bool:
        return term.number in self._code and not self._code[term.number].compiled

    def slow_functions(self) -> Iterator[str]:
        for number, code in self._code.items():
            if not code.compiled:
                function = self.functions[number]
                yield (
                    f"{sentence(function.label)}, {describe(function.function)}, cannot be "
                    f"compiled, because {code.reason}. It runs in Python, which is right but "
                    "slower. For speed, use only numbers, arrays, math and NumPy in it."
                )

    def _needed_by(self, functions: Iterable[UserFunction]) -> set[str]:
        terms = self.problem._terms
        definitions = {**terms.integrals, **terms.windows}
        names = {name for function in functions for name in function.names}
        deeper = [definitions[name] for name in names if name in definitions]
        return names | self._needed_by(deeper) if deeper else names

    def _term(
        self, function: UserFunction | None, along: str | None = None, result: str = "t"
    ) -> Term:
        """`along` is the axis whose coordinate changes from point to point of a call."""
        if function is None:
            return self.absent
        term = Term(
            number=len(self.functions),
            result_slot=self.slots[result],
            uses_density="u" in function.names,
        )
        self.functions.append(function)
        if not callable(function.function):
            term.constant = function.function
            return term
        kinds = {along or "": X, "u": U, **dict.fromkeys(self._windows, WINDOW)}
        places = self.slots | {name: k * BUFFER for k, name in enumerate(self._windows)}
        code = line_function(
            function,
            tuple(kinds.get(name, VALUE) for name in function.names),
            self._samples(function),
        )
        self._code[term.number] = code
        term.function = code.address
        term.slots = np.array([places[name] for name in function.names], np.int64)
        return term

    def _samples(self, function: UserFunction) -> Iterator[dict[str, float]]:
        """A few points at which the function works. Integrals and windows are not known yet."""
        known = dict.fromkeys(self.slots, 1.0) | self._start | dict(self.problem.model.parameters)
        guessed = {*self.problem.model.integrals, *self._windows}
        for fraction in (0.1, 0.5, 0.9):
            point = known | {
                name: axis.centers[int(fraction * axis.cells)]
                for name, axis in self.problem.grid.items()
            }
            try:
                function.at(point)
            except Exception as error:
                # numba takes a few things for one number that Python does not.
                if isinstance(error, ModelError) and not guessed.intersection(function.names):
                    raise
            else:
                yield point
