"""Copies a tile into a buffer, with its ghost cells."""

from collections.abc import Callable

from fvphase.engine.mesh.stencils import GHOSTS
from fvphase.engine.mesh.tiles import Tile, touches
from fvphase.engine.native.arrays import gather
from fvphase.engine.native.compiling import Routine, inlined, kernel
from fvphase.engine.native.intrinsics import clamp
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct


class Line(Struct):
    """Past each boundary, u is continued by a polynomial of that end's degree."""

    lower_degree: int
    upper_degree: int
    load: Callable[[Tile, Floats, int], None]
    cells: Buffer  # the tile's averages, with GHOSTS more at each end


def new_line(lower_degree: int, upper_degree: int) -> Line:
    line = Line(lower_degree=lower_degree, upper_degree=upper_degree)
    line.load = load_line.on(line)
    return line


@Routine
def load_line(line: Out[Line], tile: Tile, field: Floats, shift: int) -> None:
    """Fill `line.cells` from the line of the field that starts `shift` places after the tile's."""
    out = line.cells
    cells, stride = tile.axis.cells, tile.axis.stride
    offset = GHOSTS - tile.first  # from a cell's number to its place in `out`
    whole = field[tile.origin + shift :]
    start = max(tile.first - GHOSTS, 0)
    stop = min(tile.first + tile.count + GHOSTS, cells)
    gather(out[start + offset :], whole[start * stride :], stride, stop - start)
    for end in range(2):
        edge = cells - 1 if end else 0
        outward = 1 if end else -1
        if touches(tile, end):
            degree = line.upper_degree if end else line.lower_degree
            _extrapolate(out, edge + offset, outward, min(degree, cells // 2 - 1))
        elif tile.first <= edge < tile.first + tile.count:  # the end of a periodic axis
            for k in range(1, GHOSTS + 1):
                cell = edge + k * outward
                out[cell + offset] = whole[cell % cells * stride]


@kernel
def _extrapolate(line: Out[Floats], edge: int, outward: int, degree: int) -> None:
    """Fill the ghost cells beyond the cell `edge`, by Newton's backward difference formula.

    Each difference at the edge is limited to twice what a linear extrapolation of the same
    difference from further in could give. Those use other cells, so a jump is not extrapolated.
    """
    for k in range(1, GHOSTS + 1):
        line[edge + k * outward] = line[edge]
    for order in range(1, degree + 1):
        inner = edge - order * outward
        near = _difference(line, inner, outward, order)
        far = _difference(line, inner - outward, outward, order)
        bound = 2 * (abs(near) + order * abs(near - far))
        term = clamp(_difference(line, edge, outward, order), -bound, bound)
        for k in range(1, GHOSTS + 1):
            line[edge + k * outward] += term
            term *= (k + order) / k


@inlined
def _difference(line: Floats, at: int, outward: int, order: int) -> float:
    """The one-sided difference of order 1, 2 or 3 that ends at this cell."""
    first = line[at] - line[at - outward]
    if order == 1:
        return first
    second = line[at - outward] - line[at - 2 * outward]
    if order == 2:
        return first - second
    return first - 2 * second + (line[at - 2 * outward] - line[at - 3 * outward])
