"""Where the kernel of an Aggregation jumps inside a cell, which its Gauss points cannot follow."""

from typing import Any

import numpy as np

from fvphase.analysis.sample_points import FRACTIONS, SamplePoints

INSIDE = 1e-3  # of a cell: a jump nearer to an edge does no harm
NOTICEABLE_JUMP = 0.02  # of the kernel's height in the cell
HALVINGS = 20


def jump_inside_cell(points: SamplePoints, name: str) -> tuple[float, float] | None:
    """Pieces are halved while the kernel bends on them. Only a jump keeps doing so."""
    kernel, axis = points.function, points.scales.grid[name]
    point: dict[str, Any] = points.typical() | {"t": points.scales.times[-1]}
    partners = points.along_cells(name, FRACTIONS)
    lower = np.tile(axis.edges[:-1] + INSIDE * axis.widths, partners.size)
    width = np.tile((1 - 2 * INSIDE) * axis.widths, partners.size)
    partner, height = partners.repeat(axis.cells), None
    for _ in range(HALVINGS):
        x = lower + np.outer([0, 0.5, 1], width)
        try:
            values = np.broadcast_to(kernel.over(point | {name: x, f"{name}_": partner}), x.shape)
        except Exception:  # the run will say what is wrong, if it goes there
            return None
        height = np.maximum(values.max(axis=0), 0 if height is None else height)
        with np.errstate(all="ignore"):
            bends = np.abs(np.diff(values, 2, axis=0)[0]) > NOTICEABLE_JUMP * height
        if not bends.any():
            return None
        kept = np.flatnonzero(bends)[: partners.size * axis.cells].repeat(2)
        lower, width, partner, height = lower[kept], width[kept] / 2, partner[kept], height[kept]
        lower[1::2] += width[1::2]
    return lower[1], partner[1]
