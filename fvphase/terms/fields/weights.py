"""The quadrature weight of each cell in ∫ weight(x, x_) g(x_) dx_, at one point x.

The user's weight is integrated over each cell in pieces, by Boole's five-point rule. The pieces end
at x and at the weight's breakpoints, and are halved until their fourth differences are small. With
several axes, each sample along one is a whole integral along the next.

In each cell, g is interpolated linearly to the centroid of the weight, from that cell and the
neighbour on that side. That is second order however narrow the weight is, and a non-negative weight
gives non-negative entries. If the weight lies mostly in x's own cell, its second moment is matched
too, so that a narrow mutation kernel still spreads the population.
"""

from collections.abc import Callable

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.breakpoints import AxisBreakpoints
from fvphase.engine.native.arrays import copy, count_up_to, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import Function, Scope, evaluate
from fvphase.engine.native.intrinsics import FEW_ROUND_OFFS, call, clamp, is_set
from fvphase.engine.native.structs import Floats, Out, Struct, Table

POINTS = 5  # of Boole's rule
MOST_HALVINGS = 40  # a piece is then 1e-12 of its cell, which is near the limit of floating point
INSIDE = 1e-8  # of a piece: how far from its ends it is sampled, since the weight may jump there
SLIVER = 1e-13  # of a coordinate: floating point cannot tell the points of a narrower piece apart
# It warns if the error left after halving exceeds this share of the largest piece.
NOTICEABLE = 1e-3
HALF_CELL = 0.51  # a centroid within this many widths of the centre is in the cell, up to rounding
OFF_CENTER = 0.01  # of a cell: a centroid further from the centre shows an asymmetric weight
MOST_SPREAD = 0.25  # the largest share of its weight that x's own cell gives to its neighbours
START, STOP, CELL = range(3)  # the columns of a table of pieces


class WeightIntegral(Struct):
    """The integral over x_ along one axis."""

    own: AxisTables  # of x
    axis: AxisTables  # of x_; if it is periodic, with a period more at each end
    period: float  # or 0, if it does not wrap
    is_categorical: int  # its cells are categories, so the weight is taken at the centres alone
    takes_x: int  # the weight takes x along this axis, as well as x_
    breakpoints: AxisBreakpoints
    inner: Callable[[Scope, Floats], None]  # the integral along the next axis
    weight: Function  # along the last
    inner_cells: int  # of all the later axes, and so the size of a sample
    tolerance: float  # the error allowed in a piece, relative to its own integral
    floor: float  # or else to the largest piece's
    pieces: Table  # that are still to be integrated
    halves: Table  # the pieces of the next round
    x: Floats  # the samples' places
    values: Floats
    masses: Floats  # the weight's integral over each cell
    moments: Floats  # its first moment about each cell's centre
    second_moments: Floats  # its second moment about x, over all cells together
    largest: float  # the integral over the largest piece
    unresolved: float  # the error in pieces that could not be halved again
    unresolved_at: Floats  # a place where the weight could not be integrated, or NaN


