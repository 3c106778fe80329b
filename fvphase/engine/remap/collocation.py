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
from fvphase.engine.stepping.state import AFTER_A_FAILURE, State, Step

# Row k integrates the quartic through the nodes from the start to node k.
INTEGRATION = NODES[:, None] ** np.arange(1, 6) / np.arange(1, 6) @ TO_POWERS
# These weights give the coefficient of the fourth Legendre polynomial. That term averages to zero
# over the step, so only a small share of it is counted as the error.
LEGENDRE_WEIGHTS = np.array([1 / 5, -7 / 15, 8 / 15, -7 / 15, 1 / 5])
ERROR_SHARE = 0.05
ERROR_WEIGHTS = ERROR_SHARE * LEGENDRE_WEIGHTS
ERROR_ORDER = 4
LAST_NODE = len(NODES) - 1

# Both iterations converge faster in a shorter step, so one that needs more than this is rejected.
MOST_SWEEPS = 8
MOST_ODE_ITERATIONS = 30
NOT_CONVERGED = 30.0  # the error that is then reported, which about halves the step
ITERATION_TOLERANCE = 0.05  # as a share of the tolerance, so that it adds little to the error
DIVERGED = 100  # an ODE variable that changes by so many times its size in one iteration


class Collocation(Struct):
    nodes: Nodes
    remaps: list[Remap]  # by density


@Routine
def remap_step(method: Out[Collocation], state: Out[State], step: Out[Step]) -> None:
    nodes = method.nodes
    curves = nodes.curves
    scope = curves.scope
    dt = nodes.clock.dt
    integrals, odes = len(curves.integrals.rules), len(curves.odes)

    # The first guess is that every curve is constant.
    set_curves(curves, time_at(step.clock, 0.0), state.now.u, state.now.odes)
    for k in range(integrals + odes):
        fill(nodes.values[k], scope.values[slot_of(curves, k)], len(NODES))

    first_node = 1 if integrals and dt > 0 else LAST_NODE  # only integrals need u within the step
    change = last_change = np.inf
    for sweep in range(MOST_SWEEPS):
        change = 0.0
        for node in range(first_node, len(NODES)):
            if not _solve_odes(nodes, step):
                return
            _remap(method, state, step, NODES[node])
            if integrals and not scope.fault:
                change = larger(change, _update_integrals(nodes, state.next.u, node, sweep == 0))
            if scope.fault or dt == 0:
                return
        if not _solve_odes(nodes, step):
            return
        _report_curve_errors(nodes, step)
        is_hopeless = change > last_change or step.error > NOT_CONVERGED
        if change <= step.rtol or is_hopeless:
            break
        last_change = change
    if change > step.rtol:
        report_error(step, NOT_CONVERGED, 1.0, curves.integrals.rules[0].function.number)
    for k in range(odes):
        state.next.odes[k] = nodes.values[integrals + k, -1]


@kernel
def _remap(method: Out[Collocation], state: Out[State], step: Out[Step], span: float) -> None:
    """Fill `state.next` with u and the ledger at this fraction of the step, and set the error."""
    walk = method.nodes.curves.integrals.walk
    entries = walk.tally.entries
    step.error = 0.0
    step.error_function = NO_FUNCTION
    fill(state.next.scalars, 0.0, len(entries))
    for remap in method.remaps:
        call(remap.advance, state, span)
        for k in range(len(entries)):
            state.next.scalars[k] += entries[k]
        sums = walk.tally.sums[remap.density]
        if not math.isfinite(sums.norm):
            walk.scope.fault = max(walk.scope.fault, NOT_FINITE)
        report_error(step, sums.error, tolerance_of(step.rtol, sums.norm), NO_FUNCTION)


@kernel
def _update_integrals(nodes: Out[Nodes], u: Floats, node: int, extrapolate: bool) -> float:
    """Set the integrals at this node from u. Returns their largest relative change.

    With `extrapolate`, the later nodes move too, to stay on the polynomial through those so far.
    """
    curves = nodes.curves
    move_to(nodes, NODES[node])
    call(curves.integrals.integrate, u)
    last = LAST_NODE if extrapolate else node
    largest = 0.0
    for k in range(len(curves.integrals.rules)):
        change = curves.scope.values[slot_of(curves, k)] - nodes.values[k, node]
        largest = larger(largest, abs(change) / (curves.integrals.magnitudes[k] + UNDERFLOW))
        for later in range(node, last + 1):
            basis = 1.0  # the polynomial that is 1 at this node and 0 at the earlier ones
            for earlier in range(node):
                basis *= (NODES[later] - NODES[earlier]) / (NODES[node] - NODES[earlier])
            nodes.values[k, later] += basis * change
    return largest


