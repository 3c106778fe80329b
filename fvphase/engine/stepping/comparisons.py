"""Keeps a step from passing two of the comparisons that the curves decide.

Each gauge is carried on at its pace over the last step, and a step may go halfway from the first
level that one will pass to the second. The error control then finds each jump.
"""

import numpy as np

from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.functions import OK, Function, attempt
from fvphase.engine.native.intrinsics import larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.stepping.curves import Curves, update_curves
from fvphase.engine.stepping.state import State, Step

BRIEFEST = 2e-6  # of the time from the run's start to the output: no pulse is sought more finely


class Comparison(Struct):
    function: Function
    levels: Floats
    period: float
    value: float  # at the start of the last step


class Comparisons(Struct):
    curves: Curves
    each: list[Comparison]
    run_start: float
    time: float


@Routine
def room_between_levels(gauges: Out[Comparisons], state: State, step: Step) -> float:
    """The longest step to take now."""
    curves, clock, scope = gauges.curves, gauges.curves.clock, gauges.curves.scope
    scope.fault, first, second = OK, np.inf, np.inf
    update_curves(curves, state.now.u, state.now.odes, 0.0)
    curves.has_integrals = scope.fault == OK
    for gauge in gauges.each:
        attempt(gauge.function, scope, 1, scope.result, scope.values, scope.values, scope.values)
        value = scope.result[0]
        pace, gauge.value = (value - gauge.value) / (clock.time - gauges.time), value
        for level in gauge.levels:
            wait = (level - value) / pace
            wait = wait % (gauge.period / abs(pace)) if gauge.period else wait
            if 0 <= wait < second:
                first, second = smaller(first, wait), larger(first, wait)
    gauges.time, least = clock.time, BRIEFEST * (clock.end - gauges.run_start)
    return least if step.is_after_jump else larger(0.5 * (first + second), least)
