"""The terms of a model, gathered into one pass along each moving axis."""

from collections.abc import Callable

from fvphase.engine.mesh.axes import Axis
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, Walk
from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import NO_FUNCTION
from fvphase.engine.native.intrinsics import call, is_set, larger
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.terms.protocol import Balance, Stage, Term


class Sweep(Struct):
    axis: Axis
    terms: list[Term]
    has_gain: int


class Equation(Struct):
    walk: Walk
    sweeps: list[Sweep]  # the last is along the contiguous axis
    densities: int
    stage: Stage
    balance: Balance
    find_fluxes: Callable[[Sweep], None]
    find_gains: Callable[[Sweep], None]


class Limit(Struct):
    """What the terms' rates add up to."""

    rates: Floats  # by density
    transports: Floats
    drifts: Floats  # their part from velocities, and from gains that are not local
    strongest: float
    strongest_term: int


@Routine
def find_fluxes(equation: Out[Equation], sweep: Sweep) -> None:
    """Fill the balance's fluxes for the current tile: at an instant, or over `stage.dt`."""
    walk, stage, balance, tile = equation.walk, equation.stage, equation.balance, equation.walk.tile
    for density in range(equation.densities):
        fill(balance.flux[density], 0.0, tile.count + 1)
    for term in sweep.terms:
        routine = term.add_swept_flux if stage.dt > 0 else term.add_flux
        if is_set(routine):
            call(routine, tile, stage, walk.scope, balance, walk.tally)
    _wall_off_resting_cells(balance, tile, equation.densities)


@kernel
def _wall_off_resting_cells(balance: Out[Balance], tile: Tile, densities: int) -> None:
    for density in range(densities):
        if tile.rests_below:
            balance.flux[density, 0] = 0.0
        if tile.rests_above:
            balance.flux[density, tile.count] = 0.0


@Routine
def find_gains(equation: Out[Equation], sweep: Sweep) -> None:
    """Fill the balance's gains for the current tile."""
    walk, balance = equation.walk, equation.balance
    for density in range(equation.densities):
        fill(balance.gain[density], 0.0, walk.tile.count)
        for other in range(equation.densities if balance.empties[density] else 0):
            fill(balance.owed[density * equation.densities + other], 0.0, walk.tile.count)
    for term in sweep.terms:
        if is_set(term.add_gain) and term.is_local >= equation.stage.is_local:
            call(term.add_gain, walk.tile, equation.stage, walk.scope, balance, walk.tally)


@kernel
def prepare_terms(equation: Out[Equation]) -> None:
    for sweep in equation.sweeps:
        for term in sweep.terms:
            if is_set(term.prepare):
                call(term.prepare, equation.walk, equation.stage)


@kernel
def conclude_terms(sweep: Sweep, tally: Tally, stage: Stage) -> bool:
    """Whether any term wants the stage done again."""
    is_wanted = False
    for term in sweep.terms:
        if is_set(term.conclude):
            is_wanted |= call(term.conclude, tally, stage) != 0
    return is_wanted


@kernel
def clear_limit(limit: Out[Limit]) -> None:
    fill(limit.rates, 0.0, len(limit.rates))
    fill(limit.transports, 0.0, len(limit.transports))
    fill(limit.drifts, 0.0, len(limit.drifts))
    limit.strongest, limit.strongest_term = 0.0, NO_FUNCTION


@kernel
def add_rates(limit: Out[Limit], sweep: Sweep, tally: Tally) -> None:
    for term in sweep.terms:
        if term.number != NO_FUNCTION:
            rate = larger(tally.rates[term.number], 0.0)
            limit.rates[term.density] += rate * term.rate_factor
            limit.transports[term.density] += rate * term.is_transport
            if term.is_transport > term.has_conductance or is_set(term.add_gain) > term.is_local:
                limit.drifts[term.density] += rate * term.rate_factor
            if rate * term.rate_factor > limit.strongest:
                limit.strongest, limit.strongest_term = rate * term.rate_factor, term.number
