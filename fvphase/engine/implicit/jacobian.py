"""How du/dt changes with u: in its own cell, and in the next cell along each axis.

The terms need not know their derivatives. A flux's *speed* is its change when u rises evenly, and a
gain's slope is its change when each cell rises by a small share. Only a flux that follows the
gradient says more, through `Balance.conductance`. What this misses costs only iterations.
"""

from collections.abc import Callable

from fvphase.engine.implicit.sheets import Sheets, begin_sheets, next_sheet, start_of
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import begin, first_cell, table_start, touches
from fvphase.engine.native.arrays import copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import NO_FUNCTION
from fvphase.engine.native.intrinsics import UNDERFLOW, call, larger, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct, Table
from fvphase.engine.stepping.equation import Equation, Sweep
from fvphase.engine.terms.integrals import Integrals

NUDGE = 2.0**-14  # large enough for the slopes of an exchange to cancel to 1e-11
FLOOR = 2.0**-20  # of the largest |u|: an even rise, and the least u that a nudge is a share of
PINNING = 1e26  # of 1 / h: the slope that holds an empty cell at zero


class Jacobian(Struct):
    """Each row covers the group's cells."""

    # By axis and density. The two ends of a periodic axis meet in `wraps`.
    lower: Table
    upper: Table
    wraps: Table
    own: Table  # by density: of the fluxes
    gains: Table  # by the density that gains, and the one that it changes with
    entered: Table  # by density: of the ledger's entry, per unit volume
    left: Table
    integrands: Table  # by integral and density


class Differences(Struct):
    jacobian: Jacobian
    sheets: Sheets
    equation: Equation
    integrals: Integrals
    nudged: Floats
    heights: Floats  # by density
    is_cautious: int  # a limiter can double a drift's answer to a ripple, and so should this
    fastest: float  # the largest rate of decay among the gains
    growth: float  # the largest rate at which a cell both can and does multiply
    find: Callable[[Floats, Floats, Floats, float], None]
    speed: Buffer
    conductance: Buffer


@Routine
def find_jacobian(
    differences: Out[Differences], u: Floats, stepped: Floats, base: Floats, h: float
) -> None:
    """The terms have just given `stepped`, which is u + h du/dt, for u = base + h du/dt."""
    sheets, equation, jacobian = differences.sheets, differences.equation, differences.jacobian
    walk, n = sheets.walk, sheets.cells
    differences.fastest, differences.growth, equation.stage.is_local = 0.0, 0.0, 1
    begin_sheets(sheets)
    while next_sheet(sheets):
        for density in range(sheets.densities):
            values, peaks = u[start_of(sheets, density) :], walk.tally.peaks[density]
            copy(differences.nudged[start_of(sheets, density) :], values, n)
            for table in (jacobian.own, jacobian.entered, jacobian.left):
                fill(table[density][sheets.origin :], 0.0, n)
            height = peaks.height
            for i in range(n):
                height = larger(height, abs(values[i]))
            peaks.height = height
    for density in range(sheets.densities):
        height = walk.tally.peaks[density].height
        differences.heights[density] = height if height > UNDERFLOW else 1.0
    for density in range(sheets.densities):
        rise = FLOOR * differences.heights[density]
        _nudge(differences, u, density, 0.0, rise)
        for index in range(len(equation.sweeps)):
            begin(walk, equation.sweeps[index].axis)
            while call(walk.next_tile):
                _flux_slopes(differences, index, density, u, rise)
        rules = differences.integrals.rules
        if len(rules) and _is_outflow(rules[-1]):  # it must answer just as the flux does
            begin(walk, walk.mesh.last)
            while call(walk.next_tile):
                _integrand_slopes(differences, density, u, True)
        if equation.sweeps[-1].has_gain or len(rules):
            _nudge(differences, u, density, NUDGE, NUDGE * rise)
            begin(walk, walk.mesh.last)
            while call(walk.next_tile):
                _integrand_slopes(differences, density, u, False)
                if equation.sweeps[-1].has_gain:
                    _gain_slopes(differences, density, u, stepped, base, h)
            differences.fastest = larger(differences.fastest, walk.tally.peaks[0].depth)
            differences.growth = larger(differences.growth, walk.tally.peaks[0].height)
        if density + 1 < sheets.densities:
            _nudge(differences, u, density, 0.0, 0.0)
    equation.stage.is_local = 0


@kernel
def _nudge(
    differences: Out[Differences], u: Floats, density: int, share: float, rise: float
) -> None:
    sheets = differences.sheets
    begin_sheets(sheets)
    while next_sheet(sheets):
        out, values = (
            differences.nudged[start_of(sheets, density) :],
            u[start_of(sheets, density) :],
        )
        for i in range(sheets.cells):
            out[i] = values[i] + (share * abs(values[i]) + rise)


@kernel
def _look_at(equation: Out[Equation], state: Floats) -> None:
    equation.stage.state, equation.stage.wants_rates = state, 0
    equation.walk.tile.visit += 1


