"""The engine's records for one plan: a worker for each thread, and the arrays that they step."""

import ctypes
import os
import time
from collections.abc import Hashable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

from fvphase.engine.mesh.tiles import Walk
from fvphase.engine.native.functions import INTERRUPTED
from fvphase.engine.native.structs import CACHE_LINE, aligned
from fvphase.engine.native.threads import Reduction
from fvphase.engine.stepping.groups import advance
from fvphase.planning.ranks import Ranks
from fvphase.planning.term import Phase
from fvphase.run.building.operator import build_observer
from fvphase.run.building.worker import build_worker
from fvphase.run.plan import Plan

CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64)
YIELD_CORE = CALLBACK(lambda _: os.sched_yield() if hasattr(os, "sched_yield") else time.sleep(0))
# A pass is summed in chunks, whatever the number of threads. Each chunk is large enough to hide the
# cost of its own tally, and there are enough of them for any machine's cores.
CHUNK_CELLS, MOST_CHUNKS = 2048, 256
# The fewest cells for which one more thread helps: with groups of its own, and sharing one.
CELLS_ALONE, CELLS_SHARED = 4096, 16384
GROUPS_ALONE = 4  # with fewer groups for each, the load would be uneven, so threads share them
NEXT_GROUP, STOP = range(2)


class Engine:
    """It can be used for one run after another, as long as none of them fails."""

    def __init__(self, plan: Plan) -> None:
        layout = plan.layout
        self.plan = plan
        self.state = aligned(len(plan.program.densities) * layout.cells)
        self._counters = np.zeros(2, np.int64)
        self._parameters: Mapping[str, float] = {}
        self._pool: ThreadPoolExecutor | None = None

        shared: dict[Hashable, Any] = {}
        first = build_worker(plan, self.state, shared)
        whole = plan.builder(layout.cells, {})
        self.observer = build_observer(plan, whole, self.state)
        self.observer_walk: Walk = self.observer.integrals.walk
        join([self.observer_walk], self._counters, layout.ranks)
        events = (term for term in plan.terms if term.phase is Phase.EVENT)
        self.actions = [
            term.action(whole.apart(), self.observer_walk, self.state) for term in events
        ]

        count = _thread_count(plan)
        is_alone = plan.groups >= GROUPS_ALONE * count
        if not is_alone:
            count = min(count, _chunks(first.walk.mesh.cells))
        others = [
            build_worker(plan, self.state, {} if is_alone else shared) for _ in range(1, count)
        ]
        self.workers = [first, *others]
        walks = [worker.walk for worker in self.workers]
        for sharing in [[walk] for walk in walks] if is_alone else [walks]:
            join(sharing, self._counters, layout.ranks if plan.is_coupled else None)
        self.ledgers = np.zeros((plan.groups, first.control.ledgers.size))
        for worker in self.workers:
            worker.fill(ledgers=self.ledgers, next_group=self._counters[NEXT_GROUP:].ctypes.data)

    @contextmanager
    def running(self, parameters: Mapping[str, float]) -> Iterator[None]:
        """For one run with these values."""
        changed = {
            name for name, value in parameters.items() if self._parameters.get(name) != value
        }
        self.plan.planner.clear_tables(changed)
        self._parameters = parameters
        values = self.plan.program.scope_values(parameters)
        for walk in (self.observer_walk, *(worker.walk for worker in self.workers)):
            walk.scope.values[:] = values
        if len(self.workers) > 1:
            self._pool = ThreadPoolExecutor(len(self.workers) - 1, "fvphase")
        try:
            yield
        finally:
            if self._pool:
                self._pool.shutdown()
                self._pool = None

    def advance(self) -> None:
        """Take every group to the end of the workers' clocks."""
        self._counters[NEXT_GROUP] = 0
        others = [self._pool.submit(advance.run, each) for each in self.workers[1:] if self._pool]
        advance.run(self.workers[0])
        for other in others:
            other.result()
        for worker in self.workers:  # errors in building the implicit stepper
            for error in getattr(worker.control.stepper, "failures", ()):
                raise error

    def time_reached(self) -> float:
        """Roughly how far the current call of `advance` has come."""
        first = self.workers[0]
        clock, groups = first.control.step.clock, len(self.ledgers)
        within = min(max(clock.time, clock.start), clock.end) - clock.start
        return clock.start + (first.walk.mesh.group * (clock.end - clock.start) + within) / groups

    def interrupt(self) -> None:
        self._counters[STOP] = 1


def join(walks: list[Walk], counters: np.ndarray, ranks: Ranks | None) -> None:
    """Have these walks share each pass, with each other and with those of the other ranks."""
    tally = walks[0].tally
    barrier = np.zeros(2 * CACHE_LINE, np.int64)
    by_chunk = np.zeros((_chunks(walks[0].mesh.cells), tally.numbers.size))
    combined = tally.numbers.copy()
    exchange = _exchange(ranks, combined, tally.maxima_count) if ranks and ranks.size > 1 else None
    for thread, walk in enumerate(walks):
        walk.reduction = Reduction(
            threads=len(walks),
            thread=thread,
            by_chunk=by_chunk,
            combined=combined,
            maxima=tally.maxima_count,
            arrivals=barrier.ctypes.data,
            releases=barrier[CACHE_LINE:].ctypes.data,
            stop=counters[STOP:].ctypes.data,
            yield_core=_address(YIELD_CORE),
            across_ranks=_address(exchange) if exchange else 0,
        )
        vars(walk.reduction).update(kept_alive=(barrier, counters, exchange))


def _exchange(ranks: Ranks, combined: np.ndarray, maxima: int) -> Any:
    def exchange(_: int) -> None:
        if not ranks.combine(combined, maxima):
            combined[0] = INTERRUPTED  # a tally's first number is its fault

    return CALLBACK(exchange)


def _thread_count(plan: Plan) -> int:
    if plan.options.threads is not None:
        return plan.options.threads
    if plan.program.uses_python or plan.layout.ranks.size > 1:
        return 1
    alone = min(plan.groups // GROUPS_ALONE, plan.layout.cells // CELLS_ALONE)
    sharing = plan.layout.cells // plan.groups // CELLS_SHARED
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, max(alone, sharing, 1))


def _chunks(cells: int) -> int:
    return min(max(cells // CHUNK_CELLS, 1), MOST_CHUNKS)


def _address(callback: Any) -> int:
    return ctypes.c_size_t.from_buffer(callback).value
