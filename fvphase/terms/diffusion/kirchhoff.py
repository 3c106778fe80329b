"""A D that depends on u: a face takes its mean over the values of u on either side.

The flux is then a difference of Kirchhoff's potential, ∫ D du. That is monotone and continuous
even where D vanishes or jumps, and converges to the entropy solution (Evje and Karlsen 2000).
"""

from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import Function, Scope, evaluate
from fvphase.engine.native.intrinsics import larger
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct

INSET = 1e-9  # of the range: D need not be finite at u = 0
ROUGH = 0.01  # of D: a larger second difference calls for more than Simpson's rule
SETTLED = 1e-10


class Kirchhoff(Struct):
    function: Function
    rows: Floats
    is_cubic: int  # the faces' own values of u are fourth order, and so is D there
    u: Buffer
    behind: Buffer
    ahead: Buffer


@Routine
def average_over_u(
    kirchhoff: Out[Kirchhoff],
    tile: Tile,
    scope: Out[Scope],
    start: int,
    stop: int,
    cells: Floats,
    at_faces: Floats,
    values: Out[Floats],
    stiffest: Out[Floats],
) -> None:
    """Face j lies between cells[j] and cells[j + 1]. `values` comes with D for `at_faces`."""
    function, u, x = kirchhoff.function, kirchhoff.u, tile.axis.faces[tile.first + 1 :]
    stiffest[0] = stiffest[tile.count] = 0.0
    for is_ahead in range(2):
        out, share = (kirchhoff.ahead, 1 - INSET) if is_ahead else (kirchhoff.behind, INSET)
        for j in range(start, stop):
            u[j] = cells[j] + share * (cells[j + 1] - cells[j])
        evaluate(
            function, scope, stop - start, out[start:], x[start:], u[start:], kirchhoff.rows[start:]
        )
    for j in range(start, stop):
        a, middle, b = kirchhoff.behind[j], values[j], kirchhoff.ahead[j]
        stiffest[j], change = 0.5 * (a + b), cells[j + 1] - cells[j]
        # An end's own value is the one outside, so the straight line is taken at its place.
        place = (at_faces[j] - cells[j]) / change if change else 0.5
        is_rough = abs(a + place * (b - a) - middle) > 0.5 * ROUGH * larger(a, b)
        if middle >= 0 and (
            is_rough or (not 0.25 < place < 0.75 and abs(b - a) > 0.5 * larger(a, b))
        ):
            values[j] = _mean_where_rough(kirchhoff, scope, x[j:], j, cells[j], change)
        elif middle >= 0 and not kirchhoff.is_cubic:
            values[j] = (a + 4 * middle + b) / 6


@kernel
def _mean_where_rough(
    kirchhoff: Out[Kirchhoff], scope: Out[Scope], x: Floats, face: int, first: float, change: float
) -> float:
    """Simpson's rule on the smoother half, and so on in the other, which closes in on a jump."""
    a, b, lower, width, total = kirchhoff.behind[face], kirchhoff.ahead[face], 0.0, 1.0, 0.0
    middle = _at(kirchhoff, scope, x, face, first + 0.5 * change)
    size = larger(larger(a, b), middle)
    while width * abs(a - 2 * middle + b) > SETTLED * size and width > SETTLED:
        width *= 0.5
        left = _at(kirchhoff, scope, x, face, first + (lower + 0.5 * width) * change)
        right = _at(kirchhoff, scope, x, face, first + (lower + 1.5 * width) * change)
        if abs(a - 2 * left + middle) > abs(middle - 2 * right + b):
            total += width * (middle + 4 * right + b) / 6
            middle, b = left, middle
        else:
            total += width * (a + 4 * left + middle) / 6
            a, middle, lower = middle, right, lower + width
    return total + width * (a + 4 * middle + b) / 6


@kernel
def _at(kirchhoff: Out[Kirchhoff], scope: Out[Scope], x: Floats, face: int, u: float) -> float:
    kirchhoff.u[0] = u
    evaluate(kirchhoff.function, scope, 1, scope.result, x, kirchhoff.u, kirchhoff.rows[face:])
    return scope.result[0]
