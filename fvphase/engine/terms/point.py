"""A source at one place."""

from fvphase.engine.mesh.axes import Axis
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, integral
from fvphase.engine.native.arrays import count_up_to
from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.functions import NO_FUNCTION, Scope
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.terms.protocol import Balance, Kit, Stage, Statement, Term


class Spread(Struct):
    axis: Axis
    shape: Floats  # by cell: the density of a unit amount


class Deposit(Struct):
    density: int
    rule: Quadrature  # of the amount
    across: list[Spread]
    shape: Floats  # along the contiguous axis; empty if the amount is per unit of that
    averages: Buffer


def build(statement: Statement, kit: Kit) -> Term:
    amount, shapes = statement.functions["amount"], statement.settings["shapes"]
    along = next((name for name in shapes if kit.axis(name) is kit.axis(None)), None)
    deposit = Deposit(
        density=statement.density,
        rule=kit.end_quadrature(amount, along, True) if along else kit.quadrature(amount),
        across=[Spread(axis=kit.axis(n), shape=shapes[n]) for n in shapes if n != along],
        shape=shapes.get(along),
    )
    return Term(number=NO_FUNCTION, density=statement.density, add_gain=add_deposit.on(deposit))


@Routine
def add_deposit(
    deposit: Out[Deposit],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    weight, averages, gain = 1.0, deposit.averages, balance.gain[deposit.density]
    for spread in deposit.across:
        weight *= spread.shape[count_up_to(spread.axis.edges, scope.values[spread.axis.slot]) - 1]
    if weight == 0:
        return
    call(deposit.rule.average, tile, stage.state, scope, averages)
    amount = averages[0]
    for i in range(tile.count):
        value = amount * deposit.shape[tile.first + i] if len(deposit.shape) else averages[i]
        averages[i] = weight * value
        gain[i] += averages[i]
    tally.ledgers[deposit.density].produced += integral(tile, averages)[0]
