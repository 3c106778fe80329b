"""The *curves* are the quantities that depend on time alone: integrals and ODE variables."""

from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.functions import NO_FUNCTION, TIME_SLOT, Function, Scope, evaluate_once
from fvphase.engine.native.intrinsics import ROUND_OFF, call, larger
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.integrals import Integrals


class Curves(Struct):
    scope: Scope
    integrals: Integrals  # those that some term takes. An outflow counts as one.
    odes: list[Function]
    # The count times the fastest rate of any term. An outflow's round-off is in proportion to it.
    turnover: float


@kernel
def set_odes(curves: Out[Curves], values: Floats) -> None:
    for k in range(len(curves.odes)):
        curves.scope.values[curves.odes[k].result_slot] = values[k]


@kernel
def set_curves(curves: Out[Curves], t: float, u: Floats, ode_values: Floats) -> None:
    """Put t, the ODE variables and the integrals of u into the scope."""
    curves.scope.values[TIME_SLOT] = t
    set_odes(curves, ode_values)
    if len(curves.integrals.rules):
        call(curves.integrals.integrate, u)


@kernel
def find_ode_rates(curves: Out[Curves], out: Out[Floats]) -> None:
    """The right-hand sides of the ODEs, for the values in the scope."""
    for k in range(len(curves.odes)):
        out[k] = evaluate_once(curves.odes[k], curves.scope)


@kernel
def slot_of(curves: Curves, curve: int) -> int:
    """The curves are numbered through the integrals, and then the ODE variables."""
    rules = curves.integrals.rules
    if curve < len(rules):
        return rules[curve].function.result_slot
    return curves.odes[curve - len(rules)].result_slot


@kernel
def is_outflow(integrals: Integrals, k: int) -> bool:
    return integrals.rules[k].function.number == NO_FUNCTION


@kernel
def scale_of_integral(curves: Curves, k: int) -> float:
    """The size of the numbers that were summed, to which its round-off is in proportion."""
    magnitude = curves.integrals.magnitudes[k]
    return larger(magnitude, curves.turnover) if is_outflow(curves.integrals, k) else magnitude


@kernel
def ode_rate_round_off(curves: Out[Curves], ode: int) -> float:
    """How much an ODE's right-hand side changes with the round-off in the curves that it takes.

    A variable that is zero but for round-off has no relative accuracy to control.
    """
    function, scope = curves.odes[ode], curves.scope
    integrals = len(curves.integrals.rules)
    fault = scope.fault
    rate = evaluate_once(function, scope)
    total = 0.0
    for k in range(integrals + len(curves.odes)):
        slot = slot_of(curves, k)
        value = scope.values[slot]
        scale = scale_of_integral(curves, k) if k < integrals else value
        scope.values[slot] += ROUND_OFF * scale
        change = abs(evaluate_once(function, scope) - rate)
        if scope.fault == fault:
            total += change
        scope.values[slot] = value
        scope.fault = fault
    return total
