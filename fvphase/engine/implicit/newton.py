"""Solves the equation of one stage, y = base + h f(t, y), by Newton's method.

Each correction solves (I − hJ) δ = base + h f − y. Where the preconditioner holds all the terms, it
stands in for that matrix, which is the simplified Newton method. If a term does not fit its
stencil, GMRES solves with the whole Jacobian. It also takes over where several densities converge
slowly, since the preconditioner lacks how the flux of one depends on another.

The iteration stops on the estimated error θ/(1 − θ) |δ|, where θ is the ratio of successive
corrections (Hairer and Wanner 1996, section IV.8). Every iterate closes the ledger.
"""

import math
from collections.abc import Callable

from fvphase.engine.implicit.gmres import Gmres
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine, kernel, summing
from fvphase.engine.native.functions import INTERRUPTED, NO_FUNCTION, OK
from fvphase.engine.native.intrinsics import (
    FEW_ROUND_OFFS,
    ROUND_OFF,
    UNDERFLOW,
    call,
    larger,
    smaller,
)
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.blocks import Blocks, begin_blocks, next_block, start_of
from fvphase.engine.operator.jacobian import take_jacobian_at
from fvphase.engine.operator.operator import Operator, right_hand_side
from fvphase.engine.operator.vectors import Vector, add, assign, inner_product, ledger_entries
from fvphase.engine.preconditioner.preconditioner import Preconditioner
from fvphase.engine.stepping.finite_time_sinks import has_finite_time_sinks
from fvphase.engine.stepping.norms import tolerance_of

# As shares of the step's tolerance: the error that Newton's method may leave, as in Hairer and
# Wanner's codes, and the residual that GMRES may leave, which must not show beside that.
NEWTON_TOLERANCE, KRYLOV_TOLERANCE = 0.03, 0.003
MOST_ITERATIONS, MOST_RENEWALS = 12, 2  # beyond these, a shorter step is cheaper
MOST_SMOOTHINGS = 40  # enough to reach round-off at a θ of 0.4
SLOW = 0.3  # a θ above this calls for a better Jacobian
# A θ above this, within so many tolerances of the solution, is not due to a poor first guess. It is
# the sign of a limiter; see `StencilFinder.doubles_upwinding`.
STUCK, NEAR_SOLUTION = 0.7, 100
UNKNOWN = 1.0  # θ, before it has been measured


class Newton(Struct):
    operator: Operator
    blocks: Blocks
    preconditioner: Preconditioner
    gmres: Gmres  # only if `has_gmres`
    has_gmres: int  # the preconditioner lacks a part of J
    pin_empty_cells: Callable[[Floats, Floats, float], None]
    needs_gmres: int  # that part may be large, and slow convergence would not reveal it
    # A Jacobian that has become too stiff makes corrections so small that they seem converged. So
    # unless the coefficients are constant, the last stage renews it, and the next step keeps that.
    renews_at_end: int
    solve: Callable[[float, int], int]
    # The stage's equation.
    h: float
    base: Vector
    iterate: Vector  # the caller gives the first guess, and reads the solution
    # Where f is evaluated: the iterate, raised to zero where it may not be negative. Below zero, f
    # is continued linearly, so that a user's function never sees a negative density.
    point: Vector
    f: Vector  # at the point
    correction: Vector
    # By component.
    is_signed: Floats  # it was negative, or the model itself takes it below zero
    sizes: Floats  # at the start of the step
    tolerances: Floats  # for the current iterate
    weights: Floats  # their inverses, or 0 for a component that is zero
    # For the current step.
    rtol: float
    stiffness: float  # h times the fastest rate, by which round-off in f is magnified
    uses_gmres: int
    contraction: float  # the largest θ so far
    evaluations: float


