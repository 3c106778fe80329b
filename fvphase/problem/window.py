"""Fields that sum a density around each point: over a box, or with a weight."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, TypeAlias

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks
from fvphase.problem.functions import (
    Function,
    UserFunction,
    arguments,
    describe,
    function_or_number,
)
from fvphase.problem.grid import Grid
from fvphase.problem.names import INTEGRAND, Names
from fvphase.problem.other_point import bind_weight, other_coordinates
from fvphase.problem.statements import Statement, Traits

Reach: TypeAlias = float | str | tuple[float | str, float | str]


def density(u: float) -> float:
    return u


class Window(checks.Immutable):
    """At each point, the integral over a box around it. It stands in a model's `windows`.

    The box is cut at the grid's ends. On a periodic axis it wraps, and covers the axis at most
    once. `keep` may name a window, to store it; `result.fv` and `fit` do not use it.

    Args:
        integrand: By default `u`. It may take axes, `t`, densities, parameters, integrals, ODE
            variables, and the windows declared before it.
        **reach: By axis, a half-width or (from, to) offsets, which may be infinite. A parameter's
            name may stand for any of these numbers.

    Examples:
        >>> taller = fv.Window(lambda x, u: x * u, x=(0, np.inf))
        >>> model = fv.Model({"x": lambda shade: 1 / (1 + shade)}, windows={"shade": taller})
        >>> near = fv.Window(x="radius")
    """

    integrand: Function
    reach: Mapping[str, Reach]

    def __init__(self, integrand: Function | None = None, /, **reach: Reach) -> None:
        if not reach:
            raise ModelError("The window reaches along no axis. Name one, as in Window(n=2.0).")
        integrand = density if integrand is None else integrand
        self._set(
            integrand=function_or_number(integrand, "The window's integrand"),
            reach=MappingProxyType({axis: _checked(axis, reach[axis]) for axis in reach}),
        )

    def __repr__(self) -> str:
        reach = ", ".join(f"{axis}={offsets!r}" for axis, offsets in self.reach.items())
        return f"Window({describe(self.integrand)}, {reach})"

    def bind(self, names: Names, name: str, parameters: Mapping[str, float]) -> "FieldStatement":
        integrand = _bind_integrand(self.integrand, names, name)
        statement = WindowStatement(name=name, integrand=integrand, reach=self.reach)
        statement.box(parameters)
        return statement


class Kernel(checks.Immutable):
    """At each point x, the integral ∫ weight(x, x_) integrand(x_) dx_. It stands in `windows`.

    Args:
        weight: A function in which an axis's name with a trailing underscore is that coordinate of
            the other point. The integral runs over each axis that it takes so. It may also take
            axes, `t`, parameters, integrals and ODE variables, and may jump or be narrower than a
            cell. On a periodic axis, `x - x_` is the distance the short way round.
        integrand: As in `Window`, at the other point. By default `u`.

    Examples:
        >>> prey = fv.Kernel(lambda x, x_: x_ < 0.1 * x, lambda x, u: x * u)
        >>> model = fv.Model({"x": lambda food: food}, windows={"food": prey})
    """

    weight: Callable[..., Any]
    integrand: Function
    reach: Mapping[str, Reach] = MappingProxyType({})  # it has no box

    def __init__(self, weight: Callable[..., Any], integrand: Function | None = None, /) -> None:
        if not any(name.endswith("_") for name in arguments(weight, "the kernel's weight")):
            raise ModelError(
                f"The kernel's weight is {describe(weight)}, which takes no coordinate of the "
                "other point. Give a function that takes an axis's name with a trailing "
                "underscore, as in `lambda x, x_: np.exp(-abs(x - x_))`."
            )
        integrand = density if integrand is None else integrand
        self._set(weight=weight, integrand=function_or_number(integrand, "The kernel's integrand"))

    def __repr__(self) -> str:
        return f"Kernel({describe(self.weight)}, {describe(self.integrand)})"

    def bind(self, names: Names, name: str, parameters: Mapping[str, float]) -> "FieldStatement":
        integrand = _bind_integrand(self.integrand, names, name)
        weight = bind_weight(names, self.weight, f"the weight of the kernel {name!r}")
        summed_axes = tuple(other_coordinates([weight], names).values())
        return KernelStatement(
            name=name, integrand=integrand, weight=weight, summed_axes=summed_axes
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldStatement(Statement):
    """It computes a value at each cell, which functions take by its name."""

    name: str
    integrand: UserFunction

    @property
    def provides(self) -> str:
        return self.name

    @property
    def axes(self) -> tuple[str, ...]:
        """Those along which it reads other cells."""
        raise NotImplementedError

    @property
    def traits(self) -> Traits:
        return Traits(
            reads_along=self.axes,
            may_feed=False,
            against_remap=f"uses the window {self.name!r}",
            against_ensemble=f"depends on u through the window {self.name!r}",
        )

    def extent(self, axis: str, parameters: Mapping[str, float]) -> float:
        """The width along this axis over which it is known to average, or 0."""
        return 0.0

    def volume(self, grid: Grid, parameters: Mapping[str, float]) -> float:
        """Roughly its value for an integrand of 1. A weight is taken to have an integral of 1."""
        return 1.0

    def stored_functions(self) -> dict[str, UserFunction]:
        return {f"window '{self.name}'": self.integrand}


@dataclass(frozen=True, eq=False, kw_only=True)
class WindowStatement(FieldStatement):
    reach: Mapping[str, Reach]

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(self.reach)

    def extent(self, axis: str, parameters: Mapping[str, float]) -> float:
        start, stop = self.box(parameters).get(axis, (0, 0))
        return stop - start

    def volume(self, grid: Grid, parameters: Mapping[str, float]) -> float:
        lengths = {axis: grid[axis].edges[-1] - grid[axis].edges[0] for axis in self.axes}
        return math.prod(min(self.extent(axis, parameters), lengths[axis]) for axis in self.axes)

    def check(self, model: Any, grid: Grid) -> None:
        self.box(model.parameters)

    def box(self, parameters: Mapping[str, float]) -> dict[str, tuple[float, float]]:
        """By axis, the offsets at which the window starts and stops."""
        box = {}
        for axis, reach in self.reach.items():
            what = f"The reach of the window {self.name!r} along {axis!r}"
            if isinstance(reach, tuple):
                start, stop = (_value_of(offset, parameters, what) for offset in reach)
            else:
                stop = _value_of(reach, parameters, what)
                start = -stop
            box[axis] = start, stop
            if start > stop:  # equality is allowed, so that a parameter can make it empty
                raise ModelError(
                    f"{what} is {reach!r}, which the parameters make {box[axis]}. {_REMEDY}"
                )
        return box


@dataclass(frozen=True, eq=False, kw_only=True)
class KernelStatement(FieldStatement):
    weight: UserFunction
    summed_axes: tuple[str, ...]

    @property
    def axes(self) -> tuple[str, ...]:
        return self.summed_axes

    @property
    def traits(self) -> Traits:
        return replace(super().traits, weight=self.weight, grid_copies=1)

    def stored_functions(self) -> dict[str, UserFunction]:
        return super().stored_functions() | {f"weight of '{self.name}'": self.weight}


def _bind_integrand(integrand: Function, names: Names, name: str) -> UserFunction:
    return names.bind(integrand, f"the integrand of the window {name!r}", INTEGRAND)


def _value_of(offset: float | str, parameters: Mapping[str, float], what: str) -> float:
    if not isinstance(offset, str):
        return offset
    if offset not in parameters:
        raise ModelError(
            f"{what} names {offset!r}, which is not a parameter. {suggest(offset, parameters)}"
        )
    return parameters[offset]


_REMEDY = "Give a positive half-width, or (from, to) offsets with from < to."


def _checked(axis: str, reach: Any) -> Reach:
    if isinstance(reach, str) and reach.isidentifier():
        return str(reach)
    try:
        start, stop = (-reach, reach) if checks.is_number(reach) else reach
        if checks.is_number(start) and checks.is_number(stop):
            if start < stop:
                return float(start), float(stop)
        elif not isinstance(reach, str):
            return _offset(start), _offset(stop)
    except (TypeError, ValueError):
        pass
    raise ModelError(
        f"The window's reach along {axis!r} is {checks.brief(reach)}. {_REMEDY} "
        "A parameter's name may stand for a number."
    )


def _offset(offset: Any) -> float | str:
    return str(offset) if isinstance(offset, str) else float(offset)
