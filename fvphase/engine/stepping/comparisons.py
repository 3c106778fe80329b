"""Keeps a step from passing over a pulse whose moment the curves decide.

In `0 < t - last < 0.01`, with an ODE variable `last`, the quantity t − last is compared with two
levels. Each such quantity is extrapolated at its rate over the last step. A step may then go
halfway from the first level that any will pass to the second. The error control finds each jump.
"""

import numpy as np

from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.functions import OK, Function, try_evaluate
from fvphase.engine.native.intrinsics import larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.curves import Curves
from fvphase.engine.stepping.state import State, Step, set_curves_at_start

# Of the time from the run's start to the interval's end. No briefer pulse is looked for, so that
# two levels that coincide cannot stall the run.
BRIEFEST_PULSE = 2e-6


class ComparedQuantity(Struct):
    function: Function
    levels: Floats
    period: float  # with which the levels repeat, or 0
    value: float  # at the start of the last step


class Comparisons(Struct):
    curves: Curves
    quantities: list[ComparedQuantity]
    run_start: float
    last_time: float  # the start of the last step


@Routine
def limit_for_comparisons(comparisons: Out[Comparisons], state: Out[State], step: Step) -> float:
    """The longest step to take now."""
    clock, scope = step.clock, comparisons.curves.scope
    scope.fault = OK
    set_curves_at_start(comparisons.curves, state, clock)
    state.has_integrals_of_now = scope.fault == OK

    first = second = np.inf
    for quantity in comparisons.quantities:
        try_evaluate(
            quantity.function, scope, 1, scope.result, scope.values, scope.values, scope.values
        )
        value = scope.result[0]
        rate = (value - quantity.value) / (clock.time - comparisons.last_time)
        quantity.value = value
        for level in quantity.levels:
            wait = (level - value) / rate
            if quantity.period:
                wait %= quantity.period / abs(rate)
            if 0 <= wait < second:
                second = larger(first, wait)
                first = smaller(first, wait)
    comparisons.last_time = clock.time

    briefest = BRIEFEST_PULSE * (clock.end - comparisons.run_start)
    if step.is_after_jump:  # the rates are not known yet
        return briefest
    return larger(0.5 * (first + second), briefest)
