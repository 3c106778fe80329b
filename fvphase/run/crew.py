"""The threads of a run, each with its Worker and its buffers."""

import ctypes
import os
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from fvphase.engine.across import ACROSS_ROWS
from fvphase.engine.control import advance
from fvphase.engine.curves import integrate
from fvphase.engine.nodes import NODES
from fvphase.engine.records import BUFFER, INTEGRALS, LEDGER_SIZE, MAXIMA, Team, Term, Worker
from fvphase.engine.remap import LINE_ROWS
from fvphase.engine.tracing import TRACER_LEVELS, TRACER_ROWS
from fvphase.run.geometry import Geometry
from fvphase.run.layout import Layout
from fvphase.run.methods import build_method, choose_scheme
from fvphase.run.options import Options
from fvphase.run.program import Program

ROUTINE = ctypes.CFUNCTYPE(None, ctypes.c_void_p)  # calling one releases the GIL
PAUSE = ROUTINE(lambda worker: os.sched_yield() if hasattr(os, "sched_yield") else time.sleep(0))
BLOCK_CELLS, MOST_BLOCKS = 2048, 256
# The fewest cells for which one more thread helps, working alone and in a team.
CELLS_ALONE, CELLS_IN_TEAM = 4096, 16384
GROUPS_ALONE = 4  # with fewer groups for each, threads work as a team
LOOKS_AT_TIME = 64  # a function of t is sampled at least this often between start and output
OUT_OF_STEP = 3 / np.pi  # irrational, so that the samples cannot keep time with a periodic forcing
BUFFER_ROWS = {"scratch": 5, "profile": 7, "points": 3, "densities": 3}


