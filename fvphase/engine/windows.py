"""Integrals over a box around each cell's centre.

A box integral is one difference of running sums along each of its axes, so its cost does not depend
on its width. A cut cell counts by the part that lies inside. Faces take the value interpolated
between the centres. Both are second order.
"""

import math

from fvphase.engine.compiling import Routine, inlined, kernel
from fvphase.engine.records import BUFFER, GHOSTS, Reach, Worker
from fvphase.engine.structs import Floats
from fvphase.engine.team import meet, my_blocks, open_block
from fvphase.engine.terms import evaluate
from fvphase.engine.tiles import (
    count_lines,
    count_tiles,
    enter_line,
    enter_tile,
    load_line,
    table_start,
    touches,
)


@Routine
def fill_windows(w: Worker) -> None:
    """Compute `w.window_fields` from `w.source`."""
    last = w.passes[-1]
    for k in range(len(w.windows)):
        window, field = w.windows[k], w.window_fields[k]
        for block in my_blocks(w):
            for tile in open_block(w, block, count_tiles(w, last)):
                if enter_tile(w, last, tile):
                    start, x = w.origin + w.first, last.centers[w.first :]
                    evaluate(w, window.integrand, w.count, field[start:], x, w.source[start:], 0)
        meet(w)
        for j in range(len(window.reaches)):
            reach = window.reaches[j]
            for block in my_blocks(w):
                for line in open_block(w, block, count_lines(w, reach.axis)):
                    enter_line(w, reach.axis, line)
                    _integrate_line(field[w.origin :], reach, w.whole_line[0])
            meet(w)


@kernel
def _integrate_line(field: Floats, reach: Reach, sums: Floats) -> None:
    cells, stride, widths = reach.axis.cells, reach.axis.stride, reach.axis.widths
    starts, stops = reach.starts, reach.stops
    sums[0] = 0.0
    for i in range(cells):
        sums[i + 1] = sums[i] + field[i * stride] * widths[i]
    for i in range(cells):
        field[i * stride] = _sum_to(sums, cells, stops[i]) - _sum_to(sums, cells, starts[i])


@inlined
def _sum_to(sums: Floats, cells: int, position: float) -> float:
    """The running sum at a position in [0, 2 cells]; past `cells` it has wrapped around."""
    wrapped = 0.0
    if position > cells:
        position, wrapped = position - cells, sums[cells]
    cell = min(math.floor(position), cells - 1)
    return wrapped + (sums[cell] + (position - cell) * (sums[cell + 1] - sums[cell]))


@Routine
def load_windows(w: Worker) -> None:
    """Fill `w.window_rows` for the current tile. This overwrites `w.line`."""
    for k in range(len(w.windows)):
        load_line(w, w.window_fields[k], 1)
        line, row, n = w.line, w.window_rows[k * BUFFER :], w.count
        if not w.windows_at_faces:
            for i in range(n):
                row[i] = line[i + GHOSTS]
            continue
        inverse_widths = w.axis.inverse_widths[table_start(w) :]
        for j in range(n + 1):
            ahead = inverse_widths[j + 1] / (inverse_widths[j] + inverse_widths[j + 1])
            row[j] = line[j + 2] + ahead * (line[j + 3] - line[j + 2])
        for end in range(2):
            # Extrapolating must not make the integral of something non-negative negative.
            if touches(w, end) and row[end * n] < 0 <= line[GHOSTS + end * (n - 1)]:
                row[end * n] = 0.0
