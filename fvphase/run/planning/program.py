"""A problem's functions as the engine calls them: numbered, compiled, and with slots for names."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fvphase.analysis import analysis_of
from fvphase.compiler.line import VALUE, WINDOW, LineFunction, U, X, line_function
from fvphase.engine.native.functions import NO_FUNCTION, Function
from fvphase.engine.native.structs import BUFFER
from fvphase.problem.densities import density_names
from fvphase.problem.functions import UserFunction, describe, sentence
from fvphase.problem.other_point import other_coordinates
from fvphase.problem.problem import Problem
from fvphase.run.planning.layout import Layout
from fvphase.run.planning.statements import events_of, statements_of
from fvphase.run.planning.windows import window_statement

NO_FIELDS = np.zeros(0, np.int64)
ABSENT = Function(number=NO_FUNCTION, is_steady=True, fields=NO_FIELDS)


class Program:
    def __init__(self, problem: Problem, layout: Layout, until: UserFunction | None) -> None:
        model, terms = problem.model, problem._terms
        self.problem, self.until, self.densities = problem, until, density_names(model)
        self.statements = statements_of(problem, layout)
        self.events = events_of(problem)
        self.triggers = [event.trigger for event in self.events if event.trigger]
        self.curves = [*model.integrals, *terms.outflows, *model.odes]
        self.fields = [*self.densities, *layout.windows]
        self._others = other_coordinates(terms, problem._names)
        coordinates = [*problem.grid, *self._others]
        names = ["", "t", *self.curves, *model.parameters, *coordinates, *self.fields]
        self.slots = {name: slot for slot, name in enumerate(names)}

        acting = [f for statement in self.statements for f in statement.functions.values()]
        drivers = [*dict.fromkeys(acting), *terms.odes.values(), *([until] if until else [])]
        drivers += self.triggers
        needed = terms.sums.needed_for(name for function in drivers for name in function.names)
        self.windows = {name: window_statement(problem, layout, name) for name in layout.windows}
        live_windows = [statement for name, statement in self.windows.items() if name in needed]
        self.statements[:0] = live_windows
        drivers[:0] = [f for statement in live_windows for f in statement.functions.values()]
        # Only these are brought up to date at every stage. The rest wait for an output.
        self.live_integrals = [name for name in terms.integrals if name in needed]
        self.live_outflows = [name for name in terms.outflows if name in needed]
        self.statements = [
            s for s in self.statements if s.kind != "outflow" or s.settings["name"] in needed
        ]
        self.drivers = drivers + [terms.integrals[name] for name in self.live_integrals]
        self.is_coupled = bool(self.live_integrals or model.odes or until)
        self.is_coupled |= bool(self.live_outflows or self.triggers)
        self.uses_time = "t" in needed

        self.functions = [*drivers, *terms.integrals.values()]  # by number
        self.functions += [function for event in self.events for function in event.changes()]
        for name in (name for name in self.windows if name not in needed):
            self.functions += self.windows[name].functions.values()
        self._numbers = {function: number for number, function in enumerate(self.functions)}
        self._results = {f: name for name, f in (terms.integrals | terms.odes).items()}
        self._records: dict[tuple[UserFunction, str | None], Function] = {}
        self._code: list[tuple[UserFunction, LineFunction]] = []

    def initial_values(self) -> np.ndarray:
        values = np.zeros(len(self.slots))
        for name, value in self.problem.model.parameters.items():
            values[self.slots[name]] = value
        return values

    def values_by_name(self, number: int, values: np.ndarray) -> dict[str, float]:
        """The arguments of a function that failed, from the scope's slots."""
        named = {name: float(values[slot]) for name, slot in self.slots.items()}
        return named | self.functions[number].own(named[""])

    def role_of(self, number: int) -> str | None:
        statements = [*self.statements, *self.windows.values()]
        roles = (item for statement in statements for item in statement.functions.items())
        return next((role for role, f in roles if f is self.functions[number]), None)

    def is_plain(self, function: UserFunction) -> bool:
        """Whether it takes only axes, parameters and densities."""
        model, grid = self.problem.model, self.problem.grid
        return all(
            n in grid or n in model.parameters or n in ("u", *self.densities, *self._others)
            for n in function.names
        )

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
        taken = [rows[name] for name in stated.names if name in rows]
        function = Function(
            number=self._numbers.get(stated, NO_FUNCTION),
            fields=np.array(taken, np.int64) if taken else NO_FIELDS,
            density=self.densities.index(stated.density),
            takes_u=stated.takes_u,
            is_steady=self.is_plain(stated),
            line_slot=self.slots[along or ""],
            result_slot=self.slots[self._results.get(stated, "")],
        )
        if not callable(stated.function):
            function.constant = stated.function
            return function
        kinds = {along or "": X, **dict.fromkeys(own, U), **dict.fromkeys(rows, WINDOW)}
        samples = analysis_of(self.problem, stated).check_points()
        code = line_function(
            stated, tuple(kinds.get(name, VALUE) for name in stated.names), samples
        )
        self._code.append((stated, code))
        places = [
            rows[name] * BUFFER if name in rows else self.slots.get(name, 0)
            for name in stated.names
        ]
        function.fill(code=code.address, slots=np.array(places, np.int64))
        return function
