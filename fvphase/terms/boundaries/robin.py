"""An Inflow that takes the densities at its end, such as a wall that absorbs in part.

The value at the end continues the last cells. With diffusion it is also the one at which the wall
passes just the flux that reaches it, which holds however strongly the wall absorbs.
"""

from typing import Any

from fvphase.engine.mesh.ghosts import Line
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.stencils import FEWEST_CELLS_FOR_CUBICS, GHOSTS
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, table_start
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import DENSITY_SLOT, OK, Function, Scope
from fvphase.engine.native.intrinsics import ROUND_OFF, UNDERFLOW, call, larger, smaller
from fvphase.engine.native.roots import MOST_POINTS, Bracket, narrow, next_point, open_bracket
from fvphase.engine.native.structs import BUFFER, Buffer, Floats, Out, Struct
from fvphase.engine.operator.terms import Balance, Stage, raise_rate
from fvphase.planning.builder import Builder

# How the slope at the end answers to the value there, in cells: for a line, and for a cubic.
LINE_ANSWER, CUBIC_ANSWER = 2.0, 11 / 3
MOST_AT_WALL = 3.0  # of the last cell: a wall takes no more than it would at this value


class Walls(Struct):
    rules: list[Quadrature]  # by end
    named: Function  # when a wall limits the step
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
    cells = builder.axis(axis).cells
    walls = Walls(
        rules=rules,
        named=named,
        line=builder.line(density, axis),
        is_cubic=builder.scheme.is_high_order and cells >= FEWEST_CELLS_FOR_CUBICS,
        diffuses=diffuses and cells > 1,
        bracket=Bracket(),
    )
    return wall_flux.on(walls)


@Routine
def wall_flux(
    walls: Out[Walls],
    which: int,
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Balance,
    tally: Out[Tally],
) -> float:
    """What enters at this end. The other terms have added their fluxes."""
    rule, face, inward = walls.rules[which], which * tile.count, 1 - 2 * which
    function, density = rule.function, rule.function.density
    scope.values[tile.axis.slot] = tile.axis.edges[which * tile.axis.cells]
    for field in function.fields:
        value, last = _at_end(walls, which, tile, stage.state, field)
        rule.fields.rows[field * BUFFER] = larger(value, 0.0) if last >= 0 else value
    value, last = _at_end(walls, which, tile, stage.state, density)
    least, grip = 0.0 if last >= 0 else -1e308, 1e308
    given = _flux_at(walls, rule, tile, stage, scope, larger(value, least))
    if walls.diffuses and function.takes_u and balance.conductance[density, face + inward] > 0:
        flux, answer = balance.flux[density], CUBIC_ANSWER if walls.is_cubic else LINE_ANSWER
        reaching = flux[face + inward]
        if walls.is_cubic:
            reaching = 3 * (reaching - flux[face + 2 * inward]) + flux[face + 3 * inward]
        grip = answer * balance.conductance[density, face + inward]
        given = _balance(
            walls,
            rule,
            tile,
            stage,
            scope,
            value - inward * reaching / grip,
            grip,
            larger(value, least),
            given,
            least,
        )
    if scope.fault == OK and last >= 0 and function.takes_u:
        when_empty = _flux_at(walls, rule, tile, stage, scope, 0.0)
        if given < smaller(when_empty, 0.0):
            most = _flux_at(walls, rule, tile, stage, scope, MOST_AT_WALL * last)
            given = larger(given, smaller(most, 0.0)) if scope.fault == OK else given
        when_empty, scope.fault = 0.0 if scope.fault else when_empty, OK
        if stage.wants_rates and last > 0:
            speed = larger(
                smaller((when_empty - given) / last, grip),
                (smaller(when_empty, 0.0) - given) / last,
            )
            inverse_width = tile.axis.inverse_widths[table_start(tile) + 1 + face - which]
            raise_rate(tally, walls.named, speed * inverse_width)
    return given


@kernel
def _flux_at(
    walls: Out[Walls], rule: Quadrature, tile: Tile, stage: Stage, scope: Out[Scope], u: float
) -> float:
    scope.values[DENSITY_SLOT] = u
    call(rule.average, tile, stage.state, scope, walls.result)
    return walls.result[0]


@kernel
def _balance(
    walls: Out[Walls],
    rule: Quadrature,
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    closed: float,
    grip: float,
    u: float,
    given: float,
    least: float,
) -> float:
    """The wall's flux f where f = grip (u − closed), found from this u and f."""
    gap = given - grip * (u - closed)
    other = larger(u + gap / grip, least)
    at_other = _flux_at(walls, rule, tile, stage, scope, other)
    other_gap = at_other - grip * (other - closed)
    if scope.fault or (other_gap > 0) == (gap > 0):  # f does not fall with u, or u is at its least
        is_least, scope.fault = scope.fault == OK and other == least, OK
        return at_other if is_least else given
    open_bracket(walls.bracket, u, gap, other, other_gap)
    while not _is_balanced(gap, grip, u, closed) and walls.bracket.points < MOST_POINTS:
        new = next_point(walls.bracket)
        if new == u:
            break
        u = new
        given = _flux_at(walls, rule, tile, stage, scope, u)
        gap = given - grip * (u - closed)
        narrow(walls.bracket, u, gap)
    # A steep wall magnifies the rounding of u, which the other side of the balance does not.
    return given if _is_balanced(gap, grip, u, closed) else grip * (u - closed)


@kernel
def _is_balanced(gap: float, grip: float, u: float, closed: float) -> bool:
    return abs(gap) <= 10 * ROUND_OFF * grip * (abs(u) + abs(closed)) + UNDERFLOW


@kernel
def _at_end(
    walls: Out[Walls], which: int, tile: Tile, state: Floats, density: int
) -> tuple[float, float]:
    """Between the last cells and the ghost cells that continue them; and the last cell's own."""
    call(walls.line.load, tile, state, density * tile.group_cells)
    line, inward = walls.line.cells, 1 - 2 * which
    last = GHOSTS + which * (tile.count - 1)
    value = 0.5 * (line[last] + line[last - inward])
    if walls.is_cubic:
        value += (2 * value - line[last + inward] - line[last - 2 * inward]) / 12
    return value, line[last]
