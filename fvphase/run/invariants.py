"""Finds the linear invariants of dy/dt = f(y), among combinations of given sums over cells.

An invariant is a row w with w · f(y) = 0 for all y. So the rates of the sums are found at some
random states, and the invariants are the null space of that table.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import orth

SPARE_STATES = 4  # beyond the number of unknowns, so that the table is well conditioned
# A rate counts as zero below this share of the magnitudes that were summed. Round-off is far below.
NEGLIGIBLE = 1e-10


def linear_invariants(
    f: Callable[[np.ndarray], np.ndarray],
    y: np.ndarray,
    sums: list[tuple[int, np.ndarray]],
    densities: int,
) -> sparse.csr_array:
    """Each sum is the number of a density, and its weights by slab and cell."""
    slabs, cells = sums[0][1].shape
    grid_size = densities * slabs * cells
    odes = y.size - grid_size
    sums = _independent(sums)
    states = _random_states(y, grid_size, densities, len(sums) + odes + SPARE_STATES)
    rates = np.array([f(state) for state in states])
    on_grid = rates[:, :grid_size].reshape(len(states), densities, slabs, cells)
    # By state, slab and sum.
    net = np.stack([(on_grid[:, k] * weights).sum(axis=-1) for k, weights in sums], axis=-1)
    gross = np.stack([np.abs(on_grid[:, k] * weights).sum(axis=-1) for k, weights in sums], axis=-1)

    def row(coefficients: np.ndarray, slab: int | slice) -> sparse.csr_array:
        w = np.zeros(y.size)
        by_slab = w[:grid_size].reshape(densities, slabs, cells)
        for coefficient, (k, weights) in zip(coefficients, sums, strict=False):
            by_slab[k, slab] += coefficient * weights[slab]
        w[grid_size : grid_size + coefficients.size - len(sums)] = coefficients[len(sums) :]
        return sparse.csr_array(w[None])

    rows = [row(c, slab) for slab in range(slabs) for c in _null(net[:, slab], gross[:, slab])]

    # Others hold only for the sum over all slabs. They are kept apart from those that hold in each.
    in_each = _null(net.reshape(-1, len(sums)), gross.reshape(-1, len(sums)))
    in_each = np.pad(in_each, ((0, 0), (0, odes)))
    ode_rates = rates[:, grid_size:]
    table = np.hstack([net.sum(axis=1), ode_rates])
    magnitudes = np.hstack([gross.sum(axis=1), np.abs(ode_rates)])
    rows += [row(c, slice(None)) for c in _null(table, magnitudes, apart_from=in_each)]
    return sparse.csr_array(sparse.vstack(rows)) if rows else sparse.csr_array((0, y.size))


def _independent(sums: list[tuple[int, np.ndarray]]) -> list[tuple[int, np.ndarray]]:
    """Two terms may keep the same mass."""
    kept: list[tuple[int, np.ndarray]] = []
    for density, weights in sums:
        if not any(density == k and np.array_equal(weights, other) for k, other in kept):
            kept.append((density, weights))
    return kept


def _random_states(y: np.ndarray, grid_size: int, densities: int, count: int) -> np.ndarray:
    """They fill every cell, and stay within the range of y. What is zero takes a size of 1."""
    on_grid = y[:grid_size].reshape(densities, -1)
    level = np.abs(on_grid).mean(axis=1, keepdims=True)
    filled = (on_grid + np.where(level > 0, level, 1.0)) / 2
    odes = np.where(y[grid_size:] != 0, y[grid_size:], 1.0)
    return np.append(filled, odes) * np.random.default_rng(0).uniform(0.5, 1, (count, y.size))


def _null(
    table: np.ndarray, magnitudes: np.ndarray, apart_from: np.ndarray | None = None
) -> np.ndarray:
    """Rows c with table @ c = 0, each independent of the others and of the rows `apart_from`."""
    scales = np.linalg.norm(magnitudes, axis=0)
    scales[scales == 0] = 1.0
    scaled = table / scales
    if apart_from is not None and apart_from.size:
        scaled = np.vstack([scaled, orth((apart_from * scales).T).T])
    _, singular_values, directions = np.linalg.svd(scaled, full_matrices=False)
    return directions[singular_values < NEGLIGIBLE] / scales
