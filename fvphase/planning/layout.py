"""How the grid is stored: as a stack of slabs, whatever the user's order of axes.

Parameter axes that no window reaches along number the slabs, and MPI ranks take the slabs in turn.
The other axes lie within a slab, with the longest moving axis last, where it is contiguous.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fvphase.errors import ModelError
from fvphase.planning.ranks import Ranks
from fvphase.problem.averaging import along, boxes
from fvphase.problem.model import moving_axes
from fvphase.problem.problem import Problem
from fvphase.problem.terms import Terms

CELLS_AT_ONCE = 2**18  # keeps temporary copies of the grid to 2 MB
Box = tuple[slice, ...]


class Layout:
    """`outer` axes number the slabs, and `inner` ones lie within a slab.

    `passes` are the axes that the operator sweeps along. `slabs`, `shape` and `cells` are this
    rank's.
    """

    def __init__(self, problem: Problem, ranks: Ranks, keep: Iterable[str] = ()) -> None:
        grid, model = problem.grid, problem.model
        self.grid = grid
        self.ranks = ranks

        def by_length(names: Any) -> list[str]:
            return sorted(names, key=lambda name: (grid[name].cells, name))

        # With nothing moving, the longest axis stands in, with a velocity of zero.
        self.passes = by_length(moving_axes(model)) or by_length(grid)[-1:]
        self.windows = _windows_in_use(problem._terms, keep)
        unused = problem._terms.fields.keys() - set(self.windows)
        acting = (s for s in problem._terms.statements if s.provides not in unused)
        read_along = {axis for statement in acting for axis in statement.traits.reads_along}
        self.inner = [*by_length(read_along - set(self.passes)), *self.passes]
        self.outer = [name for name in grid if name not in self.inner]
        self.order = [*self.outer, *self.inner]
        self.outer_shape = tuple(grid[name].cells for name in self.outer)
        self.all_slabs = math.prod(self.outer_shape)
        if self.all_slabs < ranks.size:
            raise ModelError(self._why_not_split())
        self.slabs = len(range(ranks.rank, self.all_slabs, ranks.size))
        self.shape = (self.slabs, *(grid[name].cells for name in self.inner))
        self.slab_cells = math.prod(self.shape[1:])
        self.cells = self.slabs * self.slab_cells
        self._from_user = [list(grid).index(name) for name in self.order]
        self._to_user = [self.order.index(name) for name in grid]

    def _why_not_split(self) -> str:
        found = f"those ({', '.join(self.outer)}) have only {self.all_slabs} cells in all"
        return (
            f"The grid cannot be split over {self.ranks.size} MPI ranks. It is split along "
            "parameter axes (those along which nothing moves, and no window reaches), and "
            f"{found if self.outer else 'it has none'}. Use fewer ranks, or threads."
        )

    def indices(self) -> dict[str, np.ndarray]:
        """By axis, the indices of this rank's cells, shaped to broadcast to `shape`."""
        slabs = np.arange(self.ranks.rank, self.all_slabs, self.ranks.size)
        outer = np.unravel_index(slabs, self.outer_shape) if self.outer else ()
        inner = [np.arange(cells) for cells in self.shape[1:]]
        # All outer axes lie along the first dimension, and each inner one has its own.
        dimensions = [0] * len(outer) + list(range(1, len(self.shape)))
        return {
            name: along(index, dimension, len(self.shape))
            for name, index, dimension in zip(self.order, [*outer, *inner], dimensions, strict=True)
        }

    def read(self, values: Any, state: np.ndarray) -> None:
        """Fill `state` from an array in the user's order, which may be on disk."""
        if self.ranks.size == 1:
            whole = self._in_users_order(state)
            for box in boxes(whole.shape, CELLS_AT_ONCE):
                whole[box] = np.asarray(values[box])
            return
        for box in boxes(self.grid.shape, CELLS_AT_ONCE):
            slabs, within = self._locate(box)
            mine = slabs % self.ranks.size == self.ranks.rank
            if mine.any():
                piece = np.asarray(values[box]).transpose(self._from_user)
                piece = piece.reshape(slabs.size, *piece.shape[len(self.outer) :])
                state[(slabs[mine] // self.ranks.size, *within)] = piece[mine]

    def pieces(self, state: np.ndarray) -> Iterator[tuple[Box, np.ndarray]]:
        """The whole grid in the user's order, on rank 0. Every rank must run through it."""
        if self.ranks.size == 1:
            whole = self._in_users_order(state)
            yield from ((box, whole[box]) for box in boxes(whole.shape, CELLS_AT_ONCE))
            return
        for box in boxes(self.grid.shape, CELLS_AT_ONCE):
            slabs, within = self._locate(box)
            places, owners = np.divmod(slabs, self.ranks.size)
            if parts := self.ranks.collect(state[(places[owners == self.ranks.rank], *within)]):
                piece = np.empty((slabs.size, *parts[0].shape[1:]))
                for rank, part in enumerate(parts):
                    piece[owners == rank] = part
                sizes = [box[k].stop - box[k].start for k in self._from_user]
                yield box, piece.reshape(sizes).transpose(self._to_user)

    def _in_users_order(self, state: np.ndarray) -> np.ndarray:
        """A view of a state that holds the whole grid."""
        return state.reshape(*self.outer_shape, *self.shape[1:]).transpose(self._to_user)

    def _locate(self, box: Box) -> tuple[np.ndarray, Box]:
        """The numbers of the slabs that a box meets, and its part of each."""
        ordered = [box[k] for k in self._from_user]
        slabs = np.zeros(1, int)
        for part, cells in zip(ordered, self.outer_shape, strict=False):
            slabs = np.add.outer(slabs * cells, np.arange(part.start, part.stop)).ravel()
        return slabs, tuple(ordered[len(self.outer) :])


def _windows_in_use(terms: Terms, keep: Iterable[str]) -> list[str]:
    """Those that are kept or that a term takes, and those on which they depend."""
    of_windows = {f for field in terms.fields.values() for f in field.functions.values()}
    taken = [name for function in terms if function not in of_windows for name in function.names]
    needed = terms.sums.needed_for([*taken, *keep])
    return [name for name in terms.fields if name in needed]
