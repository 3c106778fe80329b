"""Puts together the records of the implicit stepper, for one thread."""

from typing import Any

import numpy as np

from fvphase.engine.explicit.runge_kutta import METHODS
from fvphase.engine.implicit import implicit_error
from fvphase.engine.implicit.esdirk import Esdirk, implicit_step, refund_tile
from fvphase.engine.implicit.gmres import new_gmres
from fvphase.engine.implicit.implicit_error import ImplicitError, MassWeights
from fvphase.engine.implicit.instability import follow_growth, new_instability_search
from fvphase.engine.implicit.newton import Newton, solve_stage
from fvphase.engine.implicit.tableau import STAGES
from fvphase.engine.operator.blocks import Blocks
from fvphase.engine.operator.jacobian import new_jacobian_product
from fvphase.engine.operator.operator import Evaluation, Operator
from fvphase.engine.operator.vectors import Vector
from fvphase.engine.operator.workspace import Workspace
from fvphase.engine.preconditioner.pins import pin_empty_cells
from fvphase.engine.preconditioner.preconditioner import new_preconditioner
from fvphase.engine.schemes.table import Scheme
from fvphase.engine.stepping.norms import HighDifferences


def new_implicit_step(
    operator: Operator,
    blocks: Blocks,
    workspace: Workspace,
    scheme: Scheme,
    differences: HighDifferences,
    masses: list[np.ndarray | None],
) -> Any:
    """`masses` has, by density, the weights on a block of a mass that its terms keep."""
    newton = _new_newton(operator, blocks, workspace)
    increments = [workspace.vector(f"increment {stage}") for stage in range(STAGES)]
    method = Esdirk(
        newton=newton,
        increments=increments,
        error=_new_error(newton, increments, scheme, differences, masses),
        refunded_euler=Evaluation(is_euler_step=True),
        explicit_stage_fraction=METHODS[scheme.stages].stage_fraction,
    )
    if operator.has_sources:
        method.refunded_euler.after_tile = refund_tile.on(method, is_owner=True)
    if not operator.has_constant_coefficients():  # nothing grows in linear transport
        method.search = new_instability_search(newton, workspace)
        method.follow_growth = follow_growth.on(method.search)
    return implicit_step.on(method)


def _new_newton(operator: Operator, blocks: Blocks, workspace: Workspace) -> Newton:
    components = workspace.densities + workspace.odes
    preconditioner = new_preconditioner(operator, blocks, workspace)
    newton = Newton(
        operator=operator,
        blocks=blocks,
        preconditioner=preconditioner,
        has_gmres=not operator.fits_stencil() or operator.densities > 1,
        renews_at_end=not operator.has_constant_coefficients(),
        needs_gmres=not operator.fits_stencil(),
        base=workspace.vector("base"),
        point=workspace.vector("point"),
        f=workspace.vector("f"),
        correction=workspace.vector("correction"),
        is_signed=np.zeros(components),
        sizes=np.zeros(components),
        tolerances=np.zeros(components),
        weights=np.zeros(components),
    )
    newton.solve = solve_stage.on(newton)
    if newton.has_gmres:
        jacobian = new_jacobian_product(operator, blocks, workspace)
        newton.gmres = new_gmres(jacobian, preconditioner, workspace)
    if operator.has_sources:
        newton.pin_empty_cells = pin_empty_cells.on(preconditioner.stencil)
    return newton


def _new_error(
    newton: Newton,
    increments: list[Vector],
    scheme: Scheme,
    differences: HighDifferences,
    masses: list[np.ndarray | None],
) -> ImplicitError:
    diffusion_order = 0
    if any(term.is_diffusive for term in newton.operator.terms()):
        diffusion_order = 4 if scheme.is_high_order else 2
    norms, errors, shortfalls, sink_round_off = np.zeros((4, newton.operator.densities))
    error = ImplicitError(
        newton=newton,
        increments=increments,
        differences=differences,
        diffusion_order=diffusion_order,
        masses=[MassWeights(weights=weights) for weights in masses],
        norms=norms,
        errors=errors,
        shortfalls=shortfalls,
        sink_round_off=sink_round_off,
    )
    error.choose_sizes = implicit_error.choose_sizes.on(error)
    error.estimate = implicit_error.estimate.on(error)
    return error
