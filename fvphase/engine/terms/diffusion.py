"""Diffusion: F = −D ∂u/∂x by central differences. Second order, and stable for Δt ≤ Δx²/(2D)."""

from fvphase.engine.mesh.fields import AT_FACES, Fields, load_fields
from fvphase.engine.mesh.ghosts import Line
from fvphase.engine.mesh.tally import Tally
from fvphase.engine.mesh.tiles import Tile, table_start, touches
from fvphase.engine.native.compiling import Routine
from fvphase.engine.native.functions import NOT_FINITE, OK, Function, Scope, evaluate, note_fault
from fvphase.engine.native.intrinsics import call, larger, smaller
from fvphase.engine.native.structs import Buffer, Out, Struct
from fvphase.engine.terms.ends import OPEN_INFLOW, End, new_ends, open_faces, outside_value
from fvphase.engine.terms.jumps import Jumps, mend_diffusion, new_jumps
from fvphase.engine.terms.protocol import Balance, Kit, Stage, Statement, Term, raise_rate
from fvphase.engine.terms.velocity import mean_magnitude


class Diffusion(Struct):
    function: Function
    ends: list[End]
    fields: Fields
    line: Line
    jumps: Jumps
    has_jumps: int
    conductance: Buffer  # D over the distance between the centres


def build(statement: Statement, kit: Kit) -> Term:
    stated, axis = statement.functions["diffusion"], statement.axis
    assert axis is not None
    function = kit.function(stated, axis)
    diffusion = Diffusion(
        function=function,
        ends=new_ends(statement, kit),
        fields=kit.fields,
        line=kit.line(statement.density, axis),
    )
    if cuts := kit.cuts(stated, axis):
        diffusion.fill(jumps=new_jumps(cuts, function, kit, mend_diffusion), has_jumps=True)
    return Term(
        number=function.number,
        density=statement.density,
        rate_factor=1.0,
        is_transport=True,
        add_flux=add_diffusive_flux.on(diffusion),
    )


@Routine
def add_diffusive_flux(
    diffusion: Out[Diffusion],
    tile: Tile,
    stage: Stage,
    scope: Out[Scope],
    balance: Out[Balance],
    tally: Out[Tally],
) -> None:
    function, n, axis, rows = diffusion.function, tile.count, tile.axis, diffusion.fields.rows
    line, conductance, flux = (
        diffusion.line.cells,
        diffusion.conductance,
        balance.flux[function.density],
    )
    call(diffusion.line.load, tile, stage.state, function.density * tile.group_cells)
    load_fields(diffusion.fields, function, tile, stage.state, AT_FACES)
    start, stop = open_faces(diffusion.ends, axis.cells, tile.first, n, 0)
    start += touches(tile, 0) and diffusion.ends[0].side == OPEN_INFLOW
    stop -= touches(tile, 1) and diffusion.ends[1].side == OPEN_INFLOW
    conductance[0] = conductance[n] = 0.0
    x = axis.faces[tile.first + 1 :]
    evaluate(function, scope, stop - start, conductance[start:], x[start:], x, rows[start:])
    if diffusion.has_jumps:
        call(diffusion.jumps.mend, tile, scope, start, stop, conductance, x)
    inverse_widths, least, rate = axis.inverse_widths[table_start(tile) :], 0.0, 0.0
    for which in range(2):
        if touches(tile, which):  # the value outside holds at the face, half a cell away
            face, end = which * n, diffusion.ends[which]
            inside = line[face + 3 - which]
            line[face + 2 + which] = outside_value(end, which, tile, stage, scope, inside)
            conductance[face] *= 1 + inverse_widths[face + 1 - which] / inverse_widths[face + which]
    if axis.stretched:
        for j in range(n + 1):
            behind, ahead = inverse_widths[j], inverse_widths[j + 1]
            conductance[j] *= 2 * behind * ahead / (behind + ahead)
    scale = 1.0 if axis.stretched else inverse_widths[0]
    for j in range(n + 1):
        conductance[j] *= scale
        least = smaller(least, conductance[j])
        flux[j] -= conductance[j] * (line[j + 3] - line[j + 2])
    for i in range(n):
        rate = larger(rate, (conductance[i] + conductance[i + 1]) * inverse_widths[i + 1])
    raise_rate(tally, function, rate)
    if not function.is_steady:
        tally.ledgers[function.density].motion += mean_magnitude(tile, flux)
    for j in range(n + 1 if least < 0 else 0):
        if conductance[j] < 0 and scope.fault == OK:
            note_fault(function, scope, NOT_FINITE, x[j], 0.0, rows[j:])
