"""The cells that the fragments of each parent fall in.

A *parent* is one quadrature point of `breakage.py`. Each routine takes the parents' `events` per
unit time, and adds to `born` the fragments in each cell. The two entries after the last cell take
the count and the mass of the fragments below the axis.
"""

from typing import Any

import numpy as np

from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import INVALID_VALUE, OK, Function, Scope, note_fault
from fvphase.engine.native.intrinsics import FEW_ROUND_OFFS, larger, smaller
from fvphase.engine.native.structs import Floats, Ints, Out, Struct
from fvphase.planning.builder import Builder
from fvphase.terms.particles.births_and_deaths import evaluate_rates, other_slot
from fvphase.terms.particles.sizes import Sizes
from fvphase.terms.particles.tables import FunctionTables, claim_table, clear_tables, new_tables

# The five-point Gauss–Lobatto rule, whose error is estimated by Simpson's on three of its points.
# Its ends lie just inside a piece, since the density of fragments may be infinite at 0 or x_.
PLACES = (1 + np.array([-1 + 1e-9, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1 - 1e-9])) / 2
LOBATTO, SIMPSON = np.array([9, 49, 64, 49, 9]) / 180, np.array([1, 0, 4, 0, 1]) / 6
TOLERANCE = 1e-7  # the error allowed to Simpson's rule on one piece, in fragments for each event
# The widths of pieces, as shares of the parent's size. The widest bounds the peak that five points
# can miss, and the narrowest ends the halving towards a singularity at 0.
WIDEST = 1 / 16
NARROWEST = 1e-60
JUST_BELOW_ONE = 1 - 4e-16  # keeps a fragment smaller than its parent, whatever the rounding
MISMATCH = 1e-3  # the fragments' mass may differ from the parents' by this share, or it is an error
COUNT_BELOW, MASS_BELOW, MASS, FIRST_CELL = range(4)  # in a parent's row


class FragmentShares(Struct):
    """Fragments with fixed shares of the mass. With no shares: two, split uniformly at random."""

    cells: Ints  # of the parents
    masses: Floats
    bounds: Floats  # the masses at the edges
    shares: Floats
    targets: Ints  # by parent and share, the fragment's cell, or −1 below the axis


class FragmentDensity(Struct):
    """Fragments whose number per unit size is a user's function of x and the parent's size x_."""

    function: Function
    other_slot: int
    tables: FunctionTables
    parents: Floats
    masses: Floats
    edges: Floats
    power: float
    starts: Ints  # of the parents' rows
    x: Floats
    values: Floats


def fragments_by_shares(
    shares: np.ndarray, sizes: Sizes, parents: np.ndarray, cells: np.ndarray
) -> Any:
    masses = sizes.mass(parents)
    bounds = sizes.mass(sizes.edges)
    targets = np.searchsorted(bounds, np.outer(masses, shares).ravel()) - 1
    record = FragmentShares(
        cells=cells, masses=masses, bounds=bounds, shares=shares, targets=targets
    )
    return add_by_shares.on(record)


def fragments_by_density(
    builder: Builder, stated: Any, name: str, sizes: Sizes, parents: np.ndarray, cells: np.ndarray
) -> Any:
    function = builder.function(stated, name)
    starts = np.append(0, (FIRST_CELL + cells + 1).cumsum())
    record = FragmentDensity(
        function=function,
        other_slot=other_slot(builder, stated, name),
        tables=new_tables(builder, stated, function, (name, f"{name}_"), int(starts[-1])),
        parents=parents,
        masses=sizes.mass(parents),
        edges=sizes.edges,
        power=sizes.power,
        starts=starts,
        x=np.zeros(PLACES.size),
        values=np.zeros(PLACES.size),
    )
    return add_by_density.on(record)


