"""An empty cell's sink is taken in full and paid back, which leaves round-off in the ledger.

That grows with the step's length, and not with the count, so it is taken out again.
"""

from fvphase.engine.implicit.sheets import Sheets, begin_sheets, next_sheet, signed_parts, start_of
from fvphase.engine.native.compiling import kernel
from fvphase.engine.native.structs import Floats, Out
from fvphase.engine.stepping.state import State

ROUND_OFF = 1e-14  # of what the sink would have taken


@kernel
def clear_round_off(sheets: Out[Sheets], state: Out[State], bounds: Floats) -> None:
    """From `produced`. A gap that is over its density's bound is left to show."""
    sums = sheets.walk.tally.sums
    begin_sheets(sheets)
    while next_sheet(sheets):
        for density in range(sheets.densities):
            for sign, u in ((1.0, state.next.u), (-1.0, state.now.u)):
                above, below = signed_parts(sheets, u[start_of(sheets, density) :])
                sums[density].count += sign * (above - below)
    for density in range(sheets.densities):
        ledger = state.next.ledgers[density]
        produced = sums[density].count - ledger.entered + ledger.left
        if abs(produced - ledger.produced) < bounds[density]:
            ledger.produced = produced
