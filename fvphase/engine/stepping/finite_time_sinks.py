"""Steps with a sink that empties a cell in a finite time, such as −√u or a fixed rate while u > 0.

No step is short enough to keep such a cell non-negative. So once a term has reported such a sink,
the stepper has it act in full even on an empty cell. Afterwards it refunds what the cell did not
have, and takes the same share back from the densities that gained from it. That is Filippov's
solution: an empty cell loses just what arrives, up to the sink's full rate.
"""

import math

from fvphase.engine.mesh.tiles import first_cell, table_start
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.intrinsics import call, smaller
from fvphase.engine.native.structs import Floats, Out
from fvphase.engine.operator.operator import Evaluation, Operator
from fvphase.engine.operator.terms import Balance

WHOLE_SINK = 1 + 1e-9  # the share of a sink that may be refunded, with room for round-off


@kernel
def has_finite_time_sinks(balance: Balance) -> bool:
    is_any = False
    for flag in balance.has_finite_time_sink:
        is_any |= flag != 0
    return is_any


@kernel
def evaluate_watching_sinks(
    operator: Out[Operator], request: Evaluation, h: float, is_first: bool
) -> None:
    """Evaluate the terms for a stage of length h, and again if one reports a new such sink.

    Sinks are tested at first, and then whenever one would take half of a cell in the stage.
    """
    stage, known = operator.stage, operator.balance.has_finite_time_sink
    stage.sink_test_rate = -1.0 if is_first else 0.5 / h
    is_new = True
    while is_new:
        call(operator.evaluate, request)
        if operator.walk.scope.fault:
            break
        stage.reuses_scales = 1
        is_new = False
        for density in range(operator.densities):
            if operator.walk.tally.maxima[density].has_finite_time_sink > known[density]:
                known[density] = 1.0
                is_new = True
    stage.sink_test_rate = math.inf


@kernel
def refund_empty_cells(operator: Out[Operator], u: Out[Floats], h: float, most: float) -> None:
    """On the current tile, after the sources have acted on u for a time h.

    At most the share `most` of a sink is refunded. What is still negative has another cause.
    """
    tile, balance, densities = operator.walk.tile, operator.balance, operator.densities
    widths = tile.axis.widths[table_start(tile) :]
    for density in range(densities):
        if not balance.has_finite_time_sink[density]:
            continue
        own = u[first_cell(tile, density) :]
        sink = balance.dependent_source[density * densities + density]
        for i in range(tile.count):
            if own[i] >= 0 or h * sink[i] >= 0:
                continue
            share = own[i] / (h * sink[i])
            for other in range(densities):
                dependent = balance.dependent_source[density * densities + other, i]
                rate = smaller(share, most) * dependent
                u[first_cell(tile, other) + i] -= h * rate
                operator.walk.tally.ledgers[other].produced -= rate * widths[i] * tile.volume
            if share <= most:
                own[i] = 0.0
