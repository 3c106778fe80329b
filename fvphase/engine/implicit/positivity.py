"""Makes the result of an implicit step non-negative, and keeps the ledger closed.

No method above first order keeps u non-negative in long steps (Bolley and Crouzeix 1978). So what
falls below zero is set to zero, and the rest of its block is scaled down to make up for it. The
caller counts that change as error.
"""

from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.intrinsics import larger
from fvphase.engine.native.structs import Floats, Out
from fvphase.engine.operator.blocks import (
    Blocks,
    begin_blocks,
    next_block,
    signed_parts,
    start_of,
    weighted_parts,
)
from fvphase.engine.operator.vectors import Vector


@kernel
def clip_block(blocks: Out[Blocks], u: Out[Floats], density: int, masses: Floats) -> None:
    """Keep the current block's count or, if `masses` has weights for it, its mass.

    It tallies the change as error, any count that it adds as produced, and any shortfall.
    """
    tally = blocks.walk.tally
    positive, negative = signed_parts(blocks, u)
    if negative == 0:
        return
    kept_positive, kept_negative = positive, negative
    if len(masses):
        kept_positive, kept_negative = weighted_parts(masses, u)
    share = kept_negative / kept_positive if kept_positive > kept_negative else 1.0
    for i in range(blocks.cells):
        u[i] = (1 - share) * larger(u[i], 0.0)

    tally.sums[density].error += negative + share * positive
    if share == 1:
        tally.sums[density].shortfall += negative - positive
    elif len(masses):  # terms that keep a mass also change the count
        tally.ledgers[density].produced += negative - share * positive


@kernel
def clear_ledger_round_off(
    blocks: Out[Blocks], before: Vector, after: Out[Vector], bounds: Floats
) -> None:
    """A sink on an empty cell is taken in full and refunded, which leaves round-off in `produced`.

    That grows with the step's length, and not with the count, so it is taken out again. A gap that
    is over its density's bound is left to show.
    """
    sums = blocks.walk.tally.sums
    begin_blocks(blocks)
    while next_block(blocks):
        for density in range(blocks.densities):
            for sign, u in ((1.0, after.u), (-1.0, before.u)):
                positive, negative = signed_parts(blocks, u[start_of(blocks, density) :])
                sums[density].count += sign * (positive - negative)
    for density in range(blocks.densities):
        ledger = after.ledgers[density]
        produced = sums[density].count - ledger.entered + ledger.left
        if abs(produced - ledger.produced) < bounds[density]:
            ledger.produced = produced
