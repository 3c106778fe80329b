"""Conservative remapping of counts to new edges, with a limited parabola in each cell."""

import numpy as np

EDGE_STENCIL = 4  # cells that give the density at an edge, to fourth order


def regridded(counts: np.ndarray, old: np.ndarray, new: np.ndarray, dimension: int) -> np.ndarray:
    """The counts between new edges along one dimension."""
    result = np.diff(count_below(np.moveaxis(counts, dimension, -1), old, new))
    if counts.min() >= 0:
        result = np.maximum(result, 0)  # round-off
    return np.moveaxis(result, -1, dimension)


def count_below(counts: np.ndarray, edges: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The count below each point, from the counts between edges, along the last dimension.

    The density is a parabola in each cell. Each line may have its own edges and points, and a cell
    may have no width.
    """
    lines, cells = counts.shape[:-1], counts.shape[-1]
    edges = np.broadcast_to(edges, (*lines, cells + 1))
    points = np.broadcast_to(points, (*lines, points.shape[-1]))
    cell = np.empty(points.shape, dtype=int)
    for line in np.ndindex(*lines):
        cell[line] = np.searchsorted(edges[line][1:-1], points[line])

    def in_cell(by_cell: np.ndarray) -> np.ndarray:
        return np.take_along_axis(by_cell, cell, -1)

    start = in_cell(edges)
    width = in_cell(np.diff(edges))
    left, right = map(in_cell, _edge_deviations(counts, edges))
    # The point's place in its cell, from 0 to 1. A cell of no width is wholly below it or above it.
    s = np.where(points > start, 1.0, 0.0)
    s = np.divide(points - start, width, out=s, where=width > 0).clip(0, 1)
    above_in_cell = (1 - s) * (in_cell(counts) - s * ((1 - s) * left - s * right))
    return in_cell(counts.cumsum(-1)) - above_in_cell


def _edge_deviations(counts: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far the density at each end of a cell is above the cell's mean, times its width."""
    widths = np.diff(edges)
    with np.errstate(all="ignore"):
        density = counts / widths
        at_edges = _edge_densities(density, edges)
        # To avoid oscillations beside a jump, take the larger of the two nearest differences on
        # each side of a cell, and limit its deviations by the smaller of those.
        steps = np.pad(np.abs(np.diff(density)), [(0, 0)] * (counts.ndim - 1) + [(2, 2)])
        variation = np.maximum(steps[..., :-1], steps[..., 1:])
        variation[..., [0, -1]] = np.inf
        limit = np.minimum(variation[..., :-2], variation[..., 2:])
        left, right = (
            np.nan_to_num(np.clip(end - density, -limit, limit) * widths, posinf=0, neginf=0)
            for end in (at_edges[..., :-1], at_edges[..., 1:])
        )
    if counts.min() < 0:
        return left, right
    # A parabola whose ends lie between 0 and 3 times its mean is nowhere negative.
    return left.clip(-counts, 2 * counts), right.clip(-counts, 2 * counts)


def _edge_densities(density: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The slope at each edge of the Newton polynomial through the nearest cumulative counts."""
    cells = density.shape[-1]
    degree = min(EDGE_STENCIL, cells)
    first = np.clip(np.arange(cells + 1) - degree // 2, 0, cells - degree)
    divided, result = density, density[..., first]
    basis, slope = edges - edges[..., first], np.ones(edges.shape)
    for k in range(2, degree + 1):
        divided = np.diff(divided) / (edges[..., k:] - edges[..., :-k])
        offset = edges - edges[..., first + k - 1]
        basis, slope = basis * offset, slope * offset + basis
        result = result + divided[..., first] * slope
    return result
