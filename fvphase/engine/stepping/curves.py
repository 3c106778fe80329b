"""The quantities that depend on time alone: integrals and ODE variables."""

from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.functions import NO_FUNCTION, TIME_SLOT, Function, Scope, evaluate_once
from fvphase.engine.native.intrinsics import call, larger
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.stepping.clock import Clock, time_at
from fvphase.engine.terms.integrals import Integrals

ROUND_OFF = 1e-14


class Curves(Struct):
    clock: Clock
    scope: Scope
    integrals: Integrals  # those that something depends on
    odes: list[Function]
    turnover: float  # the count times the fastest rate: an outflow's round-off is a share of this
    sums_ahead: int  # a pass can sum the next one's integrals, since they take no t or curve
    has_integrals: int  # the scope already holds those of the state that comes next
    next_has_integrals: int  # it holds those at the end of the step that is being tried


@kernel
def set_odes(curves: Out[Curves], values: Floats) -> None:
    for k in range(len(curves.odes)):
        curves.scope.values[curves.odes[k].result_slot] = values[k]


@kernel
def update_curves(curves: Out[Curves], u: Floats, ode_values: Floats, fraction: float) -> None:
    """Bring the scope up to date with a state at this fraction of the step."""
    curves.scope.values[TIME_SLOT] = time_at(curves.clock, fraction)
    set_odes(curves, ode_values)
    if len(curves.integrals.rules) and not curves.has_integrals:
        call(curves.integrals.integrate, u)
    curves.has_integrals = 0


@kernel
def find_slopes(curves: Out[Curves], out: Out[Floats]) -> None:
    for k in range(len(curves.odes)):
        out[k] = evaluate_once(curves.odes[k], curves.scope)


@kernel
def slot_of(curves: Curves, curve: int) -> int:
    """The curves are numbered through the integrals, and then the ODE variables."""
    rules = curves.integrals.rules
    return (
        rules[curve].function if curve < len(rules) else curves.odes[curve - len(rules)]
    ).result_slot


@kernel
def scale_of_integral(curves: Curves, k: int) -> float:
    is_outflow = curves.integrals.rules[k].function.number == NO_FUNCTION
    return larger(curves.integrals.magnitudes[k], curves.turnover if is_outflow else 0.0)


@kernel
def slope_noise(curves: Out[Curves], ode: int) -> float:
    """How much an ODE's slope moves with the round-off in its arguments.

    A variable that is zero but for round-off has no relative accuracy to control.
    """
    function, scope, integrals = curves.odes[ode], curves.scope, len(curves.integrals.rules)
    noise, fault, slope = 0.0, scope.fault, evaluate_once(function, scope)
    for k in range(integrals + len(curves.odes)):
        slot = slot_of(curves, k)
        value = scope.values[slot]
        scope.values[slot] += ROUND_OFF * (scale_of_integral(curves, k) if k < integrals else value)
        change = abs(evaluate_once(function, scope) - slope)
        noise += change if scope.fault == fault else 0.0
        scope.values[slot], scope.fault = value, fault
    return noise
