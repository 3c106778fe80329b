"""The names in a problem, and which of them each role may depend on."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from fvphase.errors import ModelError, suggest
from fvphase.problem.functions import Function, UserFunction, arguments, sentence

LEDGER = ("total", "inflow", "outflow", "produced")
BOUNDS_DIMENSION = "bounds"

TIME, DENSITY = "the time", "the density"
AXIS, PARAMETER, INTEGRAL = "an axis", "a parameter", "an integral"
ODE, WINDOW = "an ODE variable", "a window"

# Each role is the kinds of name that it may take.
ANYTHING = (AXIS, TIME, DENSITY, PARAMETER, INTEGRAL, ODE, WINDOW)
DIFFUSION = (AXIS, TIME, PARAMETER, INTEGRAL, ODE, WINDOW)
INTEGRAND = (AXIS, TIME, DENSITY, PARAMETER, INTEGRAL, ODE)
WINDOW_INTEGRAND = (AXIS, TIME, DENSITY, PARAMETER)
CURVE = (TIME, PARAMETER, INTEGRAL, ODE)
BOUNDARY = (AXIS, *CURVE)
INITIAL_DENSITY = (AXIS, PARAMETER)
INITIAL_VALUE = (PARAMETER,)
EXACT = (AXIS, TIME, PARAMETER)


@dataclass(frozen=True)
class Names:
    """The kind of every name that a user function can take as an argument."""

    kinds: dict[str, str]
    complete: bool

    @classmethod
    def of(cls, model: Any, axes: Iterable[str], *, complete: bool = True) -> Self:
        axes = tuple(axes)
        reserved = {"t", "u", BOUNDS_DIMENSION, *LEDGER}
        reserved |= {f"{axis}_{suffix}" for axis in axes for suffix in ("width", "bounds")}
        kinds = {"t": TIME, "u": DENSITY}
        for kind, names in (
            (AXIS, axes),
            (PARAMETER, model.parameters),
            (INTEGRAL, model.integrals),
            (ODE, model.odes),
            (WINDOW, model.windows),
        ):
            for name in names:
                if name in reserved:
                    raise ModelError(
                        f"{name!r} is reserved by the result, so {kind} cannot have that name. "
                        f"Rename it. The reserved names are {', '.join(sorted(reserved))}."
                    )
                if name in kinds:
                    raise ModelError(
                        f"{name!r} is used twice, for {kinds[name]} and for {kind}. Rename one."
                    )
                kinds[name] = kind
        return cls(kinds, complete)

    def bind(self, function: Function, label: str, role: tuple[str, ...]) -> UserFunction:
        """Match the function's arguments with the names that its role allows."""
        allowed = [name for name, kind in self.kinds.items() if kind in role]
        taken = []
        for name, has_default in arguments(function, label).items():
            if name in allowed:
                taken.append(name)
            elif name in self.kinds:
                is_curve = name == "u" and role in (CURVE, BOUNDARY)
                remedy = "Declare an integral of u instead" if is_curve else "Remove that argument"
                raise ModelError(
                    f"{sentence(label)} may not depend on {name!r}, which is {self.kinds[name]}. "
                    f"{remedy}. It may take: {', '.join(allowed) or 'nothing'}."
                )
            elif self.complete and not has_default:
                hint = "Declare an integral of u to use it. " if name == "total" else ""
                raise ModelError(
                    f"{sentence(label)} takes {name!r}, which names nothing in the problem. "
                    f"{hint}{suggest(name, allowed)}"
                )
        return UserFunction(label, function, tuple(taken), role in (INITIAL_DENSITY, EXACT))
