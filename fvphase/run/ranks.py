"""The processes that share a run: one, or the ranks of an MPI communicator."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fvphase.errors import SolverError


class Ranks:
    def __init__(self, comm: Any) -> None:
        self.size: int = 1 if comm is None else comm.Get_size()
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self._comm = comm

    def each(self, value: Any) -> list[Any]:
        """Every rank's value, in order, on every rank."""
        return [value] if self.size == 1 else self._comm.allgather(value)

    def collect(self, value: Any) -> list[Any]:
        """Every rank's value on rank 0, and nothing on the others."""
        return self._comm.gather(value) or []

    def combine(self, values: np.ndarray, maxima: int) -> None:
        """In place: the largest of the first `maxima` values, and the sum of the rest.

        Allreduce need not give every rank the same round-off, and ranks that then chose
        different steps would hang.
        """
        rows = np.empty((self.size, values.size))
        self._comm.Allgather(values, rows)
        with np.errstate(all="ignore"):
            np.maximum.reduce(rows[:, :maxima], out=values[:maxima])
            np.add.reduce(rows[:, maxima:], out=values[maxima:])

    @contextmanager
    def together(self) -> Iterator[None]:
        """An error inside this block, on any rank, is raised on all of them."""
        if self.size == 1:
            yield
            return
        try:
            yield
        except BaseException as error:
            self._raise_first(error)
        self._raise_first(None)

    def _raise_first(self, own: BaseException | None) -> None:
        errors = self.each(None if own is None else _portable(own))
        # An interrupt may only be the echo of a real error elsewhere.
        failed = [(isinstance(e, KeyboardInterrupt), k) for k, e in enumerate(errors) if e]
        if failed:
            first = min(failed)[1]
            raise own if own is not None and first == self.rank else errors[first] from None


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return SolverError(f"{type(error).__name__}: {error}")
