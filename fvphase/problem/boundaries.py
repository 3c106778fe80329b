"""What happens at the ends of an axis."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks
from fvphase.problem.densities import own_terms
from fvphase.problem.functions import Function, describe, function_or_number

SIDE_NAMES = ("open", "closed", "extrapolate")


class Prescribed(checks.Immutable):
    """A side that carries a user function."""

    function: Function

    def __init__(self, f: Function) -> None:
        self._set(function=function_or_number(f, f"The argument of {type(self).__name__}"))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({describe(self.function)})"


class Value(Prescribed):
    """A side of a boundary, beyond which the density is given.

    Args:
        f: `u` outside this end: a number, or a function of axes, `t`, parameters and curves. With
            diffusion, it is `u` at the end itself.

    Examples:
        >>> model = fv.Model(diffusion={"x": 1.0}, boundary={"x": (fv.Value(1.0), "closed")})
    """


class Inflow(Prescribed):
    """A side of a boundary, through which the flux is given, as for births.

    Args:
        f: What enters per unit time, and per unit of the other axes: a number, or a function of
            axes, `t`, parameters and curves. It may take `u`, the value at that end, and be
            negative.
        open: Whether what the velocity carries outward leaves too. Otherwise nothing else crosses.

    Examples:
        >>> newborn = fv.Inflow(lambda adults: 0.5 * adults)
        >>> model = fv.Model(
        ...     velocity={"age": 1},
        ...     integrals={"adults": lambda age, u: u if age > 2 else 0},
        ...     boundary={"age": (newborn, "open")},
        ... )
        >>> wall = fv.Inflow(lambda u: -0.5 * u)  # it absorbs in part
    """

    open: bool = False  # also for one that was pickled without it

    @checks.suggests_keywords
    def __init__(self, f: Function, *, open: bool = False) -> None:
        super().__init__(f)
        if not isinstance(open, bool | np.bool_):
            raise ModelError(f"Inflow's open is {checks.brief(open)}. Give True or False.")
        self._set(open=bool(open))

    def __repr__(self) -> str:
        option = ", open=True" if self.open else ""
        return f"Inflow({describe(self.function)}{option})"


class Outflow(checks.Immutable):
    """An open side of a boundary. What leaves by it per unit time is a curve of the result.

    The curve is summed over the other axes, so an `Inflow` that takes it must spread it over them.
    Every function that may take an ODE variable may take it, except an integrand.

    Args:
        name: The curve's name. Where several ends or densities share it, it is their sum.

    Examples:
        >>> choice = fv.Model(
        ...     diffusion={"x": 0.5},
        ...     boundary={"x": (fv.Outflow("below"), fv.Outflow("above"))},
        ...     odes={"chose_above": lambda above: above},
        ... )
    """

    name: str

    def __init__(self, name: str) -> None:
        checks.check_name(name, "Outflow")
        self._set(name=name)

    def __repr__(self) -> str:
        return f"Outflow({self.name!r})"


Side: TypeAlias = str | Value | Inflow | Outflow
Boundary: TypeAlias = Side | tuple[Side, Side]


def side_name(side: Side) -> str:
    """What kind of side it is. These names are part of the file format."""
    if isinstance(side, Inflow) and side.open:
        return "open Inflow"
    if isinstance(side, Outflow):
        return "open"
    return side if isinstance(side, str) else type(side).__name__


def outflow_names(boundary: Mapping[str, Any]) -> list[str]:
    """Those in a model's boundaries, which may be by density."""
    names = []
    for stated in boundary.values():
        pairs = stated.values() if isinstance(stated, Mapping) else [stated]
        names += [side.name for pair in pairs for side in pair if isinstance(side, Outflow)]
    return list(dict.fromkeys(names))


def checked_sides(boundary: Any, what: str) -> tuple[Side, Side]:
    """A boundary in any of its forms, as its (lower, upper) pair."""
    pair = tuple(boundary) if isinstance(boundary, tuple | list) else (boundary, boundary)
    if len(pair) != 2:
        raise ModelError(f"{what} has {len(pair)} sides. Give one, or a (lower, upper) pair.")
    for side in pair:
        if isinstance(side, Mapping):
            raise ModelError(
                f"{what} has a dict for one side. A dict by density holds whole boundaries, "
                "as in {'x': {'S': (Inflow(1), 'open'), 'I': 'open'}}."
            )
        if not isinstance(side, str | Prescribed | Outflow):
            raise ModelError(
                f"{what} has the side {checks.brief(side)}. Give one of {', '.join(SIDE_NAMES)}, "
                "or wrap a number or a function in Value(...) or Inflow(...)."
            )
        if isinstance(side, str) and side not in (*SIDE_NAMES, "periodic"):
            choices = suggest(
                side, (*SIDE_NAMES, "periodic", "Value(f)", "Inflow(f)", "Outflow(name)")
            )
            raise ModelError(f"{what} has the unknown side {side!r}. {choices}")
    if pair.count("periodic") == 1:
        raise ModelError(f"{what} is {boundary!r}. Write 'periodic' alone: it joins both ends.")
    return pair[0], pair[1]


def sides(model: Any, axis: str, density: str) -> tuple[Side, Side]:
    unstated = "periodic" if is_periodic(model, axis) else "open"
    return own_terms(model.boundary, density).get(axis, (unstated, unstated))


def is_periodic(model: Any, axis: str) -> bool:
    """An axis is periodic for all the densities that move along it, or for none."""
    stated = model.boundary.get(axis, ())
    pairs = [stated] if isinstance(stated, tuple) else stated.values()
    return any("periodic" in pair for pair in pairs)


def periodic_axes(model: Any) -> set[str]:
    return {axis for axis in model.boundary if is_periodic(model, axis)}
