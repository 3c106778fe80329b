"""A store that takes the outputs of a finer grid, and keeps them in the problem's own cells."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr

from fvphase.problem.grid import Grid
from fvphase.problem.regridding import volumes
from fvphase.refinement.grids import in_cells
from fvphase.results.store import Pieces, Store


class Merging(Store):
    """Hands each output of a finer grid on to a store for the problem's own."""

    def __init__(self, store: Store, finer: Grid, own: Grid) -> None:
        self._store = store
        self._finer = finer
        self._own = own

    def finish(self) -> xr.Dataset:
        return self._store.finish()

    def _add(self, curves: Mapping[str, Any], pieces: Pieces, steps: int) -> None:
        whole_grid = tuple(slice(0, cells) for cells in self._own.shape)
        merged = []
        for name, parts in groupby(pieces, key=lambda piece: piece[0]):
            counts = np.empty(self._finer.shape)
            for _, box, values in parts:
                counts[box] = values
            counts *= volumes(self._finer)
            averages = in_cells(counts, self._finer, self._own) / volumes(self._own)
            merged.append((name, whole_grid, averages))
        self._store.add(curves["t"], curves, merged, steps)
