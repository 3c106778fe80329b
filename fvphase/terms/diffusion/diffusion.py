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
from fvphase.problem.diffusion import DiffusionStatement
from fvphase.problem.functions import UserFunction, sentence
from fvphase.terms.advection.velocity import mean_magnitude
from fvphase.terms.boundaries.ends import OPEN_INFLOW, End, new_ends, open_faces, outside_value
from fvphase.terms.diffusion.kirchhoff import Kirchhoff, average_over_u
from fvphase.terms.diffusion.sticky_ends import sticky_end
from fvphase.terms.subcell.jumps import Jumps, mend_diffusion, new_jumps

STEEPEST, STEEPEST_AT_END = 4 / 3, 2.0  # a cubic's slope, over the straight line's


class Cubics(Struct):
    weights: Table  # from `stencils.faces`
    end_weights: Table
    fit: Callable[[Tile, Floats, Floats, Floats], None]


class Diffusion(Struct):
    function: Function
    ends: list[End]
    fields: Fields
    line: Line
    jumps: Jumps
    has_jumps: int
    cubics: Cubics
    has_cubics: int
    average_over_u: Callable[[Tile, Scope, int, int, Floats, Floats, Floats, Floats], None]
    across: GaussLines
    gauss_lines: int
    middle: Buffer  # the line, where there are Gauss lines
    # By face.
    u: Buffer
    rise: Buffer  # the slope times the distance between the centres
    values: Buffer
    conductance: Buffer
    stiffest: Buffer  # the D that answers to a change in u


class DiffusionTerm(Term):
    def __init__(self, statement: DiffusionStatement, planner: Planner) -> None:
        super().__init__(statement, planner)
        self._ends = planner.ends(statement.density, statement.axis)
        self.functions += self._ends.stated_functions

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
                jumps=new_jumps(breakpoints, function, builder, mend_diffusion), has_jumps=True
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
            rate_factor=STEEPEST if diffusion.has_cubics else 1.0,
            is_diffusive=True,
            is_autonomous=function.is_autonomous and not function.takes_u,
            add_flux=add_diffusive_flux.on(diffusion),
        )

    def notices_at_output(self, output: Output) -> Iterator[Notice]:
        if "sticky" not in output.settled and (message := sticky_end(self.statement, output)):
            yield Notice("sticky", message)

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
    function, n, line = diffusion.function, tile.count, diffusion.line.cells
    flux, shift = balance.flux[function.density], function.density * tile.group_cells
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
    inverse_widths, rate = tile.axis.inverse_widths[table_start(tile) :], 0.0
    for i in range(n):
        rate = larger(rate, (conductance[i] + conductance[i + 1]) * inverse_widths[i + 1])
    raise_rate(tally, function, rate)
    add_multiple(balance.conductance[function.density], 1.0, conductance, n + 1)
    if not function.is_autonomous:
        tally.ledgers[function.density].mean_flux += mean_magnitude(tile, flux)


@kernel
def _move_across(diffusion: Out[Diffusion], tile: Tile, scope: Out[Scope], gauss_line: int) -> None:
    line, across, n = diffusion.line.cells, diffusion.across, tile.count + 2 * GHOSTS
    move_to_line(scope, across.axes, tile, gauss_line)
    copy(line, diffusion.middle, n)
    for k in range(len(across.axes)):
        change, side = across.changes[k], 1.0 if gauss_line >> k & 1 else -1.0
        for i in range(n):
            line[i] += side * change[i]


@kernel
def _add_on_line(
    diffusion: Out[Diffusion], tile: Tile, stage: Stage, scope: Out[Scope], balance: Out[Balance]
) -> None:
    function, n, axis, rows = diffusion.function, tile.count, tile.axis, diffusion.fields.rows
    line, u, rise, values = diffusion.line.cells, diffusion.u, diffusion.rise, diffusion.values
    start, stop = open_faces(diffusion.ends, axis.cells, tile.first, n, 0)
    start += touches(tile, 0) and diffusion.ends[0].side == OPEN_INFLOW
    stop -= touches(tile, 1) and diffusion.ends[1].side == OPEN_INFLOW
    if diffusion.has_cubics:  # while the ghost cells still continue the line
        call(diffusion.cubics.fit, tile, line, u, rise)
    for which in range(2):
        if touches(tile, which):
            face, end = which * n, diffusion.ends[which]
            outside = outside_value(end, which, tile, stage, scope, line[face + 3 - which])
            line[face + 2 + which] = u[face] = outside
            if diffusion.has_cubics:
                rise[face] = _rise_at_end(diffusion.cubics, line[face:], which)
    for j in range(0 if diffusion.has_cubics else n + 1):
        rise[j], u[j] = line[j + 3] - line[j + 2], 0.5 * (line[j + 3] + line[j + 2])
    x, stiffest = axis.faces[tile.first + 1 :], values
    values[0] = values[n] = 0.0
    evaluate(function, scope, stop - start, values[start:], x[start:], u[start:], rows[start:])
    if is_set(diffusion.average_over_u):
        stiffest = diffusion.stiffest
        call(diffusion.average_over_u, tile, scope, start, stop, line[2:], u, values, stiffest)
    if diffusion.has_jumps:
        call(diffusion.jumps.mend, tile, scope, start, stop, values, u)
    inverse_widths, least = axis.inverse_widths[table_start(tile) :], 0.0
    for j in range(n + 1):
        least = smaller(least, values[j])
    for j in range(n + 1 if least < 0 else 0):
        if values[j] < 0 and scope.fault == OK:
            note_fault(function, scope, NOT_FINITE, x[j], u[j], rows[j:])
    nearness = u  # 1 / the distance between the centres
    fill(nearness, inverse_widths[0], n + 1)
    for j in range(n + 1 if axis.stretched else 0):
        behind, ahead = inverse_widths[j], inverse_widths[j + 1]
        nearness[j] = 2 * behind * ahead / (behind + ahead)
    for which in range(2):
        if touches(tile, which):  # the value outside holds at the face, half a cell away
            nearness[which * n] = 2 * inverse_widths[which * n + 1 - which]
    flux, conductance = balance.flux[function.density], diffusion.conductance
    share = 1 / diffusion.gauss_lines
    for j in range(n + 1):
        flux[j] -= share * values[j] * nearness[j] * rise[j]
    for j in range(n + 1):
        conductance[j] = larger(conductance[j], larger(values[j], stiffest[j]) * nearness[j])
    for which in range(2 * diffusion.has_cubics):
        if touches(tile, which):
            conductance[which * n] *= (STEEPEST_AT_END / STEEPEST) ** share


@Routine
def fit_cubics(cubics: Cubics, tile: Tile, line: Floats, u: Out[Floats], rise: Out[Floats]) -> None:
    """The value and the rise at each face."""
    weights, first = cubics.weights, table_start(tile)
    for out, row in ((u, 0), (rise, 3)):
        a, b, c = weights[row][first:], weights[row + 1][first:], weights[row + 2][first:]
        most = STEEPEST if row else 1.0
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
def _rise_at_end(cubics: Cubics, line: Floats, which: int) -> float:
    """From the cubic with the value outside and three cells' averages. The face follows line[2]."""
    outside, inward, fitted = 2 + which, 1 - 2 * which, 0.0
    for k in range(3):
        fitted += cubics.end_weights[which, k] * (line[outside + inward * (k + 1)] - line[outside])
    most = STEEPEST_AT_END * (line[outside + inward] - line[outside])
    return inward * clamp(fitted, smaller(most, 0.0), larger(most, 0.0))
