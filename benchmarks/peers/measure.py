"""Time to an accuracy: climb a ladder of resolutions, and interpolate at the target."""

import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .cases import CASES

# Multiples of 4 all, so that Burgers' shock ends on a face of every grid.
CELLS = [factor * 2**power for power in range(3, 14) for factor in (2, 3)]
LONGEST_RUN = 2.5  # CPU seconds a thread; no finer run follows one that took longer
# A run is repeated for about this many seconds, and the fastest counts.
REPEAT_FOR, REPEAT_NEAR_TARGET_FOR = 0.1, 1.0


@dataclass
class Entry:
    """One solver on one case. `function(resolution, **options)` returns the final state."""

    case: str
    solver: str
    method: str
    function: Callable
    options: dict = field(default_factory=dict)
    pointwise: bool = False  # whether the state is values at centres, not cell averages
    threads: Sequence[int] = (1,)  # unless it is just one, `function` takes `threads`
    ladder: Sequence[int] = tuple(CELLS)

    @property
    def label(self):
        return f"{self.solver} {self.method}"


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
    def to_target(self):
        return estimate(self.rungs, CASES[self.entry.case][1])


def measure(entry, threads):
    exact, target = CASES[entry.case]
    options = entry.options | ({"threads": threads} if max(entry.threads) > 1 else {})

    def run(resolution):
        wall, cpu = time.perf_counter(), time.process_time()
        state = entry.function(resolution, **options)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        expected = exact(resolution, entry.pointwise)
        error = np.abs(state - expected).sum() / np.abs(expected).sum()
        return Rung(resolution, error, wall, cpu)

    def fastest(rung, seconds):
        stop = time.perf_counter() + seconds
        while time.perf_counter() + rung.seconds / 2 < stop:
            rung = min(rung, run(rung.resolution), key=lambda each: each.seconds)
        return rung

    first = run(entry.ladder[0])
    rungs = []
    for resolution in entry.ladder:
        rung = run(resolution)
        if rungs and not np.isfinite(rung.error):
            print(f"{entry.case}, {entry.label}: blew up at {resolution}", file=sys.stderr)
            break
        rungs.append(fastest(rung, REPEAT_FOR))
        if rung.error <= target or rung.cpu_seconds / threads > LONGEST_RUN:
            break
    rungs[-2:] = [fastest(rung, REPEAT_NEAR_TARGET_FOR) for rung in rungs[-2:]]
    trail = ", ".join(f"{r.resolution}: {r.error:.1e} in {r.seconds:.3g} s" for r in rungs[-3:])
    print(f"{entry.case}, {entry.label}, threads={threads}: {trail}", file=sys.stderr, flush=True)
    return Measurement(entry, threads, max(first.seconds - rungs[0].seconds, 0), rungs)


def estimate(rungs, target):
    """A straight line in log–log through the two rungs around the target, or the last three."""
    reached = rungs[-1].error <= target
    if len(rungs) == 1:
        resolution, _, seconds, cpu_seconds = rungs[0]
        if reached:
            return Estimate(seconds, cpu_seconds, resolution, "≤")
        return Estimate(np.inf, np.inf, np.inf, "~")
    resolution, error, seconds, cpu_seconds = np.log(rungs[-2:] if reached else rungs[-3:]).T
    slope, offset = np.polyfit(error, np.transpose([seconds, cpu_seconds, resolution]), 1)
    return Estimate(*np.exp(slope * np.log(target) + offset), "" if reached else "~")
