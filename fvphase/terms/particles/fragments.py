"""Which cells the fragments of each parent fall in.

Each routine adds to `born`: by cell, and then the count and the mass of those below the axis.
"""

from typing import Any

import numpy as np

from fvphase.engine.native.arrays import fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import INVALID_VALUE, OK, Function, Scope, note_fault
from fvphase.engine.native.intrinsics import larger, smaller
from fvphase.engine.native.structs import Floats, Ints, Out, Struct
from fvphase.planning.builder import Builder
from fvphase.terms.particles.lines import evaluate_rates, other_slot
from fvphase.terms.particles.sizes import Sizes
from fvphase.terms.particles.tables import Tables, claim_table, forget, new_tables

# Lobatto's rule, which is checked against Simpson's. Its ends lie just inside, where f is defined.
PLACES = (1 + np.array([-1 + 1e-9, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1 - 1e-9])) / 2
LOBATTO, SIMPSON = np.array([9, 49, 64, 49, 9]) / 180, np.array([1, 0, 4, 0, 1]) / 6
TOLERANCE = 1e-7  # of Simpson's rule, in fragments
WIDEST, NARROWEST = 1 / 16, 1e-60  # pieces, as shares of the parent
MISMATCH = 1e-3  # of the mass that breaks
COUNT_BELOW, MASS_BELOW, MASS, FIRST_CELL = range(4)  # in a parent's row


class Shares(Struct):
    """Fixed shares, or with none two fragments that are uniform in mass."""

    cells: Ints
    masses: Floats  # of the parents
    bounds: Floats  # the masses at the edges
    shares: Floats
    targets: Ints  # by parent and share


class FragmentDensity(Struct):
    function: Function
    other_slot: int
    tables: Tables
    parents: Floats
    masses: Floats
    edges: Floats
    power: float
    starts: Ints  # of the parents' rows
    x: Floats
    values: Floats


def scatter_by_shares(
    shares: np.ndarray, sizes: Sizes, parents: np.ndarray, cells: np.ndarray
) -> Any:
    masses, bounds = sizes.mass(parents), sizes.mass(sizes.edges)
    targets = np.searchsorted(bounds, np.outer(masses, shares).ravel()) - 1
    record = Shares(cells=cells, masses=masses, bounds=bounds, shares=shares, targets=targets)
    return scatter_shares.on(record)


def scatter_by_density(
    builder: Builder, stated: Any, name: str, sizes: Sizes, parents: np.ndarray, cells: np.ndarray
) -> Any:
    function, starts = (
        builder.function(stated, name),
        np.append(0, (FIRST_CELL + cells + 1).cumsum()),
    )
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
    return scatter_density.on(record)


@Routine
def scatter_shares(fixed: Shares, events: Floats, born: Out[Floats], scope: Scope) -> None:
    n, bounds, count = len(born) - 2, fixed.bounds, len(fixed.shares)
    if count:
        for p in range(len(events)):
            for k in range(count):
                target = fixed.targets[p * count + k]
                born[n if target < 0 else target] += events[p]
                if target < 0:
                    born[n + 1] += events[p] * fixed.masses[p] * fixed.shares[k]
        return
    p, per_mass = len(events) - 1, 0.0  # from the parents above the current cell
    for i in range(n - 1, -1, -1):
        born[i] = per_mass * (bounds[i + 1] - bounds[i])
        while p >= 0 and fixed.cells[p] == i:
            born[i] += 2 * events[p] * (1 - bounds[i] / fixed.masses[p])
            per_mass, p = per_mass + 2 * events[p] / fixed.masses[p], p - 1
    born[n], born[n + 1] = per_mass * bounds[0], per_mass * bounds[0] ** 2 / 2


@Routine
def scatter_density(
    density: Out[FragmentDensity], events: Floats, born: Out[Floats], scope: Out[Scope]
) -> None:
    table, is_stale = claim_table(density.tables, scope)
    n, worst = len(born) - 2, 0
    broken = mismatch = largest = 0.0
    for p in range(len(events)):
        row = table[density.starts[p] : density.starts[p + 1]]
        if is_stale:
            row[MASS] = -1.0
        if events[p] == 0:  # the function need not make sense for parents that never break
            continue
        if row[MASS] < 0:
            _fill_row(density, row, p, scope)
        if scope.fault:
            forget(density.tables)
            return
        numbers, mass = row[FIRST_CELL:], events[p] * density.masses[p]
        for i in range(len(numbers)):
            born[i] += events[p] * numbers[i]
        born[n] += events[p] * row[COUNT_BELOW]
        born[n + 1] += mass * row[MASS_BELOW]
        error = mass * abs(row[MASS] - 1)
        broken, mismatch = broken + mass, mismatch + error
        if error > largest:
            largest, worst = error, p
    if mismatch > MISMATCH * broken:
        parent = scope.values[density.other_slot] = density.parents[worst]
        share = table[density.starts[worst] + MASS]  # it is reported in the place of u
        note_fault(density.function, scope, INVALID_VALUE, parent, share, density.x)


@kernel
def _fill_row(density: Out[FragmentDensity], row: Out[Floats], p: int, scope: Out[Scope]) -> None:
    """Its masses are shares of the parent's."""
    parent = scope.values[density.other_slot] = density.parents[p]
    fill(row, 0.0, len(row))
    for i in range(-1, len(row) - FIRST_CELL):
        lower, upper = density.edges[i] if i >= 0 else 0.0, smaller(density.edges[i + 1], parent)
        count, mass = _integrate(density, lower, upper, parent, scope)
        row[FIRST_CELL + i if i >= 0 else COUNT_BELOW] = count
        row[MASS] += mass
        if i < 0:
            row[MASS_BELOW] = mass


@kernel
def _integrate(
    density: Out[FragmentDensity], lower: float, upper: float, parent: float, scope: Out[Scope]
) -> tuple[float, float]:
    """The count and the mass. Pieces are halved at jumps, peaks and singular ends."""
    x, values, width = density.x, density.values, WIDEST * parent
    count = mass = 0.0
    while lower < upper and scope.fault == OK:
        width = smaller(smaller(width, upper - lower), WIDEST * parent)
        for k in range(len(PLACES)):
            x[k] = smaller(lower + PLACES[k] * width, parent * (1 - 4e-16))
        evaluate_rates(density.function, scope, len(PLACES), values, x, x, x)
        mean = doubt = 0.0
        for k in range(len(PLACES)):
            mean += LOBATTO[k] * values[k]
            doubt += (LOBATTO[k] - SIMPSON[k]) * values[k]
        if abs(doubt) * width <= TOLERANCE:
            count += mean * width
            for k in range(len(PLACES)):
                share = x[k] / parent if density.power == 1 else (x[k] / parent) ** density.power
                mass += LOBATTO[k] * values[k] * width * share
        elif width > larger(1e-15 * lower, NARROWEST * parent):
            width /= 2
            continue
        lower, width = lower + width, 2 * width
    return count, mass
