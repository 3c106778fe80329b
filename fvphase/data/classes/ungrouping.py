"""A smooth density that has a given count in each class.

The cumulative count is interpolated by Delbourgo and Gregory's C² rational quadratic spline. That
is monotone for any non-negative slopes at the edges, so the density is continuous and non-negative
even where it falls steeply into a wide, nearly empty class. The parabolas of
`problem/rebinning.py` would leave a jump there, as they are meant to keep a solution's jumps.
"""

import numpy as np

from fvphase.data.classes.spacing import is_logarithmic

# Fixed numbers of iterations suffice: each class keeps its count or volume after any number of
# them, and only the smoothness depends on convergence.
SLOPE_ITERATIONS = 60
VOLUME_ITERATIONS = 30
# Geometric classes are interpolated in the logarithm if their edges span more than this factor.
LEAST_LOGARITHMIC_SPAN = 4
LOGARITHM_MARGIN = 100  # arcsinh(x) is log(2x) to within 3e-5 from this x on


def ungrouped(counts: np.ndarray, edges: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The count between each pair of `cells`, from that between each pair of `edges`."""
    pieces = _pieces(edges, cells)
    return _sum_by_cell(_counts_in_pieces(counts, edges, pieces), pieces, cells)


def numbers_from_volumes(volumes: np.ndarray, edges: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The number of spheres in each cell, from their volume in each class of diameters.

    It alternates between scaling each class to its volume, and smoothing the resulting numbers.
    """
    pieces = _pieces(edges, cells)
    start, end = pieces[:-1], pieces[1:]
    sphere_volume = np.pi / 24 * (start + end) * (start**2 + end**2)  # the mean over a piece
    class_of_piece = np.searchsorted(edges, start, "right") - 1
    numbers = np.ones(start.size)
    for _ in range(VOLUME_ITERATIONS):
        class_volumes = np.bincount(class_of_piece, numbers * sphere_volume)
        factors = np.divide(
            volumes, class_volumes, out=np.zeros(volumes.size), where=class_volumes > 0
        )
        rescaled = numbers * factors[class_of_piece]
        numbers = _counts_in_pieces(np.bincount(class_of_piece, rescaled), edges, pieces)
    return _sum_by_cell(rescaled, pieces, cells)


def _pieces(edges: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The edges of the stretches that lie in one class and one cell."""
    return np.union1d(edges, cells.clip(edges[0], edges[-1]))


def _sum_by_cell(counts: np.ndarray, pieces: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.bincount(np.searchsorted(cells, pieces[:-1], "right") - 1, counts, cells.size - 1)


def _counts_in_pieces(counts: np.ndarray, edges: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    class_of_piece = np.searchsorted(edges, pieces[:-1], "right") - 1
    # An end class may be open, and says nothing about the spacing.
    is_geometric = is_logarithmic(edges[1:-1]) and edges[0] >= 0
    if is_geometric and edges[-2] > LEAST_LOGARITHMIC_SPAN * edges[1]:
        # arcsinh serves as a logarithm that also allows a first edge of 0.
        scale = edges[0] / LOGARITHM_MARGIN or edges[1]
        edges, pieces = np.arcsinh(edges / scale), np.arcsinh(pieces / scale)
    widths = np.diff(edges)
    means = counts / widths
    at_edges = _edge_densities(means / (means.max() or 1), widths) * means.max()
    mean = means[class_of_piece]
    left = at_edges[class_of_piece]
    right = at_edges[class_of_piece + 1]

    def share_below(points: np.ndarray) -> np.ndarray:
        fraction = (points - edges[class_of_piece]) / widths[class_of_piece]
        below = fraction * (mean * fraction + left * (1 - fraction))
        above = (1 - fraction) * (mean * (1 - fraction) + right * fraction)
        return np.divide(below, below + above, out=np.zeros(fraction.size), where=mean > 0)

    return counts[class_of_piece] * np.maximum(
        share_below(pieces[1:]) - share_below(pieces[:-1]), 0
    )


def _edge_densities(means: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The densities d at the edges for which the density's slope is continuous too.

    At inner edge i, between classes i − 1 and i, that condition is

        d[i] (a[i−1] d[i−1] + (a[i−1] + a[i]) d[i] + a[i] d[i+1] − c[i]) = b[i].

    It is a quadratic in d[i], and is solved by Jacobi iteration. Beside an empty class, d is 0.
    """
    if means.size == 1:
        return means[[0, 0]]
    free = (means[:-1] > 0) & (means[1:] > 0)
    a = np.divide(1, widths * means, out=np.zeros(means.size), where=means > 0)
    b = means[:-1] / widths[:-1] + means[1:] / widths[1:]
    c = 1 / widths[:-1] + 1 / widths[1:]
    quadratic = np.where(free, a[:-1] + a[1:], 1)
    densities = np.array([means[0], *np.sqrt(means[:-1] * means[1:]), means[-1]])
    for _ in range(SLOPE_ITERATIONS):
        for end, inner in ((0, 1), (-1, -2)):  # an end class is taken to be nearly exponential
            if means[end] != 0:
                densities[end] = means[end] * np.exp(1 - densities[inner] / means[end])
        linear = c - a[:-1] * densities[:-2] - a[1:] * densities[2:]
        root = np.hypot(linear, 2 * np.sqrt(quadratic * b))
        # The positive root, in whichever of its two forms has no cancellation.
        denominator = np.where(free, root + np.abs(linear), 1)
        solved = np.where(linear > 0, (linear + root) / (2 * quadratic), 2 * b / denominator)
        densities[1:-1] = np.where(free, solved, 0)
    return densities
