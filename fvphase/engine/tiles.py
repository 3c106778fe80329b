"""Finds a tile in the grid, and copies it into a buffer with its ghost cells."""

from fvphase.engine.compiling import inlined, kernel
from fvphase.engine.intrinsics import larger, smaller
from fvphase.engine.records import EXTRAPOLATE, GHOSTS, PERIODIC, Axis, Worker
from fvphase.engine.structs import Floats
from fvphase.engine.team import may_go_on


@kernel
def count_lines(w: Worker, axis: Axis) -> int:
    return w.group_slabs * w.slab_cells // axis.cells


@kernel
def count_tiles(w: Worker, axis: Axis) -> int:
    return count_lines(w, axis) * axis.segments


@kernel
def enter_tile(w: Worker, axis: Axis, tile: int) -> bool:
    """Make this the current tile, unless the step is already spoilt.

    Tiles that lie side by side are numbered in a row, since they share cache lines.
    """
    rest, inner = divmod(tile, axis.stride)
    outer, segment = divmod(rest, axis.segments)
    w.tile = tile
    enter_line(w, axis, outer * axis.stride + inner)
    enter_segment(w, segment)
    return may_go_on(w)


@kernel
def enter_line(w: Worker, axis: Axis, line: int) -> None:
    """Make this the current line, and set the coordinates of the other axes."""
    outer, inner = divmod(line, axis.stride)
    w.axis, w.origin = axis, outer * axis.stride * axis.cells + inner
    slab, within = divmod(w.origin, w.slab_cells)
    index = (w.rank + w.ranks * (w.group * w.group_slabs + slab)) * w.slab_cells + within
    w.volume = 1.0
    for k in range(len(w.axes)):
        other = w.axes[k]
        cell, index = divmod(index, other.stride)
        if other.slot != axis.slot:
            w.values[other.slot] = other.centers[cell]
            w.volume *= other.widths[cell]


@kernel
def enter_segment(w: Worker, segment: int) -> None:
    w.first = segment * w.axis.cells // w.axis.segments
    w.count = (segment + 1) * w.axis.cells // w.axis.segments - w.first


@kernel
def table_start(w: Worker) -> int:
    """The column, in the axis's tables, of the cell before the tile's first."""
    return w.first * w.axis.stretched


@kernel
def touches(w: Worker, end: int) -> bool:
    """Whether the tile reaches the lower (0) or upper (1) boundary."""
    at_end = w.first + w.count == w.axis.cells if end else w.first == 0
    return at_end and w.axis.sides[end] != PERIODIC


@kernel
def gather(out: Floats, field: Floats, stride: int, n: int) -> None:
    if stride == 1:
        for i in range(n):
            out[i] = field[i]
    else:
        for i in range(n):
            out[i] = field[i * abs(stride)]


@kernel
def load_line(w: Worker, field: Floats, degree: int) -> None:
    """Fill `w.line`. Past a boundary, u is continued by a polynomial of this degree."""
    axis, line = w.axis, w.line
    cells, stride, offset = axis.cells, axis.stride, GHOSTS - w.first
    whole = field[w.origin :]
    start, stop = max(w.first - GHOSTS, 0), min(w.first + w.count + GHOSTS, cells)
    gather(line[start + offset :], whole[start * stride :], stride, stop - start)
    for end in range(2):
        edge, outward = (cells - 1, 1) if end else (0, -1)
        if touches(w, end):
            flat = axis.sides[end] == EXTRAPOLATE
            _extrapolate(line, edge + offset, outward, 0 if flat else min(degree, cells // 2 - 1))
        elif w.first <= edge < w.first + w.count:
            for k in range(1, GHOSTS + 1):
                cell = edge + k * outward
                line[cell + offset] = whole[cell % cells * stride]


@kernel
def gauss_lines(w: Worker) -> int:
    return 1 << len(w.axis.across)


@kernel
def _extrapolate(line: Floats, edge: int, outward: int, degree: int) -> None:
    """Newton's backward formula, with each difference held to twice what those further in suggest.

    A jump cannot lie in both places, so it is not extrapolated.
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
    first = line[at] - line[at - outward]
    if order == 1:
        return first
    second = line[at - outward] - line[at - 2 * outward]
    if order == 2:
        return first - second
    return first - 2 * second + (line[at - 2 * outward] - line[at - 3 * outward])


@inlined
def clamp(value: float, low: float, high: float) -> float:
    return smaller(larger(value, low), high)


@inlined
def minmod(a: float, b: float) -> float:
    """The one nearer to zero, or zero if their signs differ."""
    return clamp(a, smaller(b, 0.0), larger(b, 0.0))
