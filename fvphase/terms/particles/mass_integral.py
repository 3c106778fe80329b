"""Integrals of the mass, summed with the weights that aggregation and breakage conserve.

With any other rule, such an integral would drift by the rule's error.
"""

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.arrays import count_up_to
from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.functions import Scope
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.terms.particles.sizes import Sizes


class MassIntegral(Struct):
    at_centers: Quadrature
    axis: AxisTables
    factors: Floats  # each cell's mass over its centre's


def mass_rule(at_centers: Quadrature, axis: AxisTables, power: float) -> Quadrature:
    sizes = Sizes(axis.edges, power)
    factors = sizes.masses / sizes.mass(axis.centers)
    record = MassIntegral(at_centers=at_centers, axis=axis, factors=factors)
    return Quadrature(function=at_centers.function, average=weight_by_mass.on(record))


@Routine
def weight_by_mass(
    integral: MassIntegral, tile: Tile, state: Floats, scope: Out[Scope], out: Out[Floats]
) -> None:
    axis = integral.axis
    call(integral.at_centers.average, tile, state, scope, out)
    cell = count_up_to(axis.edges, scope.values[axis.slot]) - 1
    for i in range(tile.count):
        out[i] *= integral.factors[tile.first + i if axis.slot == tile.axis.slot else cell]
