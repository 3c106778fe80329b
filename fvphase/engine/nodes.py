"""Integrals and ODE variables through one remap step, as quartics on five Gauss–Lobatto nodes.

`Worker.nodes` has a column for each node. Its rows are the integrals, then the ODE variables, and
then those variables' slopes.
"""

import math

import numpy as np

from fvphase.engine.compiling import kernel
from fvphase.engine.curves import set_time
from fvphase.engine.records import Worker

NODES = 0.5 + 0.5 * np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])
# Row p gives the coefficient of the p-th power from the values at the nodes.
TO_POWERS = np.ascontiguousarray(np.linalg.inv(np.vander(NODES, increasing=True)))


@kernel
def set_moment(w: Worker, fraction: float) -> None:
    """Put t, the integrals and the ODE variables at this fraction of the step in `w.values`."""
    set_time(w, fraction)
    integrals = len(w.integrals)
    for k in range(integrals + len(w.odes)):
        slot = (w.integrals[k] if k < integrals else w.odes[k - integrals]).result_slot
        change = 0.0
        for power in range(4, 0, -1):
            for node in range(1, 5):
                change += TO_POWERS[power, node] * (w.nodes[k, node] - w.nodes[k, 0])
            change *= fraction
        w.values[slot] = w.nodes[k, 0] + change
