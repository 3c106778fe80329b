"""The initial densities on this rank's cells, and whether the grid resolves them."""

from collections.abc import Mapping

import numpy as np

from fvphase.analysis import FEWEST_CELLS
from fvphase.errors import ModelError, warn
from fvphase.planning.layout import CELLS_AT_ONCE, Layout
from fvphase.problem.averaging import boxes, fill_averages
from fvphase.problem.deposit import PointStatement
from fvphase.problem.functions import UserFunction
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.terms import DensityTerms

# A cell's excess is what it holds above both of the cells that are two away. The start is
# unresolved if the excesses add up to this share of its count. They do for a Gaussian whose
# standard deviation is under 0.7 cells.
UNRESOLVED_SHARE = 0.5


def fill_initial(problem: Problem, density: str, layout: Layout, state: np.ndarray) -> None:
    grid = problem.grid
    start = problem._density_starts[density]
    if isinstance(start, np.ndarray):
        layout.read(start, state)
        return
    indices = layout.indices()
    shapes: dict[str, np.ndarray] = {}
    if isinstance(start, PointStatement):
        start, shapes = start.spread(problem.model, grid)
    centers = {name: grid[name].centers[index] for name, index in indices.items()}
    widths = {name: grid[name].widths[indices[name]] for name in moving_axes(problem.model)}
    fill_averages(state, start, {**problem.model.parameters, **centers}, widths)
    for name, shape in shapes.items():
        state *= shape[indices[name]]
    if not np.isfinite([state.min(), state.max()]).all():
        cell = np.unravel_index(np.argmin(np.isfinite(state)), state.shape)
        where = (f"{name}={np.broadcast_to(centers[name], state.shape)[cell]:g}" for name in grid)
        raise ModelError(
            f"The initial {density} is {state[cell]} in the cell at {', '.join(where)}. "
            "Make it finite over the whole grid, or move the grid's ends."
        )


def is_zero(start: object) -> bool:
    """Whether a density's start is stated to be empty, which holds for a resumed run too."""
    if isinstance(start, np.ndarray):
        return not start.any()
    return isinstance(start, UserFunction) and not callable(start.function) and start.function == 0


def warn_if_unresolved(problem: Problem, layout: Layout, states: Mapping[str, np.ndarray]) -> None:
    for own in problem._terms.densities:
        start = problem._density_starts[own.name]
        if isinstance(start, UserFunction) and set(start.names) & set(problem.grid):
            _warn_of_density(own, layout, states[own.name])


def _warn_of_density(own: DensityTerms, layout: Layout, state: np.ndarray) -> None:
    parts = layout.ranks.each(_marginals(layout, state))
    for name, axis in layout.grid.items():
        counts = sum((part[name] for part in parts[1:]), parts[0][name])
        if not counts.any():
            if not any(traits.may_feed for traits in own.traits):
                warn(
                    f"The initial {own.name} is zero in every cell, so the grid does not resolve "
                    "it or does not reach it. Check the axes' ranges, or use more cells."
                )
            return
        padded = np.concatenate([(0, 0), counts, (0, 0)])
        excess = np.maximum(counts - np.maximum(padded[:-4], padded[4:]), 0)
        if counts.size >= FEWEST_CELLS and excess.sum() > UNRESOLVED_SHARE * counts.sum():
            peak = np.argmax(excess)
            warn(
                f"The grid does not resolve the initial {own.name}: near "
                f"{name}={axis.centers[peak]:g} it is narrower than about two cells of width "
                f"{axis.widths[peak]:g}. Use more cells along {name!r}."
            )
            return


def _marginals(layout: Layout, state: np.ndarray) -> dict[str, np.ndarray]:
    """By axis, the sum of |u| over the other axes, times the cell's width."""
    sums = [np.zeros(size) for size in state.shape]
    for box in boxes(state.shape, CELLS_AT_ONCE):
        piece = np.abs(state[box])
        for k, part in enumerate(box):
            sums[k][part] += piece.sum(axis=tuple(j for j in range(piece.ndim) if j != k))
    marginals = {}
    for name, index in layout.indices().items():
        axis = layout.grid[name]
        dimension = 1 + layout.inner.index(name) if name in layout.inner else 0
        marginals[name] = np.bincount(index.ravel(), sums[dimension], axis.cells) * axis.widths
    return marginals
