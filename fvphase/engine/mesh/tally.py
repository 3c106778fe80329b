"""The sums and maxima that a pass over the grid accumulates.

Each pass starts with a cleared tally, and ends with the result of all threads and ranks in it.
"""

import numpy as np

from fvphase.engine.native.structs import Floats, Struct


class Ledger(Struct):
    """One density's gains and losses: per unit time in a tally, and over a step in a vector."""

    entered: float
    left: float
    produced: float
    # The rest are for warnings and for the error estimate.
    lost: float  # the part of `left` that went by an end that the model does not state
    piled_up: float  # what the flow has carried against an Inflow that lets nothing out
    mean_flux: float  # of |flux|. Its error shows a velocity that the steps do not resolve.
    count_below: float  # the part of `left` that is fragments too small for the grid
    mass_below: float  # of those fragments
    mass_above: float  # of the pairs that merged beyond the grid


class DensitySums(Struct):
    """Integrals over the grid, for one density."""

    count: float  # ∫ u
    norm: float  # ∫ |u|
    earlier_norm: float  # ∫ |u| of the state that u is compared with
    change: float  # ∫ |u − that state|
    error: float  # ∫ |the estimated error of the step|
    negative_part: float  # ∫ max(−u, 0)
    shortfall: float  # the count that blocks lack, whose negative part outweighs the rest


class DensityMaxima(Struct):
    """Maxima over the grid, for one density. A flag is above 0 if it holds anywhere."""

    highest: float  # u
    deepest: float  # −u
    largest_count: float  # |u| times the cell's volume
    wave_speed: float  # of its hyperbolic system
    growth_rate: float  # at which its sources multiply a cell
    has_inflection: float  # a jump in u spans an inflection of the flux
    has_finite_time_sink: float  # a sink can empty a cell in a finite time
    loses_when_empty: float  # du/dt is negative where u is 0
    # For a part of a one-stage step.
    ends_negative: float
    may_be_negative: float  # it was negative before, or it is a signed quantity such as a momentum
    needs_stages: float  # a term has found the result unphysical


class GroupSums(Struct):
    """Sums over all the densities."""

    inner_product: float
    differences: float  # ∫ |a high difference of u|
    inactive_cells: float


class GroupMaxima(Struct):
    """Maxima over all the densities."""

    linear_iterations: float  # that a block needed
    growth_rate: float  # of a cell that has a positive ∂source/∂u, and does grow
    amplification_rate: float  # a bound on the rate at which a disturbance can grow


class Tally(Struct):
    """All of its parts lie in `numbers`, so that threads and ranks can combine them at once."""

    numbers: Floats  # the worst fault, then the other maxima, and then the sums
    maxima_count: int
    rates: Floats  # by function: the largest fraction of a cell's count that it takes per unit time
    maxima: list[DensityMaxima]
    group_maxima: GroupMaxima
    sums: list[DensitySums]
    group_sums: GroupSums
    ledgers: list[Ledger]
    entries: Floats  # the same memory as the ledgers, as plain numbers
    integrals: Floats
    magnitudes: Floats  # the integrals of their integrands' absolute values


def new_tally(functions: int, densities: int, integrals: int) -> Tally:
    maxima_sizes = [1, functions, densities * DensityMaxima.size, GroupMaxima.size]
    sum_sizes = [densities * DensitySums.size, GroupSums.size, densities * Ledger.size]
    sizes = [*maxima_sizes, *sum_sizes, integrals, integrals]
    numbers = np.zeros(sum(sizes))
    parts = []
    start = 0
    for size in sizes:
        parts.append(numbers[start : start + size])
        start += size
    _, rates, maxima, group_maxima, sums, group_sums, entries, values, magnitudes = parts
    return Tally(
        numbers=numbers,
        maxima_count=sum(maxima_sizes),
        rates=rates,
        maxima=[DensityMaxima(row) for row in maxima.reshape(densities, -1)],
        group_maxima=GroupMaxima(group_maxima),
        sums=[DensitySums(row) for row in sums.reshape(densities, -1)],
        group_sums=GroupSums(group_sums),
        ledgers=[Ledger(row) for row in entries.reshape(densities, -1)],
        entries=entries,
        integrals=values,
        magnitudes=magnitudes,
    )
