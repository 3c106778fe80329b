"""An integral over a box around each point."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from fvphase.errors import ModelError
from fvphase.problem import checks
from fvphase.problem.functions import Function, describe, function_or_number


def density(u: float) -> float:
    return u


class Window(checks.Immutable):
    """At each point, the integral of `integrand` (by default `u`) over a box around it.

    Each keyword names an axis and gives a half-width or `(from, to)` offsets, which may be
    infinite. The box is cut at the grid's ends and wraps on a periodic axis.
    """

    integrand: Function
    reach: Mapping[str, tuple[float, float]]

    def __init__(
        self, integrand: Function | None = None, /, **reach: float | tuple[float, float]
    ) -> None:
        if not reach:
            raise ModelError("The window reaches along no axis. Name one, as in Window(n=2.0).")
        integrand = density if integrand is None else integrand
        self._set(
            integrand=function_or_number(integrand, "The window's integrand"),
            reach=MappingProxyType({axis: _offsets(axis, reach[axis]) for axis in reach}),
        )

    def __repr__(self) -> str:
        reach = ", ".join(f"{axis}={offsets}" for axis, offsets in self.reach.items())
        return f"Window({describe(self.integrand)}, {reach})"


def _offsets(axis: str, reach: Any) -> tuple[float, float]:
    try:
        start, stop = (-reach, reach) if checks.is_number(reach) else reach
        if checks.is_number(start) and checks.is_number(stop) and start < stop:
            return float(start), float(stop)
    except (TypeError, ValueError):
        pass
    raise ModelError(
        f"The window's reach along {axis!r} is {checks.brief(reach)}. "
        "Give a positive half-width, or (from, to) offsets with from < to."
    )
