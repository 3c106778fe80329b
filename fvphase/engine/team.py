"""How threads share a pass over the grid, and add up what they find.

Every thread runs the same code. A pass is cut into a fixed number of blocks, each with its own
tally, and the tallies are added in order. So the result does not depend on the number of threads.
"""

from fvphase.engine.compiling import kernel
from fvphase.engine.intrinsics import atomic_add, atomic_read, larger, run
from fvphase.engine.records import FAULT, HIGHEST, INTERRUPTED, MAXIMA, MINUS_LOWEST, Worker
from fvphase.engine.structs import Ints

SPINS = 30_000  # about 10 µs; after that, the thread that is awaited may need this core
VERY_LOW = -1e308


@kernel
def share(total: int, part: int, parts: int) -> range:
    return range(total * part // parts, total * (part + 1) // parts)


@kernel
def my_blocks(w: Worker) -> range:
    return share(len(w.team.block_tallies), w.member, w.team.size)


@kernel
def open_block(w: Worker, block: int, items: int) -> range:
    """Start a block's tally, and give its share of the pass's items."""
    tally = w.team.block_tallies[block]
    for k in range(len(tally)):
        tally[k] = 0.0
    tally[HIGHEST] = tally[MINUS_LOWEST] = VERY_LOW
    w.tally = tally
    return share(items, block, len(w.team.block_tallies))


@kernel
def raise_peak(w: Worker, which: int, value: float) -> None:
    w.tally[which] = larger(w.tally[which], value)


@kernel
def may_go_on(w: Worker) -> bool:
    if atomic_read(w.stop):
        w.fault = INTERRUPTED
    return w.fault == 0


@kernel
def meet(w: Worker) -> None:
    """Wait for the team to finish a pass. All then hold the same `totals` and `fault`."""
    team, tallies, totals = w.team, w.team.block_tallies, w.team.totals
    for block in my_blocks(w):
        tallies[block, FAULT] = w.fault
    meetings = atomic_read(team.releases) + 1
    if w.member == 0:
        _wait(w, team.arrivals, meetings * (team.size - 1))
        for k in range(len(totals)):
            total = tallies[0, k]
            for block in range(1, len(tallies)):
                total = (
                    larger(total, tallies[block, k]) if k < MAXIMA else total + tallies[block, k]
                )
            totals[k] = total
        if team.exchange:
            run(team.exchange, w)
        if team.size > 1:
            atomic_add(team.releases, 1)
    else:
        atomic_add(team.arrivals, 1)
        _wait(w, team.releases, meetings)
    w.totals = totals
    w.fault = int(totals[FAULT])


@kernel
def _wait(w: Worker, counter: Ints, value: int) -> None:
    spins = 0
    while atomic_read(counter) < value:
        spins += 1
        if spins > SPINS:
            run(w.team.pause, w)


@kernel
def agree(w: Worker) -> None:
    """Meet with nothing to tally."""
    for block in my_blocks(w):
        open_block(w, block, 0)
    meet(w)
