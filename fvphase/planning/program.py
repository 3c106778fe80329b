"""A problem's functions as the engine calls them: numbered, compiled, and with slots for names."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from fvphase.analysis import analysis_of
from fvphase.compiler.line import VALUE, WINDOW, LineFunction, U, X, line_function
from fvphase.engine.native.functions import NO_FUNCTION, Function
from fvphase.engine.native.structs import BUFFER
from fvphase.planning.planner import Planner
from fvphase.problem.densities import density_names
from fvphase.problem.functions import UserFunction, describe, sentence
from fvphase.problem.other_point import other_coordinates
from fvphase.problem.problem import Problem

NO_FIELDS = np.zeros(0, np.int64)
ABSENT = Function(number=NO_FUNCTION, is_autonomous=True, fields=NO_FIELDS)
OWN_DENSITY = ""  # the name of the first slot, which holds u


class Program:
    def __init__(
        self, problem: Problem, planner: Planner, functions: Iterable[UserFunction]
    ) -> None:
        """Only these `functions` get a number, by which the engine reports on them."""
        terms = problem._terms
        self._problem = problem
        self._planner = planner
        self.densities = density_names(problem.model)
        self.fields = [*self.densities, *planner.layout.windows]
        coordinates = [*problem.grid, *other_coordinates(terms, problem._names)]
        parameters = problem.model.parameters
        names = [OWN_DENSITY, "t", *planner.curves, *parameters, *coordinates, *self.fields]
        self.slots = {name: slot for slot, name in enumerate(names)}

        self.functions = list(dict.fromkeys(functions))
        self._numbers = {function: number for number, function in enumerate(self.functions)}
        self._results = {f: name for name, f in (terms.integrals | terms.odes).items()}
        self._records: dict[tuple[UserFunction, str | None], Function] = {}
        self._code: list[tuple[UserFunction, LineFunction]] = []

    def scope_values(self, parameters: Mapping[str, float]) -> np.ndarray:
        """What a scope holds before a run."""
        values = np.zeros(len(self.slots))
        for name, value in parameters.items():
            values[self.slots[name]] = value
        return values

    def values_by_name(self, number: int, values: np.ndarray) -> dict[str, float]:
        """The arguments of a function that failed, from the scope's slots."""
        named = {name: float(values[slot]) for name, slot in self.slots.items()}
        return named | self.functions[number].own(named[OWN_DENSITY])

    @property
    def uses_python(self) -> bool:
        return not all(code.compiled for _, code in self._code)

    def runs_in_python(self, function: UserFunction) -> bool:
        return any(f is function and not code.compiled for f, code in self._code)

    def slow_functions(self) -> Iterator[str]:
        for function, code in self._code:
            if not code.compiled and function in self._numbers:
                yield (
                    f"{sentence(function.label)}, {describe(function.function)}, cannot be "
                    f"compiled, because {code.reason}. It runs in Python, which is right but "
                    "slower. For speed, use only numbers, arrays, math and NumPy in it."
                )

    def function(self, stated: UserFunction | None, along: str | None) -> Function:
        """`along` is the axis whose coordinate changes from point to point of a call."""
        if stated is None:
            return ABSENT
        if (stated, along) not in self._records:
            self._records[stated, along] = self._compile(stated, along)
        return self._records[stated, along]

    def _compile(self, stated: UserFunction, along: str | None) -> Function:
        if stated.density not in self.densities:  # a switch is bound to none
            stated = replace(stated, density=self.densities[0])
        own = ("u", stated.density)
        rows = {name: row for row, name in enumerate(self.fields) if name not in own}
        taken_rows = [rows[name] for name in stated.names if name in rows]
        function = Function(
            number=self._numbers.get(stated, NO_FUNCTION),
            fields=np.array(taken_rows, np.int64) if taken_rows else NO_FIELDS,
            density=self.densities.index(stated.density),
            takes_u=stated.takes_u,
            is_autonomous=self._planner.takes_only_local_values(stated),
            line_slot=self.slots[along or OWN_DENSITY],
            result_slot=self.slots[self._results.get(stated, OWN_DENSITY)],
        )
        if not callable(stated.function):
            function.constant = stated.function
            return function

        kinds = {along or OWN_DENSITY: X, **dict.fromkeys(own, U), **dict.fromkeys(rows, WINDOW)}
        passed_as = tuple(kinds.get(name, VALUE) for name in stated.names)
        code = line_function(stated, passed_as, analysis_of(self._problem, stated).check_points())
        self._code.append((stated, code))
        places = [
            rows[name] * BUFFER if name in rows else self.slots.get(name, 0)
            for name in stated.names
        ]
        function.fill(code=code.address, slots=np.array(places, np.int64))
        return function
