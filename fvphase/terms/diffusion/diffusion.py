"""Diffusion: F = −D ∂u/∂x.

Central differences are second order, and stable for Δt ≤ Δx²/(2D). The schemes that fit a profile
take the slope of the cubic through four cells' averages instead, which is fourth order. That slope
is kept between 0 and 4/3 of the central one, so it makes no new extremum for Δt ≤ 3Δx²/(8D).
"""

from collections.abc import Callable, Iterator, Mapping

from fvphase.engine.mesh import stencils
from fvphase.engine.mesh.fields import AT_FACES, Fields, load_fields
from fvphase.engine.mesh.gauss_lines import GaussLines
from fvphase.engine.mesh.ghosts import Line
from fvphase.engine.mesh.stencils import FEWEST_CELLS_FOR_CUBICS, GHOSTS
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, table_start, touches
from fvphase.engine.native.arrays import add_multiple, copy, fill
from fvphase.engine.native.compiling import Routine, kernel
from fvphase.engine.native.functions import NOT_FINITE, OK, Function, Scope, evaluate, note_fault
from fvphase.engine.native.intrinsics import call, clamp, is_set, larger, smaller
from fvphase.engine.native.structs import Buffer, Floats, Out, Struct, Table
from fvphase.engine.operator.terms import Balance, CompiledTerm, Stage, raise_rate
from fvphase.engine.schemes.reconstruction import move_to_line
from fvphase.planning.builder import Builder
from fvphase.planning.planner import Planner
from fvphase.planning.term import Notice, Output, Term, describe_point
from fvphase.problem.functions import UserFunction, sentence
from fvphase.problem.keywords.diffusion import DiffusionStatement
from fvphase.terms.advection.velocity import mean_magnitude
from fvphase.terms.boundaries.ends import (
    OPEN_INFLOW,
    End,
    new_ends,
    outside_value,
    unprescribed_faces,
)
from fvphase.terms.diffusion.degenerate_ends import DegenerateEnds
from fvphase.terms.diffusion.kirchhoff import Kirchhoff, average_over_u
from fvphase.terms.subcell.jumps import JumpCorrection, correct_diffusion, new_jumps

# The most that a cubic's slope may be, over the two-point slope: inside, and at an end. They set
# the stability limit.
MOST_SLOPE_RATIO = 4 / 3
MOST_SLOPE_RATIO_AT_END = 2.0
VALUE_ROWS, RISE_ROWS = 0, 3  # where each set of three starts in `Cubics.weights`


class Cubics(Struct):
    weights: Table  # from `stencils.faces`
    end_weights: Table
    fit: Callable[[Tile, Floats, Floats, Floats], None]


class Diffusion(Struct):
    function: Function
    ends: list[End]
    fields: Fields
    line: Line
    jumps: JumpCorrection
    has_jumps: int
    cubics: Cubics
    has_cubics: int
    average_over_u: Callable[[Tile, Scope, int, int, Floats, Floats, Floats, Floats], None]
    across: GaussLines
    gauss_lines: int
    middle: Buffer  # u on the line through the centres, where there are Gauss lines
    # By face.
    u: Buffer
    rise: Buffer  # the slope times the distance between the centres
    values: Buffer  # D
    conductance: Buffer  # D / the distance between the centres, for the stability limit
    tangent: Buffer  # for D(u): the mean of D in the two cells, which the flux's derivative has


