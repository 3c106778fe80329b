"""The ends of an axis: what lies outside them, the fluxes that they prescribe, and what crosses."""

from collections.abc import Callable

from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tally import Ledger, Tally
from fvphase.engine.mesh.tiles import Tile, first_cell, touches
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import NO_FUNCTION, OK, Function, Scope, try_evaluate
from fvphase.engine.native.intrinsics import call, is_set, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.operator.terms import (
    END,
    MIDDLE,
    START,
    Balance,
    Stage,
    set_quarter,
)
from fvphase.planning.averages import end_average
from fvphase.planning.builder import Builder
from fvphase.planning.planner import EndConditions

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
    # Only for an Inflow that takes densities.
    robin_flux: Callable[[int, Tile, Stage, Scope, Balance, Tally], float]


def new_ends(
    conditions: EndConditions, builder: Builder, evaluated: tuple[str, ...] = ("value",)
) -> list[End]:
    """The two ends of an axis, ready to evaluate the functions of these kinds of side."""
    ends = []
    for kind, function in zip(conditions.kinds, conditions.functions, strict=True):
        end = End(side=SIDES.index(kind))
        if function and kind in evaluated:
            end.rule = end_average(builder, function, conditions.axis, is_flux=kind != "value")
        ends.append(end)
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
    is_swept = stage.dt > 0 and not end.rule.function.is_autonomous
    outer = middle = 0.0
    for quarter in range(START, END + 1 if is_swept else 1, MIDDLE):
        if is_swept:
            set_quarter(scope, stage, quarter)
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
            if is_set(crossings.robin_flux):
                given = call(crossings.robin_flux, which, tile, stage, scope, balance, tally)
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
    status = try_evaluate(crossings.velocity, scope, 1, scope.result, x, u, rows)
    outward = (2 * which - 1) * scope.result[0] * u[0]
    if outward > 0:
        ledger.piled_up += (smaller(outward, arriving) if status == OK else arriving) * tile.volume
