"""A smooth density that has a given count in each class.

The cumulative count is Delbourgo and Gregory's rational quadratic spline. It rises whatever its
slopes at the edges, so the density can fall steeply into a wide, nearly empty class with no jump.
The parabolas of `problem/rebinning.py` cannot, and are made to keep a computed state's jumps.
"""

import numpy as np

from fvphase.data.spacing import is_logarithmic

SWEEPS = 60
VOLUME_ROUNDS = 30


def ungrouped(counts: np.ndarray, edges: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The count between each pair of `cells`, from that between each pair of `edges`."""
    pieces = _pieces(edges, cells)
    return _gathered(_in_pieces(counts, edges, pieces), pieces, cells)


def numbers_from_volumes(volumes: np.ndarray, edges: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The same, where the edges are diameters and each class states the volume of its spheres."""
    pieces = _pieces(edges, cells)
    start, end = pieces[:-1], pieces[1:]
    sphere = np.pi / 24 * (start + end) * (start**2 + end**2)  # the mean over a piece
    owner = np.searchsorted(edges, start, "right") - 1
    numbers = np.ones(start.size)
    for _ in range(VOLUME_ROUNDS):
        held = np.bincount(owner, numbers * sphere)
        exact = numbers * np.divide(volumes, held, out=np.zeros(held.size), where=held > 0)[owner]
        numbers = _in_pieces(np.bincount(owner, exact), edges, pieces)
    return _gathered(exact, pieces, cells)


def _pieces(edges: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The edges of the stretches that lie in one class and one cell."""
    return np.union1d(edges, cells.clip(edges[0], edges[-1]))


def _gathered(counts: np.ndarray, pieces: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.bincount(np.searchsorted(cells, pieces[:-1], "right") - 1, counts, cells.size - 1)


def _in_pieces(counts: np.ndarray, edges: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    owner = np.searchsorted(edges, pieces[:-1], "right") - 1
    # An end class may be open, and says nothing about the spacing.
    if is_logarithmic(edges[1:-1]) and edges[0] >= 0 and edges[-2] > 4 * edges[1]:
        scale = edges[0] / 100 or edges[1]  # the logarithm, but for a class that begins at 0
        edges, pieces = np.arcsinh(edges / scale), np.arcsinh(pieces / scale)
    widths = np.diff(edges)
    means = counts / widths
    at_edges = _edge_densities(means / (means.max() or 1), widths) * means.max()
    mean, left, right = means[owner], at_edges[owner], at_edges[owner + 1]

    def share_below(points: np.ndarray) -> np.ndarray:
        way = (points - edges[owner]) / widths[owner]
        below = way * (mean * way + left * (1 - way))
        above = (1 - way) * (mean * (1 - way) + right * way)
        return np.divide(below, below + above, out=np.zeros(way.size), where=mean > 0)

    return counts[owner] * np.maximum(share_below(pieces[1:]) - share_below(pieces[:-1]), 0)


def _edge_densities(means: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Those with which the density's slope is continuous too. Beside an empty class they are 0."""
    if means.size == 1:
        return means[[0, 0]]
    free = (means[:-1] > 0) & (means[1:] > 0)
    a = np.divide(1, widths * means, out=np.zeros(means.size), where=means > 0)
    b = means[:-1] / widths[:-1] + means[1:] / widths[1:]
    c = 1 / widths[:-1] + 1 / widths[1:]
    both = np.where(free, a[:-1] + a[1:], 1)
    densities = np.array([means[0], *np.sqrt(means[:-1] * means[1:]), means[-1]])
    for _ in range(SWEEPS):
        for end, inner in ((0, 1), (-1, -2)):  # an end class is taken to be nearly exponential
            densities[end] = means[end] and means[end] * np.exp(1 - densities[inner] / means[end])
        rest = c - a[:-1] * densities[:-2] - a[1:] * densities[2:]
        root = np.hypot(rest, 2 * np.sqrt(both * b))
        # Two forms of a quadratic's positive root, of which each has a side without cancellation.
        solved = np.where(
            rest > 0, (rest + root) / (2 * both), 2 * b / (root + np.abs(rest) + ~free)
        )
        densities[1:-1] = free * solved
    return densities
