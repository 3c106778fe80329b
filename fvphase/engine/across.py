"""Gauss lines: fourth-order averages across a line, over the other moving axes.

A cell holds an average over every moving axis, and a term at the middle of the other axes is only
a second-order average over them. So where a term varies across the line, WENO5 evaluates it on two
lines for each such axis, at the Gauss points. There u is its average ± a slope, since its curvature
adds nothing at those points. Their mean is the line itself, so stability limits are unchanged.
"""

import math

from fvphase.engine.compiling import Routine, kernel
from fvphase.engine.intrinsics import smaller
from fvphase.engine.records import GHOSTS, PERIODIC, Axis, Worker
from fvphase.engine.structs import Floats
from fvphase.engine.tiles import clamp, gather, load_line, minmod

GAUSS_OFFSET = 0.5 / math.sqrt(3)
MOST_AXES_ACROSS = 2  # the work doubles with each
# The rows of Worker.across: the line itself, its neighbours, then each axis's change to a point.
MIDDLE, NEIGHBOUR, CHANGES = range(3)
ACROSS_ROWS = CHANGES + MOST_AXES_ACROSS


@Routine
def load_gauss_line(w: Worker) -> None:
    """Fill `w.line`, and set the coordinates, for line `w.gauss_line`. Take the lines in order."""
    axes, rows, line, n = w.axis.across, w.across, w.line, w.count + 2 * GHOSTS
    if w.gauss_line == 0:
        load_line(w, w.source, w.method.ghost_degree)
        gather(rows[MIDDLE], line, 1, n)
        for k in range(len(axes)):
            _find_change(w, axes[k], rows[CHANGES + k])
    gather(line, rows[MIDDLE], 1, n)
    for k in range(len(axes)):
        axis, change, sign = axes[k], rows[CHANGES + k], 1.0 if w.gauss_line >> k & 1 else -1.0
        cell = _cell(w, axis)
        w.values[axis.slot] = axis.centers[cell] + sign * GAUSS_OFFSET * axis.widths[cell]
        for i in range(n):
            line[i] += sign * change[i]


@kernel
def _cell(w: Worker, axis: Axis) -> int:
    return w.origin // axis.stride % axis.cells


@kernel
def _find_change(w: Worker, axis: Axis, change: Floats) -> None:
    """By the central slope, or at an end by that to the only neighbour.

    The two changes nearly cancel in a flux that is linear in u. Any other needs them limited.
    """
    origin, cell, n = w.origin, _cell(w, axis), w.count + 2 * GHOSTS
    behind, ahead = (cell - 1) % axis.cells, (cell + 1) % axis.cells
    if axis.sides[0] != PERIODIC:
        behind, ahead = max(cell - 1, 0), min(cell + 1, axis.cells - 1)
    middle, before, after, widths = w.across[MIDDLE], w.across[NEIGHBOUR], w.line, axis.widths
    w.origin = origin + (behind - cell) * axis.stride
    load_line(w, w.source, w.method.ghost_degree)
    gather(before, w.line, 1, n)
    w.origin = origin + (ahead - cell) * axis.stride
    load_line(w, w.source, w.method.ghost_degree)
    w.origin = origin
    is_end = behind == cell or ahead == cell
    distance = 0.5 * (widths[behind] + widths[ahead]) + (0.0 if is_end else widths[cell])
    scale, share = widths[cell] / distance, 0.99 / len(w.axis.across)
    is_limited = w.axis.velocity.uses_density and not is_end
    for i in range(n):
        u = middle[i]
        slope = scale * (after[i] - before[i])
        limited = minmod(slope, 2 * minmod(u - before[i], after[i] - u)) if is_limited else slope
        is_positive = smaller(smaller(before[i], after[i]), u) >= 0
        bound = share * u if is_positive else abs(limited)
        change[i] = clamp(GAUSS_OFFSET * limited, -bound, bound)
