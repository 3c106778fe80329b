"""One step of the remap scheme, with its integrals and ODE variables.

Through the step, these are quartics in t. Given them, u is remapped to each node and integrated
there, which gives better quartics; the ODEs are solved by Lobatto IIIA collocation (order 8).
That is repeated until nothing changes. The error is judged by the quartics' highest term.
"""

import math

import numpy as np

from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import NO_FUNCTION, NOT_FINITE, evaluate_once
from fvphase.engine.native.intrinsics import UNDERFLOW, call, larger
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.curves import ode_rate_round_off, set_curves, slot_of
from fvphase.engine.remap.nodes import NODES, TO_POWERS, Nodes, move_to
from fvphase.engine.remap.rebinning import Remap
from fvphase.engine.stepping.clock import time_at
from fvphase.engine.stepping.norms import report_error, tolerance_of
from fvphase.engine.stepping.state import State, Step

# Row k integrates the quartic through the nodes from the start to node k.
INTEGRATION = NODES[:, None] ** np.arange(1, 6) / np.arange(1, 6) @ TO_POWERS
# The coefficient of the fourth Legendre polynomial. It averages out over the step, so only a
# small part of it shows in the result.
HIGHEST_TERM = 0.05 * np.array([1 / 5, -7 / 15, 8 / 15, -7 / 15, 1 / 5])
MOST_SWEEPS = 8
MOST_ODE_ITERATIONS = 30
NOT_CONVERGED = 30.0  # the error that is reported, as a multiple of the tolerance


class Collocation(Struct):
    nodes: Nodes
    remaps: list[Remap]


@Routine
def remap_step(method: Out[Collocation], state: Out[State], step: Out[Step]) -> None:
    nodes, curves, dt = method.nodes, method.nodes.curves, method.nodes.clock.dt
    integrals, odes, scope = len(curves.integrals.rules), len(curves.odes), curves.scope
    set_curves(curves, time_at(step.clock, 0.0), state.now.u, state.now.odes)
    for k in range(integrals + odes):
        fill(nodes.values[k], scope.values[slot_of(curves, k)], len(NODES))
    change = last_change = np.inf
    for sweep in range(MOST_SWEEPS):
        change = 0.0
        for node in range(1 if integrals and dt > 0 else len(NODES) - 1, len(NODES)):
            if not _solve_odes(nodes, step):
                return
            _remap(method, state, step, NODES[node])
            if integrals and not scope.fault:
                change = larger(change, _renew_integrals(nodes, state.next.u, node, sweep == 0))
            if scope.fault or dt == 0:
                return
        if not _solve_odes(nodes, step):
            return
        _judge_curves(nodes, step)
        if change <= step.rtol or change > last_change or step.error > NOT_CONVERGED:
            break
        last_change = change
    if change > step.rtol:
        report_error(step, NOT_CONVERGED, 1.0, curves.integrals.rules[0].function.number)
    for k in range(odes):
        state.next.odes[k] = nodes.values[integrals + k, -1]


@kernel
def _remap(method: Out[Collocation], state: Out[State], step: Out[Step], span: float) -> None:
    walk = method.nodes.curves.integrals.walk
    step.error, step.error_function, entries = 0.0, NO_FUNCTION, walk.tally.entries
    fill(state.next.scalars, 0.0, len(entries))
    for remap in method.remaps:
        call(remap.take, state, span)
        for k in range(len(entries)):
            state.next.scalars[k] += entries[k]
        sums = walk.tally.sums[remap.density]
        if not math.isfinite(sums.norm):
            walk.scope.fault = max(walk.scope.fault, NOT_FINITE)
        report_error(step, sums.error, tolerance_of(step.rtol, sums.norm), NO_FUNCTION)


@kernel
def _renew_integrals(nodes: Out[Nodes], u: Floats, node: int, extrapolate: bool) -> float:
    """Integrate u at this node. Gives the largest relative change."""
    curves, largest = nodes.curves, 0.0
    move_to(nodes, NODES[node])
    call(curves.integrals.integrate, u)
    for k in range(len(curves.integrals.rules)):
        change = curves.scope.values[slot_of(curves, k)] - nodes.values[k, node]
        largest = larger(largest, abs(change) / (curves.integrals.magnitudes[k] + UNDERFLOW))
        for later in range(node, len(NODES) if extrapolate else node + 1):
            newton = 1.0
            for earlier in range(node):
                newton *= (NODES[later] - NODES[earlier]) / (NODES[node] - NODES[earlier])
            nodes.values[k, later] += newton * change
    return largest


@kernel
def _solve_odes(nodes: Out[Nodes], step: Out[Step]) -> bool:
    """Iterate the collocation equations. If they fail, the step is spoilt."""
    curves, worst_term = nodes.curves, NO_FUNCTION
    first, odes, dt = len(curves.integrals.rules), len(curves.odes), nodes.clock.dt
    for _ in range(MOST_ODE_ITERATIONS):
        for node in range(len(NODES) if odes else 0):
            move_to(nodes, NODES[node])
            for k in range(odes):
                nodes.slopes[k, node] = evaluate_once(curves.odes[k], curves.scope)
        if curves.scope.fault:
            return False
        worst = 0.0
        for k in range(odes):
            values, slopes, change = nodes.values[first + k], nodes.slopes[k], 0.0
            for node in range(1, len(NODES)):
                rise = 0.0
                for j in range(len(NODES)):
                    rise += INTEGRATION[node, j] * slopes[j]
                change = larger(change, abs(values[0] + dt * rise - values[node]))
                values[node] = values[0] + dt * rise
            excess = change / _ode_tolerance(nodes, k, change, step.rtol)
            if excess > worst:
                worst, worst_term = excess, curves.odes[k].number
        if worst <= 0.05:
            return True
        if worst * step.rtol > 100:
            break
    report_error(step, NOT_CONVERGED, 1.0, worst_term)
    step.rate, step.rate_function = (
        4 / dt,
        worst_term,
    )  # no result at all, so it cannot be forced through
    return False


@kernel
def _ode_tolerance(nodes: Out[Nodes], ode: int, error: float, rtol: float) -> float:
    curves = nodes.curves
    values = nodes.values[len(curves.integrals.rules) + ode]
    tolerance = tolerance_of(rtol, larger(larger(abs(values[0]), abs(values[2])), abs(values[-1])))
    if error > 0.05 * tolerance:
        tolerance += 20 * nodes.clock.dt * ode_rate_round_off(curves, ode)
    return tolerance


@kernel
def _judge_curves(nodes: Out[Nodes], step: Out[Step]) -> None:
    curves, integrals = nodes.curves, len(nodes.curves.integrals.rules)
    for k in range(len(nodes.values)):
        row, highest = nodes.values[k] if k < integrals else nodes.slopes[k - integrals], 0.0
        for node in range(len(NODES)):
            highest += HIGHEST_TERM[node] * (row[node] - row[0])
        if k < integrals:
            tolerance = tolerance_of(step.rtol, curves.integrals.magnitudes[k])
            report_error(step, abs(highest), tolerance, curves.integrals.rules[k].function.number)
        else:
            error = nodes.clock.dt * abs(highest)
            tolerance = _ode_tolerance(nodes, k - integrals, error, step.rtol)
            report_error(step, error, tolerance, curves.odes[k - integrals].number)
