"""What each cell counts for in ∫ weight(x, x_) g(x_) dx_, at one point x.

The weight is integrated over each cell in pieces, by Boole's five-point rule. The pieces end at x
and at the weight's cuts, and are halved until their fourth differences are small. With several
axes, each sample along one is a whole integral along the next.

A cell's g is then read at the centroid of its weight, between its centre and its neighbour's. That
is second order however narrow the weight, and a non-negative weight stays so. A weight that lies
mostly in the point's own cell keeps its variance too, so a narrow mutation kernel still spreads.
"""

from collections.abc import Callable

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.breakpoints import AxisBreakpoints
from fvphase.engine.native.arrays import copy, count_up_to, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import Function, Scope, evaluate
from fvphase.engine.native.intrinsics import call, clamp, is_set
from fvphase.engine.native.structs import Floats, Out, Struct, Table

POINTS = 5
MOST_HALVINGS = 40
INSIDE = 1e-8  # of a piece: how far from its ends it is sampled, since the weight may jump there
SLIVER = 1e-13  # of a coordinate: floating point cannot tell the points of a narrower piece apart
NOTICEABLE = 1e-3  # of the largest piece
START, STOP, CELL = range(3)


class OtherAxis(Struct):
    """The other point's coordinate along one axis."""

    own: AxisTables
    axis: AxisTables  # with the other point's slot; if it wraps, with a period more at each end
    period: float  # or 0, if it does not wrap
    lists_kinds: int  # the weight is taken at the centres alone
    follows_point: int  # the weight takes the point's own coordinate too
    breakpoints: AxisBreakpoints
    inner: Callable[[Scope, Floats], None]  # the integral along the next axis
    weight: Function  # along the last
    inner_cells: int  # of all the later axes, and so the size of a sample
    tolerance: float  # of a piece, against itself
    floor: float  # and against the largest piece
    pieces: Table
    halves: Table
    x: Floats
    values: Floats
    masses: Floats
    moments: Floats  # about the cells' centres
    squares: Floats  # the second moments about the point, of all cells together
    largest: float
    unresolved: float
    doubt: Floats  # a place where the weight could not be integrated, or NaN


