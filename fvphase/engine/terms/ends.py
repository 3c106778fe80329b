"""The ends of an axis: what lies outside them, the fluxes that they prescribe, and what crosses."""

from collections.abc import Callable

from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tally import Ledger, Tally
from fvphase.engine.mesh.tiles import Tile, first_cell, touches
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import NO_FUNCTION, OK, Function, Scope, attempt
from fvphase.engine.native.intrinsics import call, is_set, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.terms.protocol import (
    END,
    MIDDLE,
    START,
    Balance,
    Kit,
    Stage,
    Statement,
    Term,
    set_moment,
)
from fvphase.engine.terms.walls import new_walls

SIDES = ("periodic", "open", "unstated", "closed", "extrapolate", "value", "inflow", "open inflow")
PERIODIC, OPEN, UNSTATED_OPEN, CLOSED, EXTRAPOLATE, VALUE, INFLOW, OPEN_INFLOW = range(len(SIDES))


class End(Struct):
    side: int
    rule: Quadrature  # of the function of a Value or an Inflow
    doubt: float  # the error of its last mean over a step
    result: Buffer


class Crossings(Struct):
    density: int
    ends: list[End]
    velocity: Function  # to see whether count piles up against an Inflow; or NO_FUNCTION
    rows: Floats
    walls: Callable[
        [int, Tile, Stage, Scope, Balance, Tally], float
    ]  # for an Inflow that takes densities


def build(statement: Statement, kit: Kit) -> Term:
    velocity = statement.functions.get("velocity")
    crossings = Crossings(
        density=statement.density,
        ends=new_ends(statement, kit, ("inflow", "open inflow")),
        velocity=kit.function(velocity, statement.axis),
        rows=kit.fields.rows,
    )
    term = Term(
        number=NO_FUNCTION,
        density=statement.density,
        is_steady=not {"lower", "upper"} & set(statement.functions),
        add_flux=impose_fluxes.on(crossings),
    )
    rules = [end.rule for end in crossings.ends if end.has("rule")]
    if taking := [r.function for r in rules if r.function.takes_u or len(r.function.fields)]:
        crossings.walls = new_walls(
            statement,
            kit,
            [e.rule if e.has("rule") else rules[0] for e in crossings.ends],
            taking[0],
        )
        term.fill(number=taking[0].number, rate_factor=1.0)
    else:
        term.add_swept_flux = impose_fluxes.on(crossings)
    return term


def new_ends(statement: Statement, kit: Kit, evaluated: tuple[str, ...] = ("value",)) -> list[End]:
    """The ends that a statement along an axis has, ready to evaluate these kinds of side."""
    assert statement.axis is not None
    ends = []
    for role, side in zip(("lower", "upper"), statement.settings["sides"], strict=True):
        ends.append(End(side=SIDES.index(side)))
        if side in evaluated:
            function = statement.functions[role]
            ends[-1].rule = kit.end_quadrature(function, statement.axis, side != "value")
    return ends


@kernel
def is_prescribed(end: End) -> bool:
    """Whether the flux is given, so that nothing is evaluated at this end."""
    return end.side == CLOSED or end.side == INFLOW


@kernel
def open_faces(ends: list[End], cells: int, first: int, count: int, extra: int) -> tuple[int, int]:
    """The range of a tile's faces, and `extra` more at each end, whose flux is not prescribed."""
    if ends[0].side == PERIODIC:
        return -extra, count + 1 + extra
    start = max(-extra, int(is_prescribed(ends[0])) - first)
    return start, min(count + 1 + extra, cells + 1 - int(is_prescribed(ends[1])) - first)


@kernel
def stated_value(end: Out[End], which: int, tile: Tile, stage: Stage, scope: Out[Scope]) -> float:
    """The end's function; in a one-stage step, its mean over the step by Simpson's rule."""
    scope.values[tile.axis.slot] = tile.axis.edges[which * tile.axis.cells]
    is_swept = stage.dt > 0 and not end.rule.function.is_steady
    outer = middle = 0.0
    for quarter in range(START, END + 1 if is_swept else 1, MIDDLE):
        if is_swept:
            set_moment(scope, stage, quarter)
        call(end.rule.average, tile, stage.state, scope, end.result)
        if quarter == MIDDLE or not is_swept:
            middle = end.result[0]
        else:
            outer += end.result[0]
    bend = outer - 2 * middle if is_swept else 0.0
    end.doubt = abs(bend) / 12
    return middle + bend / 6


@kernel
def outside_value(
    end: Out[End], which: int, tile: Tile, stage: Stage, scope: Out[Scope], inside: float
) -> float:
    if end.side == VALUE:
        return stated_value(end, which, tile, stage, scope)
    return inside if end.side == EXTRAPOLATE else 0.0


@Routine
def impose_fluxes(
    crossings: Out[Crossings],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    """It comes after the other terms of its axis, so that the ledger has all that crosses."""
    flux, ledger = balance.flux[crossings.density], tally.ledgers[crossings.density]
    for which in range(2):
        if not touches(tile, which):
            continue
        end, face, inward = crossings.ends[which], which * tile.count, 1 - 2 * which
        if is_prescribed(end):
            flux[face] = 0.0
        entering = inward * flux[face] * tile.volume
        if entering > 0 and (end.side == VALUE or end.side == EXTRAPOLATE):
            ledger.entered += entering
        else:
            ledger.left -= entering
        if end.side == UNSTATED_OPEN:
            ledger.lost -= entering
        if end.side == INFLOW or end.side == OPEN_INFLOW:
            if is_set(crossings.walls):
                given = call(crossings.walls, which, tile, stage, scope, balance, tally)
            else:
                given = stated_value(end, which, tile, stage, scope)
            flux[face] += inward * given
            ledger.entered += given * tile.volume
            tally.sums[crossings.density].error += end.doubt * stage.dt * tile.volume
            arriving = given - inward * flux[face + inward]
            if end.side == INFLOW and inward * flux[face + inward] <= 0 < arriving:
                _tally_held(crossings, which, tile, stage.state, scope, arriving, ledger)


@kernel
def _tally_held(
    crossings: Crossings,
    which: int,
    tile: Tile,
    state: Floats,
    scope: Scope,
    arriving: float,
    ledger: Out[Ledger],
) -> None:
    """What arrives in the end cell and an open end would have let out."""
    if crossings.velocity.number == NO_FUNCTION:
        return
    u = state[first_cell(tile, crossings.density) :][which * (tile.count - 1) * tile.axis.stride :]
    x, rows = tile.axis.edges[which * tile.axis.cells :], crossings.rows[which * tile.count :]
    status = attempt(crossings.velocity, scope, 1, scope.result, x, u, rows)
    outward = (2 * which - 1) * scope.result[0] * u[0]
    if outward > 0:
        ledger.held += (smaller(outward, arriving) if status == OK else arriving) * tile.volume
