"""What leaves by an end per unit time, as a curve.

A stage needs it before its passes, so the terms of the axis are first asked about the few cells
beside the end. To the steppers it is an integral, whose integrand lies in the end cells.
"""

from collections.abc import Callable

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, touches
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import NOT_FINITE, OK, Scope
from fvphase.engine.native.intrinsics import call, is_set, larger
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.integrals import Integrals
from fvphase.engine.operator.terms import Balance, CompiledTerm, Stage
from fvphase.engine.stepping.clock import Clock

NEAR_CELLS = 8  # more than any stencil reaches
MOST_ROUNDS, SETTLED = 100, 1e-13
LEAST_SIZE = 1e-3  # of the count in each step


class Exit(Struct):
    """One end for one density, with its own copy of the terms that carry count through it."""

    density: int
    axis: AxisTables
    which: int  # 0 for the lower end, or 1
    terms: list[CompiledTerm]
    tile: Tile
    stage: Stage
    balance: Balance
    tally: Tally
    find_flux: Callable[[Tile, int, Floats, Scope], float]


class OutflowMeter(Struct):
    exits: list[Exit]  # that share a name


class Outflows(Struct):
    """Finds the integrals, and then the outflows, whose terms may take them."""

    clock: Clock
    integrals: Integrals
    meters: Integrals
    windows: list[CompiledTerm]  # if the terms take any
    stage: Stage
    is_implicit: int  # the terms take outflows themselves
    guesses: Floats
    last_guesses: Floats
    last_misses: Floats


@Routine
def find_flux(end: Out[Exit], near: Tile, origin: int, state: Floats, scope: Out[Scope]) -> float:
    """Through the end of the line that starts at `origin`, in the group of the tile `near`."""
    tile, axis, stage, flux = end.tile, end.axis, end.stage, end.balance.flux[end.density]
    tile.group, tile.group_cells, tile.origin = near.group, near.group_cells, origin
    tile.line = origin // (axis.stride * axis.cells) * axis.stride + origin % axis.stride
    stage.state = state
    stage.reuses_scales = 0
    place, is_wanted = scope.values[axis.slot], True
    while is_wanted:
        tile.version, is_wanted = tile.version + 1, False
        for density in range(len(end.tally.ledgers)):  # a system adds to them all
            fill(end.balance.flux[density], 0.0, tile.count + 1)
            fill(end.balance.conductance[density], 0.0, tile.count + 1)
        fill(end.tally.numbers, 0.0, len(end.tally.numbers))
        for term in end.terms:
            call(term.add_flux, tile, stage, scope, end.balance, end.tally)
            if is_set(term.conclude):
                is_wanted |= call(term.conclude, end.tally, stage) != 0 and not stage.reuses_scales
        stage.reuses_scales = 1
    scope.values[axis.slot] = place
    return flux[end.which * tile.count]


@Routine
def impose_outflow(
    end: Out[Exit],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    """A term may choose its flux by what the whole grid holds. What leaves must be the curve."""
    if touches(tile, end.which):
        flux = call(end.find_flux, tile, tile.origin, stage.state, scope)
        balance.flux[end.density, end.which * tile.count] = flux


@Routine
def measure_tile(
    meter: Out[OutflowMeter], tile: Tile, state: Floats, scope: Out[Scope], out: Out[Floats]
) -> None:
    """The rate at which u falls in each cell of a contiguous tile, by what leaves."""
    fill(out, 0.0, tile.count)
    for end in meter.exits:
        axis, cell = end.axis, end.which * (end.axis.cells - 1)
        scale = (2 * end.which - 1) / axis.widths[cell]
        if axis.slot == tile.axis.slot:
            if touches(tile, end.which):
                out[cell - tile.first] += scale * call(
                    end.find_flux, tile, tile.origin, state, scope
                )
        elif tile.origin // axis.stride % axis.cells == cell:
            first = tile.origin + tile.first - cell * axis.stride
            for i in range(tile.count):
                scope.values[tile.axis.slot] = tile.axis.centers[tile.first + i]
                out[i] += scale * call(end.find_flux, tile, first + i, state, scope)


@Routine
def integrate_with_outflows(outflows: Out[Outflows], state: Floats) -> None:
    meters, walk = outflows.meters, outflows.meters.walk
    if len(outflows.integrals.rules) or is_set(outflows.integrals.fill_fields):
        call(outflows.integrals.integrate, state)
    outflows.stage.state = state
    for window in outflows.windows:
        call(window.prepare, walk, outflows.stage)
    fill(outflows.guesses, 0.0, len(outflows.guesses))
    for attempt in range(MOST_ROUNDS):
        for k in range(len(meters.rules)):
            walk.scope.values[meters.rules[k].function.result_slot] = outflows.guesses[k]
        call(meters.integrate, state)
        if walk.scope.fault != OK or not outflows.is_implicit or _settles(outflows, attempt):
            _raise_magnitudes(meters, outflows.clock.dt)
            return
    walk.scope.fault = NOT_FINITE  # it feeds itself without bound


@kernel
def _raise_magnitudes(meters: Out[Integrals], dt: float) -> None:
    """An outflow rises from next to nothing, where its round-off is that of the count it drains."""
    for k in range(len(meters.rules) if dt > 0 else 0):
        count = meters.walk.tally.sums[meters.rules[k].function.density].norm
        meters.magnitudes[k] = larger(meters.magnitudes[k], LEAST_SIZE * count / dt)


@kernel
def _settles(outflows: Out[Outflows], attempt: int) -> bool:
    """If not, it improves each guess by the secant method."""
    meters, is_settled = outflows.meters, True
    for k in range(len(meters.rules)):
        guess = outflows.guesses[k]
        miss = meters.walk.scope.values[meters.rules[k].function.result_slot] - guess
        is_settled &= abs(miss) <= SETTLED * meters.magnitudes[k]
        change, fall = guess - outflows.last_guesses[k], outflows.last_misses[k] - miss
        outflows.last_guesses[k], outflows.last_misses[k] = guess, miss
        outflows.guesses[k] += miss * (change / fall if attempt and change * fall > 0 else 1.0)
    return is_settled
