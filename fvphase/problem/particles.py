"""Individuals that merge, and individuals that split."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks
from fvphase.problem.boundaries import is_periodic
from fvphase.problem.functions import Function, UserFunction, describe, function_or_number
from fvphase.problem.grid import Grid
from fvphase.problem.names import ANYTHING, AXIS, Names
from fvphase.problem.other_point import bind_two_points
from fvphase.problem.statements import ListedStatement, SourceTerm, Traits

SHARES_TOLERANCE = 1e-6  # of their sum: allows for shares that are written as rounded decimals


class SizeTerm(SourceTerm):
    """A term that moves individuals along an axis of sizes, and keeps their mass."""

    axis: str
    power: float

    @property
    def moves_along(self) -> tuple[str, ...]:
        return (self.axis,)

    # `settings`, `functions` and `kind` are kept for programs written against release 0.1.
    @property
    def settings(self) -> dict[str, Any]:
        return self._given("axis", "power", "shares")

    @property
    def functions(self) -> dict[str, Function]:
        return self._given("kernel", "rate", "fragments")

    @property
    def kind(self) -> str:
        return type(self).__name__.lower()

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: vars(self)[name] for name in names if name in vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "settings" in state:  # as an earlier release pickled it
            state = {**state["functions"], **state["settings"]}
        super().__setstate__(state)

    def _set_size(self, axis: Any, power: Any) -> None:
        name = type(self).__name__
        if not isinstance(axis, str):
            raise ModelError(
                f"The axis of the {name} is {checks.brief(axis)}. Give its name first, as in "
                f"{name}('x', ...)."
            )
        power = checks.finite_number(power, f"The power of the {name}")
        if power <= 0:
            raise ModelError(
                f"The power of the {name} is {power:g}. Give 1 for a volume, or 3 for a length."
            )
        self._set(axis=axis, power=power)

    def _check_axis(self, names: Names) -> None:
        if names.complete and names.kinds.get(self.axis) != AXIS:
            axes = [name for name, kind in names.kinds.items() if kind == AXIS]
            raise ModelError(
                f"The {type(self).__name__} takes the axis {self.axis!r} for a size, but the grid "
                f"lacks it. {suggest(self.axis, axes)}"
            )

    def _non_negative(self, stated: Any, role: str) -> Function:
        what = f"The {role} of the {type(self).__name__}"
        function = function_or_number(stated, what)
        if not callable(function) and function < 0:
            raise ModelError(f"{what} is {function:g}. Give 0 or more.")
        return function

    def _repr(self, *arguments: Any) -> str:
        parts = [repr(self.axis), *(describe(each) for each in arguments if each is not None)]
        if self.power != 1:
            parts.append(f"power={self.power:g}")
        return f"{type(self).__name__}({', '.join(parts)})"


class Aggregation(SizeTerm):
    """A source in which pairs at x and x_ merge, at the rate kernel(x, x_) u(x) u(x_).

    Each pair is counted once. Partners are of the same density, and in the same cell of every
    other axis. What passes the top of the axis, gel included, is counted in `outflow` whatever the
    boundary, with a `DomainWarning` once it is 0.1% of the mass.

    Args:
        axis: The name of the size, which starts at 0 or above and is not periodic. The work grows
            as the square of its cells, so prefer `Axis.geometric`.
        kernel: A number, or a symmetric function in which the axis's name with an underscore is
            the partner's size. It may also take the other axes, `t`, parameters, integrals and
            ODE variables. A jump inside a cell gets a warning.
        power: The sum of x^power, the mass, is kept. Give 3 for a length.

    Examples:
        >>> drops = fv.Model(source=fv.Aggregation("x", 1.0))
        >>> grid = fv.Grid(x=fv.Axis(0, 50, 100))
        >>> problem = fv.Problem(drops, grid, initial=lambda x: np.exp(-x), times=[0, 2])
        >>> fv.solve(problem).total.values.round(4)
        array([1. , 0.5])
    """

    kernel: Function

    @checks.suggests_keywords
    def __init__(self, axis: str, kernel: Function, /, *, power: float = 1) -> None:
        self._set_size(axis, power)
        self._set(kernel=self._non_negative(kernel, "kernel"))

    def __repr__(self) -> str:
        return self._repr(self.kernel)

    def bind(self, names: Names, label: str) -> ListedStatement:
        self._check_axis(names)
        kernel = bind_two_points(names, self.kernel, f"the kernel of {label}", [self.axis])
        return AggregationStatement(size_axis=self.axis, power=self.power, kernel=kernel)


class Breakage(SizeTerm):
    """A source in which individuals split.

    Fragments below the bottom of the axis are counted in `produced` and in `outflow`, with a
    `DomainWarning` once they are 0.1% of the mass or 1% of the count.

    Args:
        axis: The name of the size, as in `Aggregation`.
        rate: How often one splits: a number, or a function of whatever a source may take.
        fragments: By default there are two, uniform in x^power. A sequence gives fixed shares of
            x^power, which add up to 1. A function of x and x_ gives the number of fragments per
            unit x from a parent at x_, for x < x_. It may take what an Aggregation's kernel may.
        power: The sum of x^power, the mass, is kept. Give 3 for a length.

    Examples:
        >>> cells = fv.Model({"x": 1}, source=fv.Breakage("x", 1.0, (0.5, 0.5)))
        >>> grid = fv.Grid(x=fv.Axis(0, 16, 160))
        >>> start = lambda x: 2 * x * np.exp(-x * x)
        >>> fv.solve(fv.Problem(cells, grid, initial=start, times=[0, 1])).total.values.round(3)
        array([1.   , 2.718])
    """

    rate: Function
    # At most one of these is given.
    fragments: Function | None = None
    shares: tuple[float, ...] | None = None

    @checks.suggests_keywords
    def __init__(
        self,
        axis: str,
        rate: Function,
        fragments: Function | Sequence[float] | None = None,
        /,
        *,
        power: float = 1,
    ) -> None:
        self._set_size(axis, power)
        self._set(rate=self._non_negative(rate, "rate"))
        if callable(fragments):
            self._set(fragments=fragments)
        elif fragments is not None:
            self._set(shares=_shares(fragments))

    def __repr__(self) -> str:
        return self._repr(self.rate, self.fragments, self.shares)

    def bind(self, names: Names, label: str) -> ListedStatement:
        self._check_axis(names)
        rate = names.bind(self.rate, f"the rate of {label}", ANYTHING)
        fragments = None
        if self.fragments is not None:
            what = f"the fragments of {label}"
            fragments = bind_two_points(names, self.fragments, what, [self.axis])
        return BreakageStatement(
            size_axis=self.axis,
            power=self.power,
            rate=rate,
            fragments=fragments,
            shares=self.shares or (),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class SizeStatement(ListedStatement):
    size_axis: str
    power: float
    kind: ClassVar[str]  # as users name it

    @property
    def traits(self) -> Traits:
        return Traits(
            moves_along=(self.size_axis,),
            kept_mass=(self.size_axis, self.power),
            highest_order=4,
            grid_copies=2,
            against_remap=self.refusal(self.kind),
            against_ensemble=self.refusal(self.kind),
        )

    @property
    def description(self) -> str:
        return f"{self.kind.lower()} axis={self.size_axis} power={self.power}"

    def check(self, model: Any, grid: Grid) -> None:
        name = self.size_axis
        what = f"The {self.kind} takes the axis {name!r} for a size"
        if grid[name].edges[0] < 0:
            raise ModelError(
                f"{what}, but it starts at {grid[name].edges[0]:g}. Start it at 0 or above. For "
                "sizes that span decades, use Axis.geometric in place of their logarithm."
            )
        if is_periodic(model, name):
            raise ModelError(f"{what}, but it is periodic. Remove that boundary.")
        if grid[name].cells < 2:
            raise ModelError(f"{what}, but it has one cell. Give it more.")


@dataclass(frozen=True, eq=False, kw_only=True)
class AggregationStatement(SizeStatement):
    kind = "Aggregation"
    kernel: UserFunction


@dataclass(frozen=True, eq=False, kw_only=True)
class BreakageStatement(SizeStatement):
    """With neither `fragments` nor `shares`, there are two fragments that are uniform in mass."""

    kind = "Breakage"
    rate: UserFunction
    fragments: UserFunction | None
    shares: tuple[float, ...]

    @property
    def description(self) -> str:
        return super().description + (f" shares={self.shares}" if self.shares else "")


def _shares(stated: Any) -> tuple[float, ...]:
    what = f"The fragments of the Breakage are {checks.brief(stated)}"
    is_sequence = isinstance(stated, list | tuple) or np.ndim(stated) == 1
    if not is_sequence or not all(map(checks.is_number, stated)):
        raise ModelError(
            f"{what}. Give their shares of the parent, such as (0.5, 0.5), or a function of the "
            "fragment's size and the parent's."
        )
    if len(stated) < 2 or not all(share > 0 for share in stated):
        raise ModelError(f"{what}. Give two or more shares, each above 0.")
    total = math.fsum(stated)
    if not abs(total - 1) <= SHARES_TOLERANCE:
        raise ModelError(
            f"{what}, which add up to {total:.7g} of their parent. Make them add up to 1."
        )
    return tuple(float(share) / total for share in stated)
