"""Integrals over a box around each cell's centre.

A box integral is one difference of running sums along each of its axes, so its cost does not depend
on its width. A cut cell counts by the part that lies inside. That is second order.
"""

import math

import numpy as np

from fvphase.engine.mesh.axes import Axis
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tiles import Walk, begin, begin_lines, first_cell
from fvphase.engine.native.compiling import Routine, inlined, kernel
from fvphase.engine.native.functions import NO_FUNCTION
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Floats, Ints, Out, Struct
from fvphase.engine.terms.protocol import Kit, Stage, Statement, Term


class Reach(Struct):
    """Where each cell's window starts and stops along one axis, counted in cells."""

    axis: Axis
    starts: Floats
    stops: Floats


class Window(Struct):
    integrand: Quadrature
    reaches: list[Reach]
    field: Floats
    running_sums: Floats


class WindowsByLevel(Struct):
    """Those that are filled between the passes of the integrals, which take them."""

    terms: list[Term]
    levels: Ints
    walk: Walk
    stage: Stage


def build(statement: Statement, kit: Kit) -> Term:
    reaches = [_reach(kit.axis(axis), *ends) for axis, ends in statement.settings["reach"].items()]
    window = Window(
        integrand=kit.quadrature(statement.functions["integrand"]),
        reaches=reaches,
        field=kit.fields.windows[statement.settings["row"]],
        running_sums=np.empty(max(reach.axis.cells for reach in reaches) + 1),
    )
    return Term(number=NO_FUNCTION, prepare=fill_window.on(window))


def _reach(axis: Axis, below: float, above: float) -> Reach:
    edges, start, stop = axis.edges, axis.centers + below, axis.centers + above
    if axis.is_periodic:
        period = edges[-1] - edges[0]
        if above - below >= period:
            start, stop = np.full(axis.cells, edges[0]), np.full(axis.cells, edges[-1])
        else:
            start = edges[0] + (start - edges[0]) % period
            stop = start + (above - below)
        edges = np.append(edges, edges[1:] + period)
    cells = np.arange(edges.size)
    return Reach(
        axis=axis, starts=np.interp(start, edges, cells), stops=np.interp(stop, edges, cells)
    )


@Routine
def fill_window(window: Out[Window], walk: Out[Walk], stage: Stage) -> None:
    tile = walk.tile
    fill_integrand(window.integrand, walk, stage.state, window.field)
    for k in range(len(window.reaches)):
        begin_lines(walk, window.reaches[k].axis)
        while call(walk.next_tile):
            _integrate_line(window.field[tile.origin :], window.reaches[k], window.running_sums)


@kernel
def fill_integrand(rule: Out[Quadrature], walk: Out[Walk], state: Floats, out: Out[Floats]) -> None:
    begin(walk, walk.mesh.last)
    while call(walk.next_tile):
        call(rule.average, walk.tile, state, walk.scope, out[first_cell(walk.tile, 0) :])


@Routine
def fill_level(windows: Out[WindowsByLevel], state: Floats, level: int) -> None:
    windows.stage.state = state
    for k in range(len(windows.terms)):
        if windows.levels[k] == level:
            call(windows.terms[k].prepare, windows.walk, windows.stage)


@kernel
def _integrate_line(field: Out[Floats], reach: Reach, sums: Out[Floats]) -> None:
    cells, stride, widths = reach.axis.cells, reach.axis.stride, reach.axis.widths
    starts, stops = reach.starts, reach.stops
    sums[0] = 0.0
    for i in range(cells):
        sums[i + 1] = sums[i] + field[i * stride] * widths[i]
    for i in range(cells):
        field[i * stride] = _sum_to(sums, cells, stops[i]) - _sum_to(sums, cells, starts[i])


@inlined
def _sum_to(sums: Floats, cells: int, position: float) -> float:
    """The running sum at a position in [0, 2 cells]; past `cells` it has wrapped around."""
    wrapped = 0.0
    if position > cells:
        position, wrapped = position - cells, sums[cells]
    cell = min(math.floor(position), cells - 1)
    return wrapped + (sums[cell] + (position - cell) * (sums[cell + 1] - sums[cell]))
