"""Gauss lines: fourth-order averages across a line, over the other moving axes.

A cell holds an average over every moving axis, and a term at the middle of the other axes is only
a second-order average over them. So where a term varies across the line, WENO5 evaluates it on two
lines for each such axis, at the Gauss points. There u is its average ± a slope, since its curvature
adds nothing at those points. The face values keep to their usual cap, so stability is unchanged.
"""

import math

from fvphase.engine.compiling import Routine, kernel
from fvphase.engine.intrinsics import smaller
from fvphase.engine.records import GHOSTS, LOWER, PERIODIC, UPPER, Axis, Worker
from fvphase.engine.structs import Floats
from fvphase.engine.tiles import clamp, gather, load_line, minmod

GAUSS_OFFSET = 0.5 / math.sqrt(3)
MOST_AXES_ACROSS = 2  # the work doubles with each
# The rows of Worker.across. Each axis has a row of CHANGES, from a cell's average to its upper
# Gauss point, and one of FACE_CHANGES. LOWEST is the least u of a cell and its neighbours across.
MIDDLE, NEIGHBOUR, LOWEST, MIDDLE_LOWER, MIDDLE_UPPER, CHANGES = range(6)
FACE_CHANGES = CHANGES + MOST_AXES_ACROSS
ACROSS_ROWS = FACE_CHANGES + MOST_AXES_ACROSS


@kernel
def move_to_gauss_line(w: Worker) -> None:
    """Set the coordinates of line `w.gauss_line`, whose bits choose the side along each axis."""
    for k in range(len(w.axis.across)):
        axis = w.axis.across[k]
        offset = GAUSS_OFFSET if w.gauss_line >> k & 1 else -GAUSS_OFFSET
        w.values[axis.slot] = axis.centers[_cell(w, axis)] + offset * axis.widths[_cell(w, axis)]


@kernel
def shift_to_gauss_line(w: Worker, values: Floats, first_row: int, n: int) -> None:
    for k in range(len(w.axis.across)):
        change, sign = w.across[first_row + k], 1.0 if w.gauss_line >> k & 1 else -1.0
        for i in range(n):
            values[i] += sign * change[i]


@Routine
def find_changes(w: Worker) -> None:
    """Fill `w.across`, given the tile's line and the states at its cells' ends."""
    rows, n, is_limited = w.across, w.count + 2 * GHOSTS, w.axis.velocity.uses_density
    gather(rows[MIDDLE], w.line, 1, n)
    gather(rows[LOWEST], w.line, 1, n)
    gather(rows[MIDDLE_LOWER], w.lower, 1, w.count + 2)
    gather(rows[MIDDLE_UPPER], w.upper, 1, w.count + 2)
    for k in range(len(w.axis.across)):
        change, at_faces = rows[CHANGES + k], rows[FACE_CHANGES + k]
        _find_change(w, w.axis.across[k], change)
        for j in range(w.count + 1):
            a, b = change[j + 2], change[j + 3]
            at_faces[j] = minmod(0.5 * (a + b), 2 * minmod(a, b)) if is_limited else 0.5 * (a + b)
    gather(w.line, rows[MIDDLE], 1, n)


@Routine
def shift_states(w: Worker) -> None:
    """Set the states on each side of the faces to those of the current Gauss line."""
    n, cap = w.count + 1, w.method.face_cap
    for is_right in range(2):
        if w.needed & (LOWER if is_right else UPPER):
            states = w.lower[1:] if is_right else w.upper
            gather(states, w.across[MIDDLE_LOWER if is_right else MIDDLE_UPPER][is_right:], 1, n)
            shift_to_gauss_line(w, states, FACE_CHANGES, n)
            u, lowest = w.line[is_right + 2 :], w.across[LOWEST][is_right + 1 :]
            for j in range(n):
                is_capped = smaller(smaller(lowest[j], lowest[j + 2]), lowest[j + 1]) >= 0
                states[j] = clamp(states[j], 0.0, cap * u[j]) if is_capped else states[j]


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
    lowest = w.across[LOWEST]
    scale, share = widths[cell] / distance, 0.99 / len(w.axis.across)
    is_limited = w.axis.velocity.uses_density and not is_end
    for i in range(n):
        u = middle[i]
        slope = scale * (after[i] - before[i])
        limited = minmod(slope, 2 * minmod(u - before[i], after[i] - u)) if is_limited else slope
        lowest[i] = smaller(smaller(before[i], after[i]), lowest[i])
        bound = share * u if lowest[i] >= 0 else abs(limited)
        change[i] = clamp(GAUSS_OFFSET * limited, -bound, bound)