@kernel
def _solve_odes(nodes: Out[Nodes], step: Out[Step]) -> bool:
    """Solve yₖ = y₀ + Δt Σⱼ aₖⱼ f(tⱼ, yⱼ) by fixed-point iteration. A failure rejects the step."""
    curves = nodes.curves
    if curves.scope.fault:
        return False
    if len(curves.odes) == 0:
        return True
    worst_function = NO_FUNCTION
    for _ in range(MOST_ODE_ITERATIONS):
        for node in range(len(NODES)):
            move_to(nodes, NODES[node])
            for k in range(len(curves.odes)):
                nodes.slopes[k, node] = evaluate_once(curves.odes[k], curves.scope)
        if curves.scope.fault:
            return False
        worst = 0.0  # of the changes, as a multiple of the tolerance
        for k in range(len(curves.odes)):
            change = _integrate_slopes(nodes, k)
            excess = change / _ode_tolerance(nodes, k, change, step.rtol)
            if excess > worst:
                worst = excess
                worst_function = curves.odes[k].number
        if worst <= ITERATION_TOLERANCE:
            return True
        if worst * step.rtol > DIVERGED:
            break
    report_error(step, NOT_CONVERGED, 1.0, worst_function)
    # There is no result, so the step is reported as unstable too. It then cannot be accepted, as
    # an inaccurate step of the least length can.
    step.rate = 1 / (AFTER_A_FAILURE * nodes.clock.dt)
    step.rate_function = worst_function
    return False


@kernel
def _integrate_slopes(nodes: Out[Nodes], ode: int) -> float:
    """Set an ODE variable at the nodes from its slopes. Returns the largest change."""
    values = nodes.values[len(nodes.curves.integrals.rules) + ode]
    dt = nodes.clock.dt
    change = 0.0
    for node in range(1, len(NODES)):
        rise = 0.0
        for j in range(len(NODES)):
            rise += INTEGRATION[node, j] * nodes.slopes[ode, j]
        value = values[0] + dt * rise
        change = larger(change, abs(value - values[node]))
        values[node] = value
    return change


@kernel
def _ode_tolerance(nodes: Out[Nodes], ode: int, error: float, rtol: float) -> float:
    """rtol of the variable's size, and enough for round-off not to keep the iteration going.

    The round-off is costly to find, so it is added only if this error would need it.
    """
    curves = nodes.curves
    values = nodes.values[len(curves.integrals.rules) + ode]
    size = larger(larger(abs(values[0]), abs(values[LAST_NODE // 2])), abs(values[LAST_NODE]))
    tolerance = tolerance_of(rtol, size)
    if error > ITERATION_TOLERANCE * tolerance:
        tolerance += (1 / ITERATION_TOLERANCE) * nodes.clock.dt * ode_rate_round_off(curves, ode)
    return tolerance


@kernel
def _report_curve_errors(nodes: Out[Nodes], step: Out[Step]) -> None:
    """From the highest term of each integral, and of each ODE's right-hand side."""
    curves = nodes.curves
    for k in range(len(curves.integrals.rules)):
        error = _highest_term(nodes.values[k])
        tolerance = tolerance_of(step.rtol, curves.integrals.magnitudes[k])
        report_error(step, error, tolerance, curves.integrals.rules[k].function.number)
    for k in range(len(curves.odes)):
        error = nodes.clock.dt * _highest_term(nodes.slopes[k])
        tolerance = _ode_tolerance(nodes, k, error, step.rtol)
        report_error(step, error, tolerance, curves.odes[k].number)


@kernel
def _highest_term(at_nodes: Floats) -> float:
    total = 0.0
    for node in range(len(NODES)):
        total += ERROR_WEIGHTS[node] * (at_nodes[node] - at_nodes[0])
    return abs(total)
