"""Keeps the last two averages of a function of t and the axes, since stages share their times."""

from fvphase.engine.mesh.cache import TileCache, claim, entry_of, release
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.functions import TIME_SLOT, Scope
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Floats, Out, Struct

CACHED_TIMES = 2


class TimeCache(Struct):
    rule: Quadrature
    cache: TileCache  # each entry ends with its time


@Routine
def cached_average(
    own: Out[TimeCache], tile: Tile, state: Floats, scope: Out[Scope], out: Out[Floats]
) -> None:
    cache, t, first = own.cache, scope.values[TIME_SLOT], entry_of(own.cache, tile, 0, CACHED_TIMES)
    for entry in range(first, first + CACHED_TIMES):
        if claim(cache, tile, entry):
            cache.entries[entry, -1] = -1e308
        elif abs(cache.entries[entry, -1] - t) <= 5e-16 * abs(t):  # the same but for round-off
            copy(out, cache.entries[entry], tile.count)
            return
    call(own.rule.average, tile, state, scope, out)
    # The earlier goes, unless both are from a longer try that was rejected.
    a, b = cache.entries[first, -1], cache.entries[first + 1, -1]
    entry = first + int((b < a) != (min(a, b) > t))
    copy(cache.entries[entry], out, tile.count)
    cache.entries[entry, -1] = t
    if scope.fault:
        release(cache, entry)
