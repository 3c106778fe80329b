"""An Inflow that takes the densities at its end, such as a wall that absorbs in part.

The value at the end continues the last cells. With diffusion it is also the one at which the wall
passes just the flux that reaches it, which holds however strongly the wall absorbs.
"""

from typing import Any

from fvphase.engine.mesh.ghosts import Line
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.stencils import GHOSTS
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, table_start
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import DENSITY_SLOT, OK, Function, Scope
from fvphase.engine.native.intrinsics import UNDERFLOW, call, larger, smaller
from fvphase.engine.native.structs import BUFFER, Buffer, Floats, Out, Struct
from fvphase.engine.terms.protocol import Balance, Kit, Stage, Statement, raise_rate

MOST_TRIES = 40
# How the slope at the end answers to the value there, in cells: for a line, and for a cubic.
LINE_ANSWER, CUBIC_ANSWER = 2.0, 11 / 3
MOST_AT_WALL = 3.0  # of the last cell: a wall takes no more than it would at this value


class Walls(Struct):
    rules: list[Quadrature]  # by end
    named: Function  # when a wall limits the step
    line: Line
    is_cubic: int
    diffuses: int
    result: Buffer


def new_walls(statement: Statement, kit: Kit, rules: list[Quadrature], named: Function) -> Any:
    assert statement.axis is not None
    cells = kit.axis(statement.axis).cells
    walls = Walls(
        rules=rules,
        named=named,
        line=kit.line(statement.density, statement.axis),
        is_cubic=kit.scheme.is_high_order and cells >= 8,
        diffuses=statement.settings["diffuses"] and cells > 1,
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
    """The wall's flux f where f = grip (u − closed), by the Illinois method from this u and f."""
    gap = given - grip * (u - closed)
    other = larger(u + gap / grip, least)
    at_other = _flux_at(walls, rule, tile, stage, scope, other)
    other_gap = at_other - grip * (other - closed)
    if scope.fault or (other_gap > 0) == (gap > 0):  # f does not fall with u, or u is at its least
        is_least, scope.fault = scope.fault == OK and other == least, OK
        return at_other if is_least else given
    for _ in range(MOST_TRIES):
        if abs(gap) <= 1e-13 * grip * (abs(u) + abs(closed)) + UNDERFLOW or u == other:
            break
        new = (u * other_gap - other * gap) / (other_gap - gap)
        given = _flux_at(walls, rule, tile, stage, scope, new)
        new_gap = given - grip * (new - closed)
        if (new_gap > 0) == (gap > 0):
            other_gap *= 0.5
        else:
            other, other_gap = u, gap
        if new == u:
            break
        u, gap = new, new_gap
    # A steep wall magnifies the rounding of u, which the other side of the balance does not.
    return given if abs(gap) <= 1e-13 * grip * (abs(u) + abs(closed)) else grip * (u - closed)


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
