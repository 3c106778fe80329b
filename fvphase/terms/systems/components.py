"""The components of a hyperbolic system, each with its values on both sides of a tile's faces."""

from dataclasses import dataclass

import numpy as np

from fvphase.engine.mesh.ghosts import Line
from fvphase.engine.mesh.stencils import GHOSTS
from fvphase.engine.mesh.tiles import Tile, touches
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.functions import Scope
from fvphase.engine.native.intrinsics import call, clamp
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.operator.terms import CompiledTerm, Stage
from fvphase.engine.schemes.reconstruction import BOTH, Reconstruction
from fvphase.planning.builder import Builder
from fvphase.planning.planner import EndConditions, Planner
from fvphase.planning.term import Term
from fvphase.terms.advection.motion import Motion
from fvphase.terms.boundaries.ends import (
    CLOSED,
    NEARLY_EMPTY,
    OPEN,
    OPEN_INFLOW,
    UNSTATED_OPEN,
    VALUE,
    End,
    new_ends,
    stated_value,
)
from fvphase.terms.systems.flux_jacobian import ComponentFlux


class Component(Struct):
    law: ComponentFlux
    is_stepped: int  # if not, its flux takes no other density, and it has a term of its own
    vanishes_at_zero: int  # its flux is u times a velocity
    is_divisor: int  # some flux divides by it
    regularization: float  # below this the user's flux is regularised, so flux/u is no velocity
    ends: list[End]
    mirrors: Floats  # by end: the sign of its image behind a wall, or 0 if there is no wall
    line: Line
    reconstruction: Reconstruction
    rough_jump: float  # a larger difference between two cells makes their face rough
    at_left: Buffer  # its flux, for the state on the left of each face
    at_right: Buffer


@dataclass(frozen=True)
class ComponentPlan:
    """The fields are as in `Component` and `ComponentFlux`."""

    motion: Motion
    ends: EndConditions  # as the system reads them
    takes: np.ndarray
    divisors: np.ndarray
    least_step: float
    regularization: float
    is_stepped: bool
    vanishes_at_zero: bool
    is_divisor: bool
    mirrors: np.ndarray


class ComponentTerm(Term):
    """The system's term finds the fluxes. This one makes its rate count for this density."""

    def __init__(self, motion: Motion, planner: Planner) -> None:
        super().__init__(motion.statement, planner)
        self._wave_factor = motion.wave_factor

    def build(self, builder: Builder) -> CompiledTerm:
        function = builder.function(self.statement.law, self.axis)
        return CompiledTerm(
            function_number=function.number,
            density=self.density,
            rate_factor=builder.scheme.face_cap * self._wave_factor,
            is_advective=True,
            is_autonomous=function.is_autonomous,
            fits_stencil=True,
        )


def new_component(plan: ComponentPlan, builder: Builder) -> Component:
    motion = plan.motion
    reconstruction = Reconstruction(limiter=builder.limiter, face_cap=builder.scheme.face_cap)
    reconstruction.reconstruct = builder.scheme.reconstruct.on(reconstruction)
    return Component(
        law=ComponentFlux(
            function=builder.function(motion.law, motion.axis),
            density=motion.density,
            is_velocity=motion.is_velocity,
            takes=plan.takes,
            divisors=plan.divisors,
            least_difference_step=plan.least_step,
        ),
        is_stepped=plan.is_stepped,
        vanishes_at_zero=plan.vanishes_at_zero,
        is_divisor=plan.is_divisor,
        regularization=plan.regularization,
        ends=new_ends(plan.ends, builder),
        mirrors=plan.mirrors,
        line=builder.line(motion.density, motion.axis),
        reconstruction=reconstruction,
    )


@kernel
def is_empty_outside(component: Component, side: int) -> bool:
    kind = component.ends[side].kind
    is_open = (kind == OPEN) | (kind == UNSTATED_OPEN) | (kind == OPEN_INFLOW)
    return is_open and component.vanishes_at_zero != 0 and component.mirrors[side] == 0


@kernel
def reconstruct_component(component: Out[Component], tile: Tile, stage: Stage) -> None:
    """Load its line, with the mirror image behind any wall, and reconstruct it."""
    line = component.line.cells
    reconstruction = component.reconstruction
    n = tile.count
    call(component.line.load, tile, stage.state, component.law.density * tile.group_cells)
    for side in range(2):
        last, outward = (n + 2, 1) if side else (GHOSTS, -1)
        if touches(tile, side) and component.mirrors[side]:
            for k in range(GHOSTS):
                image = line[last - outward * min(k, n - 1)]
                line[last + outward * (k + 1)] = component.mirrors[side] * image
    call(reconstruction.reconstruct, tile, line, BOTH)
    for side in range(2):
        if not touches(tile, side):
            continue
        inside, outward = (n, 1) if side else (1, -1)
        u = line[inside + 2]
        kind = component.ends[side].kind
        if kind == CLOSED and not component.mirrors[side]:  # flat, as in `advection/nonlinear.py`
            reconstruction.lower[inside] = reconstruction.upper[inside] = u
        if (component.vanishes_at_zero or component.is_divisor) and min(
            u, line[inside + 2 - outward]
        ) >= 0:
            # An extrapolated ghost cell may be negative where u is not.
            reconstruction.lower[inside] = clamp(
                reconstruction.lower[inside], 0.0, reconstruction.face_cap * u
            )
            reconstruction.upper[inside] = clamp(
                reconstruction.upper[inside], 0.0, reconstruction.face_cap * u
            )


@kernel
def impose_boundary_values(
    component: Out[Component], tile: Tile, stage: Stage, scope: Out[Scope]
) -> None:
    """Put the value outside each end into its ghost cells and its reconstruction."""
    line = component.line.cells
    reconstruction = component.reconstruction
    for side in range(2):
        if not touches(tile, side):
            continue
        inside, outward = (tile.count, 1) if side else (1, -1)
        u = line[inside + 2]
        end = component.ends[side]
        sign = component.mirrors[side]
        at_end = reconstruction.upper[inside] if side else reconstruction.lower[inside]
        if sign:
            outside, at_end = sign * u, sign * at_end
        elif end.kind == VALUE:
            outside = at_end = stated_value(end, side, tile, stage, scope)
        elif is_empty_outside(component, side):
            outside = at_end = NEARLY_EMPTY * u
        else:
            outside = u
        reconstruction.lower[inside + outward] = reconstruction.upper[inside + outward] = at_end
        if not sign:
            line[inside + 2 + outward] = line[inside + 2 + 2 * outward] = outside
