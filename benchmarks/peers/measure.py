"""Time to an accuracy: climb a ladder of resolutions, and interpolate at the target."""

import sys
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .case import Entry

LONGEST_RUN = 2.5  # CPU seconds a thread; no finer run follows one that took longer
# A run is repeated for about this many seconds, and the fastest counts.
REPEAT_FOR, REPEAT_NEAR_TARGET_FOR = 0.1, 1.0


class Rung(NamedTuple):
    resolution: int
    error: float
    seconds: float
    cpu_seconds: float


class Estimate(NamedTuple):
    seconds: float
    cpu_seconds: float
    resolution: float
    mark: str  # "" if interpolated, "~" if extrapolated, "≤" if the coarsest run is enough


class Measurement(NamedTuple):
    entry: Entry
    threads: int
    compile_seconds: float
    rungs: list[Rung]

    @property
    def to_target(self) -> Estimate:
        return estimate(self.rungs, self.entry.target, self.entry.span or self.entry.case.span)


def measure(entry: Entry, threads: int) -> Measurement:
    case, span = entry.case, entry.span or entry.case.span
    name = f"{case.name}, {entry.label}, threads={threads}"
    options = dict(entry.options) | ({"threads": threads} if max(entry.threads) > 1 else {})

    def run(resolution: int) -> Rung:
        wall, cpu = time.perf_counter(), time.process_time()
        state = entry.function(resolution, **options)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        return Rung(resolution, entry.error(state, resolution), wall, cpu)

    def fastest(rung: Rung, seconds: float) -> Rung:
        stop = time.perf_counter() + seconds
        while time.perf_counter() + rung.seconds / 2 < stop:
            rung = min(rung, run(rung.resolution), key=lambda each: each.seconds)
        return rung

    first = run(entry.ladder[0])
    rungs: list[Rung] = []
    for resolution in entry.ladder:
        if entry.compile_for:
            entry.compile_for(resolution)
        rung = run(resolution)
        if rungs and rung.seconds > 100 * rungs[-1].seconds:  # this grid had something to compile
            rung = run(resolution)
        if rungs and not np.isfinite(rung.error):
            print(f"{name}: blew up at {resolution}", file=sys.stderr)
            break
        rungs.append(fastest(rung, REPEAT_FOR))
        is_too_slow = len(rungs) > 1 and rung.cpu_seconds / threads > LONGEST_RUN
        if is_too_slow or sum(r.error <= entry.target for r in rungs) == span:
            break
    fitted = slice(-2 * span, None)
    rungs[fitted] = [fastest(rung, REPEAT_NEAR_TARGET_FOR) for rung in rungs[fitted]]
    trail = ", ".join(f"{r.resolution}: {r.error:.1e} in {r.seconds:.3g} s" for r in rungs[-3:])
    print(f"{name}: {trail}", file=sys.stderr, flush=True)
    return Measurement(entry, threads, max(first.seconds - rungs[0].seconds, 0), rungs)


def estimate(rungs: Sequence[Rung], target: float, span: int = 1) -> Estimate:
    """Power laws of the resolution, through the rungs around the target or the last few."""
    reached = any(rung.error <= target for rung in rungs)
    if len(rungs) == 1:
        resolution, _, seconds, cpu_seconds = rungs[0]
        if reached:
            return Estimate(seconds, cpu_seconds, resolution, "≤")
        return Estimate(np.inf, np.inf, np.inf, "~")
    logs = np.log(rungs[-2 * span - (not reached) :])
    slope, offset = np.polyfit(logs[:, 0], logs, 1)
    if slope[1] >= 0:  # the error does not fall
        return Estimate(np.inf, np.inf, np.inf, "~")
    cells, _, wall, cpu = np.exp(offset + slope * (np.log(target) - offset[1]) / slope[1])
    return Estimate(wall, cpu, cells, "" if reached else "~")
