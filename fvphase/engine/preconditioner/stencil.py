"""The stencil Jacobian: how du/dt changes with u in the same cell, and in the next along each axis.

It is found by forward differences, with the curves and the windows held fixed, so the terms need
not know their derivatives.

- A flux is taken to be s u − c Δu, for the difference Δu across the face. The speed s is the flux's
  change when u rises evenly. The conductance c is what the diffusive terms report.
- A source's derivative is its change when every cell rises by a small share of itself.

A term that is not of these kinds must not set `fits_stencil`. Newton's method would then trust this
matrix, and if it were far too stiff, the corrections would be so small that they seem converged.
"""

from collections.abc import Callable

from fvphase.engine.mesh.tiles import begin, first_cell, table_start, touches
from fvphase.engine.native.arrays import add_multiple, copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import UNDERFLOW, call, larger, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct, Table
from fvphase.engine.operator.blocks import Blocks, begin_blocks, next_block, start_of
from fvphase.engine.operator.curves import is_outflow
from fvphase.engine.operator.operator import Direction, Operator

# Powers of two, which scale a number without round-off. The first is large enough for the
# derivatives of an exchange between densities to cancel to 1e-11.
RELATIVE_STEP = 2.0**-14
EVEN_STEP = 2.0**-20  # of the largest |u|
CANCELLATION_ERROR = 1e-9  # of a column: a smaller excess may be only the error of the differences


class StencilJacobian(Struct):
    """Each row covers the group's cells, and has a derivative with respect to u in that cell."""

    # Of the fluxes' divergence. Rows are by axis and density. On a periodic axis, `wraps` joins the
    # two end cells.
    lower: Table  # of the cell's du/dt with respect to the cell below
    upper: Table
    wraps: Table
    diagonal: Table  # by density, summed over the axes
    sources: Table  # row (a × densities + b) is ∂(source of a)/∂b
    # Of the ledger's entries, per unit volume. Rows are by density.
    entered: Table
    left: Table
    integrands: Table  # by integral and density


class StencilFinder(Struct):
    jacobian: StencilJacobian
    operator: Operator
    blocks: Blocks
    perturbed: Floats  # u
    largest: Floats  # |u|, by density
    # A limiter can double a flux's response to a ripple. An iteration that expects only upwinding's
    # then stagnates, and the caller sets this to add twice as much.
    doubles_upwinding: int
    growth_rate: float  # the largest at which a cell both can multiply and does
    find: Callable[[Floats, Floats], None]
    # Work space, by face or by cell.
    speed: Buffer
    on_upper: Buffer  # a flux's derivative with respect to the cell above its face
    unperturbed: Buffer


@Routine
def find_stencil(finder: Out[StencilFinder], u: Floats, du_dt: Floats) -> None:
    """The operator has just been evaluated at u."""
    operator, walk = finder.operator, finder.operator.walk
    has_integrals = len(operator.curves.integrals.rules) > 0
    finder.growth_rate = 0.0
    _begin(finder, u)
    for density in range(operator.densities):
        even_step = EVEN_STEP * finder.largest[density]
        _perturb(finder, u, density, 0.0, even_step)
        for index in range(len(operator.directions)):
            begin(walk, operator.directions[index].axis)
            while call(walk.next_tile):
                _differentiate_fluxes(finder, index, density, u, even_step)
        if has_integrals:  # an outflow must change just as the flux that it measures does
            begin(walk, walk.mesh.last)
            while call(walk.next_tile):
                _differentiate_integrands(finder, density, u, True)

        if operator.has_sources or has_integrals:
            _perturb(finder, u, density, RELATIVE_STEP, RELATIVE_STEP * even_step)
            begin(walk, walk.mesh.last)
            while call(walk.next_tile):
                _differentiate_integrands(finder, density, u, False)
                if operator.has_sources:
                    _differentiate_sources(finder, density, u, du_dt)
            finder.growth_rate = larger(finder.growth_rate, walk.tally.group_maxima.growth_rate)
        if density + 1 < operator.densities:
            _perturb(finder, u, density, 0.0, 0.0)


