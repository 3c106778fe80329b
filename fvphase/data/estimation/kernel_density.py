"""Each cell's share of a weighted sample: by counting, or by a Gaussian kernel estimate.

`points` is shaped (axis, row). `shares` are the rows' `weights` divided by their sum.
"""

import math
from collections.abc import Sequence

import numpy as np

from fvphase.data.estimation.moment_matching import match_moments
from fvphase.problem.memory import require_memory

TRUNCATION = 5  # in bandwidths. The Gaussian has 6e-7 of its mass beyond it.
# Rounding a sample to the nearest node moves it by at most half of the nodes' spacing.
NODES_PER_BANDWIDTH = 6
NODES_PER_CELL = 64  # along an axis that is not smoothed
# These bound the memory that the lattice takes.
MOST_NODES = 2**23
MOST_NODES_PER_AXIS = 2**12
BYTES_PER_NODE_AND_EDGE = 32  # four arrays of floats
SPECTRUM_BINS = 2**14  # of the histogram from which the bandwidth is found
MARGIN = 3  # of that histogram beyond the samples, in units of their scale
NORMAL_INTERQUARTILE_RANGE = 1.349  # in standard deviations
ROUND_OFF = 1e-9  # in the ratios of the edges of a geometric axis


def histogram(points: np.ndarray, weights: np.ndarray, edges: Sequence[np.ndarray]) -> np.ndarray:
    return np.histogramdd(points.T, bins=edges, weights=weights / weights.sum())[0]


def kernel_estimate(
    points: np.ndarray, weights: np.ndarray, edges: Sequence[np.ndarray]
) -> np.ndarray:
    """A binned kernel estimate, corrected to have the sample's means and covariances.

    The rows are counted on a fine lattice. Along each axis in turn, a matrix then distributes the
    nodes' mass over the cells. So the cost is that of the rows plus that of the cells, and not
    their product.
    """
    shares = weights / math.fsum(weights)
    resolved = [k for k, x in enumerate(points) if _is_resolved(x, shares, edges[k])]
    most_nodes = min(int(MOST_NODES ** (1 / len(points))), MOST_NODES_PER_AXIS)
    indices, matrices = [], []
    for k, x in enumerate(points):
        if k in resolved:
            index, matrix = _gaussian_smoothing(x, weights, edges[k], len(resolved), most_nodes)
        else:
            index, matrix = _linear_binning(x, edges[k], most_nodes)
        indices.append(index)
        matrices.append(matrix)
    shape = [len(matrix) for matrix in matrices]
    flat = np.ravel_multi_index(indices, shape)
    mass = np.bincount(flat, shares, math.prod(shape)).reshape(shape)
    # Axes that shrink go first, which keeps every intermediate array small.
    for k in np.argsort([matrix.shape[1] / matrix.shape[0] for matrix in matrices]):
        mass = np.moveaxis(np.tensordot(mass, matrices[k], (k, 0)), -1, k)
    return match_moments(mass, {k: edges[k] for k in resolved}, points[resolved], shares)


def _is_resolved(x: np.ndarray, shares: np.ndarray, edges: np.ndarray) -> bool:
    """Whether the standard deviation exceeds half the width of the cell that holds the mean.

    Only then is there sure to be a distribution over the cells with this mean and variance.
    """
    mean = x @ shares
    width = np.diff(edges)[np.searchsorted(edges[1:-1], mean)]
    return bool(((x - mean) / width) ** 2 @ shares > 1 / 4)


