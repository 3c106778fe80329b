"""Integrals and windows may take each other. This is the order in which to find them."""

from collections.abc import Iterable, Mapping

from fvphase.errors import ModelError
from fvphase.problem.functions import UserFunction


class Sums:
    def __init__(
        self, integrals: Mapping[str, UserFunction], windows: Mapping[str, list[UserFunction]]
    ) -> None:
        """`windows` has the functions of each."""
        of_integrals = {name: integrand.names for name, integrand in integrals.items()}
        of_windows = {
            name: tuple(taken for function in functions for taken in function.names)
            for name, functions in windows.items()
        }
        _check_declared_before(of_integrals, "integral")
        _check_declared_before(of_windows, "window")
        self._integrals = set(integrals)
        self._takes = of_integrals | of_windows
        # An integral of level k is summed in the k-th pass over the grid. A window of level k is
        # computed just before that pass.
        self.levels: dict[str, int] = {}
        for name in self._takes:
            self._level([name])

    def needed_for(self, names: Iterable[str]) -> set[str]:
        """These names, and all that the integrals and windows among them depend on."""
        found = set(names)
        deeper = {each for name in found for each in self._takes.get(name, ())}
        return found | self.needed_for(deeper) if deeper else found

    def _level(self, path: list[str]) -> int:
        """The level of the last name in `path`, in which each name takes the next."""
        *before, name = path
        if name in before:
            circle = ", which takes ".join(map(repr, path[path.index(name) + 1 :]))
            raise ModelError(
                f"{name!r} takes {circle}, so none of them can be found first. Remove one of "
                "those arguments, or let an ODE variable follow the integral and take that."
            )
        if name not in self.levels:
            level = 0
            for taken in self._takes[name]:
                if taken in self._integrals:  # it is known only once its pass has ended
                    level = max(level, self._level([*path, taken]) + 1)
                elif taken in self._takes:
                    level = max(level, self._level([*path, taken]))
            self.levels[name] = level
        return self.levels[name]


def _check_declared_before(takes: Mapping[str, tuple[str, ...]], kind: str) -> None:
    pending = set(takes)
    for name, taken in takes.items():
        if undeclared := pending.intersection(taken):
            later = min(undeclared)
            raise ModelError(
                f"The integrand of {name!r} depends on the {kind} {later!r}, which is not "
                f"declared before it. An integrand may only use earlier entries of `{kind}s`."
            )
        pending.remove(name)