@kernel
def _begin(finder: Out[StencilFinder], u: Floats) -> None:
    """Copy u, find its largest values, and clear the rows that are summed over the axes."""
    blocks, jacobian = finder.blocks, finder.jacobian
    maxima = blocks.walk.tally.maxima
    begin_blocks(blocks)
    while next_block(blocks):
        for density in range(blocks.densities):
            values = u[start_of(blocks, density) :]
            copy(finder.perturbed[start_of(blocks, density) :], values, blocks.cells)
            for table in (jacobian.diagonal, jacobian.entered, jacobian.left):
                fill(table[density][blocks.origin :], 0.0, blocks.cells)
            highest, deepest = maxima[density].highest, maxima[density].deepest
            for i in range(blocks.cells):
                highest = larger(highest, values[i])
                deepest = larger(deepest, -values[i])
            maxima[density].highest, maxima[density].deepest = highest, deepest
    for density in range(blocks.densities):
        largest = larger(maxima[density].highest, maxima[density].deepest)
        finder.largest[density] = largest if largest > UNDERFLOW else 1.0


@kernel
def _perturb(
    finder: Out[StencilFinder], u: Floats, density: int, share: float, constant: float
) -> None:
    blocks = finder.blocks
    begin_blocks(blocks)
    while next_block(blocks):
        at = start_of(blocks, density)
        out, values = finder.perturbed[at:], u[at:]
        for i in range(blocks.cells):
            out[i] = values[i] + (share * abs(values[i]) + constant)


@kernel
def show_terms(operator: Out[Operator], u: Floats) -> None:
    """Have the terms read these densities on the current tile."""
    operator.stage.state = u
    operator.stage.wants_rates = 0
    operator.walk.tile.version += 1


@kernel
def _differentiate_fluxes(
    finder: Out[StencilFinder], index: int, density: int, u: Floats, even_step: float
) -> None:
    operator, jacobian, tile = finder.operator, finder.jacobian, finder.operator.walk.tile
    speed, on_upper, n = finder.speed, finder.on_upper, tile.count
    entered = _find_speeds(finder, operator.directions[index], density, u, even_step)
    conductance = on_upper  # as `_find_speeds` leaves it
    factor = 2.0 if finder.doubles_upwinding else 1.0
    for j in range(n + 1):
        # Advection adds the conductance |s|/2 of upwinding where it dominates, and none where
        # diffusion does, since the schemes are then nearly central.
        magnitude = abs(speed[j])
        diffusive = 2 * conductance[j] / factor**2
        upwinding = 0.5 * factor * magnitude * (magnitude / (magnitude + diffusive + UNDERFLOW))
        on_upper[j] = 0.5 * speed[j] - (conductance[j] + upwinding)
    _differentiate_ends(finder, density, entered)

    at, stride = first_cell(tile, 0), abs(tile.axis.stride)
    inverse_widths = tile.axis.inverse_widths[table_start(tile) + 1 :]
    row = index * operator.densities + density
    lower, upper = jacobian.lower[row][at:], jacobian.upper[row][at:]
    diagonal = jacobian.diagonal[density][at:]
    for i in range(n):
        # A flux's derivatives with respect to its two cells add up to the speed.
        lower[i * stride] = (speed[i] - on_upper[i]) * inverse_widths[i]
        upper[i * stride] = -on_upper[i + 1] * inverse_widths[i]
        diagonal[i * stride] += (on_upper[i] + on_upper[i + 1] - speed[i + 1]) * inverse_widths[i]
    if not tile.axis.is_periodic:
        return
    wraps, last = jacobian.wraps[row][at:], (n - 1) * stride
    if tile.first == 0:
        wraps[0] = lower[0]
        lower[0] = 0.0
    if tile.first + n == tile.axis.cells:
        wraps[last] = upper[last] + (wraps[0] if tile.axis.cells == 1 else 0.0)
        upper[last] = 0.0


@kernel
def _find_speeds(
    finder: Out[StencilFinder], direction: Direction, density: int, u: Floats, even_step: float
) -> float:
    """Fill `speed`, and `on_upper` with the conductance. Returns the speed of what enters."""
    operator, tile = finder.operator, finder.operator.walk.tile
    faces, ledger = tile.count + 1, operator.walk.tally.ledgers[density]
    entered = 0.0
    fill(finder.speed, 0.0, faces)
    for sign in (1.0, -1.0):
        ledger.entered = 0.0
        show_terms(operator, finder.perturbed if sign > 0 else u)
        call(operator.find_fluxes, direction)
        entered += sign * ledger.entered
        add_multiple(finder.speed, sign, operator.balance.flux[density], faces)
    for j in range(faces):
        finder.speed[j] /= even_step

    fill(finder.on_upper, 0.0, faces)
    for term in direction.terms:
        if term.is_diffusive and term.density == density:
            copy(finder.on_upper, operator.balance.conductance[density], faces)
    return entered / (even_step * tile.volume)


