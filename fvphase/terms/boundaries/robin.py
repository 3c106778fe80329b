"""A Robin condition: an Inflow f(u) that takes the densities at its end, such as a partial sink.

Without diffusion, u at the end is extrapolated from the last cells. With diffusion, it solves

    f(u) = conductance × (u − no_flux_value),

which says that the end passes just the flux that reaches it. Here `conductance` is the derivative
of that flux with respect to u at the end, and `no_flux_value` is the u at which it would be 0. This
stays accurate however strongly the end absorbs.
"""

from typing import Any

from fvphase.engine.mesh.ghosts import Line
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.stencils import FEWEST_CELLS_FOR_CUBICS, GHOSTS
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, table_start
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import DENSITY_SLOT, OK, Function, Scope
from fvphase.engine.native.intrinsics import HUGE, ROUND_OFF, UNDERFLOW, call, larger, smaller
from fvphase.engine.native.roots import MOST_POINTS, Bracket, narrow, next_point, open_bracket
from fvphase.engine.native.structs import BUFFER, Buffer, Floats, Out, Struct
from fvphase.engine.operator.terms import Balance, Stage, raise_rate
from fvphase.planning.builder import Builder

# Δx times the derivative of the slope at the end with respect to the value there: for a straight
# line through that value and one cell's average, and for a cubic through it and three.
LINEAR_SLOPE_WEIGHT, CUBIC_SLOPE_WEIGHT = 2.0, 11 / 3
# An end absorbs no more than it would at this many times the end cell's average. So the rate at
# which that cell empties stays finite as its average goes to 0.
MOST_AT_END = 3.0
RESIDUAL_ROUND_OFFS = 10  # the equation counts as solved within this many rounding errors


class RobinEnds(Struct):
    rules: list[Quadrature]  # by end
    named: Function  # under which the rate is reported, so that a message can name it
    line: Line
    is_cubic: int
    diffuses: int
    bracket: Bracket
    result: Buffer


def new_robin_ends(
    builder: Builder,
    density: int,
    axis: str,
    diffuses: bool,
    rules: list[Quadrature],
    named: Function,
) -> Any:
    """The routine for `BoundaryFlux.robin_flux`."""
    cells = builder.axis(axis).cells
    robin = RobinEnds(
        rules=rules,
        named=named,
        line=builder.line(density, axis),
        is_cubic=builder.scheme.is_high_order and cells >= FEWEST_CELLS_FOR_CUBICS,
        diffuses=diffuses and cells > 1,
        bracket=Bracket(),
    )
    return robin_flux.on(robin)


@Routine
def robin_flux(
    robin: Out[RobinEnds],
    side: int,
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Balance,
    tally: Out[Tally],
) -> float:
    """The flux that enters at this end. The other terms have added theirs to the balance."""
    rule = robin.rules[side]
    face = side * tile.count
    inward = 1 - 2 * side
    function = rule.function
    density = rule.function.density
    scope.values[tile.axis.slot] = tile.axis.edges[side * tile.axis.cells]
    for field in function.fields:
        value, last = _at_end(robin, side, tile, stage.state, field)
        rule.fields.rows[field * BUFFER] = larger(value, 0.0) if last >= 0 else value
    value, last = _at_end(robin, side, tile, stage.state, density)
    least = 0.0 if last >= 0 else -HUGE  # extrapolation must not make u negative
    conductance = HUGE
    inflow = _flux_at(robin, rule, tile, stage, scope, larger(value, least))
    if robin.diffuses and function.takes_u and balance.conductance[density, face + inward] > 0:
        flux = balance.flux[density]
        slope_weight = CUBIC_SLOPE_WEIGHT if robin.is_cubic else LINEAR_SLOPE_WEIGHT
        reaching = flux[face + inward]
        if robin.is_cubic:  # extrapolate the flux from three faces to the end
            reaching = 3 * (reaching - flux[face + 2 * inward]) + flux[face + 3 * inward]
        conductance = slope_weight * balance.conductance[density, face + inward]
        no_flux_value = value - inward * reaching / conductance
        u = larger(value, least)
        inflow = _solve_condition(
            robin, rule, tile, stage, scope, no_flux_value, conductance, u, inflow, least
        )

    # Bound what is absorbed, and report the rate at which that empties the end cell. The run need
    # not reach the values of u that are tried here, so a failure at them is ignored.
    if scope.fault == OK and last >= 0 and function.takes_u:
        when_empty = _flux_at(robin, rule, tile, stage, scope, 0.0)
        if inflow < smaller(when_empty, 0.0):
            most = _flux_at(robin, rule, tile, stage, scope, MOST_AT_END * last)
            inflow = larger(inflow, smaller(most, 0.0)) if scope.fault == OK else inflow
        if scope.fault:
            when_empty = 0.0
            scope.fault = OK
        if stage.wants_rates and last > 0:
            speed = larger(
                smaller((when_empty - inflow) / last, conductance),
                (smaller(when_empty, 0.0) - inflow) / last,
            )
            inverse_width = tile.axis.inverse_widths[table_start(tile) + 1 + face - side]
            raise_rate(tally, robin.named, speed * inverse_width)
    return inflow


