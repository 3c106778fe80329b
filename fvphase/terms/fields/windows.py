"""Integrals over a box around each cell's centre.

A box integral is one difference of running sums along each of its axes, so its cost does not depend
on its width. A cut cell counts by the part that lies inside. That is second order.
"""

import math

import numpy as np

from fvphase.engine.mesh.axes import AxisTables
from fvphase.engine.mesh.quadrature import Quadrature
from fvphase.engine.mesh.tiles import Walk, begin, begin_lines, first_cell
from fvphase.engine.native.compiling import Routine, inlined, kernel
from fvphase.engine.native.intrinsics import call
from fvphase.engine.native.structs import Floats, Out, Struct
from fvphase.engine.operator.terms import CompiledTerm, Stage
from fvphase.planning.averages import cell_average
from fvphase.planning.builder import Builder
from fvphase.planning.planner import Planner
from fvphase.planning.term import Phase, Term
from fvphase.problem.problem import Problem
from fvphase.problem.window import WindowStatement


class Reach(Struct):
    """Where each cell's window starts and stops along one axis, counted in cells."""

    axis: AxisTables
    starts: Floats
    stops: Floats


class BoxSum(Struct):
    integrand: Quadrature
    reaches: list[Reach]
    field: Floats
    running_sums: Floats


class WindowTerm(Term):
    phase = Phase.FIELD

    @classmethod
    def plan(cls, statements: list[WindowStatement], planner: Planner) -> list[Term]:
        return [cls(s, planner) for s in statements if s.name in planner.layout.windows]

    def build(self, builder: Builder) -> CompiledTerm:
        box = builder.planner.ask(_box, self.statement)
        reaches = [_reach(builder.axis(axis), *offsets) for axis, offsets in box.items()]
        window = BoxSum(
            integrand=cell_average(builder, self.statement.integrand, uses_profile=False),
            reaches=reaches,
            field=builder.fields.windows[builder.planner.layout.windows.index(self.statement.name)],
            running_sums=np.empty(max(reach.axis.cells for reach in reaches) + 1),
        )
        return CompiledTerm(prepare=fill_window.on(window))


def _box(problem: Problem, window: WindowStatement) -> dict[str, tuple[float, float]]:
    return window.box(problem.model.parameters)


def _reach(axis: AxisTables, below: float, above: float) -> Reach:
    """For the window from x + below to x + above. It is cut off at an end that is not periodic."""
    edges = axis.edges
    start = axis.centers + below
    stop = axis.centers + above
    if axis.is_periodic:
        period = edges[-1] - edges[0]
        if above - below >= period:
            start = np.full(axis.cells, edges[0])
            stop = np.full(axis.cells, edges[-1])
        else:
            start = edges[0] + (start - edges[0]) % period
            stop = start + (above - below)
        edges = np.append(edges, edges[1:] + period)
    cells = np.arange(edges.size)
    return Reach(
        axis=axis, starts=np.interp(start, edges, cells), stops=np.interp(stop, edges, cells)
    )


@Routine
def fill_window(window: Out[BoxSum], walk: Out[Walk], stage: Stage) -> None:
    """Fill `window.field` with the integrand, and integrate that in place along each axis."""
    tile = walk.tile
    fill_integrand(window.integrand, walk, stage.state, window.field)
    for k in range(len(window.reaches)):
        begin_lines(walk, window.reaches[k].axis)
        while call(walk.next_tile):
            _integrate_line(window.field[tile.origin :], window.reaches[k], window.running_sums)


@kernel
def fill_integrand(rule: Out[Quadrature], walk: Out[Walk], state: Floats, out: Out[Floats]) -> None:
    """Its average in every cell of the group."""
    begin(walk, walk.mesh.last)
    while call(walk.next_tile):
        call(rule.average, walk.tile, state, walk.scope, out[first_cell(walk.tile, 0) :])


@kernel
def _integrate_line(field: Out[Floats], reach: Reach, sums: Out[Floats]) -> None:
    cells = reach.axis.cells
    stride = reach.axis.stride
    widths = reach.axis.widths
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
        position = position - cells
        wrapped = sums[cells]
    cell = min(math.floor(position), cells - 1)
    return wrapped + (sums[cell] + (position - cell) * (sums[cell + 1] - sums[cell]))
