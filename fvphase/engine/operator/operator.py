"""The right-hand side f(t, y) of the semi-discrete equation, as the sum of a model's terms.

    du/dt = source − Σ over the moving axes of (flux at the upper face − at the lower) / width

There is one pass over the grid for each moving axis, and the last of them also adds the sources.
`right_hand_side` depends on t and y alone. The explicit steppers call `evaluate` themselves, and
save a pass by `Stage.reuses_scales`.
"""

from collections.abc import Callable

import numpy as np

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, Walk, begin, first_cell, table_start
from fvphase.engine.native.arrays import add_multiple, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import NO_FUNCTION
from fvphase.engine.native.intrinsics import call, is_set, larger
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.curves import Curves, find_ode_rates, set_curves
from fvphase.engine.operator.terms import Balance, CompiledTerm, Stage, new_balance
from fvphase.engine.operator.vectors import Vector


class Direction(Struct):
    """The terms of the pass along one axis."""

    axis: AxisTables
    terms: list[CompiledTerm]


class Rates(Struct):
    """What the terms' rates added up to in the last evaluation. The arrays are by density."""

    total: Floats  # 1 / the longest stable Euler step
    advective: Floats  # the part of `total` that is advection's
    courant: Floats  # the rate at which fluxes empty a cell, without the terms' safety factors
    largest: float  # of a single term
    largest_function: int


class Evaluation(Struct):
    """A request for target = h du/dt, or for the Euler step target = u + h du/dt."""

    u: Floats
    target: Floats
    h: float
    is_euler_step: int
    ledger_rates: Floats  # it is filled with the ledgers' entries per unit time
    # Called when a tile of the target is complete, so that a stepper can work on it in the cache.
    after_tile: Callable[[], None]


class Operator(Struct):
    walk: Walk
    curves: Curves
    directions: list[Direction]  # the last is along the contiguous axis
    densities: int
    has_sources: int
    stage: Stage
    balance: Balance
    rates: Rates
    plain: Evaluation  # of du/dt alone
    evaluate: Callable[[Evaluation], None]
    # These fill the balance for the current tile.
    find_fluxes: Callable[[Direction], None]
    find_sources: Callable[[], None]

    def terms(self) -> list[CompiledTerm]:
        return [term for direction in self.directions for term in direction.terms]

    def is_nonlocal(self) -> bool:
        """Whether a term joins cells that are not neighbours, other than through the curves."""
        return any(term.has("prepare") for term in self.terms())

    def fits_stencil(self) -> bool:
        return all(term.fits_stencil for term in self.terms())

    def may_hide_rates(self) -> bool:
        """Whether J can have a fast mode that no term reports. Local fluxes report all theirs."""
        has_curves = self.curves.odes or self.curves.integrals.rules
        return bool(self.has_sources or has_curves or not self.fits_stencil())

    def has_constant_coefficients(self) -> bool:
        """Whether it is fluxes alone, which take neither t nor a curve."""
        has_curves = self.curves.odes or self.curves.integrals.rules
        return not has_curves and all(term.is_autonomous for term in self.terms())


def new_operator(directions: list[Direction], curves: Curves, densities: int) -> Operator:
    operator = Operator(
        walk=curves.integrals.walk,
        curves=curves,
        directions=directions,
        densities=densities,
        has_sources=any(term.has("add_source") for term in directions[-1].terms),
        stage=Stage(),
        balance=new_balance(densities),
        rates=Rates(
            total=np.zeros(densities), advective=np.zeros(densities), courant=np.zeros(densities)
        ),
        plain=Evaluation(h=1.0),
    )
    operator.fill(evaluate=evaluate_terms.on(operator), find_fluxes=find_fluxes.on(operator))
    if operator.has_sources:
        operator.find_sources = find_sources.on(operator)
    return operator


@kernel
def right_hand_side(operator: Out[Operator], t: float, y: Vector, out: Out[Vector]) -> None:
    """out = f(t, y). A function that fails leaves its fault in the scope."""
    set_curves(operator.curves, t, y.u, y.odes)
    right_hand_side_for_scope(operator, y.u, out)


@kernel
def right_hand_side_for_scope(operator: Out[Operator], u: Floats, out: Out[Vector]) -> None:
    """The same, with t and the curves as they are in the scope."""
    operator.stage.reuses_scales = 0
    find_ode_rates(operator.curves, out.odes)
    request = operator.plain
    request.u = u
    request.target = out.u
    request.ledger_rates = out.scalars
    call(operator.evaluate, request)


@Routine
def evaluate_terms(operator: Out[Operator], request: Out[Evaluation]) -> None:
    """The scope holds t and the curves. The tally is left with what the last pass found."""
    walk, stage = operator.walk, operator.stage
    stage.state = request.u
    stage.dt = 0.0
    stage.wants_rates = 1
    _prepare_terms(operator)

    may_reuse_scales = stage.reuses_scales
    is_repeated = True
    while is_repeated and not walk.scope.fault:
        is_repeated = False
        _clear_rates(operator.rates)
        fill(request.ledger_rates, 0.0, len(walk.tally.entries))
        for index in range(len(operator.directions)):
            direction = operator.directions[index]
            begin(walk, direction.axis)
            while call(walk.next_tile):
                _evaluate_tile(operator, request, index)
            if walk.scope.fault:
                break
            is_repeated |= conclude_terms(direction, walk.tally, stage)
            _add_rates(operator.rates, direction, walk.tally)
            add_multiple(request.ledger_rates, 1.0, walk.tally.entries, len(walk.tally.entries))
        stage.reuses_scales = 1  # a repetition uses those that have just been found
    stage.reuses_scales = may_reuse_scales


