"""Where a function of two points, such as an aggregation kernel, jumps inside a cell."""

from typing import Any

import numpy as np

from fvphase.analysis.samples.points import FRACTIONS, ProbePoints

MARGIN = 1e-3  # of a cell: a jump nearer to an edge misjudges next to none of its pairs
NOTICEABLE_JUMP = 0.02  # of the function's height in the cell
HALVINGS = 20  # which locate a jump to a millionth of a cell, for the message


def jump_inside_cell(points: ProbePoints, name: str) -> tuple[float, float] | None:
    """The place of the first jump found, and the other point's.

    For a few other points, each cell is halved while the second difference over it is noticeable.
    Only at a jump does that last.
    """
    axis = points.scales.grid[name]
    point: dict[str, Any] = points.typical() | {"t": points.scales.times[-1]}
    other = points.along_cells(name, FRACTIONS).repeat(axis.cells)
    lower = np.tile(axis.edges[:-1] + MARGIN * axis.widths, FRACTIONS.size)
    width = np.tile((1 - 2 * MARGIN) * axis.widths, FRACTIONS.size)
    height = np.zeros(lower.size)
    most_pieces = lower.size
    for _ in range(HALVINGS):
        x = lower + np.outer([0, 0.5, 1], width)
        try:
            values = points.isolated.over(point | {name: x, f"{name}_": other})
        except Exception:  # the run will say what is wrong, if it goes there
            return None
        height = np.maximum(values.max(axis=0), height)
        bends = np.abs(values[0] - 2 * values[1] + values[2]) > NOTICEABLE_JUMP * height
        if not bends.any():
            return None
        halves = np.flatnonzero(bends)[:most_pieces].repeat(2)
        other, height = other[halves], height[halves]
        width = width[halves] / 2
        lower = lower[halves]
        lower[1::2] += width[1::2]
    return lower[1], other[1]
