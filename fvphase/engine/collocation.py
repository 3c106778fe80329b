"""One step of the remap scheme, with its integrals and ODE variables.

Through the step, these are quartics in t. Given them, u is remapped to each node and integrated
there, which gives better quartics; the ODEs are solved by Lobatto IIIA collocation (order 8).
That is repeated until nothing changes. The error is judged by the quartics' highest term.
"""

import math

import numpy as np

from fvphase.engine.compiling import Routine, kernel
from fvphase.engine.curves import slope_noise, update_curves
from fvphase.engine.intrinsics import larger, run
from fvphase.engine.nodes import NODES, TO_POWERS, set_moment
from fvphase.engine.records import (
    ENTERED,
    ERROR,
    LEDGER_SIZE,
    NEXT,
    NO_TERM,
    NORM,
    NOT_FINITE,
    STATE,
    UNDERFLOW,
    Worker,
)
from fvphase.engine.terms import evaluate_once

# Row k integrates the quartic through the nodes from the start to node k.
INTEGRATION = NODES[:, None] ** np.arange(1, 6) / np.arange(1, 6) @ TO_POWERS
# The coefficient of the fourth Legendre polynomial. It averages out over the step, so only a
# small part of it shows in the result.
HIGHEST_TERM = 0.05 * np.array([1 / 5, -7 / 15, 8 / 15, -7 / 15, 1 / 5])
MOST_SWEEPS = 8
MOST_ODE_ITERATIONS = 30
NOT_CONVERGED = 30.0  # the error that is reported, as a multiple of the tolerance


@Routine
def remap_step(w: Worker) -> None:
    """Try a step of `w.dt` from `w.state` to `w.next`."""
    integrals, odes = len(w.integrals), len(w.odes)
    update_curves(w, w.state, w.scalars[STATE][LEDGER_SIZE:], 0.0)
    for k in range(integrals + odes):
        slot = (w.integrals[k] if k < integrals else w.odes[k - integrals]).result_slot
        for node in range(len(NODES)):
            w.nodes[k, node] = w.values[slot]
    change = last_change = np.inf
    for sweep in range(MOST_SWEEPS):
        change = 0.0
        for node in range(1 if integrals and w.dt > 0 else len(NODES) - 1, len(NODES)):
            if not _solve_odes(w):
                return
            w.span = NODES[node]
            run(w.method.update, w)
            _judge_remap(w)
            if integrals and not w.fault:
                change = larger(change, _renew_integrals(w, node, sweep == 0))
            if w.fault or w.dt == 0:
                return
        if not _solve_odes(w):
            return
        _judge_curves(w)
        if change <= w.method.rtol or change > last_change or w.error > NOT_CONVERGED:
            break
        last_change = change
    if change > w.method.rtol:
        _blame(w, NOT_CONVERGED, w.integrals[0].number)
    for k in range(odes):
        w.scalars[NEXT, LEDGER_SIZE + k] = w.nodes[integrals + k, -1]


@kernel
def _blame(w: Worker, error: float, term: int) -> None:
    if error > w.error:
        w.error, w.error_term = error, term


@kernel
def _judge_remap(w: Worker) -> None:
    for k in range(LEDGER_SIZE):
        w.scalars[NEXT, k] = w.totals[ENTERED + k]
    if not math.isfinite(w.totals[NORM]):
        w.fault = max(w.fault, NOT_FINITE)
    w.error, w.error_term = w.totals[ERROR] / (w.method.rtol * w.totals[NORM] + UNDERFLOW), NO_TERM


@kernel
def _renew_integrals(w: Worker, node: int, extrapolate: bool) -> float:
    """Integrate `w.next`, which is u at this node. Gives the largest relative change."""
    set_moment(w, NODES[node])
    w.source, largest = w.next, 0.0
    run(w.method.integrate, w)
    for k in range(len(w.integrals)):
        change = w.values[w.integrals[k].result_slot] - w.nodes[k, node]
        largest = larger(largest, abs(change) / (w.magnitudes[k] + UNDERFLOW))
        for later in range(node, len(NODES) if extrapolate else node + 1):
            newton = 1.0
            for earlier in range(node):
                newton *= (NODES[later] - NODES[earlier]) / (NODES[node] - NODES[earlier])
            w.nodes[k, later] += newton * change
    return largest


@kernel
def _solve_odes(w: Worker) -> bool:
    """Iterate the collocation equations. If they fail, the step is spoilt."""
    first, odes, worst_term = len(w.integrals), len(w.odes), NO_TERM
    for _ in range(MOST_ODE_ITERATIONS):
        for node in range(len(NODES) if odes else 0):
            set_moment(w, NODES[node])
            for k in range(odes):
                w.nodes[first + odes + k, node] = evaluate_once(w, w.odes[k])
        if w.fault:
            return False
        worst = 0.0
        for k in range(odes):
            values, slopes, change = w.nodes[first + k], w.nodes[first + odes + k], 0.0
            for node in range(1, len(NODES)):
                rise = 0.0
                for j in range(len(NODES)):
                    rise += INTEGRATION[node, j] * slopes[j]
                change = larger(change, abs(values[0] + w.dt * rise - values[node]))
                values[node] = values[0] + w.dt * rise
            excess = change / _ode_tolerance(w, k, change)
            if excess > worst:
                worst, worst_term = excess, w.odes[k].number
        if worst <= 0.05:
            return True
        if worst * w.method.rtol > 100:
            break
    _blame(w, NOT_CONVERGED, worst_term)
    w.rate, w.rate_term = 4 / w.dt, worst_term  # no result at all, so it cannot be forced through
    return False


@kernel
def _ode_tolerance(w: Worker, ode: int, error: float) -> float:
    values = w.nodes[len(w.integrals) + ode]
    size = larger(larger(abs(values[0]), abs(values[2])), abs(values[-1]))
    tolerance = w.method.rtol * size + UNDERFLOW
    return tolerance + 20 * w.dt * slope_noise(w, ode) if error > 0.05 * tolerance else tolerance


@kernel
def _judge_curves(w: Worker) -> None:
    integrals, odes = len(w.integrals), len(w.odes)
    for k in range(integrals + odes):
        row, highest = w.nodes[k if k < integrals else k + odes], 0.0
        for node in range(len(NODES)):
            highest += HIGHEST_TERM[node] * (row[node] - row[0])
        if k < integrals:
            tolerance = w.method.rtol * w.magnitudes[k] + UNDERFLOW
            _blame(w, abs(highest) / tolerance, w.integrals[k].number)
        else:
            error = w.dt * abs(highest)
            _blame(w, error / _ode_tolerance(w, k - integrals, error), w.odes[k - integrals].number)