@Routine
def solve_stage(newton: Out[Newton], t: float, is_last_stage: int) -> int:
    """Returns whether it has converged."""
    operator = newton.operator
    _raise_to_zero(newton)
    if newton.needs_gmres and not newton.preconditioner.has_whole_matrix:
        _smooth_guess(newton, t)
    wants_jacobian = is_last_stage != 0 and newton.renews_at_end != 0
    goal = NEWTON_TOLERANCE
    last_change = math.inf
    renewals = 0
    for iteration in range(MOST_ITERATIONS):
        right_hand_side(operator, t, newton.point, newton.f)
        newton.evaluations += 1
        find_residual(newton)
        if wants_jacobian or has_finite_time_sinks(operator.balance):  # the pinned cells may change
            renew_jacobian(newton)
        if not _solve_for_correction(newton, t):
            return 0
        change, is_below_zero = _apply_correction(newton)
        if operator.walk.scope.fault != OK or not math.isfinite(change):
            return 0
        if change * newton.rtol <= ROUND_OFF:
            return 1

        if iteration == 0:
            # Below zero, f has yet to show whether the model really goes there.
            theta = UNKNOWN if is_below_zero else newton.contraction
            if is_last_stage:  # or the error left by each step would never die out at rest
                goal = NEWTON_TOLERANCE * smaller(change, 1.0)
        else:
            theta = change / last_change
            is_first_measured = newton.contraction == UNKNOWN
            newton.contraction = theta if is_first_measured else larger(newton.contraction, theta)
            if theta > STUCK and change < NEAR_SOLUTION:
                newton.preconditioner.stencil.doubles_upwinding = 1
        error = change * theta / (1 - theta) if theta < 0.5 else change
        is_accurate = error <= NEWTON_TOLERANCE
        cannot_reach_goal = theta > 1 or iteration >= MOST_ITERATIONS // 2
        if error <= goal or (is_accurate and cannot_reach_goal):
            return 1

        # Slow convergence renews the preconditioner. An iteration that has just done so is not
        # judged, since its θ compares the corrections of two different matrices.
        is_slow = iteration > 0 and theta > SLOW and not (is_accurate or wants_jacobian)
        wants_jacobian = is_slow and renewals < MOST_RENEWALS
        if wants_jacobian:
            _choose_linear_solver(newton, renewals, change)
            renewals += 1
        elif is_slow and error * theta ** (MOST_ITERATIONS - 1 - iteration) > NEWTON_TOLERANCE:
            return 0
        last_change = change
    return 0


@kernel
def _choose_linear_solver(newton: Out[Newton], renewals: int, change: float) -> None:
    """When convergence is slow."""
    if not newton.needs_gmres:
        newton.uses_gmres = newton.has_gmres != 0 and renewals > 0
    elif change <= 1 and not newton.preconditioner.has_whole_matrix:
        # GMRES has found the slow modes to the step's tolerance, and a kink stops it going further.
        newton.uses_gmres = 0


@kernel
def _smooth_guess(newton: Out[Newton], t: float) -> None:
    """Correct with the preconditioner alone, for as long as that reduces the residual well.

    That takes out the fast part of the error. At a limiter's kink, J v is not linear in v, and
    GMRES would turn such an error into a far larger one in the slow modes. If the residual becomes
    negligible, the stage needs no GMRES.
    """
    blocks, scope, previous = newton.blocks, newton.operator.walk.scope, newton.gmres.residual
    newton.uses_gmres = 0
    negligible = KRYLOV_TOLERANCE + FEW_ROUND_OFFS * newton.stiffness / newton.rtol
    last_norm = math.inf
    for _ in range(MOST_SMOOTHINGS):
        right_hand_side(newton.operator, t, newton.point, newton.f)
        newton.evaluations += 1
        find_residual(newton)
        norm = math.sqrt(
            inner_product(blocks, newton.weights, newton.correction, newton.correction)
        )
        is_worse = scope.fault != OK or not norm < last_norm
        if is_worse and last_norm < math.inf and scope.fault != INTERRUPTED:
            scope.fault = OK
            scope.failed = NO_FUNCTION
            assign(blocks, newton.iterate, 1.0, previous)
            _raise_to_zero(newton)
        if not is_worse and norm < negligible:
            return
        if is_worse or norm > STUCK * last_norm:
            break
        last_norm = norm
        assign(blocks, previous, 1.0, newton.iterate)
        if not _solve_for_correction(newton, t):
            break
        _apply_correction(newton)
    newton.uses_gmres = 1


@kernel
def renew_jacobian(newton: Out[Newton]) -> None:
    """At the point, where f and the residual have just been found."""
    preconditioner = newton.preconditioner
    call(preconditioner.linearise, newton.point, newton.f, newton.h)
    if has_finite_time_sinks(newton.operator.balance):
        call(newton.pin_empty_cells, newton.point.u, newton.correction.u, newton.h)
    call(preconditioner.factorise, newton.point, newton.h)


@kernel
def set_tolerance(newton: Out[Newton], component: int, norm: float) -> None:
    """For an iterate whose component has this norm."""
    size = larger(norm, newton.sizes[component])
    tolerance = tolerance_of(newton.rtol, size) + ode_round_off(newton, component)
    newton.tolerances[component] = tolerance
    newton.weights[component] = 1 / tolerance if tolerance > 2 * UNDERFLOW else 0.0


@kernel
def ode_round_off(newton: Newton, component: int) -> float:
    """What round-off in its right-hand side does to an ODE variable in a step, of length 4h."""
    ode, border = component - newton.blocks.densities, newton.preconditioner.border
    if ode < 0:
        return 0.0
    return 4 * newton.h * border.ode_round_off[ode] / (1 + newton.h * border.ode_decay[ode])


@kernel
def _floor(newton: Newton, component: int) -> float:
    return -math.inf if newton.is_signed[component] else 0.0


