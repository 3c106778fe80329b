"""The count that leaves by an end per unit time, as a curve that other functions can take.

Curves are needed before a stage's passes begin. So a copy of the axis's flux terms is first
evaluated on a few cells beside the end. The steppers treat an outflow as an integral whose
integrand is 0 except in the end cells.

If those flux terms take the outflow themselves, it solves y = g(y), by the secant method.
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

NEAR_CELLS = 8  # beside the end, on which its flux is found; no stencil reaches so far
MOST_ITERATIONS = 100  # of the secant method, after which y = g(y) is taken to have no solution
TOLERANCE = 1e-13  # the relative residual at which it stops, a little above round-off
# For the error test, an outflow's magnitude is at least that which drains this share of the count
# in one step. It often rises from about 0, where its round-off is that of the count.
LEAST_DRAINED = 1e-3


class OutflowEnd(Struct):
    """One end for one density, with its own copy of the terms that carry count through it."""

    density: int
    axis: AxisTables
    side: int  # 0 for the lower end, or 1
    terms: list[CompiledTerm]
    tile: Tile
    stage: Stage
    balance: Balance
    tally: Tally
    find_flux: Callable[[Tile, int, Floats, Scope], float]


class OutflowMeter(Struct):
    ends: list[OutflowEnd]  # all that count towards one named outflow


class Outflows(Struct):
    """Finds the integrals, and then the outflows, whose terms may take them."""

    clock: Clock
    integrals: Integrals
    meters: Integrals  # one rule for each outflow
    windows: list[CompiledTerm]  # if the terms take any
    stage: Stage
    is_implicit: int  # the terms take outflows themselves
    # By outflow, for the secant method.
    guesses: Floats
    last_guesses: Floats
    last_residuals: Floats


@Routine
def find_flux(
    end: Out[OutflowEnd], near: Tile, origin: int, state: Floats, scope: Out[Scope]
) -> float:
    """The flux through the end, on the line that starts at `origin` in the group of tile `near`."""
    tile = end.tile
    axis = end.axis
    stage = end.stage
    flux = end.balance.flux[end.density]
    tile.group = near.group
    tile.group_cells = near.group_cells
    tile.origin = origin
    tile.line = origin // (axis.stride * axis.cells) * axis.stride + origin % axis.stride
    stage.state = state
    stage.reuses_scales = 0
    place = scope.values[axis.slot]
    is_wanted = True
    while is_wanted:  # a second time if a nonlinear flux first had to measure the scales of u
        tile.version = tile.version + 1
        is_wanted = False
        for density in range(len(end.tally.ledgers)):  # a system adds to them all
            fill(end.balance.flux[density], 0.0, tile.count + 1)
            fill(end.balance.conductance[density], 0.0, tile.count + 1)
        fill(end.tally.numbers, 0.0, len(end.tally.numbers))
        for term in end.terms:
            call(term.add_flux, tile, stage, scope, end.balance, end.tally)
            if is_set(term.conclude):
                asks_to_repeat = call(term.conclude, end.tally, stage) != 0
                is_wanted |= asks_to_repeat and not stage.reuses_scales
        stage.reuses_scales = 1
    scope.values[axis.slot] = place
    return flux[end.side * tile.count]


@Routine
def impose_outflow(
    end: Out[OutflowEnd],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    """Make the flux through the end exactly that which the curve has measured.

    The two could differ otherwise, since a nonlinear flux uses scales of all the cells it sees.
    """
    if touches(tile, end.side):
        flux = call(end.find_flux, tile, tile.origin, stage.state, scope)
        balance.flux[end.density, end.side * tile.count] = flux


@Routine
def measure_tile(
    meter: Out[OutflowMeter], tile: Tile, state: Floats, scope: Out[Scope], out: Out[Floats]
) -> None:
    """An outflow's integrand on a contiguous tile: the outward flux / Δx in end cells, else 0."""
    fill(out, 0.0, tile.count)
    for end in meter.ends:
        axis = end.axis
        cell = end.side * (end.axis.cells - 1)
        scale = (2 * end.side - 1) / axis.widths[cell]
        if axis.slot == tile.axis.slot:
            if touches(tile, end.side):
                flux = call(end.find_flux, tile, tile.origin, state, scope)
                out[cell - tile.first] += scale * flux
        elif tile.origin // axis.stride % axis.cells == cell:  # the whole tile lies along the end
            first = tile.origin + tile.first - cell * axis.stride
            for i in range(tile.count):
                scope.values[tile.axis.slot] = tile.axis.centers[tile.first + i]
                out[i] += scale * call(end.find_flux, tile, first + i, state, scope)


@Routine
def integrate_with_outflows(outflows: Out[Outflows], state: Floats) -> None:
    """Put the integrals and then the outflows into the scope."""
    meters = outflows.meters
    walk = outflows.meters.walk
    if len(outflows.integrals.rules) or is_set(outflows.integrals.fill_fields):
        call(outflows.integrals.integrate, state)
    outflows.stage.state = state
    for window in outflows.windows:
        call(window.prepare, walk, outflows.stage)
    fill(outflows.guesses, 0.0, len(outflows.guesses))
    for iteration in range(MOST_ITERATIONS):
        for k in range(len(meters.rules)):
            walk.scope.values[meters.rules[k].function.result_slot] = outflows.guesses[k]
        call(meters.integrate, state)
        if walk.scope.fault != OK or not outflows.is_implicit or _secant_step(outflows, iteration):
            _raise_magnitudes(meters, outflows.clock.dt)
            return
    walk.scope.fault = NOT_FINITE  # the secant method has not converged


@kernel
def _raise_magnitudes(meters: Out[Integrals], dt: float) -> None:
    """Apply LEAST_DRAINED."""
    if dt > 0:
        for k in range(len(meters.rules)):
            count = meters.walk.tally.sums[meters.rules[k].function.density].norm
            meters.magnitudes[k] = larger(meters.magnitudes[k], LEAST_DRAINED * count / dt)


@kernel
def _secant_step(outflows: Out[Outflows], iteration: int) -> bool:
    """Whether every guess solves y = g(y). It also takes the next step of the secant method."""
    meters = outflows.meters
    has_converged = True
    for k in range(len(meters.rules)):
        guess = outflows.guesses[k]
        residual = meters.walk.scope.values[meters.rules[k].function.result_slot] - guess
        has_converged &= abs(residual) <= TOLERANCE * meters.magnitudes[k]
        change = guess - outflows.last_guesses[k]
        fall = outflows.last_residuals[k] - residual
        outflows.last_guesses[k] = guess
        outflows.last_residuals[k] = residual
        if iteration > 0 and change * fall > 0:
            outflows.guesses[k] += residual * (change / fall)
        else:  # without a secant along which the residual falls, take a fixed-point step
            outflows.guesses[k] += residual
    return has_converged