@kernel
def _evaluate_tile(operator: Out[Operator], request: Out[Evaluation], index: int) -> None:
    tile, balance = operator.walk.tile, operator.balance
    is_last = index == len(operator.directions) - 1
    adds_sources = is_last and operator.has_sources != 0
    call(operator.find_fluxes, operator.directions[index])
    if adds_sources:
        call(operator.find_sources)
    for density in range(operator.densities):
        target = request.target[first_cell(tile, density) :]
        before = target
        if index == 0 and request.is_euler_step:
            before = request.u[first_cell(tile, density) :]
        elif index == 0:
            _clear_tile(target, tile)
        _subtract_divergence(target, before, tile, balance.flux[density], request.h)
        if adds_sources:
            add_multiple(target, request.h, balance.source[density], tile.count)
    if is_last and is_set(request.after_tile):
        call(request.after_tile)


@Routine
def find_fluxes(operator: Out[Operator], direction: Direction) -> None:
    """At an instant or, if `stage.dt` is above 0, as means over a one-stage step."""
    walk, stage, balance = operator.walk, operator.stage, operator.balance
    tile = walk.tile
    for density in range(operator.densities):
        fill(balance.flux[density], 0.0, tile.count + 1)
    for term in direction.terms:
        if term.is_diffusive:
            fill(balance.conductance[term.density], 0.0, tile.count + 1)
    for term in direction.terms:
        add_flux = term.add_step_flux if stage.dt > 0 else term.add_flux
        if is_set(add_flux):
            call(add_flux, tile, stage, walk.scope, balance, walk.tally)
    for density in range(operator.densities):  # nothing crosses into inactive cells
        if tile.inactive_below:
            balance.flux[density, 0] = 0.0
        if tile.inactive_above:
            balance.flux[density, tile.count] = 0.0


@Routine
def find_sources(operator: Out[Operator]) -> None:
    walk, balance, densities = operator.walk, operator.balance, operator.densities
    for density in range(densities):
        fill(balance.source[density], 0.0, walk.tile.count)
        if balance.has_finite_time_sink[density]:
            for other in range(densities):
                fill(balance.dependent_source[density * densities + other], 0.0, walk.tile.count)
    for term in operator.directions[-1].terms:
        if is_set(term.add_source):
            call(term.add_source, walk.tile, operator.stage, walk.scope, balance, walk.tally)


@kernel
def _prepare_terms(operator: Out[Operator]) -> None:
    for direction in operator.directions:
        for term in direction.terms:
            if is_set(term.prepare):
                call(term.prepare, operator.walk, operator.stage)


@kernel
def conclude_terms(direction: Direction, tally: Tally, stage: Stage) -> bool:
    """Returns whether any term wants the pass repeated."""
    is_wanted = False
    for term in direction.terms:
        if is_set(term.conclude):
            is_wanted |= call(term.conclude, tally, stage) != 0
    return is_wanted


@kernel
def _clear_tile(values: Out[Floats], tile: Tile) -> None:
    if tile.axis.stride == 1:
        fill(values, 0.0, tile.count)
    else:
        for i in range(tile.count):
            values[i * tile.axis.stride] = 0.0


@kernel
def _subtract_divergence(
    target: Out[Floats], before: Floats, tile: Tile, flux: Floats, h: float
) -> None:
    """target = before − h ∂flux/∂x. Each case has its own loop, so that it is vectorised."""
    stride = tile.axis.stride
    inverse_widths = tile.axis.inverse_widths[table_start(tile) + 1 :]
    if stride != 1:
        for i in range(tile.count):
            k = i * abs(stride)  # abs spares the test for a negative index
            target[k] = before[k] - h * inverse_widths[i] * (flux[i + 1] - flux[i])
    elif target.ctypes.data == before.ctypes.data:
        for i in range(tile.count):
            target[i] -= h * inverse_widths[i] * (flux[i + 1] - flux[i])
    else:
        for i in range(tile.count):
            target[i] = before[i] - h * inverse_widths[i] * (flux[i + 1] - flux[i])


@kernel
def _clear_rates(rates: Out[Rates]) -> None:
    for density in range(len(rates.total)):
        rates.total[density] = 0.0
        rates.advective[density] = 0.0
        rates.courant[density] = 0.0
    rates.largest = 0.0
    rates.largest_function = NO_FUNCTION


@kernel
def _add_rates(rates: Out[Rates], direction: Direction, tally: Tally) -> None:
    for term in direction.terms:
        if term.function_number == NO_FUNCTION:
            continue
        reported = larger(tally.rates[term.function_number], 0.0)
        rate = reported * term.rate_factor
        rates.total[term.density] += rate
        if term.is_advective:
            rates.advective[term.density] += rate
        if term.is_advective or term.is_diffusive:
            rates.courant[term.density] += reported
        if rate > rates.largest:
            rates.largest = rate
            rates.largest_function = term.function_number
