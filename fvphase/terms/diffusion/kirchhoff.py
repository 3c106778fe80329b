"""A D that depends on u. Each face takes the mean of D over the values of u between its two cells.

The flux is then a difference of Kirchhoff's potential, ∫ D du. That is monotone and continuous
even where D vanishes or jumps, and converges to the entropy solution (Evje and Karlsen 2000).
The mean is by Simpson's rule, which is subdivided where D is far from linear in u.
"""

from fvphase.engine.mesh.tiles import Tile
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import Function, Scope, evaluate
from fvphase.engine.native.intrinsics import larger
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct

INSET = 1e-9  # the ends of the range of u move in by this share, as D need not be finite at u = 0
ROUGH = 0.01  # Simpson's rule is subdivided if the second difference exceeds this share of D
TOLERANCE = 1e-10  # the relative error, or the width of an interval, at which subdivision ends


class Kirchhoff(Struct):
    function: Function
    rows: Floats
    is_cubic: int  # the faces' own values of u are fourth order, and so is D there
    u: Buffer
    behind: Buffer  # D for the u of the cell below each face
    ahead: Buffer  # and of the cell above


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
    tangent: Out[Floats],
) -> None:
    """Replace `values`, which is D for the u in `at_faces`, by the mean of D.

    Face j lies between cells[j] and cells[j + 1]. A negative D is left for the caller to report.
    """
    function = kirchhoff.function
    u = kirchhoff.u
    x = tile.axis.faces[tile.first + 1 :]
    tangent[0] = tangent[tile.count] = 0.0
    for is_ahead in range(2):
        out, share = (kirchhoff.ahead, 1 - INSET) if is_ahead else (kirchhoff.behind, INSET)
        for j in range(start, stop):
            u[j] = cells[j] + share * (cells[j + 1] - cells[j])
        evaluate(
            function, scope, stop - start, out[start:], x[start:], u[start:], kirchhoff.rows[start:]
        )
    for j in range(start, stop):
        a = kirchhoff.behind[j]
        middle = values[j]
        b = kirchhoff.ahead[j]
        tangent[j] = 0.5 * (a + b)
        change = cells[j + 1] - cells[j]
        # Where the face's u lies between the cells': midway, except with cubics or at an end.
        place = (at_faces[j] - cells[j]) / change if change else 0.5
        is_rough = abs(a + place * (b - a) - middle) > 0.5 * ROUGH * larger(a, b)
        # A value in an outer quarter says little of the rest, if D changes by a factor of two.
        is_untested = not 0.25 < place < 0.75 and abs(b - a) > 0.5 * larger(a, b)
        if middle >= 0 and (is_rough or is_untested):
            values[j] = _mean_by_bisection(kirchhoff, scope, x[j:], j, cells[j], change)
        elif middle >= 0 and not kirchhoff.is_cubic:
            values[j] = (a + 4 * middle + b) / 6


@kernel
def _mean_by_bisection(
    kirchhoff: Out[Kirchhoff], scope: Out[Scope], x: Floats, face: int, first: float, change: float
) -> float:
    """The mean of D for u from `first` to `first + change`.

    It halves the interval, takes Simpson's rule on the smoother half, and goes on in the other.
    That locates one jump or singular point by bisection.
    """
    a = kirchhoff.behind[face]
    b = kirchhoff.ahead[face]
    lower = 0.0
    width = 1.0
    total = 0.0
    middle = _diffusivity_at(kirchhoff, scope, x, face, first + 0.5 * change)
    size = larger(larger(a, b), middle)
    while width * abs(a - 2 * middle + b) > TOLERANCE * size and width > TOLERANCE:
        width *= 0.5
        left = _diffusivity_at(kirchhoff, scope, x, face, first + (lower + 0.5 * width) * change)
        right = _diffusivity_at(kirchhoff, scope, x, face, first + (lower + 1.5 * width) * change)
        if abs(a - 2 * left + middle) > abs(middle - 2 * right + b):
            total += width * (middle + 4 * right + b) / 6
            middle, b = left, middle
        else:
            total += width * (a + 4 * left + middle) / 6
            a = middle
            middle = right
            lower = lower + width
    return total + width * (a + 4 * middle + b) / 6


@kernel
def _diffusivity_at(
    kirchhoff: Out[Kirchhoff], scope: Out[Scope], x: Floats, face: int, u: float
) -> float:
    kirchhoff.u[0] = u
    evaluate(kirchhoff.function, scope, 1, scope.result, x, kirchhoff.u, kirchhoff.rows[face:])
    return scope.result[0]
