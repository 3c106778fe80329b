"""Holds at zero the empty cells whose sink would take more than arrives.

Such a sink acts in full on an empty cell; see `stepping/finite_time_sinks.py`. In Newton's method
it is given a derivative so steep that the cell stays empty. The correction of that cell, times the
derivative, is then the part of the sink that is refunded.
"""

from fvphase.engine.mesh.tiles import begin, first_cell
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Floats, Out
from fvphase.engine.operator.blocks import Blocks, begin_blocks, next_block, start_of
from fvphase.engine.operator.vectors import Vector
from fvphase.engine.preconditioner.stencil import StencilFinder, StencilJacobian, show_terms

PIN = 1e26  # h times the derivative: far beyond that of any real term, whose limit is 1 / round-off
LEAST_PIN = 0.1 * PIN  # tells a pin from any real term, with room for round-off in the pin


@Routine
def pin_empty_cells(finder: Out[StencilFinder], u: Floats, residual: Floats, h: float) -> None:
    """Add to the stencil Jacobian that has just been found."""
    operator, walk = finder.operator, finder.operator.walk
    balance, densities, tile = operator.balance, operator.densities, walk.tile
    begin(walk, walk.mesh.last)
    while call(walk.next_tile):
        show_terms(operator, u)
        call(operator.find_sources)
        for density in range(densities):
            if not balance.has_finite_time_sink[density]:
                continue
            at = first_cell(tile, density)
            dependent = balance.dependent_source[density * densities :]
            for i in range(tile.count):
                sink = dependent[density, i]
                if u[at + i] == 0 and residual[at + i] <= 0 and sink < 0:
                    for other in range(densities):
                        row = finder.jacobian.sources[other * densities + density]
                        row[first_cell(tile, 0) + i] += PIN / h * dependent[other, i] / -sink


@kernel
def is_pinned(jacobian: StencilJacobian, densities: int, density: int, cell: int, h: float) -> bool:
    return -h * jacobian.sources[density * densities + density, cell] > LEAST_PIN


@kernel
def add_pin_product(
    jacobian: StencilJacobian, blocks: Out[Blocks], h: float, v: Vector, out: Out[Vector]
) -> None:
    """Add the pins' part of J v, which differences of the operator cannot show."""
    densities, tally = blocks.densities, blocks.walk.tally
    begin_blocks(blocks)
    while next_block(blocks):
        for density in range(densities):
            for i in range(blocks.cells):
                cell = blocks.origin + i
                if not is_pinned(jacobian, densities, density, cell, h):
                    continue
                for other in range(densities):
                    derivative = jacobian.sources[other * densities + density, cell]
                    refund = derivative * v.u[start_of(blocks, density) + i]
                    out.u[start_of(blocks, other) + i] += refund
                    tally.ledgers[other].produced += refund * blocks.volumes[i] * blocks.thickness
    for density in range(densities):
        out.ledgers[density].produced += tally.ledgers[density].produced
