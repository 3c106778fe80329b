"""Each cell's share of a weighted sample: by counting, or by a Gaussian kernel estimate.

`points` is shaped (axis, row). `shares` are the rows' `weights` divided by their sum.
"""

import math
from collections.abc import Sequence

import numpy as np

from fvphase.data.moments import match_moments
from fvphase.problem.memory import require_memory

REACH = 5  # of the kernel, in bandwidths
NODES_PER_BANDWIDTH = 6
MOST_NODES, MOST_NODES_PER_AXIS = 2**23, 2**12
SPECTRUM_BINS = 2**14


def histogram(points: np.ndarray, weights: np.ndarray, edges: Sequence[np.ndarray]) -> np.ndarray:
    return np.histogramdd(points.T, bins=edges, weights=weights / weights.sum())[0]


def kernel_estimate(
    points: np.ndarray, weights: np.ndarray, edges: Sequence[np.ndarray]
) -> np.ndarray:
    """Gather the rows on a fine lattice, and spread its nodes over the cells an axis at a time.

    So the cost is that of the rows plus that of the cells, not their product.
    """
    shares = weights / math.fsum(weights)
    resolved = [k for k, x in enumerate(points) if _is_resolved(x, shares, edges[k])]
    most_nodes = min(int(MOST_NODES ** (1 / len(points))), MOST_NODES_PER_AXIS)
    indices, spreads = [], []
    for k, x in enumerate(points):
        if k in resolved:
            index, spread = _smoothed(x, weights, edges[k], len(resolved), most_nodes)
        else:
            index, spread = _shared(x, edges[k], most_nodes)
        indices.append(index)
        spreads.append(spread)
    shape = [len(spread) for spread in spreads]
    flat = np.ravel_multi_index(indices, shape)
    mass = np.bincount(flat, shares, math.prod(shape)).reshape(shape)
    # Axes that shrink go first, which keeps every intermediate array small.
    for k in np.argsort([spread.shape[1] / spread.shape[0] for spread in spreads]):
        mass = np.moveaxis(np.tensordot(mass, spreads[k], (k, 0)), -1, k)
    return match_moments(mass, {k: edges[k] for k in resolved}, points[resolved], shares)


def _is_resolved(x: np.ndarray, shares: np.ndarray, edges: np.ndarray) -> bool:
    """Whether the cells can hold so small a variance: half a cell's width, squared, at worst."""
    mean = x @ shares
    width = np.diff(edges)[np.searchsorted(edges[1:-1], mean)]
    return bool(((x - mean) / width) ** 2 @ shares > 1 / 4)


def _lattice(x: np.ndarray, spacing: float, most_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's nearest node, and the nodes."""
    count = min(math.ceil(np.ptp(x) / spacing) + 1, most_nodes)
    nodes = np.linspace(x.min(), x.max(), count)
    return np.searchsorted((nodes[1:] + nodes[:-1]) / 2, x), nodes


def _shared(x: np.ndarray, edges: np.ndarray, most_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Share each node between the two nearest centres: the least spread that keeps the mean."""
    index, nodes = _lattice(x, np.diff(edges).min() / 64, most_nodes)
    cells = np.arange(edges.size - 1)
    position = np.interp(nodes, (edges[1:] + edges[:-1]) / 2, cells)
    return index, np.maximum(1 - np.abs(position[:, None] - cells), 0)


def _smoothed(
    x: np.ndarray, weights: np.ndarray, edges: np.ndarray, dimensions: int, most_nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's node, and the part of each node's kernel that lies in each cell."""
    from scipy.special import ndtr

    if edges[0] > 0 and np.allclose(edges[1:] / edges[:-1], edges[1] / edges[0], 1e-9, 0):
        x, edges = np.log(x), np.log(edges)  # sizes that span decades need a relative bandwidth
    x, edges = ((values - edges[0]) / (edges[-1] - edges[0]) for values in (x, edges))
    width = max(_bandwidth(x, weights, dimensions), np.ptp(x) / most_nodes)
    index, nodes = _lattice(x, width / NODES_PER_BANDWIDTH, most_nodes)
    require_memory(32 * nodes.size * edges.size, "The kernel estimate", "Use method='histogram'.")
    below = sum(
        ndtr(np.clip((edges - image[:, None]) / width, -REACH, REACH))
        for image in (nodes, -nodes, 2 - nodes)  # mirrored in both ends, so that nothing leaks
    )
    spread = np.maximum(np.diff(below), 0)
    return index, spread / spread.sum(axis=1, keepdims=True)


def _bandwidth(x: np.ndarray, weights: np.ndarray, dimensions: int) -> float:
    """The two-stage direct plug-in bandwidth for samples in [0, 1].

    Unlike a rule of thumb it measures the sample's roughness, and so keeps separate peaks apart.
    """
    from scipy.fft import dct

    shares = weights / math.fsum(weights)
    # Whole numbers count individuals. Other weights say only how much each row matters.
    size = weights.sum() if np.all(weights == weights.round()) else 1 / (shares @ shares)
    deviation = math.sqrt((x - x @ shares) ** 2 @ shares)
    quartiles = np.quantile(x, [0.25, 0.75], weights=weights, method="inverted_cdf")
    scale = min(deviation, np.ptp(quartiles) / 1.349) or deviation
    ends = max(x.min() - 3 * scale, 0), min(x.max() + 3 * scale, 1)
    length = (ends[1] - ends[0]) / scale
    power = dct(np.histogram(x, SPECTRUM_BINS, ends, weights=shares)[0]) ** 2 / (2 * length)
    frequency = np.pi * np.arange(SPECTRUM_BINS) / length

    # The integral of the squared 4th derivative of a Gaussian leads to the sample's 3rd, then 2nd.
    roughness = 105 / (32 * math.sqrt(math.pi))
    for order, constant in ((6, 30), (4, 6)):
        pilot = (constant / (math.sqrt(2 * math.pi) * roughness * size)) ** (1 / (order + 3))
        roughness = power @ (frequency**order * np.exp(-((frequency * pilot) ** 2) / 2))
        roughness = max(roughness, (1 / length) ** (order + 1))  # a flat sample has none
    on_a_line = (2 * math.sqrt(math.pi) * roughness * size) ** (-1 / 5)

    def gaussian_optimum(dimensions: int) -> float:
        return (4 / (dimensions + 2) / size) ** (1 / (dimensions + 4))

    widened = scale * on_a_line * gaussian_optimum(dimensions) / gaussian_optimum(1)
    return min(widened, deviation)
