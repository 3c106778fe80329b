"""The cells that merged pairs fall in. This is geometry alone, and the same for every kernel.

The pairs of cell i with cell j ≥ i form a rectangle. Over it, the rate of merging is taken to be
linear in the smaller partner's place and cubic in the larger's, through its values at Gauss points.
Its integral over the part whose pairs fall in cell k is then a weighted sum of those values.
A *block* holds those weights for one j and k, and for every i that can take j to k.
"""

from collections.abc import Callable

import numpy as np

from fvphase.engine.native.structs import Ints, Struct, Table
from fvphase.terms.particles.sizes import NODES, POINTS, WEIGHTS, Sizes, gauss, lagrange

PARTNER_NODES = 2
PARTNER_POINTS, PARTNER_WEIGHTS = gauss(PARTNER_NODES)
PARTNER_BASIS = lagrange(PARTNER_POINTS) / PARTNER_WEIGHTS
# By node and power of the depth 1 − s: the integral of a node's Lagrange polynomial from a cell's
# upper end down to that depth, over the node's weight.
FROM_THE_TOP = (lagrange(1 - POINTS) / WEIGHTS).T / np.arange(1, NODES + 1)
ACROSS, ACROSS_WEIGHTS = gauss(3)  # along the smaller partner, where an edge cuts the rectangle
PAIRS_AT_ONCE = 2**15  # bounds the memory of the temporary arrays
EDGE_SLACK = 1e-12  # a pair that exceeds an edge by less than this share counts as below it


class PairTargets(Struct):
    firsts: Ints  # by j, its first block
    # By block: k. Here k = cells counts the pairs that leave the grid, and k = cells + 1 sums the
    # mass that those take with them, beyond the larger partner's.
    targets: Ints
    partners: Ints  # the first node of the smaller partners
    offsets: Ints  # where its weights start in `shares`
    shares: Table  # by node of j, and then by block and partner's node


def pair_targets_bytes(cells: int) -> int:
    """A cell's rectangles are cut by at most as many edges as it has cells on either side."""
    return 8 * (PARTNER_NODES * NODES + 8) * cells * (cells + 1)


def new_pair_targets(sizes: Sizes) -> PairTargets:
    cells = sizes.cells
    bounds = sizes.mass(sizes.edges)
    # Each j, with each k above it up to twice its mass, and the range of i that lead there.
    reach = np.searchsorted(bounds, 2 * bounds[1:] * (1 - EDGE_SLACK)) - 1
    j, k = _ranges(np.arange(cells) + 1, np.maximum(reach, np.arange(cells) + 1) + 1)
    ceilings = np.append(bounds[1:], np.inf)
    slack = EDGE_SLACK * bounds[k] * (k > j + 1)
    first = np.searchsorted(bounds[1:], bounds[k] - bounds[j + 1] + slack)
    stop = np.searchsorted(bounds[:-1], ceilings[k] * (1 - EDGE_SLACK) - bounds[j]).clip(
        None, j + 1
    )
    blocks = np.array([j, k, first, stop])[:, first < stop]
    # Each block that leaves the grid is repeated, and the second copy is for the mass.
    j, k, first, stop = np.repeat(blocks, np.where(blocks[1] == cells, 2, 1), axis=1)
    is_for_mass = np.append(False, (j[1:] == j[:-1]) & (k[1:] == k[:-1]))

    # The share in cell k is that beyond its lower edge, less that beyond its upper edge.
    block, i = _ranges(first, stop)
    shares = np.empty((NODES, i.size, PARTNER_NODES))
    beyond = _by_offsets(sizes, int((k - j).max()) + 1) if sizes.is_geometric else _by_cells(sizes)
    for start in range(0, i.size, PAIRS_AT_ONCE):
        part = slice(start, start + PAIRS_AT_ONCE)
        small = i[part]
        large = j[block[part]]
        target = k[block[part]]
        found = beyond(small, large, target)
        over = np.flatnonzero(bounds[small + 1] + bounds[large + 1] > ceilings[target])
        found[:, :, over] -= beyond(small[over], large[over], target[over] + 1)
        for_mass = np.flatnonzero(is_for_mass[block[part]])
        merged = sizes.mass(sizes.at(large[for_mass], POINTS[:, None, None]))
        merged = merged + sizes.mass(sizes.at(small[for_mass], PARTNER_POINTS[:, None]))
        found[:, :, for_mass] *= merged - sizes.masses[large[for_mass]]
        shares[:, part] = found.transpose(0, 2, 1)
    return PairTargets(
        firsts=np.searchsorted(j, np.arange(cells + 1)),
        targets=np.where(is_for_mass, k + 1, k),
        partners=PARTNER_NODES * first,
        offsets=PARTNER_NODES * np.append(0, (stop - first).cumsum()),
        shares=shares.reshape(NODES, -1),
    )


def _ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the ranges laid end to end: the index of each entry's range, and the entries."""
    lengths = stops - starts
    owners = np.repeat(np.arange(lengths.size), lengths)
    return owners, np.arange(owners.size) + (stops - lengths.cumsum())[owners]


def _by_cells(sizes: Sizes) -> Callable[..., np.ndarray]:
    """`_beyond` as a function of the cells i, j and k."""
    return lambda i, j, k: _beyond(sizes, i, j, sizes.edges[k])


def _by_offsets(sizes: Sizes, farthest: int) -> Callable[..., np.ndarray]:
    """The same for a geometric axis, where it depends only on j − i and k − j, and is tabulated."""
    last = sizes.cells - 1
    ratio = sizes.edges[-1] / sizes.edges[-2]
    below, above = np.divmod(np.arange(sizes.cells * farthest), farthest)
    table = _beyond(sizes, last - below, np.full_like(below, last), sizes.edges[-1] * ratio**above)
    return lambda i, j, k: table.take((j - i) * farthest + (k - j - 1), axis=2)


def _beyond(sizes: Sizes, i: np.ndarray, j: np.ndarray, edge: np.ndarray) -> np.ndarray:
    """By node of j, node of i and pair of cells: the share of its events that end above the edge.

    For a smaller partner below the place `start`, no pair does. Above `stop`, all do. Between them,
    the integral across j is exact, and that across i is by Gauss's rule.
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
