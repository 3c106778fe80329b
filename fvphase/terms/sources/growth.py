"""How fast a source multiplies a cell, for the limit in `engine/explicit/rare_growth.py`."""

from fvphase.engine.explicit.rare_growth import SMALLEST_SEED
from fvphase.engine.mesh.fields import AT_CENTERS, Fields, load_fields
from fvphase.engine.mesh.tiles import Tile, first_cell
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import RAISED, Function, Scope, try_evaluate
from fvphase.engine.native.intrinsics import larger
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct

FEWER = 2.0**-10


class Seeds(Struct):
    function: Function
    fields: Fields
    fewer: Buffer
    gain: Buffer
    gain_of_fewer: Buffer


@kernel
def any_faster(gain: Floats, u: Floats, n: int, rate: float) -> bool:
    count = 0
    for i in range(n):
        count += gain[i] > rate * abs(u[i])
    return count > 0


@Routine
def find_seed_rate(seeds: Out[Seeds], tile: Tile, state: Floats, scope: Scope) -> float:
    """The largest S/u that fewer would not exceed. Growth from outside, or as √u, has no bound."""
    function, rows, n = seeds.function, seeds.fields.rows, tile.count
    u, x, rate = state[first_cell(tile, function.density) :], tile.axis.centers[tile.first :], 0.0
    load_fields(seeds.fields, function, tile, state, AT_CENTERS)
    for i in range(n):
        seeds.fewer[i] = FEWER * u[i]
    for out, values in ((seeds.gain[0:], u), (seeds.gain_of_fewer[0:], seeds.fewer[0:])):
        if try_evaluate(function, scope, n, out, x, values, rows) == RAISED:
            return 0.0
    for i in range(n):
        if u[i] > SMALLEST_SEED and seeds.gain_of_fewer[i] <= 1.001 * FEWER * seeds.gain[i]:
            rate = larger(rate, seeds.gain[i] / u[i])
    return rate
