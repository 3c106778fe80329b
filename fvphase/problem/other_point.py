"""Functions of two points, in which `x_` is the other point's coordinate along the axis `x`.

No such name is reserved: it has this meaning only in a function that is bound here.
"""

from collections.abc import Iterable
from dataclasses import replace

from fvphase.errors import ModelError
from fvphase.problem.functions import Function, UserFunction, sentence
from fvphase.problem.names import AXIS, INTEGRAL, ODE, PARAMETER, TIME, Names

OTHER_POINT = "a coordinate of the other point"
TWO_POINTS = (AXIS, OTHER_POINT, TIME, PARAMETER, INTEGRAL, ODE)  # the role of such a function


def bind_two_points(
    names: Names, function: Function, label: str, axes: Iterable[str]
) -> UserFunction:
    """The function may take the other point's coordinate along these axes."""
    others = {f"{axis}_": OTHER_POINT for axis in axes}
    bound = replace(names, kinds=names.kinds | others).bind(function, label, TWO_POINTS)
    for name in bound.names:
        if name in others and name in names.kinds:
            raise ModelError(
                f"{sentence(label)} takes {name!r}, which is the other point's {name[:-1]!r}, but "
                f"also {names.kinds[name]}. Rename that."
            )
    return bound


def bind_weight(names: Names, function: Function, label: str) -> UserFunction:
    """The function takes the other point's coordinate along any of the axes, and at least one."""
    axes = [name for name, kind in names.kinds.items() if kind == AXIS]
    bound = bind_two_points(names, function, label, axes)
    if names.complete and not other_coordinates([bound], names):
        raise ModelError(
            f"{sentence(label)} takes no coordinate of the other point, so there is nothing to "
            f"integrate over. Let it take {' or '.join(f'{axis}_' for axis in axes)}."
        )
    return bound


def other_coordinates(functions: Iterable[UserFunction], names: Names) -> dict[str, str]:
    """Those that these functions take, each with its axis."""
    taken = (name for function in functions for name in function.names)
    return {n: n[:-1] for n in taken if n not in names.kinds and names.kinds.get(n[:-1]) == AXIS}
