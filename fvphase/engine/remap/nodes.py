"""Integrals and ODE variables through one remap step, as quartics on five Gauss–Lobatto nodes."""

import math

import numpy as np

from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.functions import TIME_SLOT
from fvphase.engine.native.structs import Out, Struct, Table
from fvphase.engine.operator.curves import Curves, slot_of
from fvphase.engine.stepping.clock import Clock, time_at

# As fractions of the step.
NODES = 0.5 + 0.5 * np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])
# Row p gives the coefficient of the p-th power from the values at the nodes.
TO_POWERS = np.ascontiguousarray(np.linalg.inv(np.vander(NODES, increasing=True)))


class Nodes(Struct):
    curves: Curves
    clock: Clock
    values: Table  # by curve and node: first the integrals, then the ODE variables
    slopes: Table  # the ODEs' right-hand sides, by variable and node


@kernel
def move_to(nodes: Out[Nodes], fraction: float) -> None:
    """Put t and the curves at this fraction of the step into the scope."""
    curves = nodes.curves
    values = nodes.values
    curves.scope.values[TIME_SLOT] = time_at(nodes.clock, fraction)
    for k in range(len(values)):
        change = 0.0  # since the start, by Horner's rule. A constant is then reproduced exactly.
        for power in range(4, 0, -1):
            for node in range(1, 5):
                change += TO_POWERS[power, node] * (values[k, node] - values[k, 0])
            change *= fraction
        curves.scope.values[slot_of(curves, k)] = values[k, 0] + change
