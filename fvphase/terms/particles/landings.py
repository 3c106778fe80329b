"""Where merged pairs land. This is geometry alone, and the same for every kernel.

The rate at which cell i meets cell j ≥ i is taken to be linear across i and cubic across j, through
its values at Gauss points. The part of that rectangle whose pairs land in cell k is then integrated
exactly, so it is a weighted sum of those values. A *block* is the weights of one j and k, for every
i that can take j there.
"""

from collections.abc import Callable

import numpy as np

from fvphase.engine.native.structs import Ints, Struct, Table
from fvphase.terms.particles.sizes import NODES, POINTS, WEIGHTS, Sizes, gauss, lagrange

PARTNER_NODES = 2
PARTNER_POINTS, PARTNER_WEIGHTS = gauss(PARTNER_NODES)
PARTNER_BASIS = lagrange(PARTNER_POINTS) / PARTNER_WEIGHTS
# By node and power: the integral of a node's polynomial from the upper end down to a depth.
FROM_THE_TOP = (lagrange(1 - POINTS) / WEIGHTS).T / np.arange(1, NODES + 1)
ACROSS, ACROSS_WEIGHTS = gauss(3)
PAIRS_AT_ONCE = 2**15
ROUND_OFF = 1e-12  # of a size: pairs that pass an edge by less do not pass it


class Landings(Struct):
    firsts: Ints  # by j, its first block
    targets: Ints  # k. One past the last cell is out of the grid, and two is the mass taken there
    partners: Ints  # the first node of the smaller partners
    offsets: Ints  # in `shares`
    shares: Table  # by node of j, and then by block and partner's node


def landings_bytes(cells: int) -> int:
    """A cell's rectangles are cut by at most as many edges as it has cells on either side."""
    return 8 * (PARTNER_NODES * NODES + 8) * cells * (cells + 1)


def new_landings(sizes: Sizes) -> Landings:
    cells, bounds = sizes.cells, sizes.mass(sizes.edges)
    reach = np.searchsorted(bounds, 2 * bounds[1:] * (1 - ROUND_OFF)) - 1
    j, k = _ranges(np.arange(cells) + 1, np.maximum(reach, np.arange(cells) + 1) + 1)
    ceilings, slack = np.append(bounds[1:], np.inf), ROUND_OFF * bounds[k] * (k > j + 1)
    first = np.searchsorted(bounds[1:], bounds[k] - bounds[j + 1] + slack)
    stop = np.searchsorted(bounds[:-1], ceilings[k] * (1 - ROUND_OFF) - bounds[j]).clip(None, j + 1)
    blocks = np.array([j, k, first, stop])[:, first < stop]
    # Each block that leaves the grid has a twin, for the mass.
    j, k, first, stop = np.repeat(blocks, 1 + (blocks[1] == cells), axis=1)
    is_twin = np.append(False, (j[1:] == j[:-1]) & (k[1:] == k[:-1]))
    block, i = _ranges(first, stop)
    shares = np.empty((NODES, i.size, PARTNER_NODES))
    beyond = _by_offsets(sizes, int((k - j).max()) + 1) if sizes.is_geometric else _by_cells(sizes)
    for start in range(0, i.size, PAIRS_AT_ONCE):
        part = slice(start, start + PAIRS_AT_ONCE)
        small, large, target = i[part], j[block[part]], k[block[part]]
        found = beyond(small, large, target)
        over = np.flatnonzero(bounds[small + 1] + bounds[large + 1] > ceilings[target])
        found[:, :, over] -= beyond(small[over], large[over], target[over] + 1)
        twins = np.flatnonzero(is_twin[block[part]])
        merged = sizes.mass(sizes.at(large[twins], POINTS[:, None, None]))
        merged = merged + sizes.mass(sizes.at(small[twins], PARTNER_POINTS[:, None]))
        found[:, :, twins] *= merged - sizes.masses[large[twins]]
        shares[:, part] = found.transpose(0, 2, 1)
    return Landings(
        firsts=np.searchsorted(j, np.arange(cells + 1)),
        targets=k + is_twin,
        partners=PARTNER_NODES * first,
        offsets=PARTNER_NODES * np.append(0, (stop - first).cumsum()),
        shares=shares.reshape(NODES, -1),
    )


def _ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every number of some ranges, and before that the range that each is from."""
    lengths = stops - starts
    owners = np.repeat(np.arange(lengths.size), lengths)
    return owners, np.arange(owners.size) + (stops - lengths.cumsum())[owners]


def _by_cells(sizes: Sizes) -> Callable[..., np.ndarray]:
    return lambda i, j, k: _beyond(sizes, i, j, sizes.edges[k])


def _by_offsets(sizes: Sizes, farthest: int) -> Callable[..., np.ndarray]:
    """A geometric axis looks the same from every cell, so the last one stands for them all."""
    last, ratio = sizes.cells - 1, sizes.edges[-1] / sizes.edges[-2]
    below, above = np.divmod(np.arange(sizes.cells * farthest), farthest)
    table = _beyond(sizes, last - below, np.full_like(below, last), sizes.edges[-1] * ratio**above)
    return lambda i, j, k: table.take((j - i) * farthest + (k - j - 1), axis=2)


def _beyond(sizes: Sizes, i: np.ndarray, j: np.ndarray, edge: np.ndarray) -> np.ndarray:
    """By node of j, node of i and pair of cells: the share of its events that pass the edge.

    From `start` across i some of j passes, and from `stop` all of it.
    """
    edges, power = sizes.edges, sizes.power
    start, stop = (
        sizes.place(i, (edge - _gap(end, edge, power)).clip(edges[i], edges[i + 1]))
        for end in (edges[j + 1], edges[j])
    )
    s = start + (stop - start) * ACROSS[:, None]
    gap = _gap(sizes.at(i, s), edge, power) - (edge - edges[j + 1])
    depth = sizes.depth(j, gap.clip(0, edges[j + 1] - edges[j]))
    terms = np.empty((NODES, PARTNER_NODES, *s.shape))
    terms[0, 0] = depth * (stop - start) * ACROSS_WEIGHTS[:, None]
    terms[0, 1] = terms[0, 0] * s
    for exponent in range(1, NODES):
        terms[exponent] = terms[exponent - 1] * depth
    moments = np.einsum("bm,man->ban", FROM_THE_TOP, terms.sum(axis=2))
    moments += [1 - stop, (1 - stop * stop) / 2]
    return np.einsum("ma,bmn->ban", PARTNER_BASIS, moments)


def _gap(x: np.ndarray, edge: np.ndarray, power: float) -> np.ndarray:
    """How far below the edge an individual is that just reaches it, by merging with one at x."""
    if power == 1:
        return x
    with np.errstate(divide="ignore"):
        return -edge * np.expm1(np.log1p(-(np.minimum(x / edge, 1) ** power)) / power)
