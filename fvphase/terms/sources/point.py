"""A source at one place. Its amount per unit time is shared among the cells around that place."""

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, integral
from fvphase.engine.native.arrays import count_up_to
from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.functions import Scope
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.operator.terms import Balance, CompiledTerm, Stage
from fvphase.planning.averages import cell_average, end_average
from fvphase.planning.builder import Builder
from fvphase.planning.planner import Planner
from fvphase.planning.term import Phase, Term
from fvphase.problem.deposit import PointStatement
from fvphase.problem.problem import Problem
from fvphase.problem.spreading import amount_at, unit_densities


class Spread(Struct):
    """How the amount is shared along one axis other than the contiguous one."""

    axis: AxisTables
    shape: Floats  # by cell: the density of a unit amount


class PointSource(Struct):
    density: int
    rule: Quadrature  # of the amount
    across: list[Spread]
    shape: Floats  # along the contiguous axis; empty if the amount is per unit of that
    averages: Buffer


class PointTerm(Term):
    phase = Phase.SOURCE

    def __init__(self, statement: PointStatement, planner: Planner) -> None:
        super().__init__(statement, planner)
        coordinates = planner.ask(_coordinates, statement)
        self._amount = amount_at(statement.amount, coordinates)
        self._shapes = unit_densities(coordinates, planner.grid, planner.periodic_axes)
        self.functions = [self._amount]

    def build(self, builder: Builder) -> CompiledTerm:
        line = builder.last_axis
        if line in self._shapes:
            rule = end_average(builder, self._amount, line, is_flux=True)
        else:
            rule = cell_average(builder, self._amount)
        across = [
            Spread(axis=builder.axis(name), shape=shape)
            for name, shape in self._shapes.items()
            if name != line
        ]
        point_source = PointSource(
            density=self.density, rule=rule, across=across, shape=self._shapes.get(line)
        )
        return CompiledTerm(
            density=self.density, add_source=add_point_source.on(point_source), fits_stencil=True
        )


def _coordinates(problem: Problem, point: PointStatement) -> dict[str, float]:
    return point.coordinates(problem.model.parameters)


@Routine
def add_point_source(
    point_source: Out[PointSource],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    weight = 1.0
    averages = point_source.averages
    source = balance.source[point_source.density]
    for spread in point_source.across:
        cell = count_up_to(spread.axis.edges, scope.values[spread.axis.slot]) - 1
        weight *= spread.shape[cell]
    if weight == 0:
        return
    call(point_source.rule.average, tile, stage.state, scope, averages)
    amount = averages[0]
    for i in range(tile.count):
        value = (
            amount * point_source.shape[tile.first + i] if len(point_source.shape) else averages[i]
        )
        averages[i] = weight * value
        source[i] += averages[i]
    tally.ledgers[point_source.density].produced += integral(tile, averages)[0]
