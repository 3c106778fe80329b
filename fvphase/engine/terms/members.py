"""The densities of a hyperbolic system, each with its states on the two sides of a tile's faces."""

from fvphase.engine.mesh.ghosts import Line, new_line
from fvphase.engine.mesh.stencils import GHOSTS
from fvphase.engine.mesh.tiles import Tile, touches
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.functions import Scope
from fvphase.engine.native.intrinsics import call, clamp
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.schemes.jacobian import Law
from fvphase.engine.schemes.states import BOTH, States
from fvphase.engine.terms.ends import (
    CLOSED,
    OPEN,
    OPEN_INFLOW,
    UNSTATED_OPEN,
    VALUE,
    End,
    new_ends,
    stated_value,
)
from fvphase.engine.terms.faces import stated_flux
from fvphase.engine.terms.protocol import Kit, Stage, Statement, Term

NEARLY_EMPTY = 1e-12  # of the last cell: u outside an open end, where ratios keep their meaning


class Member(Struct):
    law: Law
    is_stepped: int  # if not, its flux takes no other density, and it has a term of its own
    is_carried: int  # its flux is u times a velocity
    is_divisor: int  # some flux divides by it
    guard: float  # below this, that flux no longer does, and so no longer shows its velocity
    ends: list[End]
    mirrors: Floats  # by end: the sign of its image behind a wall, or 0 if there is no wall
    line: Line
    states: States
    rough_jump: float
    at_left: Buffer  # its flux
    at_right: Buffer


def build(statement: Statement, kit: Kit) -> Term:
    """The system's term finds the fluxes. This one makes its rate count for this density."""
    function = kit.function(stated_flux(statement), statement.axis)
    return Term(
        number=function.number,
        density=statement.density,
        rate_factor=kit.scheme.face_cap * statement.settings["outrun"],
        is_transport=True,
        is_steady=function.is_steady,
    )


def new_member(statement: Statement, kit: Kit) -> Member:
    assert kit.scheme.reconstruct is not None
    settings, states = statement.settings, States(limiter=kit.limiter, face_cap=kit.scheme.face_cap)
    states.reconstruct = kit.scheme.reconstruct.on(states)
    degrees = (0 if s == "extrapolate" else kit.scheme.ghost_degree for s in settings["sides"])
    return Member(
        law=Law(
            function=kit.function(stated_flux(statement), statement.axis),
            density=statement.density,
            is_velocity="velocity" in statement.functions,
            **{name: settings[name] for name in ("takes", "divisors", "least_nudge")},
        ),
        ends=new_ends(statement, kit),
        line=new_line(*degrees),
        states=states,
        mirrors=settings["mirrors"],
        **{name: settings[name] for name in ("is_stepped", "is_carried", "is_divisor", "guard")},
    )


@kernel
def is_empty_outside(member: Member, which: int) -> bool:
    side = member.ends[which].side
    is_open = (side == OPEN) | (side == UNSTATED_OPEN) | (side == OPEN_INFLOW)
    return is_open and member.is_carried != 0 and member.mirrors[which] == 0


@kernel
def find_member_states(member: Out[Member], tile: Tile, stage: Stage) -> None:
    line, states, n = member.line.cells, member.states, tile.count
    call(member.line.load, tile, stage.state, member.law.density * tile.group_cells)
    for which in range(2):
        last, outward = (n + 2, 1) if which else (GHOSTS, -1)
        for k in range(GHOSTS if touches(tile, which) and member.mirrors[which] else 0):
            image = line[last - outward * min(k, n - 1)]
            line[last + outward * (k + 1)] = member.mirrors[which] * image
    call(states.reconstruct, tile, line, BOTH)
    for which in range(2):
        if not touches(tile, which):
            continue
        inside, outward = (n, 1) if which else (1, -1)
        u, side = line[inside + 2], member.ends[which].side
        if side == CLOSED and not member.mirrors[which]:  # a slope would hide a queue
            states.lower[inside] = states.upper[inside] = u
        if (member.is_carried or member.is_divisor) and min(u, line[inside + 2 - outward]) >= 0:
            # An extrapolated ghost cell may be negative where u is not.
            states.lower[inside] = clamp(states.lower[inside], 0.0, states.face_cap * u)
            states.upper[inside] = clamp(states.upper[inside], 0.0, states.face_cap * u)


@kernel
def put_outside(member: Out[Member], tile: Tile, stage: Stage, scope: Out[Scope]) -> None:
    """Put what lies outside the ends in its line and its states."""
    line, states = member.line.cells, member.states
    for which in range(2):
        if not touches(tile, which):
            continue
        inside, outward = (tile.count, 1) if which else (1, -1)
        u, end, sign = line[inside + 2], member.ends[which], member.mirrors[which]
        at_end = states.upper[inside] if which else states.lower[inside]
        if sign:
            outside, at_end = sign * u, sign * at_end
        elif end.side == VALUE:
            outside = at_end = stated_value(end, which, tile, stage, scope)
        elif is_empty_outside(member, which):
            outside = at_end = NEARLY_EMPTY * u
        else:
            outside = u
        states.lower[inside + outward] = states.upper[inside + outward] = at_end
        if not sign:
            line[inside + 2 + outward] = line[inside + 2 + 2 * outward] = outside
