"""The ends of an axis: the value of u outside each, any flux that it prescribes, and the ledger.

In the kernels of all terms, `side` is 0 for the lower end and 1 for the upper. So side × tile.count
is the end's face, 1 − 2 × side points inward, and `touches(tile, side)` says whether a tile has it.
"""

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

END_KINDS = (
    "periodic",
    "open",
    "unstated",
    "closed",
    "extrapolate",
    "value",
    "inflow",
    "open inflow",
)
PERIODIC, OPEN, UNSTATED_OPEN, CLOSED, EXTRAPOLATE, VALUE, INFLOW, OPEN_INFLOW = range(
    len(END_KINDS)
)

# For a nonlinear flux, u outside an open end is this share of the end cell's. At exactly 0 a
# velocity could be infinite, and a ratio of two densities would have no value.
NEARLY_EMPTY = 1e-12


class End(Struct):
    kind: int  # an index into END_KINDS
    rule: Quadrature  # of the function of a Value or an Inflow
    time_error: float  # the estimated error of that function's last mean over a step
    result: Buffer


class BoundaryFlux(Struct):
    """Both ends of one axis, for one density."""

    density: int
    ends: list[End]
    velocity: Function  # to see whether count piles up against an Inflow; or NO_FUNCTION
    rows: Floats  # the values of the fields that the velocity takes
    # Only for an Inflow that takes densities.
    robin_flux: Callable[[int, Tile, Stage, Scope, Balance, Tally], float]


def new_ends(
    conditions: EndConditions, builder: Builder, evaluated: tuple[str, ...] = ("value",)
) -> list[End]:
    """The two ends of an axis. Only the `evaluated` kinds get a rule for their function."""
    ends = []
    for kind, function in zip(conditions.kinds, conditions.functions, strict=True):
        end = End(kind=END_KINDS.index(kind))
        if function and kind in evaluated:
            end.rule = end_average(builder, function, conditions.axis, is_flux=kind != "value")
        ends.append(end)
    return ends


@kernel
def is_prescribed(end: End) -> bool:
    """Whether the flux is given, so that nothing is evaluated at this end."""
    return end.kind == CLOSED or end.kind == INFLOW


@kernel
def unprescribed_faces(
    ends: list[End], cells: int, first: int, count: int, extra: int
) -> tuple[int, int]:
    """The range of a tile's faces, and `extra` more on each side, whose flux is not prescribed."""
    if ends[0].kind == PERIODIC:
        return -extra, count + 1 + extra
    lowest = 1 if is_prescribed(ends[0]) else 0  # among the faces of the whole axis
    highest = cells - 1 if is_prescribed(ends[1]) else cells
    return max(-extra, lowest - first), min(count + 1 + extra, highest + 1 - first)


@kernel
def stated_value(end: Out[End], side: int, tile: Tile, stage: Stage, scope: Out[Scope]) -> float:
    """The end's function. In a one-stage step, that is its mean over the step by Simpson's rule.

    The mean's error is estimated as half of its difference from the midpoint rule.
    """
    scope.values[tile.axis.slot] = tile.axis.edges[side * tile.axis.cells]
    if stage.dt <= 0 or end.rule.function.is_autonomous:
        call(end.rule.average, tile, stage.state, scope, end.result)
        end.time_error = 0.0
        return end.result[0]
    outer = middle = 0.0
    for quarter in (START, MIDDLE, END):
        set_quarter(scope, stage, quarter)
        call(end.rule.average, tile, stage.state, scope, end.result)
        if quarter == MIDDLE:
            middle = end.result[0]
        else:
            outer += end.result[0]
    second_difference = outer - 2 * middle
    end.time_error = abs(second_difference) / 12
    return middle + second_difference / 6


@kernel
def outside_value(
    end: Out[End], side: int, tile: Tile, stage: Stage, scope: Out[Scope], inside: float
) -> float:
    """u outside an end: a Value's function, the end cell's value if extrapolated, or else 0."""
    if end.kind == VALUE:
        return stated_value(end, side, tile, stage, scope)
    return inside if end.kind == EXTRAPOLATE else 0.0


@Routine
def impose_fluxes(
    boundary: Out[BoundaryFlux],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    """Set the flux through a closed end or an Inflow, and enter every end's flux in the ledger.

    It comes after the other terms of its axis, so that it sees the sum of their fluxes.
    """
    flux = balance.flux[boundary.density]
    ledger = tally.ledgers[boundary.density]
    for side in range(2):
        if not touches(tile, side):
            continue
        end = boundary.ends[side]
        face = side * tile.count
        inward = 1 - 2 * side
        if is_prescribed(end):
            flux[face] = 0.0
        entering = inward * flux[face] * tile.volume
        if entering > 0 and (end.kind == VALUE or end.kind == EXTRAPOLATE):
            ledger.entered += entering
        else:
            ledger.left -= entering
        if end.kind == UNSTATED_OPEN:
            ledger.lost -= entering
        if end.kind == INFLOW or end.kind == OPEN_INFLOW:
            if is_set(boundary.robin_flux):
                given = call(boundary.robin_flux, side, tile, stage, scope, balance, tally)
            else:
                given = stated_value(end, side, tile, stage, scope)
            flux[face] += inward * given
            ledger.entered += given * tile.volume
            tally.sums[boundary.density].error += end.time_error * stage.dt * tile.volume
            # The end cell fills from both sides if the flow at its inner face points outward.
            arriving = given - inward * flux[face + inward]
            if end.kind == INFLOW and inward * flux[face + inward] <= 0 < arriving:
                _tally_piled_up(boundary, side, tile, stage.state, scope, arriving, ledger)


@kernel
def _tally_piled_up(
    boundary: BoundaryFlux,
    side: int,
    tile: Tile,
    state: Floats,
    scope: Scope,
    arriving: float,
    ledger: Out[Ledger],
) -> None:
    """Enter as piled up what arrives in the end cell, as far as an open end would let it out."""
    if boundary.velocity.number == NO_FUNCTION:
        return
    end_cell = side * (tile.count - 1)
    u = state[first_cell(tile, boundary.density) + end_cell * tile.axis.stride :]
    x = tile.axis.edges[side * tile.axis.cells :]
    rows = boundary.rows[side * tile.count :]
    status = try_evaluate(boundary.velocity, scope, 1, scope.result, x, u, rows)
    outward = (2 * side - 1) * scope.result[0] * u[0]
    if outward > 0:
        ledger.piled_up += (smaller(outward, arriving) if status == OK else arriving) * tile.volume