class DiffusionTerm(Term):
    def __init__(self, statement: DiffusionStatement, planner: Planner) -> None:
        super().__init__(statement, planner)
        self._ends = planner.ends(statement.density, statement.axis)
        self.functions += self._ends.stated_functions
        velocity = planner.equations.densities[statement.density].velocity.get(statement.axis)
        self._degenerate_ends = None
        if velocity is not None and statement.axis in statement.diffusivity.names:
            self._degenerate_ends = DegenerateEnds(statement, velocity)

    def build(self, builder: Builder) -> CompiledTerm:
        diffusivity, axis = self.statement.diffusivity, self.statement.axis
        function = builder.function(diffusivity, axis)
        diffusion = Diffusion(
            function=function,
            ends=new_ends(self._ends, builder),
            fields=builder.fields,
            line=builder.line(self.density, axis),
            gauss_lines=1,
        )
        if breakpoints := builder.breakpoints([diffusivity], axis, on_faces=True):
            # u has a kink there, which a cubic would only blur.
            diffusion.fill(
                jumps=new_jumps(breakpoints, function, builder, correct_diffusion), has_jumps=True
            )
        elif builder.scheme.is_high_order and builder.axis(axis).cells >= FEWEST_CELLS_FOR_CUBICS:
            diffusion.fill(cubics=_new_cubics(builder, axis), has_cubics=True)
            if lines := builder.gauss_lines(self.functions, self.density, axis):
                diffusion.fill(across=lines, gauss_lines=2 ** len(lines.axes))
        if function.takes_u:
            kirchhoff = Kirchhoff(
                function=function, rows=builder.fields.rows, is_cubic=diffusion.has_cubics
            )
            diffusion.average_over_u = average_over_u.on(kirchhoff)
        return CompiledTerm(
            function_number=function.number,
            density=self.density,
            rate_factor=MOST_SLOPE_RATIO if diffusion.has_cubics else 1.0,
            is_diffusive=True,
            is_autonomous=function.is_autonomous and not function.takes_u,
            add_flux=add_diffusive_flux.on(diffusion),
            fits_stencil=True,
        )

    def notices_at_output(self, output: Output) -> Iterator[Notice]:
        topic = "degenerate end"
        if self._degenerate_ends is None or topic in output.settled:
            return
        if message := self._degenerate_ends.warning(output):
            yield Notice(topic, message)

    def explain_fault(
        self, fault: int, function: UserFunction, values: Mapping[str, float]
    ) -> str | None:
        if function is not self.statement.diffusivity or (value := function.at(values)) >= 0:
            return None
        where = describe_point(function, values)
        return f"{sentence(function.label)} is {value:g} at {where}. Diffusion must be 0 or more."


def _new_cubics(builder: Builder, name: str) -> Cubics:
    axis = builder.axis(name)
    weights, at_ends = stencils.faces(
        axis.widths if axis.stretched else None, bool(axis.is_periodic)
    )
    cubics = Cubics(weights=weights, end_weights=at_ends)
    cubics.fit = fit_cubics.on(cubics)
    return cubics


