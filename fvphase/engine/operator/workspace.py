"""Arrays as large as a group, which the threads that step it together share."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from fvphase.engine.operator.vectors import Vector, new_vector


class Workspace:
    """Each thread has one. Those that are given the same dict get the same array for a name."""

    def __init__(self, arrays: dict[Hashable, Any], cells: int, densities: int, odes: int) -> None:
        self._arrays = arrays
        self.cells = cells  # of one density
        self.densities = densities
        self.odes = odes

    def array(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        """Zeros. The system gives them memory only as they are written."""
        if name not in self._arrays:
            self._arrays[name] = np.zeros(shape)
        return self._arrays[name]

    def rows(self, name: str, count: int) -> np.ndarray:
        return self.array(name, (count, self.cells))

    def vector(self, name: str | None) -> Vector:
        """With no name, it has only the scalars."""
        u = self.rows(name, self.densities).ravel() if name else None
        return new_vector(u, self.densities, self.odes)