@kernel
def _flux_at(
    robin: Out[RobinEnds], rule: Quadrature, tile: Tile, stage: Stage, scope: Out[Scope], u: float
) -> float:
    """The Inflow's function, with this value of u at the end."""
    scope.values[DENSITY_SLOT] = u
    call(rule.average, tile, stage.state, scope, robin.result)
    return robin.result[0]


@kernel
def _solve_condition(
    robin: Out[RobinEnds],
    rule: Quadrature,
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    no_flux_value: float,
    conductance: float,
    u: float,
    inflow: float,
    least: float,
) -> float:
    """Solve f(u) = conductance × (u − no_flux_value) for u ≥ least, and give that flux.

    It starts from u, where f is `inflow`. If f falls with u, one fixed-point step then
    brackets the root.
    """
    residual = inflow - conductance * (u - no_flux_value)
    other = larger(u + residual / conductance, least)
    at_other = _flux_at(robin, rule, tile, stage, scope, other)
    other_residual = at_other - conductance * (other - no_flux_value)
    if scope.fault or (other_residual > 0) == (
        residual > 0
    ):  # f does not fall with u, or u is at its least
        is_least = scope.fault == OK and other == least
        scope.fault = OK
        return at_other if is_least else inflow
    open_bracket(robin.bracket, u, residual, other, other_residual)
    while (
        not _is_solved(residual, conductance, u, no_flux_value)
        and robin.bracket.points < MOST_POINTS
    ):
        new = next_point(robin.bracket)
        if new == u:
            break
        u = new
        inflow = _flux_at(robin, rule, tile, stage, scope, u)
        residual = inflow - conductance * (u - no_flux_value)
        narrow(robin.bracket, u, residual)
    # A steep f magnifies the rounding error of u. The equation's right-hand side does not.
    return (
        inflow
        if _is_solved(residual, conductance, u, no_flux_value)
        else conductance * (u - no_flux_value)
    )


@kernel
def _is_solved(residual: float, conductance: float, u: float, no_flux_value: float) -> bool:
    return (
        abs(residual)
        <= RESIDUAL_ROUND_OFFS * ROUND_OFF * conductance * (abs(u) + abs(no_flux_value)) + UNDERFLOW
    )


@kernel
def _at_end(
    robin: Out[RobinEnds], side: int, tile: Tile, state: Floats, density: int
) -> tuple[float, float]:
    """A density's value at the end, and its average in the end cell.

    The value is interpolated between the last cells and the ghost cells that extrapolate them, to
    second order, or to fourth with cubics.
    """
    call(robin.line.load, tile, state, density * tile.group_cells)
    line = robin.line.cells
    inward = 1 - 2 * side
    last = GHOSTS + side * (tile.count - 1)
    value = 0.5 * (line[last] + line[last - inward])
    if robin.is_cubic:
        value += (2 * value - line[last + inward] - line[last - 2 * inward]) / 12
    return value, line[last]