@kernel
def _flux_slopes(
    differences: Out[Differences], index: int, density: int, u: Floats, rise: float
) -> None:
    equation, jacobian, tile = (
        differences.equation,
        differences.jacobian,
        differences.sheets.walk.tile,
    )
    sweep, n, stride = equation.sweeps[index], tile.count, abs(tile.axis.stride)
    speed, ahead = differences.speed, differences.conductance
    caution = 1.0 if differences.is_cautious else 0.5
    entered = _find_speeds(differences, sweep, density, u, equation.walk.tally)
    for j in range(n + 1):
        speed[j] /= rise
        # Central where diffusion dominates in the cell, and upwind where the drift does.
        drift = abs(speed[j])
        spread = ahead[j] + caution * drift * (
            drift / (drift + ahead[j] / caution**2 / 2 + UNDERFLOW)
        )
        ahead[j] = 0.5 * speed[j] - spread
    at, inverse_widths = first_cell(tile, 0), tile.axis.inverse_widths[table_start(tile) + 1 :]
    at_lower = speed[0] if touches(tile, 0) else 0.0
    at_upper = -speed[n] if touches(tile, 1) else 0.0
    entered /= rise * tile.volume
    for which in range(2):
        if touches(tile, which):
            # The ledger's own change tells which of its entries this end feeds.
            own, other = (at_upper, at_lower) if which else (at_lower, at_upper)
            is_entry = smaller(abs(entered - own), abs(entered - own - other)) < smaller(
                abs(entered), abs(entered - other)
            )
            cell, slope = at + which * (n - 1) * stride, own * inverse_widths[which * (n - 1)]
            jacobian.entered[density, cell] += slope if is_entry else 0.0
            jacobian.left[density, cell] -= 0.0 if is_entry else slope
            ahead[which * n] = 0.0 if which else speed[0]
    row = index * equation.densities + density
    lower, upper, middle = (
        jacobian.lower[row][at:],
        jacobian.upper[row][at:],
        jacobian.own[density][at:],
    )
    for i in range(n):
        lower[i * stride] = (speed[i] - ahead[i]) * inverse_widths[i]
        upper[i * stride] = -ahead[i + 1] * inverse_widths[i]
        middle[i * stride] += (ahead[i] + ahead[i + 1] - speed[i + 1]) * inverse_widths[i]
    if tile.axis.is_periodic:
        wraps, last = jacobian.wraps[row][at:], (n - 1) * stride
        if tile.first == 0:
            wraps[0], lower[0] = lower[0], 0.0
        if tile.first + n == tile.axis.cells:
            wraps[last], upper[last] = (
                upper[last] + (wraps[0] if tile.axis.cells == 1 else 0.0),
                0.0,
            )


@kernel
def _find_speeds(
    differences: Out[Differences], sweep: Sweep, density: int, u: Floats, tally: Out[Tally]
) -> float:
    """Fill in the fluxes' changes and the conductance, and give the change in what enters."""
    equation, n = differences.equation, differences.sheets.walk.tile.count + 1
    entered = 0.0
    fill(differences.speed, 0.0, n)
    fill(differences.conductance, 0.0, n)
    for sign in (1.0, -1.0):
        tally.ledgers[density].entered = 0.0
        _look_at(equation, differences.nudged if sign > 0 else u)
        call(equation.find_fluxes, sweep)
        entered += sign * tally.ledgers[density].entered
        flux = equation.balance.flux[density]
        for j in range(n):
            differences.speed[j] += sign * flux[j]
    for term in sweep.terms:
        for j in range(n if term.has_conductance and term.density == density else 0):
            differences.conductance[j] += equation.balance.conductance[density, j]
    return entered


@kernel
def _is_outflow(rule: Quadrature) -> bool:
    return rule.function.number == NO_FUNCTION


@kernel
def _integrand_slopes(
    differences: Out[Differences], density: int, u: Floats, of_outflows: bool
) -> None:
    walk, rules, before = differences.sheets.walk, differences.integrals.rules, differences.speed
    tile, nudged = walk.tile, differences.nudged
    new, old = nudged[first_cell(tile, density) :], u[first_cell(tile, density) :]
    for k in range(len(rules)):
        if _is_outflow(rules[k]) != of_outflows:
            continue
        row = differences.jacobian.integrands[k * differences.sheets.densities + density]
        slopes = row[first_cell(tile, 0) :]
        for is_nudged in range(2):
            tile.visit += 1
            state, out = (nudged, slopes) if is_nudged else (u, before[0:])
            call(rules[k].average, tile, state, walk.scope, out)
        for i in range(tile.count):
            slopes[i] = (slopes[i] - before[i]) / (new[i] - old[i])


@kernel
def _gain_slopes(
    differences: Out[Differences], density: int, u: Floats, stepped: Floats, base: Floats, h: float
) -> None:
    equation, tile, gains = (
        differences.equation,
        differences.sheets.walk.tile,
        differences.jacobian.gains,
    )
    densities, n, at = equation.densities, tile.count, first_cell(tile, density)
    new, old, after, start = differences.nudged[at:], u[at:], stepped[at:], base[at:]
    for is_nudged in (1, 0):
        _look_at(equation, differences.nudged if is_nudged else u)
        call(equation.find_gains, equation.sweeps[-1])
        for other in range(densities):
            slopes = gains[other * densities + density][first_cell(tile, 0) :]
            gain = equation.balance.gain[other]
            for i in range(n):
                slopes[i] = gain[i] if is_nudged else (slopes[i] - gain[i]) / (new[i] - old[i])
    own, peaks = (
        gains[density * (densities + 1)][first_cell(tile, 0) :],
        equation.walk.tally.peaks[0],
    )
    fastest, growth = peaks.depth, peaks.height
    for i in range(n):
        fastest = larger(fastest, -own[i])
        growth = larger(growth, smaller(own[i], (after[i] / old[i] - 1) / h) if old[i] > 0 else 0.0)
    peaks.depth, peaks.height = fastest, growth
    owed = equation.balance.owed
    for i in range(n if equation.balance.empties[density] else 0):
        taken = owed[density * (densities + 1), i]
        if old[i] == 0 and start[i] + after[i] <= 0 and taken < 0:
            for other in range(densities):
                slope = PINNING / h * owed[density * densities + other, i] / -taken
                gains[other * densities + density, first_cell(tile, 0) + i] += slope
