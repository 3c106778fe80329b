"""How far u is from smooth, which bounds how accurate a step needs to be."""

import math
from collections.abc import Callable

import numpy as np

from fvphase.engine.mesh.ghosts import Line
from fvphase.engine.mesh.stencils import GHOSTS
from fvphase.engine.mesh.tiles import Tile, begin, table_start
from fvphase.engine.native.compiling import Routine, summing
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.stepping.equation import Equation

SHARE = 0.1  # about one step's error in space, per unit of the high difference


class Roughness(Struct):
    equation: Equation
    line: Line
    weights: Floats
    measure: Callable[[Floats, int], float]


def new_roughness(equation: Equation, line: Line, order: int) -> Roughness:
    weights = np.zeros(2 * GHOSTS + 1)
    for k in range(order + 1):
        weights[GHOSTS - order // 2 + k] = SHARE * (-1) ** k * math.comb(order, k)
    roughness = Roughness(equation=equation, line=line, weights=weights)
    roughness.measure = measure_roughness.on(roughness)
    return roughness


@Routine
def measure_roughness(roughness: Out[Roughness], state: Floats, density: int) -> float:
    """The L1 norm of a high difference of u, which measures one step's error in space."""
    walk, total = roughness.equation.walk, 0.0
    for sweep in roughness.equation.sweeps:
        begin(walk, sweep.axis)
        while call(walk.next_tile):
            call(roughness.line.load, walk.tile, state, density * walk.tile.group_cells)
            walk.tally.sums[0].error += _differences(
                walk.tile, roughness.line.cells, roughness.weights
            )
        total += walk.tally.sums[0].error
    return total


@summing
def _differences(tile: Tile, line: Floats, weights: Floats) -> float:
    widths, total = tile.axis.widths[table_start(tile) :], 0.0
    for i in range(tile.count):
        difference = 0.0
        for k in range(2 * GHOSTS + 1):
            difference += weights[k] * line[i + k]
        total += abs(difference) * widths[i]
    return total * tile.volume