def _lattice(x: np.ndarray, spacing: float, most_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's nearest node, and the nodes."""
    count = min(math.ceil(np.ptp(x) / spacing) + 1, most_nodes)
    nodes = np.linspace(x.min(), x.max(), count)
    return np.searchsorted((nodes[1:] + nodes[:-1]) / 2, x), nodes


def _linear_binning(
    x: np.ndarray, edges: np.ndarray, most_nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Share each node between the two nearest centres: the least spread that keeps the mean."""
    index, nodes = _lattice(x, np.diff(edges).min() / NODES_PER_CELL, most_nodes)
    cells = np.arange(edges.size - 1)
    position = np.interp(nodes, (edges[1:] + edges[:-1]) / 2, cells)
    return index, np.maximum(1 - np.abs(position[:, None] - cells), 0)


def _gaussian_smoothing(
    x: np.ndarray, weights: np.ndarray, edges: np.ndarray, dimensions: int, most_nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's node, and the part of each node's kernel that lies in each cell."""
    from scipy.special import ndtr

    if _is_geometric(edges):
        x, edges = np.log(x), np.log(edges)  # sizes that span decades need a relative bandwidth
    x, edges = ((values - edges[0]) / (edges[-1] - edges[0]) for values in (x, edges))
    width = max(_bandwidth(x, weights, dimensions), np.ptp(x) / most_nodes)
    index, nodes = _lattice(x, width / NODES_PER_BANDWIDTH, most_nodes)
    memory = BYTES_PER_NODE_AND_EDGE * nodes.size * edges.size
    require_memory(memory, "The kernel estimate", "Use method='histogram'.")
    below = sum(
        ndtr(np.clip((edges - image[:, None]) / width, -TRUNCATION, TRUNCATION))
        for image in (nodes, -nodes, 2 - nodes)  # mirrored in both ends, so that no mass is lost
    )
    matrix = np.maximum(np.diff(below), 0)
    return index, matrix / matrix.sum(axis=1, keepdims=True)


def _is_geometric(edges: np.ndarray) -> bool:
    if edges[0] <= 0:
        return False
    ratios = edges[1:] / edges[:-1]
    return np.allclose(ratios, ratios[0], rtol=ROUND_OFF, atol=0)


def _bandwidth(x: np.ndarray, weights: np.ndarray, dimensions: int) -> float:
    """The two-stage direct plug-in bandwidth for samples in [0, 1].

    The bandwidth of least asymptotic mean integrated squared error is (2 √π R(f″) n)^(−1/5), where
    the roughness R(g) is ∫ g² dx. R(f″) is estimated from the sample with a pilot bandwidth that
    depends on R(f‴). That is estimated likewise, from the R(f⁗) of a Gaussian. See Wand and Jones,
    Kernel Smoothing (1995). Unlike a rule of thumb, this keeps separate peaks apart.
    """
    from scipy.fft import dct

    shares = weights / math.fsum(weights)
    # Whole numbers count individuals. Other weights say only how much each row matters.
    size = weights.sum() if np.all(weights == weights.round()) else 1 / (shares @ shares)
    deviation = math.sqrt((x - x @ shares) ** 2 @ shares)
    quartiles = np.quantile(x, [0.25, 0.75], weights=weights, method="inverted_cdf")
    scale = min(deviation, np.ptp(quartiles) / NORMAL_INTERQUARTILE_RANGE) or deviation
    ends = max(x.min() - MARGIN * scale, 0), min(x.max() + MARGIN * scale, 1)
    length = (ends[1] - ends[0]) / scale
    power = dct(np.histogram(x, SPECTRUM_BINS, ends, weights=shares)[0]) ** 2 / (2 * length)
    frequency = np.pi * np.arange(SPECTRUM_BINS) / length

    roughness = 105 / (32 * math.sqrt(math.pi))  # R(f⁗) of the standard Gaussian
    # Each stage finds R of derivative `order` / 2, by Parseval's identity. The constant is
    # 2 √(2π) times the magnitude of the kernel's derivative of that `order` at 0.
    for order, constant in ((6, 30), (4, 6)):
        pilot = (constant / (math.sqrt(2 * math.pi) * roughness * size)) ** (1 / (order + 3))
        roughness = power @ (frequency**order * np.exp(-((frequency * pilot) ** 2) / 2))
        # A uniform sample has no roughness, which would give an infinite bandwidth.
        roughness = max(roughness, (1 / length) ** (order + 1))
    one_dimensional = (2 * math.sqrt(math.pi) * roughness * size) ** (-1 / 5)

    def gaussian_optimum(dimensions: int) -> float:
        return (4 / (dimensions + 2) / size) ** (1 / (dimensions + 4))

    # In several dimensions, widen it by the factor that is right for a Gaussian sample.
    widened = scale * one_dimensional * gaussian_optimum(dimensions) / gaussian_optimum(1)
    return min(widened, deviation)