@Routine
def weigh_cells(other: Out[OtherAxis], scope: Out[Scope], out: Out[Floats]) -> None:
    own, size = other.own, other.inner_cells
    if other.lists_kinds:
        _sample(other, scope, own.centers, own.cells, out)
        for k in range(own.cells * size):
            out[k] *= own.widths[k // size]
        return
    fill(other.masses, 0.0, len(other.masses))
    fill(other.moments, 0.0, len(other.moments))
    fill(other.squares, 0.0, size)
    other.largest = other.unresolved = 0.0
    here = scope.values[own.slot]
    count, halvings = _cut_cells(other, scope), 0
    while count and not scope.fault:
        _place_points(other, count)
        _sample(other, scope, other.x, POINTS * count, other.values)
        count = _settle_pieces(other, count, here, halvings < MOST_HALVINGS)
        other.pieces, other.halves, halvings = other.halves, other.pieces, halvings + 1
    if other.unresolved > NOTICEABLE * other.largest and not scope.fault:
        other.doubt[0] = other.x[0]
    _lean_to_centroids(other, out)
    if other.follows_point:
        _keep_variance(other, here, out)


@kernel
def _sample(other: Out[OtherAxis], scope: Out[Scope], x: Floats, n: int, out: Out[Floats]) -> None:
    if not is_set(other.inner):
        evaluate(other.weight, scope, n, out, x, x, x)
        return
    for k in range(n):
        scope.values[other.axis.slot] = x[k]
        call(other.inner, scope, out[k * other.inner_cells :])


@kernel
def _cut_cells(other: Out[OtherAxis], scope: Scope) -> int:
    """Lay out the first pieces, and count them."""
    edges, here, pieces = other.axis.edges, scope.values[other.own.slot], other.pieces
    left, stop = edges[0], edges[-1]
    if other.period:
        left, stop = here - other.period / 2, here + other.period / 2
    cell = count_up_to(edges, left) - 1
    call(other.breakpoints.find, scope, cell, min(other.own.cells + 1, other.axis.cells - cell))
    breakpoints, count = other.breakpoints.found, 0
    k = count_up_to(breakpoints, left)
    while left < stop:
        right = min(edges[cell + 1], stop)
        if left < here < right:
            right = here
        if k < len(breakpoints) and breakpoints[k] <= right:
            if count + other.own.cells + 3 < len(pieces):
                right = breakpoints[k]
            k += 1
        if right - left > SLIVER * abs(right):
            pieces[count, START], pieces[count, STOP], pieces[count, CELL] = left, right, cell
            count += 1
        left, cell = right, cell + (right == edges[cell + 1])
    return count


@kernel
def _place_points(other: Out[OtherAxis], count: int) -> None:
    for piece in range(count):
        left, right = other.pieces[piece, START], other.pieces[piece, STOP]
        x, inside = other.x[POINTS * piece :], max(INSIDE * (right - left), 1e-15 * abs(right))
        x[0], x[4] = left + inside, right - inside
        for point in range(1, 4):
            x[point] = left + 0.25 * point * (right - left)


@kernel
def _settle_pieces(other: Out[OtherAxis], count: int, here: float, may_halve: bool) -> int:
    """Add up those that are smooth or negligible. Halve the rest, and count the halves."""
    pieces, halves, size, kept = other.pieces, other.halves, other.inner_cells, 0
    for piece in range(count):
        width = pieces[piece, STOP] - pieces[piece, START]
        other.largest = max(other.largest, width * _measure(other, piece)[0])
    for piece in range(count):
        left, right, cell = pieces[piece, START], pieces[piece, STOP], int(pieces[piece, CELL])
        width, middle = right - left, 0.5 * (left + right)
        height, error = _measure(other, piece)
        if height == 0 and error == 0:
            continue
        is_rough = error > other.tolerance * height and error * width > other.floor * other.largest
        if is_rough and may_halve and width > 2 * SLIVER * abs(right) and kept + 2 <= len(halves):
            for start, stop in ((left, middle), (middle, right)):
                halves[kept, START], halves[kept, STOP], halves[kept, CELL] = start, stop, cell
                kept += 1
            continue
        other.unresolved += is_rough * min(height, error) * width
        values, first = other.values[POINTS * piece * size :], cell % other.own.cells * size
        for k in range(size):
            a, b, c = values[k], values[size + k], values[2 * size + k]
            d, e = values[3 * size + k], values[4 * size + k]
            if is_rough:  # an end may be next to a pole
                a, e = b, d
            mass = width * (7 * (a + e) + 32 * (b + d) + 12 * c) / 90
            tilt = width * width * (3.5 * (e - a) + 8 * (d - b)) / 90
            other.masses[first + k] += mass
            other.moments[first + k] += tilt + mass * (middle - other.axis.centers[cell])
            bend, offset = width**3 * (1.75 * (a + e) + 2 * (b + d)) / 90, middle - here
            other.squares[k] += bend + offset * (2 * tilt + offset * mass)
    return kept


@kernel
def _measure(other: OtherAxis, piece: int) -> tuple[float, float]:
    """The weight's height away from the piece's ends, and the error of Simpson's rule."""
    values, size = other.values[POINTS * piece * other.inner_cells :], other.inner_cells
    height = error = 0.0
    for k in range(size):
        b, c, d = values[size + k], values[2 * size + k], values[3 * size + k]
        height += abs(b) + abs(c) + abs(d)
        error += abs(values[k] + values[4 * size + k] - 4 * (b + d) + 6 * c)
    return height / 3, error / 12


@kernel
def _lean_to_centroids(other: OtherAxis, out: Out[Floats]) -> None:
    own, size, widths = other.own, other.inner_cells, other.own.widths
    copy(out, other.masses, len(other.masses))
    for cell in range(own.cells):
        for k in range(size):
            mass, moment = other.masses[cell * size + k], other.moments[cell * size + k]
            # A weight that changes sign need have no centroid, and takes the slope of both sides.
            is_inside = abs(moment) <= 0.51 * widths[cell] * abs(mass)
            for side in range(-1, 2 if moment else 0, 2):
                is_towards = ((moment > 0) == (mass > 0)) == (side > 0)
                if (own.is_periodic or 0 <= cell + side < own.cells) and (
                    is_towards or not is_inside
                ):
                    beside = (cell + side) % own.cells
                    moved = side * moment * (1 + is_inside) / (widths[cell] + widths[beside])
                    out[beside * size + k] += moved
                    out[cell * size + k] -= moved


@kernel
def _keep_variance(other: OtherAxis, here: float, out: Out[Floats]) -> None:
    """Give the point's two neighbours what its own cell hides of a narrow weight's spread."""
    own, size, home = other.own, other.inner_cells, count_up_to(other.own.edges, here) - 1
    lower, upper = (home - 1) % own.cells, (home + 1) % own.cells
    if not other.period:  # an end reflects, so that the count is kept
        lower, upper = max(home - 1, 0), min(home + 1, own.cells - 1)
    down = (own.widths[lower] + own.widths[home]) / 2
    up = (own.widths[upper] + own.widths[home]) / 2
    for k in range(size):
        held, whole, missing = out[home * size + k], 0.0, other.squares[k]
        for cell in range(own.cells if held else 0):
            distance = abs(own.centers[cell] - here)
            distance = min(distance, other.period - distance) if other.period else distance
            whole += abs(out[cell * size + k])
            missing -= out[cell * size + k] * distance**2
        is_lopsided = abs(other.moments[home * size + k]) > 0.01 * abs(held) * up
        if 2 * abs(held) > whole and not (is_lopsided and (lower == home or upper == home)):
            # It fades out as the weight widens, so one that changes in time does so smoothly.
            fade = min(4 * abs(held) / whole - 2, 1.0)
            moved = fade * held * clamp(missing / (held * down * up), 0.0, 0.25)
            out[lower * size + k] += moved * up / (down + up)
            out[upper * size + k] += moved * down / (down + up)
            out[home * size + k] -= moved
