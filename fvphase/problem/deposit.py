"""An amount that is put at one place."""

from collections.abc import Mapping
from types import MappingProxyType

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks
from fvphase.problem import names as roles
from fvphase.problem.functions import Function, UserFunction, describe, function_or_number, sentence
from fvphase.problem.names import Names
from fvphase.problem.statements import SourceTerm, Statement

AMOUNT, PLACE = "amount", "place along "  # the roles of its functions


class Point(SourceTerm):
    """An amount at one place: in `source`, as `initial`, or as a change of an `Event`.

    The two cells whose centres lie around the place share the amount. That keeps its mean position,
    and adds a variance of at most Δx²/4. Between an end of the axis and the nearest centre, the end
    cell takes it all, with a warning where that moves it by over 1%.

    Args:
        amount: As a source it is per unit time, and it is per unit of any axis that `where` leaves
            out. It may be a function of axes and parameters and, except in `initial`, of `t` and
            curves.
        **where: By axis, a number, the name of a parameter, or a function of parameters.

    Examples:
        >>> fv.Point(100, size=2.5)
        Point(100.0, size=2.5)
        >>> reset = fv.Point(lambda rate: rate, v="v_reset")
    """

    kind = "point"
    where: Mapping[str, Function | str]

    def __init__(self, amount: Function, /, **where: Function | str) -> None:
        if not where:
            raise ModelError("The Point has no place. Name an axis, as in Point(1.0, x=0.5).")
        places = {
            axis: place
            if isinstance(place, str)
            else function_or_number(place, f"The Point's place along {axis!r}")
            for axis, place in where.items()
        }
        self._set(
            functions={AMOUNT: function_or_number(amount, "The Point's amount")},
            settings={},
            where=MappingProxyType(places),
        )

    def bind(self, names: Names, label: str, role: tuple[str, ...] = roles.BOUNDARY) -> Statement:
        functions = {AMOUNT: names.bind(self.functions[AMOUNT], f"the amount of {label}", role)}
        for axis, place in self.where.items():
            if names.complete and names.kinds.get(axis) != roles.AXIS:
                raise ModelError(
                    f"{sentence(label)} names the axis {axis!r}, which the grid lacks. "
                    f"{suggest(axis, _of_kind(names, roles.AXIS))}"
                )
            functions[PLACE + axis] = _bind_place(place, names, f"the {axis} of {label}")
        return Statement(self.kind, functions=functions)

    def __repr__(self) -> str:
        places = (f"{axis}={describe(place)}" for axis, place in self.where.items())
        return f"Point({describe(self.functions[AMOUNT])}, {', '.join(places)})"


def _bind_place(place: Function | str, names: Names, label: str) -> UserFunction:
    if not isinstance(place, str):
        return names.bind(place, label, roles.INITIAL_VALUE)
    if names.kinds.get(place) != roles.PARAMETER:
        raise ModelError(
            f"{sentence(label)} is {checks.brief(place)}, which is not a parameter. "
            f"{suggest(place, _of_kind(names, roles.PARAMETER))}"
        )
    return UserFunction(label, lambda **values: values[place], (place,))


def _of_kind(names: Names, kind: str) -> list[str]:
    return [name for name in names.kinds if names.kinds[name] == kind]
