"""An approximate inverse of I − hJ, which keeps the count.

It has the stencil Jacobian on each block, and the curves as a border to those. It leaves out how a
cell depends on distant ones through a window, merging or splitting, and how one density's flux
depends on another density. For merging and splitting on a small grid, `whole_matrix.py` solves in
its place. Its three routines are called in this order:

    linearise(y, f, h)     just after f = f(t, y) has been evaluated
    factorise(y, h)        again whenever h changes
    solve(r, rtol)         as often as needed
"""

from collections.abc import Callable

import numpy as np

from fvphase.engine.native.arrays import add_multiple
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import call, is_set, larger
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.blocks import Blocks, begin_blocks, next_block
from fvphase.engine.operator.operator import Operator
from fvphase.engine.operator.vectors import Vector, ledger_entries
from fvphase.engine.operator.workspace import Workspace
from fvphase.engine.preconditioner import bicgstab, border, factors
from fvphase.engine.preconditioner.block_solver import (
    PRODUCED,
    BlockSolver,
    prepare_block,
    solve_block,
)
from fvphase.engine.preconditioner.dense import new_system
from fvphase.engine.preconditioner.stencil import StencilFinder, StencilJacobian, find_stencil
from fvphase.engine.preconditioner.whole_matrix import (
    WholeMatrix,
    new_whole_matrix,
    suits_whole_matrix,
)
from fvphase.engine.stepping.finite_time_sinks import has_finite_time_sinks

# The work of each part, in evaluations of the operator that it takes about as long as.
SUBSTITUTION_WORK, BICGSTAB_WORK, STENCIL_WORK = 1.0, 4.0, 3.0


class Preconditioner(Struct):
    operator: Operator
    blocks: Blocks
    stencil: StencilFinder
    block_solver: BlockSolver
    border: border.Border
    h: float
    work: float  # that it and GMRES have done, for the caller to read and reset
    linearise: Callable[[Vector, Vector, float], None]
    factorise: Callable[[Vector, float], None]
    solve: Callable[[Vector, float], int]
    whole_matrix: WholeMatrix  # only where it suits
    has_whole_matrix: int
    # Only if there are curves.
    differentiate_by_curves: Callable[[Floats, Vector, float], None]
    find_responses: Callable[[float], None]
    solve_for_curves: Callable[[Vector], None]


@Routine
def linearise(preconditioner: Out[Preconditioner], y: Vector, f: Vector, h: float) -> None:
    call(preconditioner.stencil.find, y.u, f.u)
    if is_set(preconditioner.differentiate_by_curves):
        call(preconditioner.differentiate_by_curves, y.u, f, h)
    if _uses_whole_matrix(preconditioner):
        preconditioner.work += call(preconditioner.whole_matrix.linearise, y)
    curves = len(preconditioner.border.derivatives)
    preconditioner.work += STENCIL_WORK * preconditioner.blocks.densities + curves


@Routine
def factorise(preconditioner: Out[Preconditioner], y: Vector, h: float) -> None:
    blocks, solver = preconditioner.blocks, preconditioner.block_solver
    preconditioner.h = solver.factors.h = h
    if _uses_whole_matrix(preconditioner):
        call(preconditioner.whole_matrix.factorise, h)
        return
    solver.stiffness = 0.0
    for rate in preconditioner.operator.rates.total:
        solver.stiffness = larger(solver.stiffness, h * rate)
    begin_blocks(blocks)
    while next_block(blocks):
        call(solver.prepare, y.u)
    if is_set(preconditioner.find_responses):
        call(preconditioner.find_responses, h)
    preconditioner.work += SUBSTITUTION_WORK * (1 + len(preconditioner.border.responses))


@Routine
def solve(preconditioner: Out[Preconditioner], r: Out[Vector], rtol: float) -> int:
    """Turn r into x. An error of rtol times u does not matter. Returns 0 if it fails."""
    if _uses_whole_matrix(preconditioner):
        call(preconditioner.whole_matrix.solve, r)
        preconditioner.work += SUBSTITUTION_WORK
        return 1
    blocks, tally = preconditioner.blocks, preconditioner.blocks.walk.tally
    begin_blocks(blocks)
    while next_block(blocks):
        call(preconditioner.block_solver.solve, r.u, rtol)
    add_multiple(r.scalars, preconditioner.h, tally.entries, ledger_entries(r))
    iterations = larger(tally.group_maxima.linear_iterations, 0.0)
    preconditioner.work += SUBSTITUTION_WORK + BICGSTAB_WORK * iterations
    if is_set(preconditioner.solve_for_curves):
        call(preconditioner.solve_for_curves, r)
    return iterations < bicgstab.MOST_ITERATIONS


@kernel
def forget(preconditioner: Out[Preconditioner]) -> None:
    """Have the next call of `linearise` renew everything."""
    if preconditioner.has_whole_matrix:
        preconditioner.whole_matrix.solves_left = 0