@Routine
def add_diffusive_flux(
    diffusion: Out[Diffusion],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    """The flux, averaged over the Gauss lines if there are any, and its stability limit."""
    function = diffusion.function
    n = tile.count
    line = diffusion.line.cells
    flux = balance.flux[function.density]
    shift = function.density * tile.group_cells
    call(diffusion.line.load, tile, stage.state, shift)
    load_fields(diffusion.fields, function, tile, stage.state, AT_FACES)
    lines, conductance = diffusion.gauss_lines, diffusion.conductance
    if lines > 1:
        copy(diffusion.middle, line, n + 2 * GHOSTS)
        call(diffusion.across.find_changes, tile, stage.state, shift, line)
    fill(diffusion.conductance, 0.0, n + 1)
    for gauss_line in range(lines):
        if lines > 1:
            _move_across(diffusion, tile, scope, gauss_line)
        _add_on_line(diffusion, tile, stage, scope, balance)
    if lines > 1:
        move_to_line(scope, diffusion.across.axes, tile, -1)
    inverse_widths = tile.axis.inverse_widths[table_start(tile) :]
    rate = 0.0
    for i in range(n):
        rate = larger(rate, (conductance[i] + conductance[i + 1]) * inverse_widths[i + 1])
    raise_rate(tally, function, rate)
    add_multiple(balance.conductance[function.density], 1.0, conductance, n + 1)
    if not function.is_autonomous:
        tally.ledgers[function.density].mean_flux += mean_magnitude(tile, flux)


@kernel
def _move_across(diffusion: Out[Diffusion], tile: Tile, scope: Out[Scope], gauss_line: int) -> None:
    """Shift the scope and the line of cells to this Gauss line."""
    line = diffusion.line.cells
    across = diffusion.across
    n = tile.count + 2 * GHOSTS
    move_to_line(scope, across.axes, tile, gauss_line)
    copy(line, diffusion.middle, n)
    for k in range(len(across.axes)):
        change = across.changes[k]
        sign = 1.0 if gauss_line >> k & 1 else -1.0  # bit k is the line's side along axis k
        for i in range(n):
            line[i] += sign * change[i]


@kernel
def _add_on_line(
    diffusion: Out[Diffusion], tile: Tile, stage: Stage, scope: Out[Scope], balance: Out[Balance]
) -> None:
    """Add one line's share of the flux, and raise `conductance` to that line's."""
    function = diffusion.function
    n = tile.count
    axis = tile.axis
    rows = diffusion.fields.rows
    line = diffusion.line.cells
    u = diffusion.u
    rise = diffusion.rise
    values = diffusion.values
    start, stop = unprescribed_faces(diffusion.ends, axis.cells, tile.first, n, 0)
    # Only the flow leaves by an open Inflow. Nothing diffuses through it.
    if touches(tile, 0) and diffusion.ends[0].kind == OPEN_INFLOW:
        start += 1
    if touches(tile, 1) and diffusion.ends[1].kind == OPEN_INFLOW:
        stop -= 1

    # u and its rise at the faces.
    if diffusion.has_cubics:  # before the boundary values replace the extrapolated ghost cells
        call(diffusion.cubics.fit, tile, line, u, rise)
    for side in range(2):
        if touches(tile, side):
            face = side * n
            end = diffusion.ends[side]
            outside = outside_value(end, side, tile, stage, scope, line[face + 3 - side])
            line[face + 2 + side] = u[face] = outside
            if diffusion.has_cubics:
                rise[face] = _rise_at_end(diffusion.cubics, line[face:], side)
    if not diffusion.has_cubics:
        for j in range(n + 1):
            rise[j] = line[j + 3] - line[j + 2]
            u[j] = 0.5 * (line[j + 3] + line[j + 2])

    # D at the faces.
    x = axis.faces[tile.first + 1 :]
    tangent = values
    values[0] = values[n] = 0.0
    evaluate(function, scope, stop - start, values[start:], x[start:], u[start:], rows[start:])
    if is_set(diffusion.average_over_u):
        tangent = diffusion.tangent
        call(diffusion.average_over_u, tile, scope, start, stop, line[2:], u, values, tangent)
    if diffusion.has_jumps:
        call(diffusion.jumps.correct, tile, scope, start, stop, values, u)
    inverse_widths = axis.inverse_widths[table_start(tile) :]
    least = 0.0
    for j in range(n + 1):
        least = smaller(least, values[j])
    if least < 0:
        for j in range(n + 1):
            if values[j] < 0 and scope.fault == OK:
                note_fault(function, scope, NOT_FINITE, x[j], u[j], rows[j:])

    # The flux. The buffer of u is free now, and takes 1 / the distance between the centres.
    inverse_distance = u
    fill(inverse_distance, inverse_widths[0], n + 1)
    if axis.stretched:
        for j in range(n + 1):
            behind, ahead = inverse_widths[j], inverse_widths[j + 1]
            inverse_distance[j] = 2 * behind * ahead / (behind + ahead)
    for side in range(2):
        if touches(tile, side):  # the value outside holds at the face, half a cell away
            inverse_distance[side * n] = 2 * inverse_widths[side * n + 1 - side]
    flux = balance.flux[function.density]
    conductance = diffusion.conductance
    share = 1 / diffusion.gauss_lines
    for j in range(n + 1):
        flux[j] -= share * values[j] * inverse_distance[j] * rise[j]
    for j in range(n + 1):
        conductance[j] = larger(conductance[j], larger(values[j], tangent[j]) * inverse_distance[j])
    for side in range(2):
        if diffusion.has_cubics and touches(tile, side):
            conductance[side * n] *= (MOST_SLOPE_RATIO_AT_END / MOST_SLOPE_RATIO) ** share


@Routine
def fit_cubics(cubics: Cubics, tile: Tile, line: Floats, u: Out[Floats], rise: Out[Floats]) -> None:
    """The value and the rise at each face, from the cubic with four cells' averages.

    The value is kept between those of the two cells, and the rise between 0 and STEEPEST times
    their difference.
    """
    weights = cubics.weights
    first = table_start(tile)
    for out, row in ((u, VALUE_ROWS), (rise, RISE_ROWS)):
        a = weights[row][first:]
        b = weights[row + 1][first:]
        c = weights[row + 2][first:]
        most = MOST_SLOPE_RATIO if row == RISE_ROWS else 1.0
        for j in range(tile.count + 1):
            across = line[j + 3] - line[j + 2]
            fitted = (
                a[j] * (line[j + 2] - line[j + 1])
                + b[j] * across
                + c[j] * (line[j + 4] - line[j + 3])
            )
            out[j] = clamp(fitted, smaller(most * across, 0.0), larger(most * across, 0.0))
    for j in range(tile.count + 1):
        u[j] += line[j + 2]


@kernel
def _rise_at_end(cubics: Cubics, line: Floats, side: int) -> float:
    """The rise from the cubic through the boundary value and three cells' averages.

    The end's face lies between line[2] and line[3].
    """
    outside = 2 + side
    inward = 1 - 2 * side
    fitted = 0.0
    for k in range(3):
        fitted += cubics.end_weights[side, k] * (line[outside + inward * (k + 1)] - line[outside])
    most = MOST_SLOPE_RATIO_AT_END * (line[outside + inward] - line[outside])
    return inward * clamp(fitted, smaller(most, 0.0), larger(most, 0.0))
