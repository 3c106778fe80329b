"""Where a run's outputs go: into memory, or into a file as they come."""

import math
import os
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from fvphase.problem.averaging import boxes
from fvphase.problem.memory import require_memory
from fvphase.problem.problem import Problem
from fvphase.results.dataset import build_dataset, is_on_grid, output_sizes
from fvphase.results.disk import check_writable
from fvphase.results.fingerprint import FINGERPRINT, fingerprint
from fvphase.results.growing_file import VALUES_AT_ONCE, GrowingFile
from fvphase.results.netcdf import open_result

# Each variable on the grid in turn, as (name, box, values) that cover it in C order.
Pieces: TypeAlias = Iterable[tuple[str, tuple[slice, ...], np.ndarray]]


def open_store(
    problem: Problem,
    names: tuple[str, ...],
    attributes: Mapping[str, Any],
    out: str | os.PathLike[str] | None,
    saved: xr.Dataset | None = None,
) -> "Store":
    """A store for the variables `names`, which starts out with the outputs of `saved`."""
    model = fingerprint(problem) if saved is None else saved.attrs[FINGERPRINT]
    attributes = {**attributes, FINGERPRINT: model}
    if out is None:
        return _InMemory(problem, names, attributes, saved)
    return _OnDisk(problem, names, attributes, saved, check_writable(out))


class Store(ABC):
    def __init__(
        self, problem: Problem, names: tuple[str, ...], attributes: Mapping[str, Any]
    ) -> None:
        self._problem = problem
        self._attributes = attributes
        self._shapes = {name: tuple(output_sizes(problem, name).values()) for name in names}
        self._on_grid = [name for name in names if is_on_grid(problem, name)]
        self._curves = [name for name in names if name not in self._on_grid]

    def add(self, t: float, curves: Mapping[str, Any], pieces: Pieces, steps: int) -> None:
        """Keep one output. A curve of the ledger has a value for each density."""
        pieces = iter(pieces)
        try:
            self._add({**curves, "t": t}, pieces, steps)
        finally:
            deque(pieces, maxlen=0)  # other MPI ranks wait until every piece is taken

    @abstractmethod
    def finish(self) -> xr.Dataset:
        """The outputs so far."""

    @abstractmethod
    def _add(self, curves: Mapping[str, Any], pieces: Pieces, steps: int) -> None: ...

    def _copy(self, saved: xr.Dataset) -> None:
        curves = {name: saved[name].values for name in ("t", *self._curves)}
        for record in range(saved.sizes["t"]):
            values = {name: curve[record] for name, curve in curves.items()}
            self._add(values, self._saved_pieces(saved, record), int(saved.attrs["steps"]))

    def _saved_pieces(self, saved: xr.Dataset, record: int) -> Pieces:
        for name in self._on_grid:
            for box in boxes(self._shapes[name], VALUES_AT_ONCE):
                yield name, box, saved.variables[name][(record, *box)].values

    def _allocate(self, records: int) -> dict[str, np.ndarray]:
        return {name: np.empty((records, *shape)) for name, shape in self._shapes.items()}


class _InMemory(Store):
    def __init__(
        self,
        problem: Problem,
        names: tuple[str, ...],
        attributes: Mapping[str, Any],
        saved: xr.Dataset | None,
    ) -> None:
        super().__init__(problem, names, attributes)
        records = problem.times.size
        if saved is not None:
            records = saved.sizes["t"] + int(np.sum(problem.times > saved["t"].values[-1]))
        require_memory(
            8 * records * sum(map(math.prod, self._shapes.values())),
            f"The result, {records:,} outputs of {math.prod(problem.grid.shape):,} cells,",
            f"Write it to a file with out=, leave {names[0]!r} out with keep=, "
            "or ask for fewer times.",
        )
        self._arrays = self._allocate(records)
        self._done: list[tuple[float, int]] = []  # the time and steps of each whole output
        if saved is not None:
            self._copy(saved)

    def _add(self, curves: Mapping[str, Any], pieces: Pieces, steps: int) -> None:
        record = len(self._done)
        for name in self._curves:
            self._arrays[name][record : record + 1] = curves[name]
        for name, box, values in pieces:
            self._arrays[name][record][box] = values
        self._done.append((curves["t"], steps))

    def finish(self) -> xr.Dataset:
        times = [t for t, _ in self._done]
        variables = {name: array[: len(times)] for name, array in self._arrays.items()}
        steps = int(self._done[-1][1]) if times else 0
        return build_dataset(self._problem, times, variables, {**self._attributes, "steps": steps})


class _OnDisk(Store):
    def __init__(
        self,
        problem: Problem,
        names: tuple[str, ...],
        attributes: Mapping[str, Any],
        saved: xr.Dataset | None,
        path: Path,
    ) -> None:
        super().__init__(problem, names, attributes)
        self._empty = build_dataset(problem, [], self._allocate(0), {**attributes, "steps": 0})
        self._file = GrowingFile(path, self._empty)
        try:
            if saved is None:
                self._file.create()
            elif not self._file.extend(saved, _values(self._saved_pieces(saved, -1))):
                self._file.create()
                self._copy(saved)
                self._file.publish()
        except BaseException:
            self._file.close()
            raise

    def add(self, t: float, curves: Mapping[str, Any], pieces: Pieces, steps: int) -> None:
        super().add(t, curves, pieces, steps)
        self._file.publish()

    def _add(self, curves: Mapping[str, Any], pieces: Pieces, steps: int) -> None:
        self._file.append(curves, _values(pieces), steps)

    def finish(self) -> xr.Dataset:
        return open_result(self._file.path) if self._file.close() else self._empty


def _values(pieces: Pieces) -> Iterator[np.ndarray]:
    return (values for _, _, values in pieces)