@kernel
def _uses_whole_matrix(preconditioner: Preconditioner) -> bool:
    """Only the stencil can pin the cells that a sink has emptied."""
    has_pins = has_finite_time_sinks(preconditioner.operator.balance)
    return preconditioner.has_whole_matrix != 0 and not has_pins


def new_preconditioner(operator: Operator, blocks: Blocks, workspace: Workspace) -> Preconditioner:
    jacobian = _new_stencil_jacobian(operator, workspace)
    stencil = StencilFinder(
        jacobian=jacobian,
        operator=operator,
        blocks=blocks,
        perturbed=workspace.rows("perturbed", operator.densities).ravel(),
        largest=np.zeros(operator.densities),
    )
    stencil.find = find_stencil.on(stencil)
    block_solver = _new_block_solver(blocks, jacobian, workspace)
    curves = _new_border(operator, block_solver, workspace)
    preconditioner = Preconditioner(
        operator=operator, blocks=blocks, stencil=stencil, block_solver=block_solver, border=curves
    )
    preconditioner.fill(
        linearise=linearise.on(preconditioner),
        factorise=factorise.on(preconditioner),
        solve=solve.on(preconditioner),
    )
    if suits_whole_matrix(operator, blocks, workspace):
        preconditioner.whole_matrix = new_whole_matrix(operator, blocks, workspace)
        preconditioner.has_whole_matrix = True
    if curves.derivatives:
        preconditioner.fill(
            differentiate_by_curves=border.differentiate_by_curves.on(curves),
            find_responses=border.find_responses.on(curves),
            solve_for_curves=border.solve_for_curves.on(curves),
        )
    return preconditioner


def _new_stencil_jacobian(operator: Operator, workspace: Workspace) -> StencilJacobian:
    densities, axes = operator.densities, len(operator.directions)
    has_wraps = any(direction.axis.is_periodic for direction in operator.directions)
    return StencilJacobian(
        lower=workspace.rows("lower", axes * densities),
        upper=workspace.rows("upper", axes * densities),
        wraps=workspace.rows("wraps", axes * densities if has_wraps else 0),
        diagonal=workspace.rows("diagonal", densities),
        sources=workspace.rows("sources", densities**2),
        entered=workspace.rows("entered", densities),
        left=workspace.rows("left", densities),
        integrands=workspace.rows("integrands", len(operator.curves.integrals.rules) * densities),
    )


def _new_block_solver(
    blocks: Blocks, jacobian: StencilJacobian, workspace: Workspace
) -> BlockSolver:
    densities, size = blocks.densities, blocks.densities * blocks.cells
    lu = factors.Factors(
        blocks=blocks,
        jacobian=jacobian,
        # Lumping all of it could make a pivot vanish. Gustafsson keeps back a share of order Δx.
        lumping=1 - 1 / max(axis.cells for axis in blocks.axes),
        inverse_pivots=workspace.rows("inverse pivots", densities**2),
        pivot=new_system(densities, densities),
        line=np.zeros(blocks.axes[-1].cells),
    )
    if densities == 1:
        lu.factorise = factors.factorise_one.on(lu)
        lu.substitute = factors.substitute_one.on(lu)
    else:
        lu.factorise = factors.factorise_several.on(lu)
        lu.substitute = factors.substitute_several.on(lu)

    block_count = workspace.cells // blocks.cells
    solver = BlockSolver(
        factors=lu,
        shapes=workspace.rows("shapes", densities).ravel(),
        summaries=workspace.array("summaries", (block_count * densities, PRODUCED + densities)),
        x=np.zeros(size),
        count_equations=new_system(densities, 1),
    )
    solver.fill(prepare=prepare_block.on(solver), solve=solve_block.on(solver))
    if len(blocks.axes) > 1 or blocks.axes[0].is_periodic:
        vectors = np.zeros((bicgstab.WORK_VECTORS, size))
        solver.refine = bicgstab.refine.on(bicgstab.Bicgstab(factors=lu, vectors=vectors))
    return solver


def _new_border(operator: Operator, solver: BlockSolver, workspace: Workspace) -> border.Border:
    integrals, odes = len(operator.curves.integrals.rules), len(operator.curves.odes)
    curves = integrals + odes
    return border.Border(
        operator=operator,
        blocks=solver.factors.blocks,
        block_solver=solver,
        derivatives=[workspace.vector(f"derivative {k}") for k in range(curves)],
        integral_derivatives=np.zeros((curves, integrals)),
        responses=[workspace.vector(f"response {k}") for k in range(curves)],
        integral_responses=np.zeros((curves, integrals)),
        schur_system=new_system(curves, 1),
        ode_round_off=np.zeros(odes),
        ode_decay=np.zeros(odes),
    )
