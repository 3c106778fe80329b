"""Individuals that merge, and individuals that split."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fvphase.errors import ModelError, suggest
from fvphase.problem import checks
from fvphase.problem.functions import Function, describe, function_or_number
from fvphase.problem.grid import Grid
from fvphase.problem.model import Model, is_periodic, source_terms
from fvphase.problem.names import ANYTHING, Names
from fvphase.problem.other_point import bind_two_points
from fvphase.problem.statements import SourceTerm, Statement

SHARES_TOLERANCE = 1e-6


class SizeTerm(SourceTerm):
    """A term that moves individuals along an axis of sizes, and keeps their mass."""

    @property
    def moves_along(self) -> tuple[str, ...]:
        return (self.settings["axis"],)

    def _state(self, axis: Any, power: Any, functions: dict[str, Any], **settings: Any) -> None:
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
        for role, stated in functions.items():
            function = functions[role] = function_or_number(stated, f"The {role} of the {name}")
            if not callable(function) and function < 0:
                raise ModelError(f"The {role} of the {name} is {function:g}. Give 0 or more.")
        self._set(functions=functions, settings={"axis": axis, "power": power, **settings})

    def bind(self, names: Names, label: str) -> Statement:
        functions = {}
        for role, function in self.functions.items():
            what = f"the {role} of {label}"
            if role == "rate":
                functions[role] = names.bind(function, what, ANYTHING)
            else:
                functions[role] = bind_two_points(names, function, what, self.moves_along)
        return Statement(self.kind, functions=functions, settings=dict(self.settings))

    def __repr__(self) -> str:
        parts = [repr(self.settings["axis"]), *map(describe, self.functions.values())]
        parts += [repr(self.settings["shares"])] if "shares" in self.settings else []
        parts += [f"power={self.settings['power']:g}"] if self.settings["power"] != 1 else []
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

    kind = "aggregation"

    @checks.suggests_keywords
    def __init__(self, axis: str, kernel: Function, /, *, power: float = 1) -> None:
        self._state(axis, power, {"kernel": kernel})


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

    kind = "breakage"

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
        if fragments is None:
            self._state(axis, power, {"rate": rate})
        elif callable(fragments):
            self._state(axis, power, {"rate": rate, "fragments": fragments})
        else:
            self._state(axis, power, {"rate": rate}, shares=_shares(fragments))


def check_size_axes(model: Model, grid: Grid) -> None:
    for term in source_terms(model):
        if not isinstance(term, SizeTerm):
            continue
        name = term.settings["axis"]
        what = f"The {type(term).__name__} takes the axis {name!r} for a size"
        if name not in grid:
            raise ModelError(f"{what}, but the grid lacks it. {suggest(name, grid)}")
        if grid[name].edges[0] < 0:
            raise ModelError(
                f"{what}, but it starts at {grid[name].edges[0]:g}. Start it at 0 or above. For "
                "sizes that span decades, use Axis.geometric in place of their logarithm."
            )
        if is_periodic(model, name):
            raise ModelError(f"{what}, but it is periodic. Remove that boundary.")
        if grid[name].cells < 2:
            raise ModelError(f"{what}, but it has one cell. Give it more.")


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
