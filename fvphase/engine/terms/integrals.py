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


class Integrals(Struct):
    walk: Walk
    rules: list[Quadrature]
    levels: Ints  # of each: one more than that of any integral that it uses
    passes: int
    counts: int  # so many densities' counts are tallied too
    magnitudes: Floats  # the integrals of the integrands' absolute values
    integrate: Callable[[Floats], None]
    fill_windows: Callable[[Floats, int], None]  # those that a level is the first to have
    averages: Buffer


@Routine
def integrate(integrals: Out[Integrals], state: Floats) -> None:
    """Put the integrals of the state into the scope."""
    walk = integrals.walk
    for level in range(integrals.passes):
        if is_set(integrals.fill_windows):
            call(integrals.fill_windows, state, level)
        begin(walk, walk.mesh.last)
        while call(walk.next_tile):
            for density in range(integrals.counts):
                count, norm = integral(walk.tile, state[first_cell(walk.tile, density) :])
                walk.tally.sums[density].count += count
                walk.tally.sums[density].norm += norm
            _sum_tile(integrals, walk.tile, state, level, walk.scope, walk.tally)
        take_integrals(integrals, walk.tally, level, walk.scope)


@kernel
def _sum_tile(
    integrals: Out[Integrals],
    tile: Tile,
    state: Floats,
    level: int,
    scope: Out[Scope],
    tally: Out[Tally],
) -> None:
    for k in range(len(integrals.rules)):
        if integrals.levels[k] == level:
            call(integrals.rules[k].average, tile, state, scope, integrals.averages)
            total, magnitude = integral(tile, integrals.averages)
            tally.integrals[k] += total
            tally.magnitudes[k] += magnitude


@kernel
def take_integrals(integrals: Out[Integrals], tally: Tally, level: int, scope: Out[Scope]) -> None:
    for k in range(len(integrals.rules)):
        if integrals.levels[k] == level:
            scope.values[integrals.rules[k].function.result_slot] = tally.integrals[k]
            integrals.magnitudes[k] = tally.magnitudes[k]


@kernel
def sum_ahead(
    integrals: Out[Integrals], tile: Tile, state: Floats, scope: Out[Scope], tally: Out[Tally]
) -> None:
    """Sum a tile that has just been updated, while it is in the cache.

    Its stage may yet prove unsafe, so a failure only turns the first integral into NaN.
    """
    if scope.fault == OK:
        _sum_tile(integrals, tile, state, 0, scope, tally)
        if scope.fault != OK:
            tally.integrals[0], scope.fault = math.nan, OK
