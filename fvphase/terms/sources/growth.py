"""A source's growth rate per individual, S/u, for the limit in `engine/explicit/rare_growth.py`."""

from fvphase.engine.mesh.fields import AT_CENTERS, Fields, load_fields
from fvphase.engine.mesh.tiles import Tile, first_cell
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import RAISED, Function, Scope, try_evaluate
from fvphase.engine.native.intrinsics import SMALLEST_U, larger
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct

REDUCTION = (
    2.0**-10
)  # the factor on u for the comparison; a power of 2, so that it adds no round-off
LINEAR_SLACK = 1.001  # S/u may rise by this factor at the smaller u, and still count as bounded


class GrowthTest(Struct):
    function: Function
    fields: Fields
    reduced: Buffer  # REDUCTION × u
    source: Buffer  # the source at u
    source_at_reduced: Buffer


@kernel
def any_faster(source: Floats, u: Floats, n: int, rate: float) -> bool:
    """Whether S > rate × |u| in any cell. It counts them all, so that the loop is vectorised."""
    count = 0
    for i in range(n):
        count += source[i] > rate * abs(u[i])
    return count > 0


@Routine
def find_growth_rate(test: Out[GrowthTest], tile: Tile, state: Floats, scope: Scope) -> float:
    """The largest S/u on the tile, among cells where it would be no larger at a smaller u.

    That leaves out a source that needs no u, or goes as √u. Its S/u has no bound as u goes to 0,
    but it does not multiply an error as exponential growth does.
    """
    function = test.function
    rows = test.fields.rows
    n = tile.count
    u = state[first_cell(tile, function.density) :]
    x = tile.axis.centers[tile.first :]
    rate = 0.0
    load_fields(test.fields, function, tile, state, AT_CENTERS)
    for i in range(n):
        test.reduced[i] = REDUCTION * u[i]
    for out, values in ((test.source[0:], u), (test.source_at_reduced[0:], test.reduced[0:])):
        if try_evaluate(function, scope, n, out, x, values, rows) == RAISED:
            return 0.0
    for i in range(n):
        if (
            u[i] > SMALLEST_U
            and test.source_at_reduced[i] <= LINEAR_SLACK * REDUCTION * test.source[i]
        ):
            rate = larger(rate, test.source[i] / u[i])
    return rate
