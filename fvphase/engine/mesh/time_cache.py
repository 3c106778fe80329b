"""Keeps the last two averages of a function of t and the axes, since stages share their times."""

from fvphase.engine.mesh.cache import TileCache, claim, entry_of, release
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.arrays import copy
from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.functions import TIME_SLOT, Scope
from fvphase.engine.native.intrinsics import HUGE, TIME_ROUND_OFF, call
from fvphase.engine.native.structs import Floats, Out, Struct

CACHED_TIMES = 2
NO_TIME = -HUGE


class TimeCache(Struct):
    rule: Quadrature
    cache: TileCache  # each entry holds a tile's averages, and ends with their time


@Routine
def cached_average(
    own: Out[TimeCache], tile: Tile, state: Floats, scope: Out[Scope], out: Out[Floats]
) -> None:
    cache = own.cache
    t = scope.values[TIME_SLOT]
    first = entry_of(cache, tile, 0, CACHED_TIMES)
    for entry in range(first, first + CACHED_TIMES):
        if claim(cache, tile, entry):
            cache.entries[entry, -1] = NO_TIME
        elif abs(cache.entries[entry, -1] - t) <= TIME_ROUND_OFF * abs(t):
            copy(out, cache.entries[entry], tile.count)
            return
    call(own.rule.average, tile, state, scope, out)

    # Replace the earlier entry. If both lie after t, they are from a longer step that was
    # rejected, and the later is replaced.
    a, b = cache.entries[first, -1], cache.entries[first + 1, -1]
    earlier, later = (first + 1, first) if b < a else (first, first + 1)
    entry = later if min(a, b) > t else earlier
    copy(cache.entries[entry], out, tile.count)
    cache.entries[entry, -1] = t
    if scope.fault:
        release(cache, entry)