class Crew:
    def __init__(
        self, program: Program, layout: Layout, options: Options, state: np.ndarray
    ) -> None:
        self._program, self._layout, self._options = program, layout, options
        self._scheme = choose_scheme(options, program.problem.model)
        self._groups = 1 if program.is_coupled else layout.slabs
        self._group_cells = layout.cells // self._groups
        self._geometry = Geometry(program, layout, self._scheme, self._group_cells)
        self._callbacks: list[Any] = []
        self._next_group = np.zeros(1, np.int64)
        self._stop = np.zeros(1, np.int64)
        self.ledgers = np.zeros((self._groups, LEDGER_SIZE))
        axes = self._geometry.axes
        self._common = {
            "method": build_method(options, program),
            "axes": list(axes.values()),
            "passes": [axes[name] for name in layout.passes],
            "axis": axes[layout.passes[-1]],
            "source_term": program.source,
            "until": program.until,
            "odes": program.odes,
            "windows": self._geometry.windows,
            "first_window_slot": program.first_window_slot,
            "slab_cells": layout.slab_cells,
            "rank": layout.ranks.rank,
            "ranks": layout.ranks.size,
            "stop": self._stop,
        }
        self.workers = self._hire(state.reshape(-1))
        integrals = list(program.integrals.values())
        self.observer = self._worker(self._team(1, layout.cells, integrals, True), integrals)
        self.observer.fill(is_observer=True, source=state.reshape(-1), group_slabs=layout.slabs)
        self._advance, self._integrate = ROUTINE(advance.address), ROUTINE(integrate.address)
        self._pool = ThreadPoolExecutor(len(self.workers), "fvphase")

    def advance(self, start: float, end: float, ode_values: np.ndarray) -> None:
        self._next_group[0], self.ledgers[:] = 0, 0
        pace = self._pace(start, end)
        for worker in self.workers:
            worker.start, worker.end, worker.ode_values[:] = start, end, ode_values
            worker.time_resolution, worker.first_step, worker.most_growth = pace
        others = [self._pool.submit(self._advance, w.address) for w in self.workers[1:]]
        self._advance(self.workers[0].address)
        for other in others:
            other.result()

    def observe(self, values: dict[str, float]) -> None:
        """Have the observer compute every integral, given t and the ODE variables."""
        for name, value in values.items():
            self.observer.values[self._program.slots[name]] = value
        self._integrate(self.observer.address)

    def time_reached(self) -> float:
        """Roughly how far the current call of `advance` has come."""
        w = self.workers[0]
        within = min(max(w.time, w.start), w.end) - w.start
        return (
            w.start + (min(w.group, self._groups - 1) * (w.end - w.start) + within) / self._groups
        )

    def interrupt(self) -> None:
        self._stop[0] = 1

    def dismiss(self) -> None:
        self._pool.shutdown()

    def _pace(self, start: float, end: float) -> tuple[float, float, float]:
        """The longest step, the first, and the most that a step may grow over the last.

        A function of t is known only where it is sampled. Steps that start short and grow slowly
        meet each pulse of a forcing before they are long enough to jump one. Later output times
        play no part, so that a run can be extended without changing.
        """
        span = max(end - self._program.problem.times[0], end - start) * OUT_OF_STEP
        if end > start and self._program.uses_time:
            longest = min(span / LOOKS_AT_TIME, (end - start) * OUT_OF_STEP / 2)
            return longest, span / LOOKS_AT_TIME**2, 1.5
        return span / LOOKS_AT_TIME if end > start and self._options.until else np.inf, np.inf, 5.0

    def _patience(self) -> int:
        """About half a second's worth of steps, and the same on every rank."""
        cells = self._layout.slab_cells
        if self._program.is_coupled:
            cells *= self._layout.all_slabs // self._layout.ranks.size
        is_slow = self._program.uses_python or self._scheme.reconstruct is None
        return max(int(5e7 / (cells + 300) / (50 if is_slow else 1)), 256)

    def _hire(self, home: np.ndarray) -> list[Worker]:
        threads, cells = self._options.threads, self._group_cells
        if threads is None:
            is_alone = self._program.uses_python or self._layout.ranks.size > 1
            cores = 1 if is_alone else _cores()
            alone = min(self._groups // GROUPS_ALONE, self._layout.cells // CELLS_ALONE)
            threads = min(cores, max(alone, cells // CELLS_IN_TEAM, 1))
        if self._groups >= GROUPS_ALONE * threads:
            sizes = [1] * threads
        else:
            sizes = [min(threads, _blocks(cells))]
        workers = []
        for size in sizes:
            live = self._program.live_integrals
            team = self._team(size, cells, live, self._program.is_coupled)
            copies = ("next", "spare", "kept")[: self._scheme.copies]
            shared = {name: aligned(cells) for name in copies}
            shared["cache"] = np.empty(self._geometry.cache_size)
            shared["window_fields"] = np.empty((len(self._layout.windows), cells))
            workers += [self._stepper(team, member, home, shared) for member in range(size)]
        return workers

    def _team(self, size: int, cells: int, integrals: list[Term], spans_ranks: bool) -> Team:
        totals = np.zeros(INTEGRALS + 2 * len(integrals))
        team = Team(
            size=size,
            arrivals=np.zeros(8, np.int64),  # a cache line each
            releases=np.zeros(8, np.int64),
            block_tallies=np.zeros((_blocks(cells), totals.size)),
            totals=totals,
            pause=_address(PAUSE),
        )
        ranks = self._layout.ranks
        if spans_ranks and ranks.size > 1:
            self._callbacks.append(ROUTINE(lambda worker: ranks.combine(totals, MAXIMA)))
            team.exchange = _address(self._callbacks[-1])
        return team

    def _worker(self, team: Team, integrals: list[Term]) -> Worker:
        line, lower, upper, flux, mean_flux = _rows(5)
        return Worker(
            **self._common,
            **{name: _rows(count) for name, count in BUFFER_ROWS.items()},
            team=team,
            integrals=integrals,
            values=self._program.initial_values(),
            fault_values=self._program.initial_values(),
            magnitudes=np.zeros(len(integrals)),
            end_values=np.zeros(3),
            window_rows=_rows(len(self._layout.windows) + 1).reshape(-1),
            line=line,
            lower=lower,
            upper=upper,
            flux=flux,
            mean_flux=mean_flux,
            across=_rows(ACROSS_ROWS),
        )

    def _stepper(self, team: Team, member: int, home: np.ndarray, shared: dict[str, Any]) -> Worker:
        program, layout = self._program, self._layout
        w = self._worker(team, program.live_integrals)
        scalars = LEDGER_SIZE + len(program.odes)
        is_remap = self._scheme.reconstruct is None
        line_rows = LINE_ROWS if is_remap else len(layout.windows[:1])
        w.fill(
            **shared,
            member=member,
            home=home,
            ledgers=self.ledgers,
            next_group=self._next_group,
            group_slabs=layout.slabs // self._groups,
            patience=self._patience(),
            is_coupled=program.is_coupled,
            final=program.problem.times[-1],
            max_step=self._options.max_step or np.inf,
            ode_values=np.zeros(len(program.odes)),
            scalars=np.zeros((4, scalars)),
            slopes=np.zeros(scalars),
            nodes=np.zeros((len(program.live_integrals) + 2 * len(program.odes), len(NODES))),
            tracer=_rows(TRACER_LEVELS * TRACER_ROWS if is_remap else 0),
            whole_line=np.empty((line_rows, max(layout.shape[1:]) + 2)),
        )
        return w


def _rows(count: int) -> np.ndarray:
    rows = aligned(count * BUFFER).reshape(count, BUFFER)
    rows[:] = 0  # stale denormals or NaNs in unused lanes would be slow
    return rows


def aligned(size: int) -> np.ndarray:
    """Room for numbers that starts on a cache line, so that no vector straddles two."""
    memory = np.empty(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size]


def _blocks(cells: int) -> int:
    return min(max(cells // BLOCK_CELLS, 1), MOST_BLOCKS)


def _address(callback: Any) -> int:
    return ctypes.cast(callback, ctypes.c_void_p).value or 0


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
