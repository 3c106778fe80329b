"""One implicit Runge–Kutta step, by the method in `tableau.py`.

With h = DIAGONAL × dt, the *increment* of stage k is K = h f(t, y) for its solution y. Each stage
after the first solves y = base + h f(t, y), where the base is the start plus a sum of the earlier
increments. The last stage's solution is the result, and another sum of increments is its error.
"""

import math
from collections.abc import Callable

from fvphase.engine.implicit.implicit_error import ImplicitError
from fvphase.engine.implicit.instability import InstabilitySearch, restart_search
from fvphase.engine.implicit.newton import (
    UNKNOWN,
    Newton,
    find_residual,
    renew_jacobian,
    set_tolerance,
)
from fvphase.engine.implicit.tableau import (
    BASES,
    DIAGONAL,
    FRACTIONS,
    GUESSES,
    STAGES,
    implicit_growth_limit,
)
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import INTERRUPTED, NO_FUNCTION, OK
from fvphase.engine.native.intrinsics import call, is_set, larger
from fvphase.engine.native.structs import Out, Struct
from fvphase.engine.operator.curves import find_ode_rates, set_curves
from fvphase.engine.operator.operator import Evaluation, Operator
from fvphase.engine.operator.vectors import Vector, add, assign, find_norms, ledger_entries
from fvphase.engine.preconditioner.preconditioner import forget
from fvphase.engine.stepping.clock import time_at
from fvphase.engine.stepping.finite_time_sinks import (
    WHOLE_SINK,
    evaluate_watching_sinks,
    has_finite_time_sinks,
    refund_empty_cells,
)
from fvphase.engine.stepping.state import AFTER_A_FAILURE, State, Step, rate_for_step, report_rates

# When Newton's method fails, the steps are capped at AFTER_A_FAILURE times the failed one. Each
# success raises the cap by this factor: slowly, so that few attempts are wasted.
CAP_GROWTH = 1.3
NEARLY_EXACT = 1e-3  # a ratio of Newton's corrections that shows the terms to be linear


class Esdirk(Struct):
    newton: Newton
    increments: list[Vector]  # by stage
    error: ImplicitError
    refunded_euler: Evaluation  # for the first increment, where sinks empty cells
    explicit_stage_fraction: float  # of the explicit method, whose rates are reported too
    search: InstabilitySearch  # only with `follow_growth`
    follow_growth: Callable[[Step, Vector], None]
    step_cap: float
    jacobian_step: int  # the number of the step whose start the preconditioner was found for


@Routine
def implicit_step(method: Out[Esdirk], state: Out[State], step: Out[Step]) -> None:
    newton, dt = method.newton, step.clock.dt
    scope = newton.operator.walk.scope
    if step.is_first_attempt:
        method.step_cap = math.inf
        forget(newton.preconditioner)
        newton.preconditioner.stencil.doubles_upwinding = 0
        if is_set(method.follow_growth):
            restart_search(method.search)
    _begin(method, state, step)
    if scope.fault:
        return
    report_rates(step, newton.operator.rates, method.explicit_stage_fraction)
    newton.stiffness = newton.h * (step.damping_rate + step.advective_rate)
    call(method.error.choose_sizes, state, step)
    _prepare_matrix(method, step)
    newton.contraction = UNKNOWN
    for component in range(len(newton.sizes)):
        set_tolerance(newton, component, 0.0)

    # The method would damp what multiplies many times in a step, and a small seed shows no error.
    step.rate = newton.preconditioner.stencil.growth_rate / implicit_growth_limit(step.rtol)
    if scope.fault == OK and step.rate * dt > 1:
        return

    is_solved = scope.fault == OK and _solve_stages(method, state, step)
    step.work = newton.evaluations + newton.preconditioner.work
    if is_solved and call(method.error.estimate, state, step):
        method.step_cap = larger(CAP_GROWTH * method.step_cap, dt)
        if step.error <= 1:
            method.jacobian_step = step.taken + 1
            if is_set(method.follow_growth):
                call(method.follow_growth, step, method.increments[0])
    elif scope.fault != INTERRUPTED:
        # An iterate may have led a function out of its domain. If the solution itself does,
        # explicit steps will say so.
        scope.fault, scope.failed = OK, NO_FUNCTION
        forget(newton.preconditioner)
        step.error = 0.0
        step.rate = larger(step.rate, 1 / (AFTER_A_FAILURE * dt))
        method.step_cap = AFTER_A_FAILURE * dt
    step.rate = larger(step.rate, rate_for_step(step, method.step_cap))