@Routine
def find_weights(integral: Out[WeightIntegral], scope: Out[Scope], out: Out[Floats]) -> None:
    """Fill `out` with the quadrature weight of each cell of this axis and the later ones."""
    own, size = integral.own, integral.inner_cells
    if integral.is_categorical:
        _sample(integral, scope, own.centers, own.cells, out)
        for k in range(own.cells * size):
            out[k] *= own.widths[k // size]
        return
    fill(integral.masses, 0.0, len(integral.masses))
    fill(integral.moments, 0.0, len(integral.moments))
    fill(integral.second_moments, 0.0, size)
    integral.largest = integral.unresolved = 0.0
    here = scope.values[own.slot]
    count = _cut_cells(integral, scope)
    halvings = 0
    while count and not scope.fault:
        _place_points(integral, count)
        _sample(integral, scope, integral.x, POINTS * count, integral.values)
        count = _sum_or_halve_pieces(integral, count, here, halvings < MOST_HALVINGS)
        integral.pieces, integral.halves = integral.halves, integral.pieces
        halvings += 1
    if integral.unresolved > NOTICEABLE * integral.largest and not scope.fault:
        integral.unresolved_at[0] = integral.x[0]
    _match_first_moments(integral, out)
    if integral.takes_x:
        _match_second_moment(integral, here, out)


@kernel
def _sample(
    integral: Out[WeightIntegral], scope: Out[Scope], x: Floats, n: int, out: Out[Floats]
) -> None:
    if not is_set(integral.inner):
        evaluate(integral.weight, scope, n, out, x, x, x)
        return
    for k in range(n):
        scope.values[integral.axis.slot] = x[k]
        call(integral.inner, scope, out[k * integral.inner_cells :])


@kernel
def _cut_cells(integral: Out[WeightIntegral], scope: Scope) -> int:
    """Lay out the first pieces, and count them."""
    edges = integral.axis.edges
    here = scope.values[integral.own.slot]
    pieces = integral.pieces
    left = edges[0]
    stop = edges[-1]
    if integral.period:
        left, stop = here - integral.period / 2, here + integral.period / 2
    cell = count_up_to(edges, left) - 1
    call(
        integral.breakpoints.find,
        scope,
        cell,
        min(integral.own.cells + 1, integral.axis.cells - cell),
    )
    breakpoints = integral.breakpoints.found
    count = 0
    k = count_up_to(breakpoints, left)
    while left < stop:
        right = min(edges[cell + 1], stop)
        if left < here < right:
            right = here
        if k < len(breakpoints) and breakpoints[k] <= right:
            if count + integral.own.cells + 3 < len(pieces):  # room must remain for every cell
                right = breakpoints[k]
            k += 1
        if right - left > SLIVER * abs(right):
            pieces[count, START] = left
            pieces[count, STOP] = right
            pieces[count, CELL] = cell
            count += 1
        if right == edges[cell + 1]:
            cell += 1
        left = right
    return count


@kernel
def _place_points(integral: Out[WeightIntegral], count: int) -> None:
    for piece in range(count):
        left = integral.pieces[piece, START]
        right = integral.pieces[piece, STOP]
        x = integral.x[POINTS * piece :]
        inside = max(INSIDE * (right - left), FEW_ROUND_OFFS * abs(right))
        x[0] = left + inside
        x[4] = right - inside
        for point in range(1, 4):
            x[point] = left + 0.25 * point * (right - left)


@kernel
def _sum_or_halve_pieces(
    integral: Out[WeightIntegral], count: int, here: float, may_halve: bool
) -> int:
    """Add up the pieces that are smooth or negligible. Halve the rest, and count the halves."""
    pieces = integral.pieces
    halves = integral.halves
    size = integral.inner_cells
    kept = 0
    for piece in range(count):
        width = pieces[piece, STOP] - pieces[piece, START]
        integral.largest = max(integral.largest, width * _height_and_error(integral, piece)[0])
    for piece in range(count):
        left = pieces[piece, START]
        right = pieces[piece, STOP]
        cell = int(pieces[piece, CELL])
        width = right - left
        middle = 0.5 * (left + right)
        height, error = _height_and_error(integral, piece)
        if height == 0 and error == 0:
            continue
        is_rough = (
            error > integral.tolerance * height
            and error * width > integral.floor * integral.largest
        )
        if is_rough and may_halve and width > 2 * SLIVER * abs(right) and kept + 2 <= len(halves):
            for start, stop in ((left, middle), (middle, right)):
                halves[kept, START] = start
                halves[kept, STOP] = stop
                halves[kept, CELL] = cell
                kept += 1
            continue
        if is_rough:
            integral.unresolved += min(height, error) * width
        values = integral.values[POINTS * piece * size :]
        first = cell % integral.own.cells * size
        for k in range(size):
            a = values[k]
            b = values[size + k]
            c = values[2 * size + k]
            d, e = values[3 * size + k], values[4 * size + k]
            if is_rough:  # an end may be next to a pole
                a = b
                e = d
            # Boole's rule for the moments of order 0, 1 and 2 about the piece's middle.
            mass = width * (7 * (a + e) + 32 * (b + d) + 12 * c) / 90
            first_moment = width * width * (3.5 * (e - a) + 8 * (d - b)) / 90
            integral.masses[first + k] += mass
            integral.moments[first + k] += first_moment + mass * (
                middle - integral.axis.centers[cell]
            )
            second_moment = width**3 * (1.75 * (a + e) + 2 * (b + d)) / 90
            offset = middle - here
            integral.second_moments[k] += second_moment + offset * (
                2 * first_moment + offset * mass
            )
    return kept


@kernel
def _height_and_error(integral: WeightIntegral, piece: int) -> tuple[float, float]:
    """The weight's height away from the piece's ends, and the error of Simpson's rule."""
    values = integral.values[POINTS * piece * integral.inner_cells :]
    size = integral.inner_cells
    height = error = 0.0
    for k in range(size):
        b = values[size + k]
        c = values[2 * size + k]
        d = values[3 * size + k]
        height += abs(b) + abs(c) + abs(d)
        error += abs(values[k] + values[4 * size + k] - 4 * (b + d) + 6 * c)
    return height / 3, error / 12


@kernel
def _match_first_moments(integral: WeightIntegral, out: Out[Floats]) -> None:
    """Fill `out` with the cells' integrals, shared with neighbours to match the first moments."""
    own = integral.own
    size = integral.inner_cells
    widths = integral.own.widths
    copy(out, integral.masses, len(integral.masses))
    for cell in range(own.cells):
        for k in range(size):
            mass = integral.masses[cell * size + k]
            moment = integral.moments[cell * size + k]
            if moment == 0:
                continue
            # If the weight changes sign, its centroid may lie outside the cell. The slope of g is
            # then a central difference, to which each neighbour gives half.
            is_inside = abs(moment) <= HALF_CELL * widths[cell] * abs(mass)
            factor = 2 if is_inside else 1
            for side in (-1, 1):
                is_towards = ((moment > 0) == (mass > 0)) == (side > 0)
                exists = own.is_periodic or 0 <= cell + side < own.cells
                if exists and (is_towards or not is_inside):
                    beside = (cell + side) % own.cells
                    moved = side * moment * factor / (widths[cell] + widths[beside])
                    out[beside * size + k] += moved
                    out[cell * size + k] -= moved


@kernel
def _match_second_moment(integral: WeightIntegral, here: float, out: Out[Floats]) -> None:
    """Move weight from x's own cell to its two neighbours, to match the second moment about x.

    That is done only where the cell holds more than half of the weight.
    """
    own = integral.own
    size = integral.inner_cells
    center_cell = count_up_to(integral.own.edges, here) - 1
    lower, upper = (center_cell - 1) % own.cells, (center_cell + 1) % own.cells
    if not integral.period:  # an end reflects, so that the count is kept
        lower = max(center_cell - 1, 0)
        upper = min(center_cell + 1, own.cells - 1)
    down = (own.widths[lower] + own.widths[center_cell]) / 2
    up = (own.widths[upper] + own.widths[center_cell]) / 2
    for k in range(size):
        held = out[center_cell * size + k]
        whole = 0.0
        missing = integral.second_moments[k]
        if held:
            for cell in range(own.cells):
                distance = abs(own.centers[cell] - here)
                distance = (
                    min(distance, integral.period - distance) if integral.period else distance
                )
                whole += abs(out[cell * size + k])
                missing -= out[cell * size + k] * distance**2
        is_asymmetric = abs(integral.moments[center_cell * size + k]) > OFF_CENTER * abs(held) * up
        if 2 * abs(held) > whole and not (
            is_asymmetric and (lower == center_cell or upper == center_cell)
        ):
            # The correction goes from none to all as the cell's share goes from 1/2 to 3/4, so that
            # it is continuous for a weight that changes in time.
            fade = min(4 * abs(held) / whole - 2, 1.0)
            moved = fade * held * clamp(missing / (held * down * up), 0.0, MOST_SPREAD)
            out[lower * size + k] += moved * up / (down + up)
            out[upper * size + k] += moved * down / (down + up)
            out[center_cell * size + k] -= moved
