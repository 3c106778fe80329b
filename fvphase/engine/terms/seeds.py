"""Cells that hold next to nothing but multiply, as a rare mutant does.

Their error does not show in the norm of u until it is too late, so their rate limits the step.
"""

from fvphase.engine.mesh.fields import AT_CENTERS, Fields, load_fields
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, first_cell
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import RAISED, Function, Scope, attempt
from fvphase.engine.native.intrinsics import larger, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct
from fvphase.engine.terms.protocol import Balance

FEWER = 2.0**-10
LEAST = 1e-280  # of u, so that a share of it does not underflow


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
        if attempt(function, scope, n, out, x, values, rows) == RAISED:
            return 0.0
    for i in range(n):
        if u[i] > LEAST and seeds.gain_of_fewer[i] <= 1.001 * FEWER * seeds.gain[i]:
            rate = larger(rate, seeds.gain[i] / u[i])
    return rate


@kernel
def tally_seeds(
    tally: Out[Tally],
    balance: Out[Balance],
    density: int,
    old: Floats,
    last: Floats,
    n: int,
    h: float,
) -> None:
    """Only as fast as a cell has multiplied, by all its gains, from `old` to `last` in a time h."""
    if balance.seeding[density]:
        gain, peaks, rate = balance.gain[density], tally.peaks[density], 0.0
        for i in range(n):
            if LEAST < old[i] < last[i]:
                rate = larger(rate, smaller(gain[i] / last[i], (last[i] / old[i] - 1) / h))
        peaks.seeding = larger(peaks.seeding, smaller(balance.seeding[density], rate))
        balance.seeding[density] = 0.0


@kernel
def most_e_folds(rtol: float) -> float:
    """Of a seed in a third-order step, which then errs by about 100 rtol in each e-fold."""
    return smaller(15 * rtol ** (1 / 3), 1.0)
