"""The curves in the preconditioner: a dense border to the blocks' equations.

With u for the densities and c for the integrals and ODE variables, the equations are

    [ A  B ] [δu]   [r]
    [ C  D ] [δc] = [s]

A is I − hJ on the blocks. B is −h ∂(du/dt)/∂c, and has a column for each curve. C is minus the
derivative of the integrals with respect to u. Eliminating δu leaves the Schur complement
D − C A⁻¹ B, with one equation for each curve. Then δu = A⁻¹ r − A⁻¹ B δc.
"""

from fvphase.engine.mesh.tiles import begin, integral
from fvphase.engine.native.arrays import add_multiple, copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import ROUND_OFF, UNDERFLOW, call, larger, smaller
from fvphase.engine.native.structs import Floats, Out, Struct, Table
from fvphase.engine.operator.blocks import Blocks, begin_blocks, next_block
from fvphase.engine.operator.curves import scale_of_integral, slot_of
from fvphase.engine.operator.operator import Operator, right_hand_side_for_scope
from fvphase.engine.operator.vectors import Vector, add, assign, ledger_entries
from fvphase.engine.preconditioner.block_solver import BlockSolver
from fvphase.engine.preconditioner.dense import DIAGONAL_BOOST, eliminate
from fvphase.engine.preconditioner.stencil import RELATIVE_STEP

STEP_FROM_ZERO = 1e-10  # for a curve that is zero and not changing, so that it has no scale
LEAST_SIZE = 1e-8  # of an outflow's scale: a step in proportion to less is lost in round-off


class Border(Struct):
    """The lists and tables have an entry for each curve."""

    operator: Operator
    blocks: Blocks
    block_solver: BlockSolver
    derivatives: list[Vector]  # of f with respect to the curve
    integral_derivatives: Table  # of the integrals that take it
    # The total effect of a unit change in the curve, once u has responded.
    responses: list[Vector]  # of u, which is −A⁻¹ B, and of the ledgers
    integral_responses: Table
    schur_system: Table
    # By ODE variable.
    ode_round_off: Floats  # of its right-hand side
    ode_decay: Floats  # the rate at which it decays by itself


@Routine
def differentiate_by_curves(border: Out[Border], u: Floats, f: Vector, h: float) -> None:
    """By forward differences. The scope holds the curves of u, and f is the operator's value."""
    operator, curves = border.operator, border.operator.curves
    values, integrals = curves.scope.values, len(curves.integrals.rules)
    fill(border.ode_round_off, 0.0, len(border.ode_round_off))
    for k in range(len(border.derivatives)):
        slot, derivative = slot_of(curves, k), border.derivatives[k]
        value = values[slot]
        if k < integrals:
            scale = scale_of_integral(curves, k)
            size = larger(curves.integrals.magnitudes[k], LEAST_SIZE * scale)
        else:
            scale = abs(value)
            # From zero, its change in a stage is the scale. In a very long stage that is far off.
            size = scale if value else smaller(abs(h * f.odes[k - integrals]), 1.0)
        values[slot] += RELATIVE_STEP * size if size > UNDERFLOW else STEP_FROM_ZERO
        step = values[slot] - value
        right_hand_side_for_scope(operator, u, derivative)
        _integrate_for_scope(operator, u, border.integral_derivatives[k])
        values[slot] = value

        add(border.blocks, derivative, -1.0, f)
        assign(border.blocks, derivative, 1 / step, derivative)
        row = border.integral_derivatives[k]
        for j in range(integrals):
            row[j] = (row[j] - values[slot_of(curves, j)]) / step
        for j in range(len(derivative.odes)):
            border.ode_round_off[j] += ROUND_OFF * scale * abs(derivative.odes[j])
        if k >= integrals:
            border.ode_decay[k - integrals] = larger(-derivative.odes[k - integrals], 0.0)


@kernel
def _integrate_for_scope(operator: Out[Operator], u: Floats, out: Out[Floats]) -> None:
    """Every integral, with the curves that it takes as they are in the scope."""
    integrals, walk = operator.curves.integrals, operator.walk
    if len(integrals.rules) == 0:
        return
    begin(walk, walk.mesh.last)
    while call(walk.next_tile):
        for k in range(len(integrals.rules)):
            call(integrals.rules[k].average, walk.tile, u, walk.scope, integrals.averages)
            walk.tally.integrals[k] += integral(walk.tile, integrals.averages)[0]
    copy(out, walk.tally.integrals, len(integrals.rules))


@Routine
def find_responses(border: Out[Border], h: float) -> None:
    """After each factorisation of the blocks."""
    blocks, tally = border.blocks, border.blocks.walk.tally
    for k in range(len(border.responses)):
        response = border.responses[k]
        assign(blocks, response, h, border.derivatives[k])
        begin_blocks(blocks)
        while next_block(blocks):
            call(border.block_solver.solve, response.u, 0.0)
        add_multiple(response.scalars, h, tally.entries, ledger_entries(response))
        for j in range(len(tally.integrals)):
            border.integral_responses[k, j] = border.integral_derivatives[k, j] + tally.integrals[j]


@Routine
def solve_for_curves(border: Out[Border], x: Out[Vector]) -> None:
    """x has A⁻¹ r and the ODEs' residuals, and the tally has the integrals of A⁻¹ r."""
    system, tally = border.schur_system, border.blocks.walk.tally
    curves, integrals = len(system), len(tally.integrals)
    for j in range(curves):
        for k in range(curves):
            if j < integrals:
                system[j, k] = -border.integral_responses[k, j]
            else:
                system[j, k] = -border.responses[k].odes[j - integrals]
        system[j, j] = (1 + system[j, j]) * DIAGONAL_BOOST
        system[j, curves] = tally.integrals[j] if j < integrals else x.odes[j - integrals]
    eliminate(system)
    for k in range(curves):
        add(border.blocks, x, system[k, curves], border.responses[k])
    for k in range(len(x.odes)):
        x.odes[k] = system[integrals + k, curves]
