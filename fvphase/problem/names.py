"""The names in a problem, and which of them each role may depend on."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

from fvphase.errors import ModelError, suggest
from fvphase.problem.boundaries import outflow_names
from fvphase.problem.densities import density_names
from fvphase.problem.functions import Function, UserFunction, arguments, sentence

LEDGER = ("total", "inflow", "outflow", "produced")
BOUNDS_DIMENSION, DENSITY_DIMENSION = "bounds", "density"

TIME, DENSITY = "the time", "a density"
AXIS, PARAMETER, INTEGRAL = "an axis", "a parameter", "an integral"
ODE, WINDOW, OUTFLOW = "an ODE variable", "a window", "an outflow"

# A function's role is given as the kinds of name that it may take.
ANYTHING = (AXIS, TIME, DENSITY, PARAMETER, INTEGRAL, ODE, WINDOW, OUTFLOW)
RATE = (AXIS, TIME, PARAMETER, INTEGRAL, ODE, WINDOW, OUTFLOW)  # of one individual
INTEGRAND = (AXIS, TIME, DENSITY, PARAMETER, INTEGRAL, ODE, WINDOW)
CURVE = (TIME, PARAMETER, INTEGRAL, ODE, OUTFLOW)
BOUNDARY = (AXIS, *CURVE)
INFLOW = (*BOUNDARY, DENSITY)
INITIAL_DENSITY = (AXIS, PARAMETER)
INITIAL_VALUE = (PARAMETER,)
EXACT = (AXIS, TIME, PARAMETER)


@dataclass(frozen=True)
class Names:
    """The kind of every name that a user function can take as an argument."""

    kinds: dict[str, str]
    complete: bool  # False until the grid is known, since an unknown name may be an axis
    densities: tuple[str, ...] = ("u",)
    density: str | None = "u"  # what u stands for; None where that could be any of several

    @classmethod
    def of(cls, model: Any, axes: Iterable[str], *, complete: bool = True) -> Self:
        axes = tuple(axes)
        reserved = {"t", "u", BOUNDS_DIMENSION, *LEDGER}
        reserved |= {DENSITY_DIMENSION} if model.densities else set()
        reserved |= {f"{axis}_{suffix}" for axis in axes for suffix in ("width", "bounds")}
        kinds = {"t": TIME, "u": DENSITY}
        for kind, names in (
            (DENSITY, model.densities),
            (AXIS, axes),
            (PARAMETER, model.parameters),
            (INTEGRAL, model.integrals),
            (ODE, model.odes),
            (WINDOW, model.windows),
            (OUTFLOW, outflow_names(model.boundary)),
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
        densities = density_names(model)
        return cls(kinds, complete, densities, densities[0] if len(densities) == 1 else None)

    def acting_on(self, density: str) -> Self:
        """The names for the terms of one density."""
        return replace(self, density=density)

    def bind(self, function: Function, label: str, role: tuple[str, ...]) -> UserFunction:
        """Match the function's arguments with the names that its role allows."""
        allowed = [name for name, kind in self.kinds.items() if kind in role]
        taken = []
        if self.density is None and DENSITY in role:
            allowed.remove("u")
        for name, has_default in arguments(function, label).items():
            if name in allowed:
                taken.append(name)
            elif name == "u" and DENSITY in role:
                first = self.densities[0]
                raise ModelError(
                    f"{sentence(label)} takes u, but the model has several densities. Take those "
                    f"that it needs by name ({', '.join(self.densities)}), as in "
                    f"`lambda {first}: {first}`."
                )
            elif name in self.kinds:
                needs_integral = self.kinds[name] == DENSITY and role in (CURVE, BOUNDARY)
                remedy = (
                    f"Declare an integral of {name} instead"
                    if needs_integral
                    else "Remove that argument"
                )
                raise ModelError(
                    f"{sentence(label)} may not depend on {name!r}, which is {self.kinds[name]}. "
                    f"{remedy}. It may take: {', '.join(allowed) or 'nothing'}."
                )
            elif self.complete and not has_default:
                summed = " + ".join(self.densities)
                hint = f"Declare an integral of {summed} to use it. " if name == "total" else ""
                raise ModelError(
                    f"{sentence(label)} takes {name!r}, which names nothing in the problem. "
                    f"{hint}{suggest(name, allowed)}"
                )
        # An integrand acts on no density. It is given the first that it takes, because the engine
        # reads a function's own density faster than the others.
        density = self.density or next((n for n in taken if n in self.densities), self.densities[0])
        may_need_arrays = role in (INITIAL_DENSITY, EXACT)
        return UserFunction(label, function, tuple(taken), may_need_arrays, density)