@kernel
def _raise_to_zero(newton: Out[Newton]) -> None:
    """Make the point from the iterate."""
    blocks = newton.blocks
    for k in range(len(newton.point.odes)):
        newton.point.odes[k] = larger(newton.iterate.odes[k], _floor(newton, blocks.densities + k))
    begin_blocks(blocks)
    while next_block(blocks):
        for density in range(blocks.densities):
            at, floor = start_of(blocks, density), _floor(newton, density)
            point, iterate = newton.point.u[at:], newton.iterate.u[at:]
            for i in range(blocks.cells):
                point[i] = larger(iterate[i], floor)


@kernel
def find_residual(newton: Out[Newton]) -> None:
    """Put base + h f − point into `correction`, and note what the model itself takes below zero."""
    blocks, h, point, f = newton.blocks, newton.h, newton.point, newton.f
    maxima = blocks.walk.tally.maxima
    # The ledgers are no arguments of f, so they are always corrected from the base.
    copy(point.scalars, newton.base.scalars, ledger_entries(point))
    for k in range(len(point.scalars)):
        newton.correction.scalars[k] = h * f.scalars[k] + (
            newton.base.scalars[k] - point.scalars[k]
        )
    for k in range(len(point.odes)):
        if point.odes[k] == 0 and f.odes[k] < 0:
            newton.is_signed[blocks.densities + k] = 1.0

    begin_blocks(blocks)
    while next_block(blocks):
        for density in range(blocks.densities):
            at = start_of(blocks, density)
            residual, u = newton.correction.u[at:], point.u[at:]
            base, rate = newton.base.u[at:], f.u[at:]
            loss = 0.0
            for i in range(blocks.cells):
                loss = larger(loss, -rate[i] if u[i] == 0 else 0.0)
                residual[i] = h * rate[i] + (base[i] - u[i])
            if h * loss > UNDERFLOW:
                maxima[density].loses_when_empty = 1.0
    for density in range(blocks.densities):
        is_refunded = newton.operator.balance.has_finite_time_sink[density]
        if maxima[density].loses_when_empty > 0 and not is_refunded:
            newton.is_signed[density] = 1.0


@kernel
def _solve_for_correction(newton: Out[Newton], t: float) -> bool:
    if not newton.uses_gmres:
        return call(newton.preconditioner.solve, newton.correction, newton.rtol) != 0
    gmres = newton.gmres
    take_jacobian_at(gmres.jacobian, t, newton.point)
    return call(gmres.solve, newton.correction, newton.weights, KRYLOV_TOLERANCE) != 0


@kernel
def _apply_correction(newton: Out[Newton]) -> tuple[float, bool]:
    """Returns the iterate's change in tolerances, and whether much of it is below zero.

    The iterate also takes the residual that GMRES has left, which keeps what is conserved. The
    point does not, since the fast terms would magnify it.
    """
    blocks, iterate, point = newton.blocks, newton.iterate, newton.point
    if newton.uses_gmres:
        add(blocks, iterate, -1.0, newton.gmres.residual)
    begin_blocks(blocks)
    while next_block(blocks):
        for density in range(blocks.densities):
            _correct_block(newton, density)

    change = below_zero = 0.0
    for density in range(blocks.densities):
        sums = blocks.walk.tally.sums[density]
        set_tolerance(newton, density, sums.norm)
        change += sums.change / newton.tolerances[density]
        below_zero += sums.negative_part / newton.tolerances[density]
    for k in range(ledger_entries(iterate)):
        iterate.scalars[k] = point.scalars[k] + newton.correction.scalars[k]
    for k in range(len(iterate.odes)):
        component = blocks.densities + k
        value = point.odes[k] + newton.correction.odes[k]
        set_tolerance(newton, component, abs(value))
        change += abs(value - iterate.odes[k]) / newton.tolerances[component]
        iterate.odes[k] = value
        point.odes[k] = larger(value, _floor(newton, component))
        below_zero += (point.odes[k] - value) / newton.tolerances[component]

    if newton.uses_gmres:
        add(blocks, iterate, 1.0, newton.gmres.residual)
    return change, below_zero > NEWTON_TOLERANCE


@summing
def _correct_block(newton: Out[Newton], density: int) -> None:
    """The negative part that it tallies is what lies below the floor."""
    blocks = newton.blocks
    at, floor, volumes = start_of(blocks, density), _floor(newton, density), blocks.volumes
    iterate, point = newton.iterate.u[at:], newton.point.u[at:]
    correction = newton.correction.u[at:]
    change = norm = below = 0.0
    for i in range(blocks.cells):
        value = point[i] + correction[i]
        raised = larger(value, floor)
        change += volumes[i] * abs(value - iterate[i])
        norm += volumes[i] * abs(value)
        below += volumes[i] * (raised - value)
        iterate[i] = value
        point[i] = raised
    sums = blocks.walk.tally.sums[density]
    sums.change += change * blocks.thickness
    sums.norm += norm * blocks.thickness
    sums.negative_part += below * blocks.thickness
