"""A *block* is all the cells of the moving axes, at one place on the parameter axes.

No flux joins two blocks, so the fluxes' Jacobian is block diagonal. Each block belongs to one
thread. A pass over the blocks is like one over the tiles:

    begin_blocks(blocks)
    while next_block(blocks):
        ...  # work on u[start_of(blocks, density) :], and add to blocks.walk.tally
"""

from functools import reduce

import numpy as np

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.tiles import Walk, begin_lines
from fvphase.engine.native.compiling import kernel, summing
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Floats, Out, Struct


class Blocks(Struct):
    walk: Walk
    axes: list[AxisTables]  # the moving ones
    densities: int
    cells: int  # of one block
    coupled_cells: int  # of all the blocks that step together, on all ranks
    volumes: Floats  # of a block's cells, over the moving axes
    volume: float  # their sum
    # Of the current block.
    origin: int  # the index of its first cell, within a density
    thickness: float  # the product of the parameter axes' widths


def new_blocks(walk: Walk, axes: list[AxisTables], densities: int, coupled_cells: int) -> Blocks:
    volumes = np.ravel(reduce(np.multiply.outer, [axis.widths for axis in axes]))
    return Blocks(
        walk=walk,
        axes=axes,
        densities=densities,
        cells=volumes.size,
        coupled_cells=coupled_cells,
        volumes=volumes,
        volume=volumes.sum(),
    )


@kernel
def begin_blocks(blocks: Out[Blocks]) -> None:
    begin_lines(blocks.walk, blocks.walk.mesh.last)


@kernel
def next_block(blocks: Out[Blocks]) -> bool:
    """A block goes to the thread that has its first line."""
    tile = blocks.walk.tile
    while call(blocks.walk.next_tile):
        if tile.origin % blocks.cells == 0:
            blocks.origin = tile.origin
            blocks.thickness = tile.volume * tile.axis.widths[0] / blocks.volumes[0]
            return True
    return False


@kernel
def start_of(blocks: Blocks, density: int) -> int:
    """Where the current block starts for this density."""
    return density * blocks.walk.mesh.cells + blocks.origin


@summing
def integral_of_product(blocks: Blocks, first: Floats, second: Floats) -> float:
    """Over the current block."""
    volumes = blocks.volumes
    total = 0.0
    for i in range(blocks.cells):
        total += volumes[i] * first[i] * second[i]
    return total * blocks.thickness


@kernel
def signed_parts(blocks: Blocks, values: Floats) -> tuple[float, float]:
    """The integrals over the current block of max(values, 0) and of max(−values, 0)."""
    positive, negative = weighted_parts(blocks.volumes, values)
    return positive * blocks.thickness, negative * blocks.thickness


@summing
def weighted_parts(weights: Floats, values: Floats) -> tuple[float, float]:
    """The weighted sums of max(values, 0) and of max(−values, 0)."""
    positive = negative = 0.0
    for i in range(len(weights)):
        part = weights[i] * values[i]
        positive += 0.5 * (abs(part) + part)
        negative += 0.5 * (abs(part) - part)
    return positive, negative
