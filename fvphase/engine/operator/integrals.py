"""Integrals over the whole grid."""

import math
from collections.abc import Callable

from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, Walk, begin, first_cell, integral
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import OK, Scope
from fvphase.engine.native.intrinsics import call, is_set
from fvphase.engine.native.structs import Buffer, Floats, Ints, Out, Struct
from fvphase.engine.operator.terms import CompiledTerm, Stage


class Integrals(Struct):
    """An integrand may take earlier integrals, so they are summed level by level."""

    walk: Walk
    rules: list[Quadrature]
    levels: Ints  # of each: one more than that of any integral that it takes
    passes: int  # the number of levels
    counted_densities: int  # the counts of so many densities are tallied too
    # The integrands take only axes, parameters and the cell's own densities. So a stepper can sum
    # them on each tile that it has just written.
    can_sum_ahead: int
    magnitudes: Floats  # the integrals of the integrands' absolute values
    integrate: Callable[[Floats], None]
    fill_fields: Callable[[Floats, int], None]  # the windows that a level is the first to take
    averages: Buffer


class FieldsByLevel(Struct):
    """The fields that the integrals take. Each is filled before the first level that needs it."""

    terms: list[CompiledTerm]
    levels: Ints
    walk: Walk
    stage: Stage


@Routine
def fill_level(fields: Out[FieldsByLevel], u: Floats, level: int) -> None:
    fields.stage.state = u
    for k in range(len(fields.terms)):
        if fields.levels[k] == level:
            call(fields.terms[k].prepare, fields.walk, fields.stage)


@Routine
def integrate(integrals: Out[Integrals], u: Floats) -> None:
    """Put the integrals of these densities into the scope."""
    walk = integrals.walk
    for level in range(integrals.passes):
        if is_set(integrals.fill_fields):
            call(integrals.fill_fields, u, level)
        begin(walk, walk.mesh.last)
        while call(walk.next_tile):
            for density in range(integrals.counted_densities):
                count, norm = integral(walk.tile, u[first_cell(walk.tile, density) :])
                walk.tally.sums[density].count += count
                walk.tally.sums[density].norm += norm
            _sum_tile(integrals, walk.tile, u, level, walk.scope, walk.tally)
        _take_sums(integrals, walk.tally, level, walk.scope)


@kernel
def sum_ahead(
    integrals: Out[Integrals], tile: Tile, u: Floats, scope: Out[Scope], tally: Out[Tally]
) -> None:
    """Sum a tile that has just been written, while it is in the cache.

    The stage may yet prove unstable. So a failure is no fault, and only spoils the first sum.
    """
    if integrals.can_sum_ahead and scope.fault == OK:
        _sum_tile(integrals, tile, u, 0, scope, tally)
        if scope.fault != OK:
            tally.integrals[0] = math.nan
            scope.fault = OK


@kernel
def take_sums_ahead(integrals: Out[Integrals], tally: Tally, scope: Out[Scope]) -> bool:
    """Put what `sum_ahead` has found into the scope. Returns whether there was anything."""
    if not integrals.can_sum_ahead or math.isnan(tally.integrals[0]):
        return False
    _take_sums(integrals, tally, 0, scope)
    return True


@kernel
def _sum_tile(
    integrals: Out[Integrals],
    tile: Tile,
    u: Floats,
    level: int,
    scope: Out[Scope],
    tally: Out[Tally],
) -> None:
    for k in range(len(integrals.rules)):
        if integrals.levels[k] == level:
            call(integrals.rules[k].average, tile, u, scope, integrals.averages)
            total, magnitude = integral(tile, integrals.averages)
            tally.integrals[k] += total
            tally.magnitudes[k] += magnitude


@kernel
def _take_sums(integrals: Out[Integrals], tally: Tally, level: int, scope: Out[Scope]) -> None:
    for k in range(len(integrals.rules)):
        if integrals.levels[k] == level:
            scope.values[integrals.rules[k].function.result_slot] = tally.integrals[k]
            integrals.magnitudes[k] = tally.magnitudes[k]
