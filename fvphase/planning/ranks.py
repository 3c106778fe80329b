"""The processes that share a run: one, or the ranks of an MPI communicator."""

import atexit
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fvphase.errors import ModelError, SolverError


class Ranks:
    def __init__(self, comm: Any) -> None:
        self.size: int = 1 if comm is None else comm.Get_size()
        self.rank: int = 0 if comm is None else comm.Get_rank()
        # Once an exchange has failed the ranks are out of step, so no more are attempted.
        self.failure: BaseException | None = None
        self._comm = comm
        if self.size > 1:
            _check_thread_level()

    def each(self, value: Any) -> list[Any]:
        """Every rank's value, in order, on every rank."""
        if self.failure:
            raise self.failure
        return [value] if self.size == 1 else self._comm.allgather(value)

    def collect(self, value: Any) -> list[Any]:
        """Every rank's value on rank 0, and nothing on the others."""
        return self._comm.gather(value) or []

    def combine(self, values: np.ndarray, maxima: int) -> bool:
        """In place: the largest of the first `maxima` values, and the sum of the rest.

        Allreduce need not give every rank the same round-off, and ranks that then chose different
        steps would hang. Compiled code calls this, and an exception cannot pass through it. So a
        failure gives False, and is raised by whatever needs the other ranks next.
        """
        if self.failure:
            return False
        try:
            rows = np.empty((self.size, values.size))
            self._comm.Allgather(values, rows)
            with np.errstate(all="ignore"):
                np.maximum.reduce(rows[:, :maxima], out=values[:maxima])
                np.add.reduce(rows[:, maxima:], out=values[maxima:])
        except BaseException as error:
            error.add_note(f"Raised on MPI rank {self.rank}, in an exchange with the others.")
            self.failure = error
            atexit.register(_abort_if_uncaught, self._comm, error)
        return not self.failure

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
        errors = self.each(None if own is None else _picklable(own))
        failed = [rank for rank, error in enumerate(errors) if error]
        if not failed:
            return
        # One rank's error may have interrupted the others, so interrupts come last.
        first = min(failed, key=lambda rank: isinstance(errors[rank], KeyboardInterrupt))
        if own is not None and first == self.rank:
            raise own from None
        raise errors[first] from None


def _picklable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return SolverError(f"{type(error).__name__}: {error}")


def _abort_if_uncaught(comm: Any, error: BaseException) -> None:
    """If this error ends the program, end the other ranks too, or they would wait for ever."""
    if getattr(sys, "last_value", None) is error:
        comm.Abort(1)


def _check_thread_level() -> None:
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Query_thread() < mpi.THREAD_SERIALIZED:
        level = "FUNNELED" if mpi.Query_thread() == mpi.THREAD_FUNNELED else "SINGLE"
        raise ModelError(
            f"MPI was started with the thread level MPI_THREAD_{level}, but fvphase calls it from "
            "a second thread, which needs MPI_THREAD_SERIALIZED. Leave mpi4py.rc.thread_level "
            "at its default, or set it to 'serialized'."
        )