@kernel
def _begin(method: Out[Esdirk], state: Out[State], step: Step) -> None:
    """Make the start the point of Newton's method, and evaluate f there."""
    newton, now = method.newton, state.now
    operator, blocks = newton.operator, newton.blocks
    newton.h = DIAGONAL * step.clock.dt
    newton.iterate = state.next
    newton.uses_gmres = newton.needs_gmres
    newton.evaluations = 1.0
    newton.preconditioner.work = 0.0
    state.has_integrals_of_now = 0
    _activate_all_cells(operator)

    assign(blocks, newton.point, 1.0, now)
    assign(blocks, newton.base, 1.0, now)
    find_norms(blocks, now, newton.sizes)
    for density in range(blocks.densities):
        newton.is_signed[density] = blocks.walk.tally.sums[density].negative_part > 0
    for k in range(len(now.odes)):
        newton.is_signed[blocks.densities + k] = now.odes[k] < 0

    set_curves(operator.curves, time_at(step.clock, 0.0), now.u, now.odes)
    find_ode_rates(operator.curves, newton.f.odes)
    request = operator.plain
    request.u = now.u
    request.target = newton.f.u
    request.ledger_rates = newton.f.scalars
    evaluate_watching_sinks(operator, request, newton.h, False)


@kernel
def _activate_all_cells(operator: Out[Operator]) -> None:
    """A long step reaches the cells that explicit steps leave out. All threads write the same."""
    mesh = operator.walk.mesh
    for line in range(len(mesh.active) // 2):
        mesh.active[2 * line] = 0
        mesh.active[2 * line + 1] = mesh.last.cells


@kernel
def _prepare_matrix(method: Out[Esdirk], step: Step) -> None:
    """Keep the Jacobian of the last step if it still serves, and factorise for h."""
    newton = method.newton
    # A growth rate that was found at a mere guess is too rough to limit the step.
    is_growing = newton.preconditioner.stencil.growth_rate > 0
    is_current = method.jacobian_step == step.taken and not step.is_after_jump
    is_good = newton.renews_at_end != 0 or newton.contraction < NEARLY_EXACT
    method.jacobian_step = -1
    if is_current and is_good and not is_growing:
        call(newton.preconditioner.factorise, newton.point, newton.h)
    else:
        find_residual(newton)
        renew_jacobian(newton)


@kernel
def _solve_stages(method: Out[Esdirk], state: State, step: Step) -> bool:
    newton, blocks, increments = method.newton, method.newton.blocks, method.increments
    _find_first_increment(method, state.now, step)
    for stage in range(1, STAGES):
        assign(blocks, newton.base, 1.0, state.now)
        assign(blocks, newton.iterate, 1.0, state.now)
        for j in range(stage):
            add(blocks, newton.base, BASES[stage, j], increments[j])
            add(blocks, newton.iterate, GUESSES[stage, j], increments[j])
        if not call(newton.solve, time_at(step.clock, FRACTIONS[stage]), stage == STAGES - 1):
            return False
        # Evaluating h f instead would magnify the error that Newton's method has left.
        assign(blocks, increments[stage], 1.0, newton.iterate)
        add(blocks, increments[stage], -1.0, newton.base)
    return True


@kernel
def _find_first_increment(method: Out[Esdirk], now: Vector, step: Step) -> None:
    newton, increment = method.newton, method.increments[0]
    operator = newton.operator
    assign(newton.blocks, increment, newton.h, newton.f)
    if not has_finite_time_sinks(operator.balance):
        return
    # A sink must not take more than there is, so this is the change of a refunded Euler step.
    euler = method.refunded_euler
    euler.u = now.u
    euler.target = increment.u
    euler.h = newton.h
    euler.ledger_rates = increment.scalars
    set_curves(operator.curves, time_at(step.clock, 0.0), now.u, now.odes)
    call(operator.evaluate, euler)
    add(newton.blocks, increment, -1.0, now)
    for k in range(ledger_entries(increment)):
        increment.scalars[k] *= newton.h
    for k in range(len(now.odes)):
        increment.odes[k] = newton.h * newton.f.odes[k]


@Routine
def refund_tile(method: Out[Esdirk]) -> None:
    euler = method.refunded_euler
    refund_empty_cells(method.newton.operator, euler.target, euler.h, WHOLE_SINK)
