"""What a pass over the grid finds."""

from itertools import pairwise

import numpy as np

from fvphase.engine.native.structs import Floats, Struct

VERY_LOW = -1e300  # where a maximum starts


class Ledger(Struct):
    """One density's gains and losses: per unit time in a tally, and over the step in a state."""

    entered: float
    left: float
    produced: float
    lost: float  # the part of `left` that went by an end that the model does not state
    held: float  # what the flow has carried against an Inflow that lets nothing out
    motion: float  # the mean |flux|; its error shows a velocity that the steps do not resolve
    dust: float  # the part of `left` that is fragments too small for the grid
    mass_below: float  # of those fragments
    mass_above: float  # of the pairs that merged beyond the grid


class Sums(Struct):
    """Integrals over the grid of one density."""

    count: float
    norm: float
    error: float


class Peaks(Struct):
    """Maxima over the grid, for one density."""

    height: float  # of u
    depth: float  # of −u
    new_depth: float  # of −u after a part of a one-stage step
    old_depth: float  # and before it
    empties: float  # 1 if a sink can empty a cell in a finite time
    seeding: float  # the rate at which a cell multiplies
    inflection: float  # 1 if a jump spans an inflection of the flux
    speed: float  # of the fastest wave of its system


class Tally(Struct):
    """All of its parts lie in `numbers`, so that threads and ranks can combine them at once."""

    numbers: Floats  # the first is the worst fault
    maxima: int
    rates: Floats  # by function: the most, per unit time, of a cell's count that it takes
    peaks: list[Peaks]
    sums: list[Sums]
    ledgers: list[Ledger]
    entries: Floats  # the ledgers, as plain numbers
    integrals: Floats
    magnitudes: Floats  # the integrals of their integrands' absolute values


def new_tally(functions: int, densities: int, integrals: int) -> Tally:
    sizes = [kind.size * densities for kind in (Peaks, Sums, Ledger)]
    starts = [1]
    for size in (functions, *sizes, integrals, integrals):
        starts.append(starts[-1] + size)
    numbers = np.zeros(starts[-1])
    rates, peaks, sums, entries, values, magnitudes = (
        numbers[start:stop] for start, stop in pairwise(starts)
    )
    return Tally(
        numbers=numbers,
        maxima=starts[2],
        rates=rates,
        peaks=[Peaks(row) for row in peaks.reshape(densities, -1)],
        sums=[Sums(row) for row in sums.reshape(densities, -1)],
        ledgers=[Ledger(row) for row in entries.reshape(densities, -1)],
        entries=entries,
        integrals=values,
        magnitudes=magnitudes,
    )