@kernel
def _differentiate_ends(finder: Out[StencilFinder], density: int, entered: float) -> None:
    """The flux through an end depends on the end cell alone, and is part of the ledger."""
    jacobian, tile, speed = finder.jacobian, finder.operator.walk.tile, finder.speed
    n = tile.count
    inward_at_lower = speed[0] if touches(tile, 0) else 0.0
    inward_at_upper = -speed[n] if touches(tile, 1) else 0.0
    for end in range(2):
        if not touches(tile, end):
            continue
        own = inward_at_upper if end else inward_at_lower
        other = inward_at_lower if end else inward_at_upper
        # Each end counts either as entering or as leaving. The choice that fits `entered` is right.
        misfit_if_entering = smaller(abs(entered - own), abs(entered - own - other))
        misfit_if_leaving = smaller(abs(entered), abs(entered - other))
        i = end * (n - 1)
        cell = first_cell(tile, 0) + i * tile.axis.stride
        derivative = own * tile.axis.inverse_widths[table_start(tile) + 1 + i]
        if misfit_if_entering < misfit_if_leaving:
            jacobian.entered[density, cell] += derivative
        else:
            jacobian.left[density, cell] -= derivative
        finder.on_upper[end * n] = 0.0 if end else speed[0]


@kernel
def _differentiate_integrands(
    finder: Out[StencilFinder], density: int, u: Floats, of_outflows: bool
) -> None:
    walk, integrals = finder.operator.walk, finder.operator.curves.integrals
    tile, at = walk.tile, first_cell(walk.tile, density)
    new, old = finder.perturbed[at:], u[at:]
    for k in range(len(integrals.rules)):
        if is_outflow(integrals, k) != of_outflows:
            continue
        row = finder.jacobian.integrands[k * finder.operator.densities + density]
        derivatives = row[first_cell(tile, 0) :]
        tile.version += 1
        call(integrals.rules[k].average, tile, u, walk.scope, finder.unperturbed)
        tile.version += 1
        call(integrals.rules[k].average, tile, finder.perturbed, walk.scope, derivatives)
        for i in range(tile.count):
            derivatives[i] = (derivatives[i] - finder.unperturbed[i]) / (new[i] - old[i])


@kernel
def _differentiate_sources(
    finder: Out[StencilFinder], density: int, u: Floats, du_dt: Floats
) -> None:
    operator, table, tile = finder.operator, finder.jacobian.sources, finder.operator.walk.tile
    densities, n = operator.densities, tile.count
    at, cell = first_cell(tile, density), first_cell(tile, 0)
    new, old, rate = finder.perturbed[at:], u[at:], du_dt[at:]
    show_terms(operator, finder.perturbed)
    call(operator.find_sources)
    for other in range(densities):
        copy(table[other * densities + density][cell:], operator.balance.source[other], n)
    show_terms(operator, u)
    call(operator.find_sources)
    for other in range(densities):
        derivatives = table[other * densities + density][cell:]
        source = operator.balance.source[other]
        for i in range(n):
            derivatives[i] = (derivatives[i] - source[i]) / (new[i] - old[i])

    own, maxima = table[density * densities + density][cell:], operator.walk.tally.group_maxima
    growth_rate = maxima.growth_rate
    for i in range(n):
        growth_rate = larger(growth_rate, smaller(own[i], rate[i] / old[i]) if old[i] > 0 else 0.0)
    maxima.growth_rate = growth_rate


@kernel
def amplification_rate(jacobian: StencilJacobian, blocks: Out[Blocks]) -> float:
    """A bound on |λ| for the modes that the sources and the ends can make grow.

    By Gershgorin's theorem for columns, a cell whose own decay outweighs what it gives to other
    densities cannot enlarge a disturbance. Decay and exchange between densities are of that kind.
    """
    densities, maxima = blocks.densities, blocks.walk.tally.group_maxima
    begin_blocks(blocks)
    while next_block(blocks):
        for b in range(densities):
            for cell in range(blocks.origin, blocks.origin + blocks.cells):
                column = larger(jacobian.entered[b, cell] - jacobian.left[b, cell], 0.0)
                for a in range(densities):
                    column += abs(jacobian.sources[a * densities + b, cell])
                decay = -smaller(jacobian.sources[b * densities + b, cell], 0.0)
                if column - 2 * decay > CANCELLATION_ERROR * column:
                    maxima.amplification_rate = larger(maxima.amplification_rate, column)
    return larger(maxima.amplification_rate, 0.0)