@Routine
def add_by_shares(fixed: FragmentShares, events: Floats, born: Out[Floats], scope: Scope) -> None:
    n = len(born) - 2
    bounds = fixed.bounds
    count = len(fixed.shares)
    if count:
        for p in range(len(events)):
            for k in range(count):
                target = fixed.targets[p * count + k]
                born[n if target < 0 else target] += events[p]
                if target < 0:
                    born[n + 1] += events[p] * fixed.masses[p] * fixed.shares[k]
        return
    # A parent of mass m gives 2/m fragments per unit mass below m, so one sweep downward sums all.
    p = len(events) - 1
    per_mass = 0.0  # from the parents above the current cell
    for i in range(n - 1, -1, -1):
        born[i] = per_mass * (bounds[i + 1] - bounds[i])
        while p >= 0 and fixed.cells[p] == i:
            born[i] += 2 * events[p] * (1 - bounds[i] / fixed.masses[p])
            per_mass = per_mass + 2 * events[p] / fixed.masses[p]
            p = p - 1
    born[n] = per_mass * bounds[0]
    born[n + 1] = per_mass * bounds[0] ** 2 / 2


@Routine
def add_by_density(
    density: Out[FragmentDensity], events: Floats, born: Out[Floats], scope: Out[Scope]
) -> None:
    table, is_stale = claim_table(density.tables, scope)
    n = len(born) - 2
    worst = 0
    broken = mismatch = largest = 0.0
    for p in range(len(events)):
        row = table[density.starts[p] : density.starts[p + 1]]
        if is_stale:
            row[MASS] = -1.0  # marks the row as unfilled
        if events[p] == 0:  # the function need not make sense for parents that never break
            continue
        if row[MASS] < 0:
            _fill_row(density, row, p, scope)
        if scope.fault:
            clear_tables(density.tables)
            return
        numbers = row[FIRST_CELL:]
        mass = events[p] * density.masses[p]
        for i in range(len(numbers)):
            born[i] += events[p] * numbers[i]
        born[n] += events[p] * row[COUNT_BELOW]
        born[n + 1] += mass * row[MASS_BELOW]
        error = mass * abs(row[MASS] - 1)
        broken = broken + mass
        mismatch = mismatch + error
        if error > largest:
            largest = error
            worst = p
    if mismatch > MISMATCH * broken:
        parent = scope.values[density.other_slot] = density.parents[worst]
        share = table[density.starts[worst] + MASS]  # it is reported in the place of u
        note_fault(density.function, scope, INVALID_VALUE, parent, share, density.x)


@kernel
def _fill_row(density: Out[FragmentDensity], row: Out[Floats], p: int, scope: Out[Scope]) -> None:
    """The fragments of one event of parent p. The row's masses are shares of the parent's."""
    parent = scope.values[density.other_slot] = density.parents[p]
    fill(row, 0.0, len(row))
    for i in range(-1, len(row) - FIRST_CELL):  # −1 stands for the sizes below the axis
        lower = density.edges[i] if i >= 0 else 0.0
        upper = smaller(density.edges[i + 1], parent)
        count, mass = _integrate(density, lower, upper, parent, scope)
        row[FIRST_CELL + i if i >= 0 else COUNT_BELOW] = count
        row[MASS] += mass
        if i < 0:
            row[MASS_BELOW] = mass


@kernel
def _integrate(
    density: Out[FragmentDensity], lower: float, upper: float, parent: float, scope: Out[Scope]
) -> tuple[float, float]:
    """The fragments between two sizes: their count, and their share of the parent's mass.

    Pieces are halved until they meet the tolerance. One that is too narrow to halve is left out.
    """
    x = density.x
    values = density.values
    width = WIDEST * parent
    count = mass = 0.0
    while lower < upper and scope.fault == OK:
        width = smaller(smaller(width, upper - lower), WIDEST * parent)
        for k in range(len(PLACES)):
            x[k] = smaller(lower + PLACES[k] * width, parent * JUST_BELOW_ONE)
        evaluate_rates(density.function, scope, len(PLACES), values, x, x, x)
        mean = error_estimate = 0.0
        for k in range(len(PLACES)):
            mean += LOBATTO[k] * values[k]
            error_estimate += (LOBATTO[k] - SIMPSON[k]) * values[k]
        if abs(error_estimate) * width <= TOLERANCE:
            count += mean * width
            for k in range(len(PLACES)):
                share = x[k] / parent if density.power == 1 else (x[k] / parent) ** density.power
                mass += LOBATTO[k] * values[k] * width * share
        elif width > larger(FEW_ROUND_OFFS * lower, NARROWEST * parent):
            width /= 2
            continue
        lower = lower + width
        width = 2 * width
    return count, mass
