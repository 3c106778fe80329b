"""The threads of a run: how many there are, which of them share a group, and how they start."""

import ctypes
import os
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from fvphase.engine.mesh.tiles import Walk
from fvphase.engine.native.functions import INTERRUPTED
from fvphase.engine.native.structs import CACHE_LINE
from fvphase.engine.native.threads import Reduction
from fvphase.engine.stepping.groups import Groups, advance
from fvphase.run.building.assembly import new_groups, new_observer
from fvphase.run.planning.plan import Plan
from fvphase.run.ranks import Ranks

CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64)
YIELD_CORE = CALLBACK(lambda _: os.sched_yield() if hasattr(os, "sched_yield") else time.sleep(0))
BLOCK_CELLS, MOST_BLOCKS = 2048, 256
# The fewest cells for which one more thread helps, with groups of its own and sharing one.
CELLS_ALONE, CELLS_SHARED = 4096, 16384
GROUPS_ALONE = 4  # with fewer groups for each, threads share them


class Threads:
    def __init__(self, plan: Plan, solution: np.ndarray) -> None:
        self._counters = np.zeros(2, np.int64)  # the next group, and whether to stop
        self._kept: list[Any] = []  # what compiled code holds only the address of
        self._ranks, shared = plan.layout.ranks, dict[Any, np.ndarray]()
        first = new_groups(plan, solution, shared)
        self.observer = new_observer(plan, solution)
        self._join([self.observer.integrals.walk], spans_ranks=True)
        count, cells = _thread_count(plan), first.walk.mesh.cells
        is_alone = plan.groups >= GROUPS_ALONE * count
        count = count if is_alone else min(count, _blocks(cells))
        self.each = [
            first,
            *(new_groups(plan, solution, {} if is_alone else shared) for _ in range(count - 1)),
        ]
        walks = [groups.walk for groups in self.each]
        for sharing in [[walk] for walk in walks] if is_alone else [walks]:
            self._join(sharing, plan.program.is_coupled)
        self.ledgers = np.zeros((plan.groups, first.control.ledgers.size))
        for groups in self.each:
            groups.fill(ledgers=self.ledgers, next_group=self._counters.ctypes.data)
        self._pool = ThreadPoolExecutor(count - 1, "fvphase") if count > 1 else None

    def advance(self) -> None:
        """Take every group to the end of the threads' clocks."""
        self._counters[0] = 0
        others = [self._pool.submit(advance.run, groups) for groups in self.each[1:] if self._pool]
        advance.run(self.each[0])
        for other in others:
            other.result()
        for groups in self.each:  # of loading the implicit stepper
            for error in getattr(groups.control.stepper, "failures", ()):
                raise error

    def time_reached(self) -> float:
        """Roughly how far the current call of `advance` has come."""
        first: Groups = self.each[0]
        clock, groups = first.control.curves.clock, len(self.ledgers)
        within = min(max(clock.time, clock.start), clock.end) - clock.start
        return clock.start + (first.walk.mesh.group * (clock.end - clock.start) + within) / groups

    def interrupt(self) -> None:
        self._counters[1] = 1

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()

    def _join(self, walks: list[Walk], spans_ranks: bool) -> None:
        """Have these walks share each pass."""
        tally, barrier = walks[0].tally, np.zeros(2 * CACHE_LINE, np.int64)
        by_block, combined = (
            np.zeros((_blocks(walks[0].mesh.cells), tally.numbers.size)),
            tally.numbers.copy(),
        )
        exchange = (
            _exchange(self._ranks, combined, tally.maxima)
            if spans_ranks and self._ranks.size > 1
            else None
        )
        self._kept += [barrier, exchange]
        for thread, walk in enumerate(walks):
            walk.reduction = Reduction(
                threads=len(walks),
                thread=thread,
                by_block=by_block,
                combined=combined,
                maxima=tally.maxima,
                arrivals=barrier.ctypes.data,
                releases=barrier[CACHE_LINE:].ctypes.data,
                stop=self._counters[1:].ctypes.data,
                yield_core=_address(YIELD_CORE),
                across_ranks=_address(exchange) if exchange else 0,
            )


def _exchange(ranks: Ranks, combined: np.ndarray, maxima: int) -> Any:
    def exchange(_: int) -> None:
        if not ranks.combine(combined, maxima):
            combined[0] = INTERRUPTED

    return CALLBACK(exchange)


def _thread_count(plan: Plan) -> int:
    if plan.options.threads is not None:
        return plan.options.threads
    if plan.program.uses_python or plan.layout.ranks.size > 1:
        return 1
    alone = min(plan.groups // GROUPS_ALONE, plan.layout.cells // CELLS_ALONE)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, max(alone, plan.layout.cells // plan.groups // CELLS_SHARED, 1))


def _blocks(cells: int) -> int:
    return min(max(cells // BLOCK_CELLS, 1), MOST_BLOCKS)


def _address(callback: Any) -> int:
    return ctypes.c_size_t.from_buffer(callback).value
