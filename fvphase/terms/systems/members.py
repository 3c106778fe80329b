"""The densities of a hyperbolic system, each with its states on the two sides of a tile's faces."""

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
    OPEN,
    OPEN_INFLOW,
    UNSTATED_OPEN,
    VALUE,
    End,
    new_ends,
    stated_value,
)
from fvphase.terms.systems.flux_jacobian import Law

NEARLY_EMPTY = 1e-12  # of the last cell: u outside an open end, where ratios keep their meaning


class Member(Struct):
    law: Law
    is_stepped: int  # if not, its flux takes no other density, and it has a term of its own
    vanishes_at_zero: int  # its flux is u times a velocity
    is_divisor: int  # some flux divides by it
    guard: float  # below this, that flux no longer does, and so no longer shows its velocity
    ends: list[End]
    mirrors: Floats  # by end: the sign of its image behind a wall, or 0 if there is no wall
    line: Line
    reconstruction: Reconstruction
    rough_jump: float
    at_left: Buffer  # its flux
    at_right: Buffer


@dataclass(frozen=True)
class MemberPlan:
    """The fields are as in `Member` and `Law`."""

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


class MemberTerm(Term):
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
        )


def new_member(plan: MemberPlan, builder: Builder) -> Member:
    motion = plan.motion
    reconstruction = Reconstruction(limiter=builder.limiter, face_cap=builder.scheme.face_cap)
    reconstruction.reconstruct = builder.scheme.reconstruct.on(reconstruction)
    return Member(
        law=Law(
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
        guard=plan.regularization,
        ends=new_ends(plan.ends, builder),
        mirrors=plan.mirrors,
        line=builder.line(motion.density, motion.axis),
        reconstruction=reconstruction,
    )


@kernel
def is_empty_outside(member: Member, which: int) -> bool:
    side = member.ends[which].side
    is_open = (side == OPEN) | (side == UNSTATED_OPEN) | (side == OPEN_INFLOW)
    return is_open and member.vanishes_at_zero != 0 and member.mirrors[which] == 0


@kernel
def find_member_states(member: Out[Member], tile: Tile, stage: Stage) -> None:
    line, reconstruction, n = member.line.cells, member.reconstruction, tile.count
    call(member.line.load, tile, stage.state, member.law.density * tile.group_cells)
    for which in range(2):
        last, outward = (n + 2, 1) if which else (GHOSTS, -1)
        for k in range(GHOSTS if touches(tile, which) and member.mirrors[which] else 0):
            image = line[last - outward * min(k, n - 1)]
            line[last + outward * (k + 1)] = member.mirrors[which] * image
    call(reconstruction.reconstruct, tile, line, BOTH)
    for which in range(2):
        if not touches(tile, which):
            continue
        inside, outward = (n, 1) if which else (1, -1)
        u, side = line[inside + 2], member.ends[which].side
        if side == CLOSED and not member.mirrors[which]:  # a slope would hide a queue
            reconstruction.lower[inside] = reconstruction.upper[inside] = u
        if (member.vanishes_at_zero or member.is_divisor) and min(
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
def put_outside(member: Out[Member], tile: Tile, stage: Stage, scope: Out[Scope]) -> None:
    """Put what lies outside the ends in its line and its states."""
    line, reconstruction = member.line.cells, member.reconstruction
    for which in range(2):
        if not touches(tile, which):
            continue
        inside, outward = (tile.count, 1) if which else (1, -1)
        u, end, sign = line[inside + 2], member.ends[which], member.mirrors[which]
        at_end = reconstruction.upper[inside] if which else reconstruction.lower[inside]
        if sign:
            outside, at_end = sign * u, sign * at_end
        elif end.side == VALUE:
            outside = at_end = stated_value(end, which, tile, stage, scope)
        elif is_empty_outside(member, which):
            outside = at_end = NEARLY_EMPTY * u
        else:
            outside = u
        reconstruction.lower[inside + outward] = reconstruction.upper[inside + outward] = at_end
        if not sign:
            line[inside + 2 + outward] = line[inside + 2 + 2 * outward] = outside
