"""The fields that a function takes besides its own u: other densities, and windows."""

from collections.abc import Callable

from fvphase.engine.mesh.ghosts import Line
from fvphase.engine.mesh.stencils import GHOSTS
from fvphase.engine.mesh.tiles import Tile, first_cell, table_start, touches
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import Function
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import BUFFER, Floats, Out, Struct, Table

AT_CENTERS, AT_FACES = range(2)


class Fields(Struct):
    densities: int  # how many there are. The windows are numbered after them.
    windows: Table  # a row for each, over the whole group
    rows: Floats  # a buffer for each density and then each window, over the current tile
    line: Line
    load: Callable[[Function, Tile, Floats, int], None]


@kernel
def load_fields(
    fields: Out[Fields], function: Function, tile: Tile, state: Floats, where: int
) -> None:
    """Fill the rows that this function takes. `where` is AT_CENTERS or AT_FACES."""
    if len(function.fields):
        call(fields.load, function, tile, state, where)


@Routine
def fill_rows(
    fields: Out[Fields], function: Function, tile: Tile, state: Floats, where: int
) -> None:
    """A face takes the value interpolated between the centres, which is second order."""
    line = fields.line.cells
    n = tile.count
    for k in range(len(function.fields)):
        field = function.fields[k]
        row = fields.rows[field * BUFFER :]
        if field < fields.densities and where == AT_CENTERS and tile.axis.stride == 1:
            copy(row, state[first_cell(tile, field) :], n)
            continue
        if field < fields.densities:
            call(fields.line.load, tile, state, field * tile.group_cells)
        else:
            call(fields.line.load, tile, fields.windows[field - fields.densities], 0)
        if where == AT_CENTERS:
            copy(row, line[GHOSTS:], n)
            continue
        inverse_widths = tile.axis.inverse_widths[table_start(tile) :]
        for j in range(n + 1):
            weight = inverse_widths[j + 1] / (inverse_widths[j] + inverse_widths[j + 1])
            row[j] = line[j + 2] + weight * (line[j + 3] - line[j + 2])
        # Extrapolating to a boundary must not make a non-negative field negative.
        if touches(tile, 0) and row[0] < 0 <= line[GHOSTS]:
            row[0] = 0.0
        if touches(tile, 1) and row[n] < 0 <= line[GHOSTS + n - 1]:
            row[n] = 0.0
