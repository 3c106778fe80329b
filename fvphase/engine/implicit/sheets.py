"""A *sheet* is all the cells of the moving axes, at one place on the others.

Only curves and windows join one sheet to another, so each has its own linear equations, and one
thread solves them. A pass over the sheets is like one over the tiles:

    begin_sheets(sheets)
    while next_sheet(sheets):
        ...  # work on state[start_of(sheets, density) :], and add to sheets.walk.tally
"""

from functools import reduce

import numpy as np

from fvphase.engine.mesh.axes import Axis
from fvphase.engine.mesh.tiles import Walk, begin_lines
from fvphase.engine.native.compiling import kernel, summing
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Floats, Out, Struct


class Sheets(Struct):
    walk: Walk
    axes: list[Axis]
    densities: int
    cells: int
    volumes: Floats  # of a sheet's cells, over the moving axes
    volume: float  # their sum
    # Of the current one.
    origin: int
    thickness: float  # the product of the other axes' widths


def new_sheets(walk: Walk, axes: list[Axis], densities: int) -> Sheets:
    volumes = np.ravel(reduce(np.multiply.outer, [axis.widths for axis in axes]))
    return Sheets(
        walk=walk,
        axes=axes,
        densities=densities,
        cells=volumes.size,
        volumes=volumes,
        volume=volumes.sum(),
    )


@kernel
def begin_sheets(sheets: Out[Sheets]) -> None:
    begin_lines(sheets.walk, sheets.walk.mesh.last)


@kernel
def next_sheet(sheets: Out[Sheets]) -> bool:
    """A sheet goes to the thread that has its first line."""
    tile = sheets.walk.tile
    while call(sheets.walk.next_tile):
        if tile.origin % sheets.cells == 0:
            sheets.origin = tile.origin
            sheets.thickness = tile.volume * tile.axis.widths[0] / sheets.volumes[0]
            return True
    return False


@kernel
def start_of(sheets: Sheets, density: int) -> int:
    return density * sheets.walk.mesh.cells + sheets.origin


@summing
def weighted(sheets: Sheets, weights: Floats, values: Floats) -> float:
    """The integral of the product, over the current sheet."""
    volumes, total = sheets.volumes, 0.0
    for i in range(sheets.cells):
        total += volumes[i] * weights[i] * values[i]
    return total * sheets.thickness


@summing
def signed_parts(sheets: Sheets, values: Floats) -> tuple[float, float]:
    """The integrals of the positive part and of the negative part, both as magnitudes."""
    volumes, above, below = sheets.volumes, 0.0, 0.0
    for i in range(sheets.cells):
        part = volumes[i] * values[i]
        above += 0.5 * (abs(part) + part)
        below += 0.5 * (abs(part) - part)
    return above * sheets.thickness, below * sheets.thickness


@kernel
def add_multiple(out: Out[Floats], factor: float, values: Floats, n: int) -> None:
    for i in range(n):
        out[i] += factor * values[i]
